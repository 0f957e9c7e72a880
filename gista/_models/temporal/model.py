"""The graphical VAR, as the search sees it: its matrix is the covariance of the pairs of rows."""

from __future__ import annotations

from dataclasses import dataclass, field
from typing import Any, NamedTuple

import numpy as np

from ..._data.information import Estimate
from ..._engine.result import Proven
from ..._engine.walk import Model, Segment, walk
from ..._problem.options import Options
from ..._problem.patterns import PenaltyPattern
from ..._runtime.errors import UnsolvedError, name_of
from ..._runtime.threads import blas_limit
from ..._types import Floats, Labels
from ..plain.model import PlainModel
from .gap import NEAR, Prover
from .lasso import Lagged, descend, inner

_MOST_ROUNDS = 1000
_PATIENCE = 20  # rounds in which neither the objective nor the gap improves
_INNER_SHARE = 0.05  # of tol: the error in Θ must not hide B's progress
_VANISHED = 1e-7  # of a variance; a residual with less is on its way to zero
_STACK_ENTRIES = 2**15  # of the coefficients, so that the steps of the lasso stay in the cache
_REFIT_ITERATIONS = 300  # a refit that needs more is close to having no solution
_OFF_DIAGONAL = PenaltyPattern(None, False)


class Fits(NamedTuple):
    """A fit for each alpha. Where there is none, the gaps are NaN."""

    B: Floats
    theta: Floats
    gaps: Floats  # of Θ given B, and of B given Θ
    rounds: Floats


class TemporalSolution(Proven):
    def __init__(self, fits: Fits, options: Options) -> None:
        self.coefficients, self.precision = fits.B[0].T, fits.theta[0]
        self.gaps, self.n_iter, self.solver = fits.gaps[0], int(fits.rounds[0]), "alternation"
        stopped = "max_iter" if self.n_iter >= _most_rounds(options) else None
        self._conclude(self.gaps.max(), options.tol, stopped)


def _most_rounds(options: Options) -> int:
    return _MOST_ROUNDS if options.max_iter is None else options.max_iter


def _solve_each(
    S: Floats, penalty: PenaltyPattern, alphas: Floats, options: Options
) -> tuple[Floats, Floats, Floats]:
    """The plain model's precisions, gaps and losses, which are NaN where it has no answer."""
    theta, (gaps, losses) = np.full_like(S, np.nan), np.full((2, len(S)), np.nan)
    stack = walk(PlainModel(), S, penalty, alphas[:, None], options, losses=True, precisions=True)
    for found in stack:
        assert found.precisions is not None
        proven = found.gaps[:, 0] < np.inf
        for whole, part in ((theta, found.precisions), (gaps, found.gaps), (losses, found.losses)):
            whole[found.rows][proven] = part[proven, 0]
    return theta, gaps, losses


def alternate(
    prover: Prover, alphas: Floats, beta: float, B: Floats, options: Options, most: float = np.inf
) -> Fits:
    """From the coefficients B, improve each block in turn until neither gap is above tol.

    A fit is given up once a variable has over `most` coefficients, or next to no residual.
    """
    data, m, tol = prover.data, len(alphas), options.tol
    fits = Fits(B.copy(), np.zeros_like(B), np.full((m, 2), np.nan), np.zeros(m))
    plain = options.unhurried()._replace(tol=_INNER_SHARE * min(tol, NEAR), max_iter=None)
    # What each Θ was solved for, its gap there, and its own terms of the objective.
    solved_for, (plain_gaps, own_terms) = np.zeros_like(B), np.full((2, m), np.inf)
    records, idle, live = np.full((2, m), np.inf), np.zeros(m), np.flatnonzero(np.ones(m))
    for count in range(_most_rounds(options) + 1):
        fits.B[live], fits.gaps[live], fits.rounds[live] = B, np.nan, count
        S_B = data.residual_covariance(B)
        kept = (S_B.diagonal(0, 1, 2) > _VANISHED * data.yy.diagonal()).all(axis=1)
        kept &= np.count_nonzero(B, axis=1).max(axis=1) <= most
        # Θ stays while it can: the scatter among fresh solves would keep B from settling.
        gaps = prover.precision_gap(B, fits.theta[live], S_B - solved_for[live], plain_gaps[live])
        if (stale := kept & (gaps > tol)).any():
            rows, S = live[stale], S_B[stale]
            theta, plain_gaps[rows], losses = _solve_each(S, _OFF_DIAGONAL, alphas[rows], plain)
            links = abs(theta).sum(axis=(1, 2)) - theta.trace(0, 1, 2)
            own_terms[rows] = losses - inner(S, theta) + alphas[rows] * links
            fits.theta[rows], solved_for[rows], kept[stale] = theta, S, ~np.isnan(losses)
            gaps[stale] = prover.precision_gap(B[stale], theta, 0 * S, plain_gaps[rows])
        live, B, S_B, theta = live[kept], B[kept], S_B[kept], fits.theta[live[kept]]
        remaining = prover.coefficient_gap(B, theta, S_B, beta)
        fits.gaps[live, 0], fits.gaps[live, 1] = gaps[kept], remaining
        objectives = own_terms[live] + inner(S_B, theta) + 2 * beta * abs(B).sum(axis=(1, 2))
        improved = (objectives + plain.tol + plain_gaps[live] < records[0, live]) | (
            2 * remaining < records[1, live]
        )
        records[:, live[improved]] = objectives[improved], remaining[improved]
        idle[live] = np.where(improved, 0, idle[live] + 1)
        if not (going := (remaining > tol) & (idle[live] < _PATIENCE)).any():
            break
        live, B = live[going], descend(data, B[going], theta[going], beta)
    return fits


