"""The former name of the search over two penalties."""

from .two_penalties import search_both as search_rows

__all__ = ["search_rows"]
