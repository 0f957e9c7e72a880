"""The result of a joint solve."""

from __future__ import annotations

import math
from collections.abc import Callable, Iterator
from numbers import Integral
from typing import Any

import numpy as np
from scipy import sparse

from ..._engine.schedule import Progress, Record
from ..._inputs.options import Options
from ..._runtime.memory import ensure_memory
from ..._types import Floats, Labels
from ..plain.result import Solution, cached_property
from .gap import JointAnswer
from .problem import JointProblem

_FORMAT = 1


class JointSolution:
    """One precision matrix for each group, with the proof of how close they are to the optimum.

    ``result[k]`` is the `Solution` of a group, by name or, unless the names are integers, by
    position. Iterating gives them all. Each reports the joint `gap`, and an ``objective`` with its
    share of the penalty.

    Attributes
    ----------
    gap : float
        The objective at `precisions` exceeds the optimum by at most this, converged or not.
    converged : bool
        Whether `gap` is at most ``tol``.
    n_iter : int
        The most iterations that any component took.
    solver : str
        The solver that finished the largest component.
    history : tuple of Record
        One record for each iteration.
    labels : tuple or None
        The variables' names, if the input held DataFrames.
    groups : tuple
        The groups' names if the input was a dict, and otherwise their positions.
    group_weights : ndarray of shape (K,)
    coupling : str
    """

    __module__ = "gista"

    gap: float
    converged: bool
    n_iter: int
    solver: str
    history: tuple[Record, ...]
    labels: Labels
    groups: tuple[Any, ...]
    group_weights: Floats
    coupling: str
    _solutions: list[Solution]
    _cache: dict[str, Any]  # what a pickle leaves behind

    def __init__(self) -> None:
        raise TypeError("a JointSolution comes from gista.solve_joint")

    @classmethod
    def _assemble(
        cls, problem: JointProblem, progress: Progress[JointAnswer], options: Options
    ) -> JointSolution:
        blocks = progress.answers
        gap = sum(block.gap for block in blocks)
        shared = {
            "gap": gap,
            "converged": gap <= options.tol,
            "n_iter": max(block.n_iter for block in blocks),
            "solver": max(blocks, key=lambda block: block.groups[0].sizes[0]).solver,
            "history": tuple(progress.history),
            "labels": problem.labels,
            "_stopped": None if gap <= options.tol else progress.stopped or "rounding",
        }
        self = cls.__new__(cls)
        vars(self).update(shared, _solutions=[], _cache={})
        for answers in zip(*(block.groups for block in blocks), strict=True):
            solution = Solution._assemble(
                problem.size,
                answers,
                (),
                tol=options.tol,
                labels=None,
                stopped=None,
                n_threads=options.n_threads,
            )
            vars(solution).update(shared)
            self._solutions.append(solution)
        self.groups, self.group_weights = problem.groups, problem.weights
        self.coupling = problem.coupling.name
        return self

    def __len__(self) -> int:
        return len(self._solutions)

    def __iter__(self) -> Iterator[Solution]:
        return iter(self._solutions)

    def __getitem__(self, group: Any) -> Solution:
        if group in self.groups:
            return self._solutions[self.groups.index(group)]
        is_named = not any(isinstance(name, Integral) for name in self.groups)
        if isinstance(group, Integral) and (is_named or self.groups == tuple(range(len(self)))):
            return self._solutions[int(group)]
        raise KeyError(f"there is no group {group!r}: the groups are {list(self.groups)}")

    def _stack(self, name: str, build: Callable[[Solution], Floats]) -> Floats:
        size = self._solutions[0]._size
        ensure_memory(8 * (len(self) + 1) * size**2, name, "Use each group's sparse_precision.")
        stack = np.empty((len(self), size, size))
        for matrix, solution in zip(stack, self, strict=True):
            matrix[...] = build(solution)
        return stack

    @cached_property
    def precisions(self) -> Floats:
        """The estimates, of shape (K, p, p), with exact zeros and exactly equal fused values."""
        return self._stack("the dense precisions", Solution._build_precision)

    @cached_property
    def covariances(self) -> Floats:
        """The inverses of `precisions`."""
        return self._stack("the dense covariances", lambda one: one.covariance)

    @cached_property
    def dual(self) -> Floats:
        """The K positive definite matrices W that prove a finite `gap`.

        ``group_weights * (W - S)`` lies in the penalty's dual ball, to within the rounding of W.
        """
        return self._stack("the dense dual", Solution._build_dual)

    @cached_property
    def objective(self) -> float:
        """The value that `solve_joint` minimises, at `precisions`."""
        return math.fsum(self.group_weights * [one.objective for one in self])

    def _compare(self) -> tuple[list[tuple[Any, Any]], Floats]:
        """The pairs linked in any group, in order, and each group's precision there."""
        matrices = [sparse.triu(one._build_sparse_precision(), k=1, format="coo") for one in self]
        size = matrices[0].shape[0]
        keys = [one.row.astype(np.int64) * size + one.col for one in matrices]
        union = np.unique(np.concatenate(keys))
        values = np.zeros((len(self), len(union)))
        for row, own, matrix in zip(values, keys, matrices, strict=True):
            row[union.searchsorted(own)] = matrix.data
        names = range(size) if self.labels is None else self.labels
        return [(names[key // size], names[key % size]) for key in union.tolist()], values

    def shared_edges(self) -> list[tuple[Any, Any]]:
        """The pairs of variables, by label or index, that are linked in every group."""
        pairs, values = self._compare()
        return [pairs[i] for i in np.flatnonzero(values.all(axis=0))]

    def differing_edges(self, *, by: str = "presence") -> dict[tuple[Any, Any], tuple[Any, ...]]:
        """The pairs on which the groups differ, each with the groups that link it.

        Parameters
        ----------
        by : {"presence", "value"}
            Whether a pair must be missing from some group, or only have unequal entries in
            `precisions`, which the fused and sequential couplings make rare.
        """
        if by not in ("presence", "value"):
            raise ValueError(f"by must be 'presence' or 'value', not {by!r}")
        pairs, values = self._compare()
        differs = (values != values[0] if by == "value" else values == 0).any(axis=0)
        return {
            pairs[i]: tuple(self.groups[k] for k in np.flatnonzero(values[:, i]))
            for i in np.flatnonzero(differs)
        }

    def __repr__(self) -> str:
        return (
            f"<JointSolution: {len(self)} groups, {self._solutions[0]._size} variables, "
            f"{self.coupling!r} coupling, gap {self.gap:.1e}, "
            f"{'converged' if self.converged else 'not converged'} after {self.n_iter} "
            f"iterations of {self.solver!r}>"
        )

    def __getstate__(self) -> dict[str, Any]:
        return vars(self) | {"_cache": {}, "format": _FORMAT}

    def __setstate__(self, state: dict[str, Any]) -> None:
        state = dict(state)
        if state.pop("format") > _FORMAT:
            raise ValueError("this JointSolution was stored by a newer gista: upgrade to open it")
        vars(self).update(state)
