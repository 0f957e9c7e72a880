"""Correlation matrices for skewed, ordinal, incomplete, compositional or weighted data.

`read_table` checks a table once. Its `Recipe` then correlates any resample of the rows.
"""

from .reading import Table, check_method, correlation, read_table, refuse_undefined
from .recipe import Method, Recipe

__all__ = [
    "Method",
    "Recipe",
    "Table",
    "check_method",
    "correlation",
    "read_table",
    "refuse_undefined",
]
