"""The result of a joint solve."""

from __future__ import annotations

import math
from collections.abc import Callable, Iterator, Mapping, Sequence
from numbers import Integral
from typing import Any

import numpy as np
from scipy import sparse

from ..._engine.edges import with_labels
from ..._engine.matrices import Matrix
from ..._engine.network import Readable
from ..._engine.result import Proven, cached_property
from ..._engine.schedule import Progress
from ..._problem.options import Options
from ..._runtime.memory import ensure_memory
from ..._types import Floats
from ..plain.result import Solution
from .gap import JointAnswer
from .problem import JointProblem


class JointSolution(Proven, Readable):
    """One precision matrix for each group, with the proof of how close they are to the optimum.

    ``result[k]`` is the `Solution` of a group, by name or, unless the names are integers, by
    position. Iterating gives them all. Each reports the joint `gap`, and an ``objective`` with its
    share of the penalty.

    `to_frame` puts the groups' matrices one below the other, and `subnetwork` follows the edges of
    any group. `to_networkx` gives a ``MultiGraph``, in which a pair has an edge for each group that
    links it, with that ``group`` as its key and as an attribute.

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
        Each group's weight in the objective.
    coupling : str
        The penalty that ties the groups together.

    References
    ----------
    Danaher, Wang and Witten (2014). The joint graphical lasso for inverse covariance estimation
    across multiple classes. Journal of the Royal Statistical Society B 76, 373-397.

    Examples
    --------
    >>> import gista
    >>> S = [[1.0, 0.6, 0.3], [0.6, 1.0, 0.5], [0.3, 0.5, 1.0]]
    >>> other = [[1.0, 0.6, 0.0], [0.6, 1.0, 0.0], [0.0, 0.0, 1.0]]
    >>> result = gista.solve_joint({"ill": S, "well": other}, 0.2, 0.05)
    >>> result.shared_edges(), result.differing_edges()
    ([(0, 1)], {(1, 2): ('ill',)})
    >>> result.edge_table()["group"]
    ['ill', 'ill', 'well']
    """

    __module__ = "gista"

    groups: tuple[Any, ...]
    group_weights: Floats
    coupling: str
    _solutions: list[Solution]

    def __init__(self) -> None:
        raise TypeError("a JointSolution comes from gista.solve_joint")

    @classmethod
    def _assemble(
        cls, problem: JointProblem, progress: Progress[JointAnswer], options: Options
    ) -> JointSolution:
        self, blocks = cls.__new__(cls), progress.answers
        self._conclude(sum(block.gap for block in blocks), options.tol, progress.stopped)
        self.n_iter = max(block.n_iter for block in blocks)
        self.solver = max(blocks, key=lambda block: block.groups[0].sizes[0]).solver
        self.history, self.labels = tuple(progress.history), problem.labels
        shared, self._solutions = dict(vars(self)), []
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

    def edge_table(self) -> dict[str, Any]:
        """Each group's edges, strongest first, as a dict of columns for a ``DataFrame``.

        The columns are ``source``, ``target``, the partial correlation ``weight``, and ``group``.
        """
        return with_labels(self._indexed_edges(), self.labels)

    def _set_library(self, library: str) -> None:
        self._library = library
        for solution in self:
            solution._library = library

    def _variables(self) -> Sequence[Any]:
        return self._solutions[0]._variables()

    def _indexed_edges(self) -> dict[str, Any]:
        tables = [solution._indexed_edges() for solution in self]
        edges = {name: np.concatenate([table[name] for table in tables]) for name in tables[0]}
        groups = np.fromiter(self.groups, dtype=object)
        return edges | {"group": groups.repeat([len(table["weight"]) for table in tables])}

    def _matrices(self) -> dict[str, Matrix]:
        return {}

    def _by_group(self) -> Mapping[Any, Readable]:
        return dict(zip(self.groups, self, strict=True))

    def _headline(self) -> str:
        size = self._solutions[0]._size
        return f"{len(self)} groups, {size} variables, {self.coupling!r} coupling"

    def _details(self) -> list[str]:
        counts = [f"{self[group]._n_edges} in group {group!r}" for group in self.groups[:8]]
        counts += ["..."] * (len(self) > len(counts))
        return [f"Edges: {', '.join(counts)}; {len(self.shared_edges())} are in every group."]
