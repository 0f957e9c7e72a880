"""The result of a solve with hidden variables."""

from __future__ import annotations

from typing import Any

import numpy as np
from scipy import linalg, sparse

from ..._engine.edges import Edge, edge_list, edge_table, partial_correlation
from ..._engine.schedule import Progress, Record
from ..._kernels.rows import from_scipy
from ..._types import Floats, Labels
from ..plain.solvers.inversion import factor, invert_by_component
from .gap import LatentAnswer

_FORMAT = 1


class LatentSolution:
    """A network and the hidden variables beside it, with the proof of how close both are.

    Attributes
    ----------
    sparse_part : ndarray of shape (p, p)
        The precision given the hidden variables, with exact zeros: the network.
    low_rank_part : ndarray of shape (p, p)
        The hidden variables' effect. To rounding, it is ``loadings @ loadings.T``.
    loadings : ndarray of shape (p, rank)
        Each hidden variable's links to the observed ones: orthogonal columns, strongest first.
        Any rotation of them fits as well.
    dual : ndarray of shape (p, p)
        The positive definite W that proves a finite `gap`. It is within the penalty of S, and
        ``W - S + beta I`` is semidefinite.
    objective : float
    gap : float
        `objective` exceeds the optimum by at most this, converged or not.
    converged : bool
        Whether `gap` is at most ``tol``.
    n_iter : int
    solver : str
        The solver that made the last iteration.
    history : tuple of Record
        One record for each iteration.
    labels : tuple or None
        The variables' names, if the input was a DataFrame.
    """

    __module__ = "gista"

    sparse_part: Floats
    low_rank_part: Floats
    loadings: Floats
    dual: Floats
    objective: float
    gap: float
    converged: bool
    n_iter: int
    solver: str
    history: tuple[Record, ...]
    labels: Labels
    _stopped: str | None

    def __init__(self) -> None:
        raise TypeError("a LatentSolution comes from gista.solve_latent")

    @classmethod
    def _assemble(
        cls, progress: Progress[LatentAnswer], tol: float, labels: Labels
    ) -> LatentSolution:
        self, (answer,) = cls.__new__(cls), progress.answers
        self.sparse_part, self.low_rank_part = answer.sparse, answer.low_rank
        self.loadings, self.dual = _principal(answer.loadings), answer.dual
        self.objective = answer.objective or (
            answer.linear - factor(from_scipy(sparse.csr_array(self.precision)), 1)[1]
        )
        self.gap, self.converged = float(answer.gap), bool(answer.gap <= tol)
        self._stopped = None if self.converged else progress.stopped or "rounding"
        self.n_iter, self.solver = answer.n_iter, answer.solver
        self.history, self.labels = tuple(progress.history), labels
        return self

    @property
    def rank(self) -> int:
        """The number of hidden variables."""
        return self.loadings.shape[1]

    @property
    def precision(self) -> Floats:
        """``sparse_part - low_rank_part``: the positive definite precision of what is observed."""
        return self.sparse_part - self.low_rank_part

    @property
    def covariance(self) -> Floats:
        """The inverse of `precision`."""
        return invert_by_component(sparse.csr_array(self.precision), np.zeros_like(self.dual), None)

    @property
    def sparse_precision(self) -> sparse.csr_array:
        """`sparse_part` as a SciPy sparse array. Plots and centralities read this network."""
        return sparse.csr_array(self.sparse_part)

    @property
    def partial_correlation(self) -> Floats:
        """Each pair's correlation given all other variables, the hidden ones too."""
        return partial_correlation(self.sparse_part)

    @property
    def sparse_partial_correlation(self) -> sparse.csr_array:
        """`partial_correlation` as a SciPy sparse array."""
        return partial_correlation(self.sparse_precision)

    def edges(self) -> list[Edge]:
        """The edges of `sparse_part`, strongest first, as `Solution.edges` gives them."""
        return edge_list(self.sparse_part, self.labels)

    def edge_table(self) -> dict[str, Any]:
        """`edges` as the columns ``source``, ``target`` and ``weight``."""
        return edge_table(self.sparse_part, self.labels)

    def __repr__(self) -> str:
        p = len(self.sparse_part)
        return (
            f"<LatentSolution: {p} variables, {(np.count_nonzero(self.sparse_part) - p) // 2} "
            f"edges, rank {self.rank}, gap {self.gap:.1e}, "
            f"{'converged' if self.converged else 'not converged'} after {self.n_iter} iterations>"
        )

    def __getstate__(self) -> dict[str, Any]:
        return vars(self) | {"_format": _FORMAT}

    def __setstate__(self, state: dict[str, Any]) -> None:
        if state["_format"] > _FORMAT:
            raise ValueError("this LatentSolution was stored by a newer gista: upgrade to open it")
        vars(self).update(state)


def _principal(loadings: Floats) -> Floats:
    """The rotation with orthogonal columns, longest first, each with a positive largest entry."""
    if not loadings.size:
        return loadings
    # Rotating keeps small rows accurate, which the left singular vectors would not.
    rotated = linalg.blas.dgemm(1.0, loadings, linalg.svd(loadings, False)[2], trans_b=True)
    return rotated * np.copysign(1, rotated.max(axis=0) + rotated.min(axis=0))
