"""Sparse inverse covariance estimation (the graphical lasso), proven by a duality gap."""

from importlib import import_module as _import_module
from threading import RLock as _RLock
from typing import TYPE_CHECKING as _TYPE_CHECKING
from typing import Any as _Any

from ._config import show_config
from ._engine.edges import Edge
from ._engine.network import Subnetwork
from ._engine.schedule import Record
from ._kernels.backend import kernels as _chosen
from ._models.plain.certify import certify
from ._models.plain.result import Solution
from ._models.plain.solve import solve
from ._problem.options import ISTA
from ._runtime.errors import ConvergenceWarning, NoSolutionError, UnsolvedError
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
    "Subnetwork",
    "UnsolvedError",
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
    "correlation": "_data.correlation",
    "solve_data": "_large.from_samples",
    "solve_path": "_models.plain.path",
    "SolutionPath": "_models.plain.path",
    "solve_many": "_models.plain.many",
    "SolutionStack": "_models.plain.many",
    "solve_joint": "_models.joint.solve",
    "JointSolution": "_models.joint.result",
    "solve_latent": "_models.latent.solve",
    "LatentSolution": "_models.latent.solve",
    "graphical_lasso": "_estimators",
    "AdaptiveGraphicalLasso": "_estimators",
    "AutoGraphicalLasso": "_estimators.auto",
    "CovarianceSelection": "_estimators.covariance_selection",
    "GraphicalVAR": "_estimators.graphical_var",
    "NeighborhoodSelection": "_estimators.neighborhood",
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
    from ._data.correlation import correlation
    from ._estimators import AdaptiveGraphicalLasso as AdaptiveGraphicalLasso
    from ._estimators import GraphicalLasso as GraphicalLasso
    from ._estimators import GraphicalLassoCV as GraphicalLassoCV
    from ._estimators import GraphicalLassoEBIC as GraphicalLassoEBIC
    from ._estimators import GraphicalLassoStARS as GraphicalLassoStARS
    from ._estimators import graphical_lasso as graphical_lasso
    from ._estimators.auto import AutoGraphicalLasso as AutoGraphicalLasso
    from ._estimators.covariance_selection import CovarianceSelection as CovarianceSelection
    from ._estimators.graphical_var import GraphicalVAR as GraphicalVAR
    from ._estimators.joint_lasso import JointGraphicalLasso as JointGraphicalLasso
    from ._estimators.latent_lasso import LatentGraphicalLasso as LatentGraphicalLasso
    from ._estimators.neighborhood import NeighborhoodSelection as NeighborhoodSelection
    from ._large.from_samples import solve_data
    from ._models.joint.result import JointSolution
    from ._models.joint.solve import solve_joint
    from ._models.latent.solve import LatentSolution, solve_latent
    from ._models.plain.many import SolutionStack, solve_many
    from ._models.plain.path import SolutionPath, solve_path
else:
    # Two threads that enter scikit-learn by different modules can each find the other's half made.
    _loading = _RLock()

    def __getattr__(name: str) -> _Any:
        if name in _SUBMODULES:
            return _import_module(f"{__name__}.{name}")
        if name in _LOADED_ON_USE:
            with _loading:
                module = _import_module(f"{__name__}.{_LOADED_ON_USE[name]}")
            return globals().setdefault(name, getattr(module, name))
        raise AttributeError(f"module 'gista' has no attribute {name!r}")

    def __dir__() -> list[str]:
        return sorted({*globals(), *_SUBMODULES, *_LOADED_ON_USE})
