"""Unpenalised fits on given edges, and a search over the edges.

A support is a symmetric boolean matrix, whose diagonal is ignored. Its loss is the least
``<S, Θ> - logdet Θ`` among the Θ that are zero off it.
"""

from __future__ import annotations

import math
from collections.abc import Iterator, Sequence

import numpy as np
from scipy import linalg

from .._data.diagnostics.dependence import ROUNDING_VARIANCE
from .._models.plain.model import PlainModel
from .._models.plain.result import Solution
from .._problem.deadline import Deadline
from .._problem.options import Options
from .._problem.patterns import PenaltyPattern
from .._runtime.errors import ConvergenceWarning, UnsolvedError, warn_caller
from .._runtime.memory import ensure_memory
from .._runtime.threads import blas_limit
from .._types import Floats, Indices

_MOST_ADDITIONS = 1000  # that one quadratic model weighs; the rest wait for the next
_PATIENCE = 20  # changes past the best so far: two that each lose can win together
_MOST_FAILURES = 20  # fits with no solution, each slow, before a search is taken to run away
_NEARLY_UNBOUNDED = 300  # iterations; with a singular S, a fit that needs more counts as failed
# Log-ratios and pairwise estimates lose a few directions, which only a near-complete network feels.
_LOST_DIRECTIONS = 0.1  # of the variables
_WORK_MATRICES = 3  # of the Fisher information's size
_BAND = 128  # pivots at a time: enough for BLAS, and few enough that Ctrl-C is heard
_RUNAWAY = (
    "The stepwise search stopped early, and its network should not be trusted: the correlations "
    "are not positive definite, so more edges raise the likelihood without bound. Raise gamma, "
    "use more rows or fewer variables, or set stepwise=False."
)
_OUT_OF_TIME = (
    "The stepwise search reached max_time, and kept its best edges so far. Their fit is complete, "
    "but adding or dropping one may still lower the criterion. Raise max_time."
)


@blas_limit(1)
def refuse_runaway_search(S: Floats) -> None:
    """Where many directions have no variance, added edges raise the likelihood without bound."""
    deviations = np.sqrt(S.diagonal())
    values = np.linalg.eigvalsh(S / np.outer(deviations, deviations))
    lost = np.count_nonzero(values <= ROUNDING_VARIANCE)
    if lost > max(1, _LOST_DIRECTIONS * len(S)):
        raise ValueError(
            f"stepwise=True needs a nearly positive definite matrix, but {lost} of its {len(S)} "
            "eigenvalues are not positive, as with fewer rows than columns. The criterion then "
            "has no minimum. Use threshold=True or refit=True."
        )


def fit_support(S: Floats, support: np.ndarray, options: Options) -> Solution:
    """The maximum-likelihood precision with no edge off `support`."""
    allowed = support | np.eye(len(S), dtype=bool)
    penalty = PenaltyPattern(np.where(allowed, 0.0, math.inf), False)
    return PlainModel().solve(S, penalty, 1.0, 0.0, options, None)


def _proven_fit(S: Floats, support: np.ndarray, options: Options) -> Solution | None:
    """None unless a finite gap shows that the likelihood has a maximum."""
    try:
        fit = fit_support(S, support, options)
    except UnsolvedError:
        return None
    return fit if fit.gap < math.inf else None


def refit_supports(S: Floats, supports: np.ndarray, options: Options) -> Floats:
    """The loss of each support in a stack; infinite without a solution, NaN without the time."""
    losses = np.full(len(supports), np.nan)
    known: dict[bytes, float] = {}
    failed: list[np.ndarray] = []
    for index, support in enumerate(supports):
        edges = np.triu(support, 1)
        key = np.packbits(edges).tobytes()
        if key not in known:
            # More edges cannot bound a likelihood that is unbounded.
            hopeless = any((subset <= edges).all() for subset in failed)
            fit = None if hopeless else _proven_fit(S, support, options)
            if options.deadline.has_passed() and not (fit and fit.converged):
                break
            if fit is None and not hopeless:
                failed.append(edges)
            known[key] = math.inf if fit is None else fit.objective
        losses[index] = known[key]
    return losses


