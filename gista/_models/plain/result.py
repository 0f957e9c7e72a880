"""The result of a solve."""

from __future__ import annotations

import math
from collections.abc import Sequence
from typing import TYPE_CHECKING, Any

import numpy as np
from scipy import sparse

from ..._engine.edges import Edge, edge_list, edge_table, partial_correlation
from ..._engine.schedule import Record
from ..._kernels.backend import kernels
from ..._kernels.rows import to_scipy
from ..._runtime.memory import ensure_memory
from ..._runtime.threads import blas_limit, share_threads, thread_count
from ..._types import Floats, Labels
from .proofs.gap import Answer
from .proofs.tiled import tiled_logdet
from .solvers.inversion import factor, invert_by_component
from .solvers.warm_start import WarmStart

_FORMAT = 2  # which allows a `CompactDual`, and is otherwise format 1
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


if TYPE_CHECKING:
    from functools import cached_property
else:

    class cached_property(property):
        """Python 3.11's own holds one lock for all instances, and so for all threads."""

        def __get__(self, instance: Any, owner: type | None = None) -> Any:
            if instance is None or self.fget is None:
                return self
            name = self.fget.__name__
            if name not in instance._cache:
                instance._cache[name] = self.fget(instance)
            return instance._cache[name]


class Solution:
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
    """

    __module__ = "gista"

    gap: float
    converged: bool
    n_iter: int
    solver: str
    history: tuple[Record, ...]
    labels: Labels
    _size: int
    _answers: list[Answer]
    _stopped: str | None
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
        self.gap = float(sum(answer.gap for answer in answers))
        self.converged = self.gap <= tol
        self._stopped = None if self.converged else stopped or "rounding"
        self.n_iter = max(answer.n_iter for answer in answers)
        largest = answers[0] if len(answers) == 1 else max(answers, key=lambda one: one.sizes.max())
        self.solver = largest.solver
        self.history, self.labels = tuple(history), labels
        return self

    def _zeros(self, name: str) -> Floats:
        ensure_memory(
            8 * self._size**2,
            name,
            "Use sparse_precision, sparse_partial_correlation or edges().",
        )
        return np.zeros((self._size, self._size))

    def _build_precision(self) -> Floats:
        dense = self._zeros("the dense precision")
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
    def sparse_precision(self) -> sparse.csr_array:
        """`precision` as a SciPy sparse array."""
        return self._build_sparse_precision()

    @cached_property
    def covariance(self) -> Floats:
        """The inverse of `precision`."""
        dense = self._zeros("the dense covariance")
        return invert_by_component(
            self._build_sparse_precision(), dense, self._cache.get("n_threads")
        )

    def _build_dual(self) -> Floats:
        dense = self._zeros("the dense dual")
        for answer in self._answers:
            if not isinstance(answer.dual, tuple):
                kernels.unpack(dense, answer.dual, answer.variables, answer.sizes)
                continue
            scaled, unit, exact = answer.dual
            if scaled is not None:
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

    @cached_property
    def partial_correlation(self) -> Floats:
        """Each pair's correlation given all other variables, with a unit diagonal."""
        return self.sparse_partial_correlation.toarray(
            out=self._zeros("the dense partial_correlation")
        )

    @cached_property
    def sparse_partial_correlation(self) -> sparse.csr_array:
        """`partial_correlation` as a SciPy sparse array."""
        return partial_correlation(self._build_sparse_precision())

    def edges(self) -> list[Edge]:
        """The network's edges, strongest first.

        ``pandas.DataFrame(edges)`` and NetworkX's ``add_weighted_edges_from`` take the list.
        """
        return edge_list(self._build_sparse_precision(), self.labels)

    def edge_table(self) -> dict[str, Any]:
        """`edges` as the columns ``source``, ``target`` and ``weight``, even if there are none.

        pandas' and polars' ``DataFrame`` take the dict.
        """
        return edge_table(self._build_sparse_precision(), self.labels)

    def _as_start(self) -> WarmStart:
        """Built afresh, since the caller may have written to the cached matrices."""
        stored = sum(len(answer.dual) for answer in self._answers)
        compact = self._size**2 <= max(4 * stored, 2**22)
        return WarmStart(self._build_sparse_precision(), self._build_dual() if compact else None)

    @property
    def _n_edges(self) -> int:
        entries = sum(int(np.count_nonzero(answer.precision[2])) for answer in self._answers)
        return (entries - self._size) // 2

    def __repr__(self) -> str:
        return (
            f"<Solution: {self._size} variables, {self._n_edges} edges, gap {self.gap:.1e}, "
            f"{'converged' if self.converged else 'not converged'} after {self.n_iter} "
            f"iterations of {self.solver!r}>"
        )

    def __getstate__(self) -> dict[str, Any]:
        """Plain data alone, so that private classes may change under stored results."""
        state = {
            name: value for name, value in vars(self).items() if name not in ("_cache", "_answers")
        }
        state["_pieces"] = [
            {name: getattr(answer, name) for name in _ANSWER_FIELDS} for answer in self._answers
        ]
        return state | {"history": [tuple(record) for record in self.history], "format": _FORMAT}

    def __setstate__(self, state: dict[str, Any]) -> None:
        state = dict(state)
        if state.pop("format") > _FORMAT:
            raise ValueError("this Solution was stored by a newer gista: upgrade to open it")
        self._answers = [Answer(**answer) for answer in state.pop("_pieces")]
        vars(self).update(state, _cache={})
        self.history = tuple(Record(*record) for record in state["history"])
