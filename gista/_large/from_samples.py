"""solve_data: check, screen, solve the components, assemble."""

from __future__ import annotations

import warnings
from collections.abc import Callable, Generator
from contextlib import closing
from dataclasses import replace
from math import fsum, inf
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from .._data.intake import read_table
from .._data.reading import Reading
from .._engine.pool import Pool, start_pool
from .._engine.result import shortfall
from .._engine.schedule import Record
from .._kernels.backend import kernels
from .._models.plain.components import Outcome
from .._models.plain.result import Solution
from .._models.plain.solve import check_init, solve_checked, solve_packed
from .._problem.options import ISTA, SOLVER_OPTIONS, Options, check_n_jobs, check_options
from .._problem.penalties import check_diagonal, check_penalty
from .._problem.products import ProductCovariance
from .._runtime.docstrings import with_options
from .._runtime.errors import ConvergenceWarning
from .._runtime.fallback import note_work
from .._runtime.progress import progress_bar
from .._runtime.threads import blas_limit, thread_count
from .._types import Labels, Penalty
from .settings import Settings
from .split import find_components
from .tasks import solve_shares


@with_options(SOLVER_OPTIONS)
def solve_data(
    X: ArrayLike,
    alpha: ArrayLike,
    *,
    standardize: bool = False,
    assume_centered: bool = False,
    covariates: Any = None,
    penalize_diagonal: bool = False,
    solver: str | ISTA = "auto",
    tol: float = 1e-6,
    max_iter: int | None = None,
    max_time: float | None = None,
    init: ArrayLike | Solution | None = None,
    callback: Callable[[Record], object] | None = None,
    n_threads: int | None = None,
    n_jobs: int | None = None,
    progress: bool | str = "auto",
) -> Solution:
    """Solve the graphical lasso from samples, without forming their covariance matrix.

    It minimises ``-logdet Θ + <S, Θ> + <alpha, |Θ|>``, where S is the covariance of `X`, divided
    by the number of samples. Only the covariances within each connected component are ever stored.
    A giant component is solved in float32, or with a sparse inverse where that decays. The gap is
    still proven in float64, and `tol` bounds that of the whole problem.

    Parameters
    ----------
    X : array-like of shape (n, p)
        Samples by variables: an array, a memory map or a DataFrame. It is never changed, and
        float32 and float64 arrays are not copied.
    alpha : float or array-like of shape (p, p)
        The penalty. With a matrix, as with ``solver="ista"``, the whole covariance is formed.
    standardize : bool, default False
        Use the correlation matrix. `alpha` and the result are then on that scale.
    assume_centered : bool, default False
        Do not subtract the columns' means.
    covariates : table or column with n rows, optional
        What to remove from every variable by linear regression, such as age or batch. Text and
        categoricals get a mean for each level, and numbers a slope. S is then the covariance of
        the residuals, which are kept in one float64 copy of `X`.
    max_time : float, optional
        Seconds for the whole call. If they run out before the components are known, the result
        is diagonal and its gap infinite.
    init : Solution or array, optional
        An earlier result, or a positive definite precision matrix, to start from.
    callback : callable, optional
        Called in this process with a `Record` after each batch of components. Only the last
        has an objective and a gap.
    n_threads : int, optional
        Threads for this process (by default, all) and for each joblib task (by default, one).
    n_jobs : int, optional
        joblib workers. With one, the default outside `joblib.parallel_config`, the work is done
        by this process's threads.

    Returns
    -------
    Solution
        For large p, read it through ``sparse_precision``, ``sparse_partial_correlation`` and
        ``edges()``.

    Raises
    ------
    NoSolutionError
        If it is proven that the objective has no minimum.
    ValueError
        If the input is invalid, or float64 cannot tell whether there is a minimum.
    MemoryError
        Early, if a component would not fit. The message gives its size and a penalty that would.

    Warns
    -----
    ConvergenceWarning
        If a limit or rounding stops the solver before it reaches `tol`. The gap is still true.

    References
    ----------
    Mazumder and Hastie (2012). Exact covariance thresholding into connected components for
    large-scale graphical lasso. Journal of Machine Learning Research 13, 781-794.

    Examples
    --------
    Of a thousand variables, only the first two are related.

    >>> import numpy as np
    >>> import gista
    >>> X = np.random.default_rng(0).normal(size=(200, 1000))
    >>> X[:, 1] += X[:, 0]
    >>> [edge[:2] for edge in gista.solve_data(X, 0.5, standardize=True).edges()]
    [(0, 1)]
    """
    options = check_options(
        solver=solver,
        tol=tol,
        max_iter=max_iter,
        max_time=max_time,
        callback=callback,
        n_threads=n_threads,
    )
    check_n_jobs(n_jobs)
    reading = Reading(standardize=standardize, assume_centered=assume_centered)
    allow_constant = assume_centered or (penalize_diagonal and not standardize)
    table = read_table(X, reading, allow_constant=allow_constant, covariates=covariates)
    solution = solve_columns(
        table.columns(),
        table.labels,
        check_penalty(alpha, table.values.shape[1], table.labels),
        penalize_diagonal,
        options,
        init=init,
        n_jobs=n_jobs,
        progress=progress,
    )
    solution._library = table.library
    if not solution.converged:
        warnings.warn(shortfall(solution, tol), ConvergenceWarning, stacklevel=2)
    return solution


