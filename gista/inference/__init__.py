"""How far to trust a network: centralities, resampling and tests.

Tables are dicts of columns, which pandas' and polars' ``DataFrame`` take.
"""

from ._bootstrap import Bootstrap, Difference, bootstrap
from ._centrality import centrality
from ._comparison import Comparison, compare
from ._debiasing import Debiased, debias
from ._stability import Stability, stability

__all__ = [
    "Bootstrap",
    "Comparison",
    "Debiased",
    "Difference",
    "Stability",
    "bootstrap",
    "centrality",
    "compare",
    "debias",
    "stability",
]
