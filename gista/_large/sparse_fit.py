"""The graphical lasso with a `SparsePenalty`, for a covariance of either form.

It is split into connected components. Large ones of a known graph need S only on their edges.
The rest are formed as dense matrices, a few components at a time.
"""

from __future__ import annotations

import math
from dataclasses import dataclass, replace

import numpy as np
from scipy import sparse
from scipy.sparse.csgraph import connected_components

from .._engine.schedule import SHAVED, Record, iterate
from .._models.plain.components import Outcome
from .._models.plain.known.graph import KnownGraph
from .._models.plain.result import Solution
from .._models.plain.solve import solve_checked
from .._problem.covariance import Covariance
from .._problem.deadline import Deadline
from .._problem.options import Options
from .._problem.penalties import check_diagonal
from .._problem.sparse_penalty import SparsePenalty
from .._runtime.errors import UnsolvedError, name_of
from .._runtime.fallback import note_work
from .._runtime.memory import ensure_memory, has_room, solve_bytes
from .._runtime.progress import progress_bar
from .._runtime.threads import share_threads
from .._types import Floats, Indices, Labels
from .budget import GIANT
from .known_graph import GraphFit, GraphProblem, bytes_needed

_LARGEST_DENSE = 300  # variables; up to here dense matrices cost no more than a graph's set-up


def solve_sparse_penalty(
    covariance: Covariance,
    penalty: SparsePenalty,
    options: Options,
    *,
    labels: Labels = None,
    signs: Floats | None = None,
    progress: bool | str = False,
) -> Solution:
    """`signs` is a matrix, or for a known graph one sign for each edge. It does not warn."""
    problem = _Problem(covariance, penalty, signs, labels)
    if penalty.size <= _LARGEST_DENSE:
        return problem.solve_dense(options)
    check_diagonal(covariance.diagonal(), 0.0, False, labels)
    components, is_screened = _find_components(covariance, penalty, options.deadline)
    shares = _make_shares(components)
    whole = Outcome()
    with progress_bar(progress, None, "Fitting, sweeps") as bar:

        def report(record: Record) -> None:
            """One share's gap says nothing of the whole problem's."""
            bar.update(1)
            whole.record(record._replace(objective=None, gap=None), options)

        for variables in shares:
            tol = options.tol * SHAVED * len(variables) / penalty.size
            own_options = options._replace(tol=tol, callback=report)
            outcome = _solve_share(problem.restrict(variables), own_options)
            whole.stopped = outcome.stopped or whole.stopped
            for answer in outcome.answers:
                whole.answers.append(replace(answer, variables=variables[answer.variables]))
    if not is_screened:
        whole.stopped = "max_time"
        whole.answers = [replace(answer, gap=math.inf) for answer in whole.answers]
    gap = sum(answer.gap for answer in whole.answers)
    n_iter = max(answer.n_iter for answer in whole.answers)
    whole.record(Record(n_iter, options.deadline.elapsed(), None, gap, gap), options)
    return Solution._assemble(
        penalty.size,
        whole.answers,
        whole.history,
        tol=options.tol,
        labels=labels,
        stopped=whole.stopped,
        n_threads=options.n_threads,
    )


@dataclass(frozen=True, eq=False)
class _Problem:
    """The problem on some of a covariance's variables. The penalty numbers them by position."""

    covariance: Covariance
    penalty: SparsePenalty
    signs: Floats | None  # for each exception, or a matrix of all the covariance's variables
    labels: Labels
    chosen: Indices | None = None  # None for all

    @property
    def variables(self) -> Indices:
        return np.arange(self.penalty.size) if self.chosen is None else self.chosen

    def restrict(self, positions: Indices) -> _Problem:
        """`positions` must ascend."""
        signs = self.signs
        if signs is not None and signs.ndim == 1:
            signs = signs[self.penalty.exceptions_among(positions)]
        penalty = self.penalty.restrict(positions)
        return _Problem(self.covariance, penalty, signs, self.labels, self.variables[positions])

    def on_edges(self) -> GraphProblem:
        """For a known graph."""
        penalty = self.penalty
        rows = self.variables[penalty.rows]
        columns = self.variables[penalty.columns]
        signs: Floats
        if self.signs is None:
            signs = np.zeros(len(rows))
        elif self.signs.ndim == 1:
            signs = self.signs
        else:
            signs = self.signs[rows, columns]
        is_edge = penalty.values < math.inf
        return GraphProblem(
            penalty.select(is_edge),
            self.covariance.diagonal()[self.variables],
            self.covariance.entries(rows[is_edge], columns[is_edge]),
            signs[is_edge],
        )

    def dense_bytes(self) -> int:
        """S, the penalty and the solver's own matrices."""
        return 16 * self.penalty.size**2 + solve_bytes(self.penalty.size)

    def solve_dense(self, options: Options) -> Solution:
        variables = self.variables
        subject = f"solving a connected component of {len(variables):,} variables"
        ensure_memory(self.dense_bytes(), subject, "Larger penalties make it smaller and easier.")
        covariance = self.covariance
        labels = self.labels
        if self.chosen is not None:
            covariance = covariance.restrict(variables)
            names = labels or range(self.covariance.size)
            labels = tuple(names[variable] for variable in variables)
        S = np.ascontiguousarray(covariance.to_dense())
        return solve_checked(
            S, labels, self.penalty.to_dense(), False, options, None, self._signs()
        )

    def _signs(self) -> Floats | None:
        """As a matrix."""
        if self.signs is None or not self.signs.any():
            return None
        if self.signs.ndim == 1:
            return replace(self.penalty, level=0.0, values=self.signs).to_dense()
        return self.signs[np.ix_(self.variables, self.variables)]

    def refuse_if_unsolvable(self, positions: Indices, options: Options) -> None:
        """If a few of the variables have no definite W, then the whole problem has none.

        The first of `positions` is the one to name.
        """
        few = self.restrict(np.sort(positions))
        try:
            few.solve_dense(options._replace(callback=None, max_iter=1))
        except UnsolvedError as error:
            name = name_of(int(self.variables[positions[0]]), self.labels)
            raise type(error)(f"{error} Look first at {name} and its neighbours.") from None


