"""From a covariance matrix to a Solution: check, split, solve, assemble."""

from __future__ import annotations

import math
import warnings
from collections.abc import Callable
from dataclasses import replace
from typing import Any

import numpy as np
from numpy.typing import ArrayLike
from scipy import sparse

from ..._engine.result import shortfall
from ..._engine.schedule import Record
from ..._kernels.backend import kernels
from ..._kernels.component import Component
from ..._kernels.rows import from_scipy
from ..._problem.options import ISTA, Options, check_options
from ..._problem.penalties import check_diagonal, check_penalty, check_signs
from ..._runtime.errors import ConvergenceWarning, NoSolutionError
from ..._runtime.memory import ensure_memory
from ..._runtime.threads import blas_limit, share_threads
from ..._types import Floats, Indices, Labels, Penalty
from ..._validation.frames import library_of
from ..._validation.labels import column_order
from ..._validation.matrices import INVERSE_ASYMMETRY, as_square, as_symmetric, check_covariance
from .batches import Batch
from .components import Outcome, largest_batched, solve_components
from .kept import SMALLEST_KEPT, Kept
from .proofs.gap import Candidate, prove
from .proofs.refutation import for_signed_problem, undecided
from .result import Solution
from .signs import Box, has_signs, refuse_perfect_pairs, with_signs
from .solvers.inversion import factor
from .solvers.warm_start import WarmStart

_NEARLY_WHOLE = 0.85  # of the variables; the rest then cost less than loading a component anew


def solve(
    S: ArrayLike,
    alpha: ArrayLike,
    *,
    signs: ArrayLike | None = None,
    penalize_diagonal: bool = False,
    solver: str | ISTA = "auto",
    tol: float = 1e-6,
    max_iter: int | None = None,
    max_time: float | None = None,
    init: ArrayLike | Solution | None = None,
    callback: Callable[[Record], object] | None = None,
    n_threads: int | None = None,
) -> Solution:
    """Minimise ``-logdet Θ + <S, Θ> + <alpha, |Θ|>`` over positive definite Θ.

    Parameters
    ----------
    S : array, DataFrame or sparse matrix of shape (p, p)
        A covariance or correlation matrix. It may be singular or indefinite.
    alpha : float or symmetric array of shape (p, p)
        The penalty. An infinite entry off the diagonal forces a zero.
    signs : {1, -1} or symmetric array of shape (p, p), optional
        The sign that each partial correlation may have, if it is not zero. A matrix holds 1, -1,
        or 0 for either sign; its diagonal is ignored. ``signs=1`` with ``alpha=0`` is the MTP2
        estimate, which needs no penalty even with fewer samples than variables.
    penalize_diagonal : bool
        Whether the diagonal's penalty counts. It does not in scikit-learn and qgraph;
        it does in R's glasso and huge.
    solver : {"auto", "columns", "dual", "ista"} or ISTA
        ``"auto"`` chooses for each component from its structure and progress.
    tol : float
        The duality gap to reach: an absolute bound on the objective's error.
    max_iter : int, optional
        Stop after this many iterations; 20,000 by default.
    max_time : float, optional
        Stop after about this many seconds.
    init : array or Solution, optional
        A positive definite precision matrix, or an earlier result, to start from.
    callback : callable, optional
        Receives each `Record` of the history as it is made.
    n_threads : int, optional
        The most threads to use. threadpoolctl's limits always apply too.

    Returns
    -------
    Solution
        The precision matrix Θ, its network, and the duality gap that proves it.

    Raises
    ------
    NoSolutionError
        If no positive definite matrix lies within `alpha` of `S`, on the sides that `signs` leaves.
    UnsolvedError
        If float64 cannot tell whether there is a solution.
    ValueError
        If the input is malformed.
    MemoryError
        At once, if the problem needs more memory than is available.

    Warns
    -----
    ConvergenceWarning
        If a limit or rounding stops the solver before it reaches `tol`.

    References
    ----------
    Friedman, Hastie and Tibshirani (2008). Sparse inverse covariance estimation with the graphical
    lasso. Biostatistics 9, 432-441.

    Guillot, Rajaratnam, Rolfs, Maleki and Wong (2012). Iterative thresholding algorithm for sparse
    inverse covariance estimation. Advances in Neural Information Processing Systems 25.

    Slawski and Hein (2015). Estimation of positive definite M-matrices and structure learning for
    attractive Gaussian Markov random fields. Linear Algebra and its Applications 473.

    Examples
    --------
    >>> import gista
    >>> S = [[1.0, 0.6, 0.3], [0.6, 1.0, 0.5], [0.3, 0.5, 1.0]]
    >>> result = gista.solve(S, alpha=0.2)
    >>> [(edge.source, edge.target) for edge in result.edges()]
    [(0, 1), (1, 2)]
    >>> result.gap <= 1e-6
    True
    >>> S = [[1.0, 0.6, 0.1], [0.6, 1.0, 0.5], [0.1, 0.5, 1.0]]
    >>> [round(edge.weight, 2) for edge in gista.solve(S, 0).edges()]
    [0.64, 0.55, -0.29]
    >>> [round(edge.weight, 2) for edge in gista.solve(S, 0, signs=1).edges()]
    [0.54, 0.42]
    """
    solution = solve_quietly(
        S,
        alpha,
        signs=signs,
        penalize_diagonal=penalize_diagonal,
        solver=solver,
        tol=tol,
        max_iter=max_iter,
        max_time=max_time,
        init=init,
        callback=callback,
        n_threads=n_threads,
    )
    if solution.labels is not None:
        solution._library = library_of(S)
    if not solution.converged:
        warnings.warn(shortfall(solution, tol), ConvergenceWarning, stacklevel=2)
    return solution