def _refuse_exact_fit(data: Lagged, B: Floats, labels: Labels, remedy: str) -> None:
    left = data.residual_covariance(B)[0].diagonal() / data.yy.diagonal()
    if left.min() <= _VANISHED:
        raise UnsolvedError(
            f"The row before predicts {name_of(int(left.argmin()), labels)} all but exactly, which "
            f"leaves no residual to estimate its precision from. {remedy}"
        )


@dataclass(eq=False)
class TemporalModel(Model):
    """Of one table. A kernel call is not told its beta, so the search sets it here."""

    prover: Prover
    labels: Labels
    most: float  # coefficients or edges of one variable; with more, EBIC can fall without bound
    beta: float = 0.0
    latest: dict[float, list[Floats]] = field(default_factory=dict)  # each alpha's last two B

    @classmethod
    @blas_limit(1)
    def of(cls, fitted: Estimate, labels: Labels) -> TemporalModel:
        data = Lagged(fitted.S)
        if fitted.n_samples > 2 * data.p + 2:  # with fewer pairs, least squares alone may fit all
            exact = descend(data, data.xy[None], data.yy[None], 0)
            _refuse_exact_fit(data, exact, labels, "If it is a counter or a lagged copy, drop it.")
        return cls(Prover(data), labels, (fitted.n_samples - 1) / 2)

    @blas_limit(1)
    def solve(
        self,
        S: Floats,
        penalty: PenaltyPattern,
        alpha: float,
        beta: float,
        options: Options,
        init: Any,
    ) -> TemporalSolution:
        data = self.prover.data
        start = np.zeros((1, data.p, data.p))  # always, since the start can decide the answer
        fits = alternate(self.prover, np.array([alpha]), beta, start, options)
        if not np.isnan(fits.gaps).any():
            return TemporalSolution(fits, options)
        remedy = f"The pairs of rows are too few for beta={beta:.4g}: raise it."
        _refuse_exact_fit(data, fits.B, self.labels, remedy)
        raise UnsolvedError(
            f"No precision was found at alpha={alpha:.4g}, as when the residuals are linearly "
            "dependent. Raise alpha."
        )

    def _starts(self, alphas: list[float]) -> Floats:
        """In line with each alpha's last two answers, or else the start of the alpha above."""
        starts: list[Floats] = [np.zeros_like(self.prover.data.xy)]
        for alpha in alphas:
            known = self.latest.get(alpha, starts[-1:])
            ahead = 2 * known[-1] - known[0]
            starts.append(np.where(ahead * known[-1] > 0, ahead, 0))
        return np.array(starts[1:])

    def points_per_call(self, p: int, options: Options) -> int:
        return max(_STACK_ENTRIES // self.prover.data.p**2, 1)

    @blas_limit(1)
    def attempt(
        self, S: Floats, penalty: PenaltyPattern, alphas: Floats, options: Options, into: Segment
    ) -> None:
        """The loss is that of Θ refitted on its edges, and each coefficient counts as an edge."""
        data, grid = self.prover.data, alphas[0].tolist()
        fits = alternate(self.prover, alphas[0], self.beta, self._starts(grid), options, self.most)
        gaps = fits.gaps.max(axis=1)
        gaps[np.count_nonzero(fits.theta, axis=1).max(axis=1) - 1 > self.most] = np.nan
        solved = np.flatnonzero(gaps < np.inf)
        B, linked = fits.B[solved], fits.theta[solved] != 0
        for i in solved.tolist():
            self.latest[grid[i]] = [*self.latest.get(grid[i], [])[-1:], fits.B[i]]
        losses = _solve_each(
            data.residual_covariance(B),
            PenaltyPattern(np.where(linked, 0.0, np.inf), False),
            np.ones(len(B)),
            options.unhurried()._replace(max_iter=_REFIT_ITERATIONS),
        )[2]
        into.gaps[0], into.n_iter[0] = np.where(gaps < np.inf, gaps, np.nan), fits.rounds
        into.losses[0, solved], into.n_others[0] = np.where(np.isnan(losses), np.inf, losses), 0
        edges = (linked.sum(axis=(1, 2)) - data.p) // 2
        into.n_edges[0, solved] = edges + np.count_nonzero(B, axis=(1, 2))