def _find_components(
    covariance: Covariance, penalty: SparsePenalty, deadline: Deadline
) -> tuple[Indices, bool]:
    """Each variable's component of |S| > penalty, and whether there was time to see all pairs."""
    is_link = abs(covariance.entries(penalty.rows, penalty.columns)) > penalty.values
    components = _merged(np.arange(penalty.size), penalty.rows[is_link], penalty.columns[is_link])
    if penalty.level == math.inf:
        return components, True
    for rows, columns, tile in covariance.tiles():
        if deadline.has_passed():
            return np.arange(penalty.size), False
        is_apart = components[rows, None] != components[columns]
        i, j = np.nonzero(is_apart & (abs(tile) > penalty.block(rows, columns)))
        if len(i):
            components = _merged(components, i + rows.start, j + columns.start)
    return components, True


def _merged(components: Indices, rows: Indices, columns: Indices) -> Indices:
    """The components once these pairs are linked."""
    places = components[rows].astype(np.intc), components[columns].astype(np.intc)
    links = sparse.csr_matrix((np.ones(len(rows)), places), shape=(len(components),) * 2)
    return connected_components(links, directed=False)[1][components]


def _make_shares(components: Indices) -> list[Indices]:
    """Each large component's variables, largest first, then those of several small ones at once."""
    sizes = np.bincount(components)
    variables = np.lexsort((components, -sizes[components]))
    cuts = []
    start = stop = 0
    for size in np.sort(sizes[sizes > 0])[::-1].tolist():
        if stop > start and stop - start + size > _LARGEST_DENSE:
            cuts.append(stop)
            start = stop
        stop += size
    return [np.sort(share) for share in np.split(variables, cuts)]


def _solve_share(problem: _Problem, options: Options) -> Outcome:
    penalty = problem.penalty
    is_known = penalty.level == math.inf and options.solver in ("auto", "columns")
    if is_known and penalty.size > _LARGEST_DENSE:
        outcome = _solve_known_graph(problem, options)
        if outcome is not None:
            return outcome
    # Without a callback, small components are solved in one compiled call.
    if penalty.size <= _LARGEST_DENSE:
        options = options._replace(callback=None)
    solution = problem.solve_dense(options)
    return Outcome(solution._answers, [], solution._stopped)


def _solve_known_graph(problem: _Problem, options: Options) -> Outcome | None:
    """None leaves the component to the general solver."""
    on_edges = problem.on_edges()
    boxes = on_edges.boxes()
    perfect = boxes.perfect_pairs()
    if len(perfect):
        pair = np.array([boxes.rows[perfect[0]], boxes.columns[perfect[0]]])
        problem.refuse_if_unsolvable(pair, options)
        return None
    graph = KnownGraph(boxes)
    if not graph.is_sparse() and has_room(problem.dense_bytes()):
        return None
    ensure_memory(
        bytes_needed(graph),
        f"fitting a graph with {graph.core_size:,} variables on its cycles",
        "Use fewer variables, or fewer edges.",
    )
    note_work(graph.core_size**3)

    n_threads, blas = share_threads(options.n_threads, graph.size)
    fit = GraphFit(on_edges, graph, options.deadline, n_threads)
    outcome = Outcome()
    with blas:
        iterate(outcome, [fit.run(options.tol)], options)
    (answer,) = outcome.answers
    if answer.gap <= max(options.tol, 2 * answer.allowance) or outcome.stopped:
        return outcome
    if not fit.sweeps.is_feasible:
        problem.refuse_if_unsolvable(fit.suspects(), options)
    # On a giant, the general solver would take hours to improve a gap that is already proven.
    if answer.gap < math.inf and (graph.size >= GIANT or not has_room(problem.dense_bytes())):
        return outcome
    return None
