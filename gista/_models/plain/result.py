"""The result of a solve."""

from __future__ import annotations

import math
from collections.abc import Sequence
from dataclasses import replace
from typing import Any

import numpy as np
from scipy import sparse

from ..._engine.network import Network
from ..._engine.result import Proven, cached_property, dense_zeros
from ..._engine.schedule import Record
from ..._kernels.backend import kernels
from ..._kernels.rows import to_scipy
from ..._runtime.threads import blas_limit, share_threads, thread_count
from ..._types import Floats, Indices, Labels
from .known.completion import complete
from .proofs.gap import Answer
from .proofs.tiled import tiled_logdet
from .solvers.inversion import factor, invert_by_component
from .solvers.warm_start import WarmStart

_ANSWER_FIELDS = (
    "variables",
    "sizes",
    "precision",
    "dual",
    "gap",
    "objective",
    "linear",
    "n_iter",
    "solver",
)


class Solution(Proven, Network):
    """A precision matrix, with the proof of how close it is to the optimum.

    The matrices are built on first use. A dense one that would not fit raises `MemoryError`.

    Attributes
    ----------
    gap : float
        The objective at `precision` exceeds the optimum by at most this, converged or not.
    converged : bool
        Whether `gap` is at most ``tol``.
    n_iter : int
        The most iterations that any component took.
    solver : str
        The solver that finished the largest component, or ``"closed form"``.
    history : tuple of Record
        One record for each iteration.
    labels : tuple or None
        The variables' names, if the input was a DataFrame.

    Examples
    --------
    >>> import gista
    >>> S = [[1.0, 0.6, 0.3], [0.6, 1.0, 0.5], [0.3, 0.5, 1.0]]
    >>> result = gista.solve(S, 0.2)
    >>> result.converged
    True
    >>> result.partial_correlation.round(2)
    array([[1.  , 0.38, 0.  ],
           [0.38, 1.  , 0.28],
           [0.  , 0.28, 1.  ]])
    >>> print(result.summary())
    Solution: 3 variables, 2 edges.
    ...
    """

    __module__ = "gista"
    _FORMAT = 3  # 2 allows a `CompactDual`, and 3 one in tiles or to be completed

    _size: int
    _answers: list[Answer]
    _cache: dict[str, Any]  # what a pickle leaves behind

    def __init__(self) -> None:
        raise TypeError("a Solution comes from gista.solve or gista.solve_data")

    @classmethod
    def _assemble(
        cls,
        p: int,
        answers: Sequence[Answer],
        history: Sequence[Record],
        *,
        tol: float,
        labels: Labels,
        stopped: str | None,
        n_threads: int | None,
    ) -> Solution:
        self = cls.__new__(cls)
        self._size, self._answers, self._cache = p, list(answers), {"n_threads": n_threads}
        self._conclude(sum(answer.gap for answer in answers), tol, stopped)
        self.n_iter = max(answer.n_iter for answer in answers)
        largest = answers[0] if len(answers) == 1 else max(answers, key=lambda one: one.sizes.max())
        self.solver = largest.solver
        self.history, self.labels = tuple(history), labels
        return self

    def _build_precision(self) -> Floats:
        dense = dense_zeros(self._size, "precision")
        for answer in self._answers:
            kernels.scatter(dense, answer.precision, answer.variables, 1)
        return dense

    @cached_property
    def precision(self) -> Floats:
        """The estimate: exactly symmetric, positive definite, with exact zeros."""
        return self._build_precision()

    def _build_sparse_precision(self) -> sparse.csr_array:
        parts = []
        for answer in self._answers:
            indptr, indices, values = answer.precision
            variables = answer.variables.astype(np.intc)
            parts.append((values, np.repeat(variables, np.diff(indptr)), variables[indices]))
        values, rows, columns = map(np.concatenate, zip(*parts, strict=True))
        return sparse.csr_array((values, (rows, columns)), shape=(self._size, self._size))

    @cached_property
    def covariance(self) -> Floats:
        """The inverse of `precision`."""
        dense = dense_zeros(self._size, "covariance")
        return invert_by_component(
            self._build_sparse_precision(), dense, self._cache.get("n_threads")
        )

    def _build_dual(self) -> Floats:
        if not len(self._answers[0].dual):
            raise ValueError(
                "This point's path was stored without its duals. Solve it again, with this result "
                "as init, to get one."
            )
        dense = dense_zeros(self._size, "dual")
        for answer in self._answers:
            if not isinstance(answer.dual, tuple):
                kernels.unpack(dense, answer.dual, answer.variables, answer.sizes)
                continue
            scaled, unit, exact = answer.dual
            if isinstance(scaled, str):
                scaled = complete(exact, unit, answer.gap, self._cache.get("n_threads"))
            if scaled is not None and scaled.ndim == 3:
                n_threads = share_threads(self._cache.get("n_threads"), len(unit))[0]
                kernels.unpack_tiles(dense, scaled, answer.variables, unit, n_threads)
            elif scaled is not None:
                for variable, row, root in zip(answer.variables, scaled, unit, strict=True):
                    dense[variable, answer.variables] = row * (root * unit)
            kernels.scatter(dense, exact, answer.variables, 1)
        return dense

    @cached_property
    def dual(self) -> Floats:
        """The positive definite W, within the penalty of S, that proves a finite `gap`."""
        return self._build_dual()

    @cached_property
    def objective(self) -> float:
        """``-logdet Θ + <S, Θ> + <alpha, |Θ|>`` at `precision`."""
        return math.fsum(map(self._objective_of, self._answers))

    def _objective_of(self, answer: Answer) -> float:
        if answer.objective is not None:
            return answer.objective
        limit = self._cache.get("n_threads")
        if isinstance(answer.dual, tuple):
            with blas_limit(thread_count(limit)):
                return answer.linear - tiled_logdet(to_scipy(answer.precision))
        n_threads, blas = share_threads(limit, self._size)
        with blas:
            return answer.linear - factor(answer.precision, n_threads)[1]

    def _renumber(self, order: Indices, labels: Labels) -> None:
        """Give back their own numbers to variables that were solved in this order."""
        self._answers = [replace(one, variables=order[one.variables]) for one in self._answers]
        self._cache = {"n_threads": self._cache.get("n_threads")}
        self.labels = labels

    def _as_start(self) -> WarmStart:
        """Built afresh, since the caller may have written to the cached matrices."""
        stored = sum(map(_stored_entries, self._answers))
        compact = stored and self._size**2 <= max(4 * stored, 2**22)
        return WarmStart(self._build_sparse_precision(), self._build_dual() if compact else None)

    @property
    def _n_edges(self) -> int:
        entries = sum(int(np.count_nonzero(answer.precision[2])) for answer in self._answers)
        return (entries - self._size) // 2

    def _headline(self) -> str:
        return f"{self._size} variables, {self._n_edges} edges"

    def _details(self) -> list[str]:
        return self._describe_edges()

    def __getstate__(self) -> dict[str, Any]:
        state = super().__getstate__()
        state["_pieces"] = [
            {name: getattr(answer, name) for name in _ANSWER_FIELDS}
            for answer in state.pop("_answers")
        ]
        return state | {"history": [tuple(record) for record in self.history]}

    def __setstate__(self, state: dict[str, Any]) -> None:
        super().__setstate__(state)
        self._answers = [Answer(**answer) for answer in vars(self).pop("_pieces")]
        self.history = tuple(Record(*record) for record in self.history)


def _stored_entries(answer: Answer) -> int:
    """Those of W that can be read without any work."""
    if not isinstance(answer.dual, tuple):
        return len(answer.dual)
    return len(answer.variables) ** 2 if isinstance(answer.dual[0], np.ndarray) else 1