def solve_columns(
    columns: ProductCovariance,
    labels: Labels,
    alpha: Penalty,
    penalize_diagonal: bool,
    options: Options,
    *,
    init: ArrayLike | Solution | None = None,
    n_jobs: int | None = None,
    progress: bool | str = "auto",
) -> Solution:
    """`solve_data` on checked input, without its warning."""
    check_diagonal(columns.diagonal(), alpha, penalize_diagonal, labels)
    if not isinstance(alpha, float) or isinstance(options.solver, ISTA):
        with blas_limit(thread_count(options.n_threads)):
            S = columns.to_dense()
        return solve_checked(S, labels, alpha, penalize_diagonal, options, init)
    settings = Settings(alpha, penalize_diagonal, options, check_init(init, columns.size, labels))
    with start_pool(columns, n_jobs, options.n_threads, or_threads=True) as pool:
        if not pool.threaded:  # other processes leave the notice to this one
            note_work(columns.samples.size * columns.size)
        solution = _solve_components(pool, settings, progress)
    solution.labels = labels
    return solution


def _solve_components(
    pool: Pool[ProductCovariance], settings: Settings, progress: bool | str
) -> Solution:
    p = pool.shared.samples.shape[1]
    float32 = kernels.can.quick_sweeps and settings.options.solver != "dual"
    split = find_components(pool, settings.alpha, settings.options.deadline, progress, float32)
    if split is None:
        outcomes = _unproven_diagonal(pool.shared, settings)
    else:
        outcomes = solve_shares(split, settings)

    answers, history, stopped = [], [], None
    solved = n_iter = 0
    with progress_bar(progress, p, "Solving") as bar, closing(outcomes):
        for outcome in outcomes:
            answers += outcome.answers
            stopped = outcome.stopped or stopped
            n_iter = max(n_iter, *(answer.n_iter for answer in outcome.answers))
            count = sum(len(answer.variables) for answer in outcome.answers)
            solved += count
            objective = gap = None
            if solved == p:
                gap = float(sum(answer.gap for answer in answers))
                objectives = [
                    answer.objective for answer in answers if answer.objective is not None
                ]
                objective = fsum(objectives) if len(objectives) == len(answers) else None
            seconds = settings.options.deadline.elapsed()
            history.append(Record(n_iter, seconds, objective, gap, inf if gap is None else gap))
            bar.update(count)
            if settings.options.callback is not None:
                settings.options.callback(history[-1])
    return Solution._assemble(
        p,
        answers,
        history,
        tol=settings.options.tol,
        labels=None,
        stopped=stopped,
        n_threads=settings.options.n_threads,
    )


def _unproven_diagonal(
    columns: ProductCovariance, settings: Settings
) -> Generator[Outcome, None, None]:
    """The best diagonal precision. Unscreened pairs may violate its dual, so it proves nothing."""
    p = len(columns.norm)
    outcome = solve_packed(
        columns.norm**2,
        np.ones(p, np.intp),
        settings.alpha,
        settings.penalize_diagonal,
        settings.options.unhurried()._replace(callback=None),
    )
    yield Outcome([replace(answer, gap=inf) for answer in outcome.answers], [], "max_time")
