"""Sparse inverse covariance estimation (the graphical lasso), proven by a duality gap."""

from importlib import import_module as _import_module
from typing import TYPE_CHECKING as _TYPE_CHECKING
from typing import Any as _Any

from ._backend import kernels as _kernels
from ._certify import certify
from ._config import show_config
from ._errors import ConvergenceWarning, NoSolutionError
from ._network import Edge
from ._solution import Record, Solution
from ._solve import solve
from ._solvers.ista import ISTA

__version__ = "0.1.0"

#: ``"compiled"`` or ``"numpy"``.
backend: str = _kernels.NAME

# Names that need an extra stay out of __all__, so that a star import works without it.
__all__ = [
    "ISTA",
    "ConvergenceWarning",
    "Edge",
    "NoSolutionError",
    "Record",
    "Solution",
    "SolutionPath",
    "backend",
    "certify",
    "correlation",
    "datasets",
    "show_config",
    "solve",
    "solve_data",
    "solve_path",
    "theory",
]

_SUBMODULES = ("datasets", "plot", "theory")
_LOADED_ON_USE = {
    "correlation": "_correlation",
    "solve_data": "_data",
    "solve_path": "_path",
    "SolutionPath": "_path",
    "graphical_lasso": "_estimators",
    "AdaptiveGraphicalLasso": "_estimators",
    "GraphicalLasso": "_estimators",
    "GraphicalLassoCV": "_estimators",
    "GraphicalLassoEBIC": "_estimators",
    "GraphicalLassoStARS": "_estimators",
}

if _TYPE_CHECKING:
    from . import datasets, theory
    from . import plot as plot
    from ._correlation import correlation
    from ._data import solve_data
    from ._estimators import AdaptiveGraphicalLasso as AdaptiveGraphicalLasso
    from ._estimators import GraphicalLasso as GraphicalLasso
    from ._estimators import GraphicalLassoCV as GraphicalLassoCV
    from ._estimators import GraphicalLassoEBIC as GraphicalLassoEBIC
    from ._estimators import GraphicalLassoStARS as GraphicalLassoStARS
    from ._estimators import graphical_lasso as graphical_lasso
    from ._path import SolutionPath, solve_path
else:

    def __getattr__(name: str) -> _Any:
        if name in _SUBMODULES:
            return _import_module(f"{__name__}.{name}")
        if name in _LOADED_ON_USE:
            return getattr(_import_module(f"{__name__}.{_LOADED_ON_USE[name]}"), name)
        raise AttributeError(f"module 'gista' has no attribute {name!r}")

    def __dir__() -> list[str]:
        return sorted({*globals(), *_SUBMODULES, *_LOADED_ON_USE})
