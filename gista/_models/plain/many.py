"""Many problems of one size in one call."""

from __future__ import annotations

import warnings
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
from ..._problem.penalties import check_signs
from ..._problem.stacks import check_penalties, check_stack, problem_names
from ..._runtime.docstrings import with_options
from ..._runtime.errors import ConvergenceWarning, NoSolutionError, UnsolvedError
from ..._runtime.fallback import note_work
from ..._runtime.memory import ensure_memory
from ..._runtime.progress import progress_bar
from ..._types import Floats, Indices, Labels
from .model import PlainModel
from .result import Solution
from .stack_result import SolutionStack

__all__ = ["SolutionStack", "solve_many"]

_TASKS_PER_JOB = 4  # so that the workers finish at about the same time
_NAMED = 10  # problems in a warning


class _Answers(NamedTuple):
    """Those of consecutive problems, as the walk fills them in."""

    precisions: Floats
    duals: Floats
    reports: Floats  # gap, objective and iterations
    outcomes: dict[int, Solution | UnsolvedError]  # of the full solver, by index in the stack

    @classmethod
    def empty(cls, m: int, p: int, options: Options) -> _Answers:
        triangle = p * (p + 1) // 2 if PlainModel().points_per_call(p, options) else 0
        return cls(np.empty((m, p, p)), np.zeros((m, triangle)), np.empty((m, 3)), {})

    def part(self, rows: slice) -> _Answers:
        return _Answers(self.precisions[rows], self.duals[rows], self.reports[rows], self.outcomes)


class _Share(NamedTuple):
    """Consecutive problems."""

    rows: slice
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
    names, (stack, labels) = problem_names(S), check_stack(S)
    m, p, _ = stack.shape
    alphas, weights = check_penalties(alpha, m, p, labels, names)
    ensure_memory(16 * stack.size, f"the answers to {m} problems", "Pass fewer at a time.")
    penalty = PenaltyPattern(weights, penalize_diagonal, signs=_shared_signs(signs, p, labels))
    answers = _Answers.empty(m, p, options)
    whole = _Share(slice(0, m), alphas, labels)
    with progress_bar(progress, m, "problems") as bar:
        for count in _spread(stack, penalty, whole, answers, options, n_jobs):
            bar.update(count)

    result = SolutionStack.__new__(SolutionStack)
    result.precisions, result._duals, reports, outcomes = answers
    result.gaps, result._objectives = reports[:, 0].copy(), reports[:, 1].copy()
    result.converged, result.n_iter = result.gaps <= tol, reports[:, 2].astype(np.intp)
    result._solutions = {i: one for i, one in outcomes.items() if isinstance(one, Solution)}
    result.errors = {i: str(one) for i, one in outcomes.items() if not isinstance(one, Solution)}
    result._refuted = [i for i, one in outcomes.items() if isinstance(one, NoSolutionError)]
    result._labels, result._tol = labels, options.tol
    result._seconds = options.deadline.elapsed()
    result.labels = labels[0] if labels and len(set(labels)) == 1 else None
    _warn(result, names or range(m))
    return result


def _shared_signs(signs: Any, p: int, labels: list[Labels] | None) -> Floats | None:
    if signs is None:
        return None
    first, *others = (check_signs(signs, p, own) for own in dict.fromkeys(labels or [None]))
    if first is not None and any((first != other).any() for other in others):
        raise ValueError(
            "signs is one matrix for all problems, but their variables come in different orders. "
            "Put them in one order."
        )
    return first


def _spread(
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
            shares = _cut(whole, min(size, len(S) // (_TASKS_PER_JOB * pool.size) + 1))
            task = partial(_solve_share, options=options)
            for share, found in zip(shares, pool.map(task, shares), strict=True):
                own = answers.part(share.rows)
                own.precisions[...], own.duals[...], own.reports[...] = found[:3]
                answers.outcomes.update(found.outcomes)
                yield len(share.alphas)
            return
    for share in _cut(whole, size):
        own = answers.part(share.rows)
        _solve_share((S, penalty), share, options.n_threads, options, own)
        yield len(share.alphas)


def _cut(whole: _Share, size: int) -> list[_Share]:
    parts = (slice(top, top + size) for top in range(0, len(whole.alphas), size))
    return [_Share(rows, whole.alphas[rows], whole.labels and whole.labels[rows]) for rows in parts]


def _solve_share(
    problems: tuple[Floats, PenaltyPattern],
    share: _Share,
    n_threads: int | None,
    options: Options,
    out: _Answers | None = None,
) -> _Answers:
    (S, penalty), options = problems, options._replace(n_threads=n_threads)
    S, penalty, first = S[share.rows], penalty.select(share.rows), share.rows.start
    out = out or _Answers.empty(len(S), S.shape[1], options)
    unreached = np.ones(len(S), bool)
    model, room = PlainModel(share.labels), (out.precisions[:, None], out.duals[:, None])
    for found in walk(model, S, penalty, share.alphas[:, None], options, out=room):
        out.reports[found.rows] = np.hstack([found.gaps, found.objectives, found.n_iter])
        unreached[found.rows] = np.isnan(found.gaps[:, 0])
        for (index, _), outcome in found.outcomes.items():
            if isinstance(outcome, Solution):
                out.precisions[index] = outcome._build_precision()
                out.reports[index] = outcome.gap, np.inf, outcome.n_iter
            else:
                out.precisions[index], out.reports[index] = np.nan, (np.inf, np.inf, 0)
            out.outcomes[first + index], unreached[index] = outcome, False
    if unreached.any():
        _leave_diagonal(S, share.alphas, penalty, np.flatnonzero(unreached), out, first)
    return out


def _leave_diagonal(
    S: Floats, alphas: Floats, penalty: PenaltyPattern, rows: Indices, out: _Answers, offset: int
) -> None:
    """For the problems that time ran out on."""
    steps = np.arange(S.shape[1])
    variances = S[rows[:, None], steps, steps]
    if penalty.penalize_diagonal:
        weights = penalty.select(rows).weights
        variances += alphas[rows, None] if weights is None else weights[..., steps, steps]
    usable = ((variances > 0) & (variances < np.inf)).all(axis=1)
    variances[~usable] = 1
    out.precisions[rows] = np.eye(len(steps)) / variances[:, None]
    out.reports[rows] = np.inf, 0, 0
    out.reports[rows, 1] = (1 + np.log(variances)).sum(axis=1)
    for index in rows[~usable].tolist():
        out.precisions[index] = np.nan
        out.outcomes[offset + index] = UnsolvedError("A variance is zero, negative or infinite.")


def _warn(result: SolutionStack, problems: Sequence[Any]) -> None:
    def complain(indices: list[int], what: str, why: str) -> None:
        first = [repr(problems[index]) for index in indices[:_NAMED]]
        named = ", ".join(first) + ", ..." * (len(indices) > _NAMED)
        message = (
            f"{len(indices)} of {len(result)} problems {what}: {named}. Problem {first[0]}: {why}"
        )
        warnings.warn(message, ConvergenceWarning, stacklevel=4)

    if failed := sorted(result.errors):
        complain(failed, "have no answer, and NaN for a precision", result.errors[failed[0]])
    if short := [i for i in np.flatnonzero(~result.converged).tolist() if i not in result.errors]:
        complain(short, "did not converge", shortfall(result[short[0]], result._tol))
    if result.labels is None and len({names for names in result._labels or () if names}) > 1:
        message = (
            "The matrices' labels differ, or their order does. Each of `precisions` follows its "
            "own matrix, as result[i].labels says."
        )
        warnings.warn(message, UserWarning, stacklevel=3)
