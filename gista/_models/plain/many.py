"""Many problems of one size in one call."""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from functools import partial
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from ..._engine.pool import start_pool
from ..._engine.result import shortfall
from ..._engine.walk import walk
from ..._problem.options import ISTA, SOLVER_OPTIONS, Options, check_n_jobs, check_options
from ..._problem.patterns import PenaltyPattern
from ..._problem.stacks import (
    check_diagonals,
    check_penalties,
    check_shared_signs,
    check_stack,
    problem_names,
)
from ..._runtime.docstrings import with_options
from ..._runtime.errors import ConvergenceWarning, NoSolutionError, UnsolvedError, warn_caller
from ..._runtime.fallback import note_work
from ..._runtime.memory import ensure_memory
from ..._runtime.progress import progress_bar
from ..._types import Floats, Indices, Labels
from ..._validation.frames import library_of
from .model import PlainModel
from .result import Solution
from .stack_result import SolutionStack

__all__ = ["SolutionStack", "solve_many"]

_TASKS_PER_JOB = 4  # so that the workers finish at about the same time
_MOST_NAMED = 10  # problems in a warning
_GAP, _OBJECTIVE, _ITERATIONS = range(3)  # the columns of a report


class _Answers(NamedTuple):
    """Those of consecutive problems, as the walk fills them in."""

    precisions: Floats
    duals: Floats
    reports: Floats  # gap, objective and iterations
    outcomes: dict[int, Solution | UnsolvedError]  # of the full solver, by index in the stack

    @classmethod
    def empty(cls, m: int, p: int, options: Options) -> _Answers:
        # Only the kernel for small problems leaves its duals here, each as a triangle.
        is_small = PlainModel().points_per_call(p, options) > 0
        triangle = p * (p + 1) // 2 if is_small else 0
        return cls(np.empty((m, p, p)), np.zeros((m, triangle)), np.empty((m, 3)), {})

    def part(self, span: slice) -> _Answers:
        return _Answers(self.precisions[span], self.duals[span], self.reports[span], self.outcomes)

    def store(self, span: slice, found: _Answers) -> None:
        self.precisions[span] = found.precisions
        self.duals[span] = found.duals
        self.reports[span] = found.reports
        self.outcomes.update(found.outcomes)


class _Share(NamedTuple):
    """Consecutive problems."""

    span: slice  # of the stack
    alphas: Floats
    labels: list[Labels] | None


