"""How far to trust a network: centralities, resampling and tests.

Tables are dicts of columns, which pandas' and polars' ``DataFrame`` take.
"""

from ._centrality import centrality

__all__ = ["centrality"]
