"""Sparse inverse covariance estimation (the graphical lasso), proven by a duality gap."""

from importlib import import_module as _import_module
from typing import TYPE_CHECKING as _TYPE_CHECKING
from typing import Any as _Any

from ._config import show_config
from ._inputs.options import ISTA
from ._kernels.backend import kernels as _chosen
from ._pipeline.certify import certify
from ._pipeline.edges import Edge
from ._pipeline.solution import Record, Solution
from ._pipeline.solve import solve
from ._runtime.errors import ConvergenceWarning, NoSolutionError
from ._version import __version__ as __version__

#: ``"compiled"`` or ``"numpy"``.
backend: str = _chosen.can.name

# Names that need an extra stay out of __all__, so that a star import works without it.
__all__ = [
    "ISTA",
    "ConvergenceWarning",
    "Edge",
    "JointSolution",
    "LatentSolution",
    "NoSolutionError",
    "Record",
    "Solution",
    "SolutionPath",
    "SolutionStack",
    "backend",
    "certify",
    "correlation",
    "datasets",
    "show_config",
    "solve",
    "solve_data",
    "solve_joint",
    "solve_latent",
    "solve_many",
    "solve_path",
    "theory",
]

_SUBMODULES = ("datasets", "inference", "plot", "theory")
_LOADED_ON_USE = {
    "correlation": "_inputs.correlations",
    "solve_data": "_workloads.wide.from_samples",
    "solve_path": "_workloads.path",
    "SolutionPath": "_workloads.path",
    "solve_many": "_workloads.many",
    "SolutionStack": "_workloads.many",
    "solve_joint": "_pipeline.joint_solve",
    "JointSolution": "_pipeline.joint_result",
    "solve_latent": "_pipeline.latent_solve",
    "LatentSolution": "_pipeline.latent_solve",
    "graphical_lasso": "_estimators",
    "AdaptiveGraphicalLasso": "_estimators",
    "GraphicalLasso": "_estimators",
    "GraphicalLassoCV": "_estimators",
    "GraphicalLassoEBIC": "_estimators",
    "GraphicalLassoStARS": "_estimators",
    "JointGraphicalLasso": "_estimators.joint_lasso",
    "LatentGraphicalLasso": "_estimators.latent_lasso",
}

if _TYPE_CHECKING:
    from . import datasets, theory
    from . import inference as inference
    from . import plot as plot
    from ._estimators import AdaptiveGraphicalLasso as AdaptiveGraphicalLasso
    from ._estimators import GraphicalLasso as GraphicalLasso
    from ._estimators import GraphicalLassoCV as GraphicalLassoCV
    from ._estimators import GraphicalLassoEBIC as GraphicalLassoEBIC
    from ._estimators import GraphicalLassoStARS as GraphicalLassoStARS
    from ._estimators import graphical_lasso as graphical_lasso
    from ._estimators.joint_lasso import JointGraphicalLasso as JointGraphicalLasso
    from ._estimators.latent_lasso import LatentGraphicalLasso as LatentGraphicalLasso
    from ._inputs.correlations import correlation
    from ._pipeline.joint_result import JointSolution
    from ._pipeline.joint_solve import solve_joint
    from ._pipeline.latent_solve import LatentSolution, solve_latent
    from ._workloads.many import SolutionStack, solve_many
    from ._workloads.path import SolutionPath, solve_path
    from ._workloads.wide.from_samples import solve_data
else:

    def __getattr__(name: str) -> _Any:
        if name in _SUBMODULES:
            return _import_module(f"{__name__}.{name}")
        if name in _LOADED_ON_USE:
            return getattr(_import_module(f"{__name__}.{_LOADED_ON_USE[name]}"), name)
        raise AttributeError(f"module 'gista' has no attribute {name!r}")

    def __dir__() -> list[str]:
        return sorted({*globals(), *_SUBMODULES, *_LOADED_ON_USE})