def stepwise_search(
    S: Floats,
    support: np.ndarray,
    n_samples: float,
    cost_per_edge: float,
    options: Options,
    allowed: np.ndarray | None = None,
    required: np.ndarray | None = None,
) -> np.ndarray:
    """Change edges until no single change lowers ``n_samples * loss + cost_per_edge * edges``.

    Only `allowed` pairs are added, and no `required` one is dropped. `support` must have a
    solution. Each round plans many changes on a quadratic model, and an exact fit judges them.
    At the deadline it warns, and gives the best edges so far.
    """
    deviations = np.sqrt(S.diagonal())
    S = S / np.outer(deviations, deviations)
    price = cost_per_edge / n_samples
    pairs = np.triu(np.ones(S.shape, bool), 1)
    addable = pairs if allowed is None else pairs & allowed
    droppable = pairs if required is None else pairs & ~required
    edges = pairs & support
    doubtful = np.isclose(abs(S), 1)  # pairs that leave no solution would spoil every plan
    failures = 0
    deadline = options.deadline
    fit = fit_support(S, edges | edges.T, options)
    with blas_limit(1):
        singular = linalg.eigvalsh(S)[0] < len(S) ** 2 * np.finfo(float).eps
        if singular:
            options = options._replace(max_iter=min(options.most_iterations, _NEARLY_UNBOUNDED))
        while not deadline.has_passed():
            to_beat = fit.objective + price * edges.sum() - options.tol
            free = np.where(edges, droppable, addable)
            for change in _proposals(S, fit.precision, edges, free, doubtful, price, deadline):
                if deadline.has_passed():
                    break
                trial = edges.copy()
                trial.flat[change] ^= True
                refit = _proven_fit(S, trial | trial.T, options)
                if deadline.has_passed() and not (refit and refit.converged):
                    break
                if refit is None or (singular and refit.n_iter >= _NEARLY_UNBOUNDED):
                    doubtful.flat[change] |= len(change) == 1
                    failures += 1
                    if failures == _MOST_FAILURES:
                        warn_caller(ConvergenceWarning(_RUNAWAY))
                        return edges | edges.T
                elif refit.objective + price * trial.sum() < to_beat:
                    edges = trial
                    fit = refit
                    break
            else:
                return edges | edges.T
    warn_caller(ConvergenceWarning(_OUT_OF_TIME))
    return edges | edges.T


