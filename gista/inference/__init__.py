"""How far to trust a network: centralities, communities, resampling and tests.

Tables are dicts of columns, which pandas' and polars' ``DataFrame`` take.
"""

from ._bootstrap import bootstrap
from ._bootstrap_result import Bootstrap, Difference
from ._centrality import centrality
from ._communities import Communities, communities
from ._comparison import compare
from ._comparison_result import Comparison
from ._debiasing import Debiased, debias
from ._stability import Stability, stability

__all__ = [
    "Bootstrap",
    "Communities",
    "Comparison",
    "Debiased",
    "Difference",
    "Stability",
    "bootstrap",
    "centrality",
    "communities",
    "compare",
    "debias",
    "stability",
]