@with_options(SOLVER_OPTIONS)
def solve_many(
    S: ArrayLike,
    alpha: ArrayLike,
    *,
    signs: ArrayLike | None = None,
    penalize_diagonal: bool = False,
    solver: str | ISTA = "auto",
    tol: float = 1e-6,
    max_iter: int | None = None,
    max_time: float | None = None,
    n_threads: int | None = None,
    n_jobs: int | None = None,
    progress: bool | str = "auto",
) -> SolutionStack:
    """Solve many problems of one size, such as resamples, windows or subjects, each with its gap.

    Small ones are solved several at a time in each vector register, far faster than by a loop.
    Each is a graphical lasso: the positive definite Θ that minimises
    ``-logdet Θ + <S, Θ> + <alpha, |Θ|>``. `tol` and `max_iter` apply to each problem.

    Parameters
    ----------
    S : array of shape (m, p, p), or list or dict of matrices
        Covariance or correlation matrices. Those in a list or a dict may be labelled. A dict's
        keys name the problems in errors and warnings, and the result follows its order.
    alpha : float, array-like of shape (p, p), (m,) or (m, p, p), dict or Series
        The penalty: a number or a symmetric matrix, shared or given for each problem. Zero frees
        an entry, and infinity forbids its edge. A dict or a Series is matched to the problems'
        names, and a labelled matrix to the variables'.
    max_time : float, optional
        Seconds for the whole call. A problem that is not reached gets the best diagonal
        precision, and an infinite gap.
    n_threads : int, optional
        Threads for this process (by default, all) or for each joblib task (by default, one).
    n_jobs : int, optional
        joblib workers. On one machine, threads are faster for small problems.

    Returns
    -------
    SolutionStack
        ``result[i]`` is the `Solution` of problem i, and ``result.precisions`` holds them all.

    Warns
    -----
    ConvergenceWarning
        Names the problems that have no solution, and those that stopped early. Neither affects
        the others.

    Examples
    --------
    >>> import gista
    >>> S = [[1.0, 0.6, 0.3], [0.6, 1.0, 0.5], [0.3, 0.5, 1.0]]
    >>> stack = gista.solve_many({"sparse": S, "dense": S}, {"dense": 0.2, "sparse": 0.55})
    >>> [len(solution.edges()) for solution in stack]
    [1, 2]
    >>> bool(stack.converged.all())
    True
    """
    options = check_options(
        solver=solver, tol=tol, max_iter=max_iter, max_time=max_time, n_threads=n_threads
    )
    check_n_jobs(n_jobs)
    names = problem_names(S)
    stack, labels = check_stack(S)
    m, p, _ = stack.shape
    problems = names or range(m)
    alphas, weights = check_penalties(alpha, m, p, labels, names)
    ensure_memory(16 * stack.size, f"the answers to {m} problems", "Pass fewer at a time.")
    penalty = PenaltyPattern(weights, penalize_diagonal, signs=check_shared_signs(signs, p, labels))

    answers = _Answers.empty(m, p, options)
    whole = _Share(slice(0, m), alphas, labels)
    try:
        with progress_bar(progress, m, "problems") as bar:
            for count in _solve_all(stack, penalty, whole, answers, options, n_jobs):
                bar.update(count)
    except ValueError:
        # The solver checks each diagonal anyway, but cannot say whose it was.
        check_diagonals(stack, alphas, penalty, labels, problems)
        raise
    result = _as_result(answers, labels, options)
    result._library = library_of(S)
    _warn(result, problems)
    return result


def _solve_all(
    S: Floats,
    penalty: PenaltyPattern,
    whole: _Share,
    answers: _Answers,
    options: Options,
    n_jobs: int | None,
) -> Iterator[int]:
    """Fill in the answers, here or through joblib, and yield the count of each share."""
    size = PlainModel().points_per_call(S.shape[1], options) or 1
    with start_pool((S, penalty), n_jobs, options.n_threads) as pool:
        if pool.size > 1:
            note_work(S.size * S.shape[1])
            even_size = len(S) // (_TASKS_PER_JOB * pool.size) + 1
            shares = _cut(whole, min(size, even_size))
            task = partial(_solve_share, options=options)
            for share, found in zip(shares, pool.map(task, shares), strict=True):
                answers.store(share.span, found)
                yield len(share.alphas)
            return
    for share in _cut(whole, size):
        _solve_share((S, penalty), share, options.n_threads, options, answers.part(share.span))
        yield len(share.alphas)


def _cut(whole: _Share, size: int) -> list[_Share]:
    shares = []
    for start in range(0, len(whole.alphas), size):
        span = slice(start, start + size)
        labels = whole.labels[span] if whole.labels else None
        shares.append(_Share(span, whole.alphas[span], labels))
    return shares