def _proposals(
    S: Floats,
    theta: Floats,
    edges: np.ndarray,
    free: np.ndarray,
    doubtful: np.ndarray,
    price: float,
    deadline: Deadline,
) -> Iterator[Sequence[int] | Indices]:
    """Flat positions to flip: a plan, ever less of it, then each single change that could win."""
    W = linalg.inv(theta)
    saving = np.where(edges, price, -price).ravel()
    hope = np.where(free.ravel(), saving + _dual_bounds(S, theta, W, edges).ravel(), -math.inf)
    additions = np.flatnonzero(free & ~edges)
    additions = additions[np.argsort(-hope[additions], kind="stable")[:_MOST_ADDITIONS]]
    present = np.flatnonzero(edges)
    modelled = np.concatenate([present, additions])
    curvature = _swept_information(W, present, additions, deadline)
    if curvature is not None:
        slope = np.concatenate([theta.flat[present], (W - S).flat[additions]])
        trusted = (free & ~doubtful).flat[modelled]
        plan = modelled[_plan(curvature, slope, saving[modelled], trusted, deadline)]
        while len(plan) > 1:
            yield plan
            plan = plan[: len(plan) // 2]
        bounds = _newton_bounds(slope, curvature.diagonal())
        hope[modelled] = np.fmin(hope[modelled], saving[modelled] + bounds)
    hopeful = np.flatnonzero(hope > 0)
    yield from hopeful[np.lexsort([-hope[hopeful], doubtful.flat[hopeful]]), None]


def _dual_bounds(S: Floats, theta: Floats, W: Floats, edges: np.ndarray) -> Floats:
    """The most that flipping each pair lowers the loss, by moving that one entry of W."""
    products = np.outer(theta.diagonal(), theta.diagonal())
    squares = np.where(edges, theta**2 / products, (S - W) ** 2 * products)
    with np.errstate(divide="ignore"):
        return np.where(edges, 1, -1) * np.log1p(-np.minimum(squares, 1))


def _newton_bounds(slope: Floats, curvature: Floats) -> Floats:
    """The same from the Wald or score statistic, since the loss is self-concordant."""
    with np.errstate(divide="ignore", invalid="ignore"):
        step = np.minimum(np.sign(curvature) * np.sqrt(2 * slope**2 / np.abs(curvature)), 1)
        return -np.sign(curvature) * (step + np.log1p(-step))


def _swept_information(
    W: Floats, present: Indices, absent: Indices, deadline: Deadline
) -> Floats | None:
    """The Fisher information of these pairs, swept on the diagonal and the present ones.

    That is minus the covariance of the present, and what the absent do not share with them. None
    if time runs out, or float64 fails: its condition number is the square of W's.
    """
    p = len(W)
    diagonal = np.arange(p) * (p + 1)
    i, j = np.divmod(np.concatenate([diagonal, present, absent]), p)
    size = len(i)
    ensure_memory(
        _WORK_MATRICES * 8 * size**2,
        f"a stepwise search among {len(present)} edges",
        "A larger gamma starts it from fewer.",
    )
    Wi = W.take(i, axis=1)
    Wj = W.take(j, axis=1)
    information: Floats = np.empty((size, size))
    for band in _bands(size):
        information[band] = Wi[i[band]] * Wj[j[band]] + Wj[i[band]] * Wi[j[band]]
    for band in _bands(p + len(present)):
        if deadline.has_passed():
            return None
        try:
            information = _sweep(information, band)
        except linalg.LinAlgError:
            return None
    for band in _bands(size):
        information[band] = _whole_rows(information, band)
    return information[p:, p:]


def _bands(size: int) -> list[slice]:
    return [slice(top, min(top + _BAND, size)) for top in range(0, size, _BAND)]


def _whole_rows(lower: Floats, band: slice) -> Floats:
    """Of a symmetric matrix whose lower triangle alone is kept."""
    square = np.tril(lower[band, band])
    square += np.tril(square, -1).T
    return np.hstack([lower[band, : band.start], square, lower[band.stop :, band].T])


def _sweep(lower: Floats, band: slice) -> Floats:
    """Eliminate a band of pivots from a symmetric matrix, in its lower triangle."""
    rows = _whole_rows(lower, band)
    factor = linalg.cholesky(rows[:, band], lower=True)
    shared = linalg.solve_triangular(factor, rows, lower=True)
    slopes = linalg.solve_triangular(factor, shared, lower=True, trans="T")
    # BLAS sees the transpose, and updates its upper triangle in place.
    lower = linalg.blas.dsyrk(-1.0, shared, 1.0, lower.T, trans=True, overwrite_c=True).T
    lower[band] = slopes
    lower[:, band] = slopes.T
    lower[band, band] = -linalg.lapack.dpotri(factor, lower=True)[0]
    return lower


def _plan(
    curvature: Floats, slope: Floats, saving: Floats, free: np.ndarray, deadline: Deadline
) -> list[int]:
    """Flip the best pair again and again on the quadratic model, up to the lowest point.

    A flip is one step of symmetric elimination, and only the pivot's column is ever formed.
    """
    slope = slope.copy()
    pivots = curvature.diagonal().copy()
    signs = np.sign(pivots)
    columns = np.empty((free.sum(), len(slope)))
    flips: list[int] = []
    total_gain = best_gain = 0.0
    best_length = 0
    while len(flips) < best_length + _PATIENCE and not deadline.has_passed():
        free = free & (signs * pivots > 0)
        if not free.any():
            break
        gains = saving + np.divide(slope**2, pivots, np.full(len(slope), -math.inf), where=free)
        flip = int(gains.argmax())
        done = len(flips)
        column = curvature[flip] - (signs[flips] * columns[:done, flip]) @ columns[:done]
        columns[done] = column / math.sqrt(abs(pivots[flip]))
        slope -= column * (slope[flip] / pivots[flip])
        pivots -= signs[flip] * columns[done] ** 2
        free[flip] = False
        flips.append(flip)
        total_gain += gains[flip]
        if total_gain > best_gain:
            best_gain = total_gain
            best_length = len(flips)
    return flips[:best_length]