def solve_quietly(
    S: Any,
    alpha: Any,
    *,
    signs: Any = None,
    penalize_diagonal: bool = False,
    solver: str | ISTA = "auto",
    tol: float = 1e-6,
    max_iter: int | None = None,
    max_time: float | None = None,
    init: Any = None,
    callback: Callable[[Record], object] | None = None,
    n_threads: int | None = None,
) -> Solution:
    """`solve` without its warning."""
    options = check_options(
        solver=solver,
        tol=tol,
        max_iter=max_iter,
        max_time=max_time,
        callback=callback,
        n_threads=n_threads,
    )
    S, labels = check_covariance(S, n_threads)
    alpha = check_penalty(alpha, len(S), labels)
    signs = check_signs(signs, len(S), labels)
    return solve_checked(S, labels, alpha, penalize_diagonal, options, init, signs)


def solve_checked(
    S: Floats,
    labels: Labels,
    alpha: Penalty,
    penalize_diagonal: bool,
    options: Options,
    init: Any,
    signs: Floats | None = None,
    kept: Kept | None = None,
) -> Solution:
    """`solve_quietly` on checked input. A series of solves with one S shares what is `kept`."""
    diagonal = check_diagonal(S.diagonal(), alpha, penalize_diagonal, labels)
    if signs is None:
        return _solve(S, alpha, diagonal, labels, options, init, kept)
    ensure_memory(80 * S.size, f"the signs of {len(S)} variables' pairs", "Use fewer variables.")
    refuse_perfect_pairs(S, alpha, diagonal, signs, labels)
    box = Box.of(S, alpha, diagonal, signs)
    try:
        found = _solve(box.S, box.alpha, diagonal, labels, options, init)
        return _signed(found, box, diagonal, signs, options)
    except NoSolutionError:
        pass  # in a box that rounding has made smaller than the true one
    try:
        outer = box.alpha + box.inset  # this box holds every feasible W
        _solve(box.S, outer, diagonal, labels, options, init)
    except NoSolutionError as error:
        raise for_signed_problem(error) from None
    raise undecided()


def _signed(
    found: Solution, box: Box, diagonal: Floats, signs: Floats, options: Options
) -> Solution:
    """The signed problem's solution, from that of its box."""
    answers, precision = found._answers, found._build_precision()
    if not has_signs(precision, signs):  # the optimum has them, but an early iterate may not
        p, precision = len(signs), with_signs(precision, signs)
        work, W, ones = kernels.matrix(p, p, float), kernels.matrix(p, p, float), np.ones(p)
        work[...], W[...] = precision, found.dual
        problem, (n_threads, blas) = (
            Component.whole(box.S, box.alpha, diagonal),
            share_threads(options.n_threads, p),
        )
        with blas:
            rows = kernels.compress(work, ones, n_threads)
            answer = prove(Candidate(problem, rows, W, ones), n_threads, snap=False)
        answers = [replace(answer, n_iter=found.n_iter, solver=found.solver)]
    # The first answer carries all that the box's rounding adds to the gap.
    first = replace(answers[0], gap=float(box.gap(answers[0].gap, precision)))
    return Solution._assemble(
        len(signs),
        [first, *answers[1:]],
        found.history,
        tol=options.tol,
        labels=found.labels,
        stopped=found._stopped,
        n_threads=options.n_threads,
    )