def _solve_share(
    problems: tuple[Floats, PenaltyPattern],
    share: _Share,
    n_threads: int | None,
    options: Options,
    out: _Answers | None = None,
) -> _Answers:
    all_matrices, all_penalties = problems
    S = all_matrices[share.span]
    penalty = all_penalties.select(share.span)
    options = options._replace(n_threads=n_threads)
    if out is None:
        out = _Answers.empty(len(S), S.shape[1], options)

    # To the walk, each problem is a path of one penalty.
    room = (out.precisions[:, None], out.duals[:, None])
    segments = walk(PlainModel(share.labels), S, penalty, share.alphas[:, None], options, out=room)
    unreached = np.ones(len(S), bool)
    for found in segments:
        out.reports[found.rows] = np.hstack([found.gaps, found.objectives, found.n_iter])
        unreached[found.rows] = np.isnan(found.gaps[:, 0])
        for (index, _), outcome in found.outcomes.items():
            if isinstance(outcome, Solution):
                out.precisions[index] = outcome._build_precision()
                out.reports[index] = (outcome.gap, np.inf, outcome.n_iter)
            else:
                out.precisions[index] = np.nan
                out.reports[index] = (np.inf, np.inf, 0)
            out.outcomes[share.span.start + index] = outcome
            unreached[index] = False
    if unreached.any():
        _leave_diagonal(S, penalty, share, np.flatnonzero(unreached), out)
    return out


def _leave_diagonal(
    S: Floats, penalty: PenaltyPattern, share: _Share, unreached: Indices, out: _Answers
) -> None:
    """Give the best diagonal precision to the problems of a share that time ran out on."""
    p = S.shape[1]
    diagonal = np.arange(p)
    variances = S[unreached[:, None], diagonal, diagonal]
    if penalty.penalize_diagonal:
        weights = penalty.select(unreached).weights
        if weights is None:
            variances += share.alphas[unreached, None]
        else:
            variances += weights[..., diagonal, diagonal]
    usable = ((variances > 0) & (variances < np.inf)).all(axis=1)
    variances[~usable] = 1
    out.precisions[unreached] = np.eye(p) / variances[:, None]
    out.reports[unreached, _GAP] = np.inf
    out.reports[unreached, _OBJECTIVE] = (1 + np.log(variances)).sum(axis=1)
    out.reports[unreached, _ITERATIONS] = 0
    for index in unreached[~usable].tolist():
        out.precisions[index] = np.nan
        error = UnsolvedError("A variance is zero, negative or infinite.")
        out.outcomes[share.span.start + index] = error


def _as_result(answers: _Answers, labels: list[Labels] | None, options: Options) -> SolutionStack:
    result = SolutionStack.__new__(SolutionStack)
    result.precisions = answers.precisions
    result.gaps = answers.reports[:, _GAP].copy()
    result.converged = result.gaps <= options.tol
    result.n_iter = answers.reports[:, _ITERATIONS].astype(np.intp)
    result.labels = labels[0] if labels and len(set(labels)) == 1 else None
    result._duals = answers.duals
    result._objectives = answers.reports[:, _OBJECTIVE].copy()
    result._labels = labels
    result._tol = options.tol

    outcomes = answers.outcomes.items()
    result._solutions = {i: one for i, one in outcomes if isinstance(one, Solution)}
    result.errors = {i: str(one) for i, one in outcomes if not isinstance(one, Solution)}
    result._refuted = [i for i, one in outcomes if isinstance(one, NoSolutionError)]
    result._seconds = options.deadline.elapsed()
    return result


def _warn(result: SolutionStack, problems: Sequence[Any]) -> None:
    def complain(indices: list[int], what: str, why: str) -> None:
        names = [repr(problems[index]) for index in indices[:_MOST_NAMED]]
        if len(indices) > _MOST_NAMED:
            names.append("...")
        summary = f"{len(indices)} of {len(result)} problems {what}: {', '.join(names)}."
        warn_caller(ConvergenceWarning(f"{summary} Problem {names[0]}: {why}"))

    failed = sorted(result.errors)
    if failed:
        complain(failed, "have no answer, and NaN for a precision", result.errors[failed[0]])
    stopped = [i for i in np.flatnonzero(~result.converged).tolist() if i not in result.errors]
    if stopped:
        complain(stopped, "did not converge", shortfall(result[stopped[0]], result._tol))
    if result.labels is None and len(set(filter(None, result._labels or ()))) > 1:
        warn_caller(
            "The matrices' labels differ, or their order does. Each of `precisions` follows its "
            "own matrix, as result[i].labels says."
        )
