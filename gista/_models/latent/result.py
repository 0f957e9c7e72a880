"""The result of a solve with hidden variables."""

from __future__ import annotations

import numpy as np
from scipy import linalg, sparse

from ..._engine.matrices import Entries, Inverse, Matrix
from ..._engine.network import Network
from ..._engine.result import Proven
from ..._engine.schedule import Progress
from ..._kernels.rows import from_scipy
from ..._types import Floats, Labels
from ..plain.solvers.inversion import factor, invert_by_component
from .gap import LatentAnswer


class LatentSolution(Proven, Network):
    """A network and the hidden variables beside it, with the proof of how close both are.

    The edges, the partial correlations and `sparse_precision` are those of `sparse_part`, and so
    hold given the hidden variables too. Plots and centralities read that network.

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
        The value that `solve_latent` minimises, at this answer.
    gap : float
        `objective` exceeds the optimum by at most this, converged or not.
    converged : bool
        Whether `gap` is at most ``tol``.
    n_iter : int
        The iterations made.
    solver : str
        The solver that made the last iteration.
    history : tuple of Record
        One record for each iteration.
    labels : tuple or None
        The variables' names, if the input was a DataFrame.

    References
    ----------
    Chandrasekaran, Parrilo and Willsky (2012). Latent variable graphical model selection via convex
    optimization. Annals of Statistics 40, 1935-1967.

    Examples
    --------
    >>> import gista, numpy as np
    >>> S = 0.5 + 0.5 * np.eye(6)  # one hidden cause explains every correlation
    >>> result = gista.solve_latent(S, 0.2, 0.2)
    >>> result.rank, result.edges()
    (1, [])
    """

    __module__ = "gista"

    sparse_part: Floats
    low_rank_part: Floats
    loadings: Floats
    dual: Floats
    objective: float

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
        self._conclude(answer.gap, tol, progress.stopped)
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

    def _build_sparse_precision(self) -> sparse.csr_array:
        return sparse.csr_array(self.sparse_part)

    def _matrices(self) -> dict[str, Matrix]:
        precision = self.precision
        return super()._matrices() | {
            "precision": Entries(precision),
            "covariance": Inverse.of(precision),
            "sparse_part": Entries(self.sparse_part),
            "low_rank_part": Entries(self.low_rank_part),
        }

    def _headline(self) -> str:
        p = len(self.sparse_part)
        n_edges = (np.count_nonzero(self.sparse_part) - p) // 2
        return f"{p} variables, {n_edges} edges, rank {self.rank}"

    def _details(self) -> list[str]:
        return [f"Hidden variables: {self.rank}.", *self._describe_edges()]


def _principal(loadings: Floats) -> Floats:
    """The rotation with orthogonal columns, longest first, each with a positive largest entry."""
    if not loadings.size:
        return loadings
    # Rotating keeps small rows accurate, which the left singular vectors would not.
    rotated = linalg.blas.dgemm(1.0, loadings, linalg.svd(loadings, False)[2], trans_b=True)
    return rotated * np.copysign(1, rotated.max(axis=0) + rotated.min(axis=0))
