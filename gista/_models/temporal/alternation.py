"""Improving the coefficients B and the precision Θ in turn, for a stack of penalties on Θ."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from ..._engine.walk import walk
from ..._problem.options import Options
from ..._problem.patterns import PenaltyPattern
from ..._types import Floats
from ..plain.model import PlainModel
from .gap import NEAR, Prover
from .lasso import descend, inner

#: The share of a variance below which a residual is on its way to zero.
VANISHED = 1e-7
_OFF_DIAGONAL = PenaltyPattern(None, False)
_MOST_ROUNDS = 1000
_PATIENCE = 20  # rounds in which neither the objective nor the gap improves
_INNER_SHARE = 0.05  # of tol: the error in Θ must not hide B's progress


class Fits(NamedTuple):
    """A fit for each alpha. Where there is none, the gaps are NaN."""

    B: Floats
    theta: Floats
    gaps: Floats  # of Θ given B, and of B given Θ
    rounds: Floats
    timed_out: bool = False


def most_rounds(options: Options) -> int:
    return _MOST_ROUNDS if options.max_iter is None else options.max_iter


def solve_each(
    S: Floats, penalty: PenaltyPattern, alphas: Floats, options: Options
) -> tuple[Floats, Floats, Floats]:
    """The plain model's precisions, gaps and losses, which are NaN where it has no answer."""
    theta = np.full_like(S, np.nan)
    gaps = np.full(len(S), np.nan)
    losses = np.full(len(S), np.nan)
    stack = walk(PlainModel(), S, penalty, alphas[:, None], options, losses=True, precisions=True)
    for found in stack:
        assert found.precisions is not None
        proven = found.gaps[:, 0] < np.inf
        theta[found.rows][proven] = found.precisions[proven, 0]
        gaps[found.rows][proven] = found.gaps[proven, 0]
        losses[found.rows][proven] = found.losses[proven, 0]
    return theta, gaps, losses


class _Precisions:
    """Each alpha's Θ. It stays while it can: the scatter among fresh solves would unsettle B."""

    def __init__(self, prover: Prover, alphas: Floats, options: Options) -> None:
        self.prover = prover
        self.alphas = alphas
        self.tol = options.tol
        inner_tol = _INNER_SHARE * min(options.tol, NEAR)
        self.options = options.unhurried()._replace(tol=inner_tol, max_iter=None)
        p = prover.data.p
        self.theta = np.zeros((len(alphas), p, p))
        self.solved_for = np.zeros_like(self.theta)
        self.solved_gaps = np.full(len(alphas), np.inf)
        self.own_terms = np.full(len(alphas), np.inf)  # of the objective: those without B

    def refresh(self, fits: np.ndarray, B: Floats, S_B: Floats) -> Floats:
        """Solve again where B has moved too far. Gives the gaps, and NaN if there is no Θ."""
        gaps = self._gaps(fits, B, S_B)
        stale = gaps > self.tol
        if stale.any():
            solved = self._solve(fits[stale], S_B[stale])
            gaps[stale] = np.where(solved, self._gaps(fits[stale], B[stale], S_B[stale]), np.nan)
        return gaps

    def _gaps(self, fits: np.ndarray, B: Floats, S_B: Floats) -> Floats:
        moved = S_B - self.solved_for[fits]
        return self.prover.precision_gap(B, self.theta[fits], moved, self.solved_gaps[fits])

    def _solve(self, fits: np.ndarray, S: Floats) -> np.ndarray:
        alphas = self.alphas[fits]
        theta, gaps, losses = solve_each(S, _OFF_DIAGONAL, alphas, self.options)
        links = abs(theta).sum(axis=(1, 2)) - theta.trace(0, 1, 2)
        self.theta[fits] = theta
        self.solved_for[fits] = S
        self.solved_gaps[fits] = gaps
        self.own_terms[fits] = losses - inner(S, theta) + alphas * links
        return ~np.isnan(losses)


def alternate(
    prover: Prover,
    alphas: Floats,
    beta: float,
    B: Floats,
    options: Options,
    most: float = np.inf,
) -> Fits:
    """From the coefficients B, improve each block in turn until neither gap is above tol.

    A fit is given up once a variable has over `most` coefficients, or next to no residual.
    """
    data = prover.data
    count = len(alphas)
    precisions = _Precisions(prover, alphas, options)
    fits = Fits(B.copy(), precisions.theta, np.full((count, 2), np.nan), np.zeros(count))
    best_objectives = np.full(count, np.inf)
    best_gaps = np.full(count, np.inf)
    idle = np.zeros(count)
    live = np.arange(count)
    for round_number in range(most_rounds(options) + 1):
        fits.B[live] = B
        fits.gaps[live] = np.nan
        fits.rounds[live] = round_number

        S_B = data.residual_covariance(B)
        kept = (S_B.diagonal(0, 1, 2) > VANISHED * data.yy.diagonal()).all(axis=1)
        kept &= np.count_nonzero(B, axis=1).max(axis=1) <= most
        fits.gaps[live[kept], 0] = precisions.refresh(live[kept], B[kept], S_B[kept])
        kept = ~np.isnan(fits.gaps[live, 0])
        live = live[kept]
        B = B[kept]
        S_B = S_B[kept]
        theta = precisions.theta[live]
        gaps = prover.coefficient_gap(B, theta, S_B, beta)
        fits.gaps[live, 1] = gaps

        objectives = precisions.own_terms[live] + inner(S_B, theta)
        objectives += 2 * beta * abs(B).sum(axis=(1, 2))
        doubt = precisions.options.tol + precisions.solved_gaps[live]
        improved = (objectives + doubt < best_objectives[live]) | (2 * gaps < best_gaps[live])
        best_objectives[live[improved]] = objectives[improved]
        best_gaps[live[improved]] = gaps[improved]
        idle[live] = np.where(improved, 0, idle[live] + 1)

        going = (gaps > options.tol) & (idle[live] < _PATIENCE)
        if not going.any():
            break
        if options.deadline.has_passed():
            return fits._replace(timed_out=True)
        live = live[going]
        B = descend(data, B[going], theta[going], beta)
    return fits