def _solve(
    S: Floats,
    alpha: Penalty,
    diagonal: Floats,
    labels: Labels,
    options: Options,
    init: Any,
    kept: Kept | None = None,
) -> Solution:
    p = len(S)
    small, problems = None, [Component.whole(S, alpha, diagonal)]
    if kept is not None:
        kept.drop_if_wide()
    if kept is not None and kept.holds_dual:
        if isinstance(init, Solution):  # whose dual need not be formed
            init = WarmStart(init._build_sparse_precision())
    elif not isinstance(options.solver, ISTA):
        parts = _split(S, alpha, diagonal, options, warm=init is not None)
        if kept is None or not _is_worth_keeping_whole(parts[1], p, options):
            small, problems = parts
    outcome = solve_components(small, problems, options, check_init(init, p, labels), kept)
    return Solution._assemble(
        p,
        outcome.answers,
        outcome.history,
        tol=options.tol,
        labels=labels,
        stopped=outcome.stopped,
        n_threads=options.n_threads,
    )


def _is_worth_keeping_whole(large: list[Component], p: int, options: Options) -> bool:
    """Components change with the penalty, so a series can only keep a problem that is not split."""
    largest = max((component.size for component in large), default=0)
    is_nearly_whole = largest >= max(_NEARLY_WHOLE * p, SMALLEST_KEPT)
    return is_nearly_whole and kernels.can.quick_sweeps and options.solver in ("auto", "columns")


def _split(
    S: Floats, alpha: Penalty, diagonal: Floats, options: Options, *, warm: bool
) -> tuple[Batch | None, list[Component]]:
    """The connected components of |S| > alpha, which are independent problems."""
    variables, sizes = kernels.components(S, alpha)
    batch_size = largest_batched(options)
    # A batch takes no warm start, and cannot call back while it runs.
    if warm or options.callback is not None or not options.batched:
        batch_size = min(batch_size, max(int(sizes.max()) - 1, 2))
    if len(S) <= batch_size:
        return Batch.gather(S, alpha, diagonal, variables, sizes), []
    alone = sizes > batch_size
    problems, stops = [], sizes.cumsum()
    for component in alone.nonzero()[0].tolist():
        index = variables[stops[component] - sizes[component] : stops[component]]
        problems.append(Component(S, alpha, index, diagonal[index], index))
    if len(problems) == len(sizes):
        return None, problems
    small = variables[(~alone).repeat(sizes)], sizes[~alone]
    return Batch.gather(S, alpha, diagonal, *small), problems


def check_init(init: Any, p: int, labels: Labels) -> WarmStart | None:
    """A start in the order of `labels`. Any start gives the same answer, so a misfit only warns."""
    if init is None or isinstance(init, WarmStart):
        return init
    if isinstance(init, Solution):
        if init._size != p:
            raise ValueError(
                f"init must have shape {(p, p)} like S, but has {init._size} variables"
            )
        order = column_order(init.labels, labels, "init", "S", strict=False)
        return init._as_start().restrict(np.array(order, np.intp)) if order else init._as_start()
    array, _ = as_square(init, "init", labels, p, strict=False)
    precision = sparse.csr_array(as_symmetric(array, INVERSE_ASYMMETRY, "init", labels))
    with blas_limit(1):
        _, logdet = factor(from_scipy(precision), 1)
    if math.isnan(logdet):
        raise ValueError("init must be a positive definite precision matrix")
    return WarmStart(precision)


def solve_packed(
    covariances: Floats,
    sizes: Indices,
    alpha: float,
    penalize_diagonal: bool,
    options: Options,
    init: WarmStart | None = None,
) -> Outcome:
    """Solve components whose blocks lie flattened one after another, as their variables do."""
    variables = np.arange(sizes.sum())
    within = variables - (sizes.cumsum() - sizes).repeat(sizes)
    cells = ((sizes**2).cumsum() - sizes**2).repeat(sizes) + within * (sizes.repeat(sizes) + 1)
    diagonal = check_diagonal(covariances[cells], alpha, penalize_diagonal, None)
    packed = Batch(covariances, alpha, diagonal, variables, sizes)
    alone = sizes > largest_batched(options)
    if alone.all():
        return solve_components(None, packed.components(), options, init)
    if not alone.any():
        return solve_components(packed, [], options, init)
    return solve_components(packed.select(~alone), packed.select(alone).components(), options, init)
