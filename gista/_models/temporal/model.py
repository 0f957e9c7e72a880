"""The graphical VAR, as the search sees it: its matrix is the covariance of the pairs of rows."""

from __future__ import annotations

from dataclasses import dataclass, field
from typing import Any

import numpy as np

from ..._data.information import Estimate
from ..._engine.result import Proven
from ..._engine.walk import Model, Segment
from ..._problem.options import Options
from ..._problem.patterns import PenaltyPattern
from ..._runtime.errors import UnsolvedError, name_of
from ..._runtime.threads import blas_limit
from ..._types import Floats, Labels
from ..plain.model import PlainModel
from .alternation import VANISHED, Fits, alternate, most_rounds, solve_each
from .gap import NEAR, Prover
from .lasso import Lagged, descend
from .support import regress_on_causes

_STACK_ENTRIES = 2**15  # of the coefficients, so that the steps of the lasso stay in the cache
_REFIT_ITERATIONS = 300  # a refit that needs more is close to having no solution
_DROP_IT = "If it is a counter or a lagged copy, drop it."


class TemporalSolution(Proven):
    def __init__(self, fits: Fits, options: Options) -> None:
        self.coefficients = fits.B[0].T
        self.precision = fits.theta[0]
        self.gaps = fits.gaps[0]
        self.n_iter = int(fits.rounds[0])
        self.solver = "alternation"
        stopped = "max_iter" if self.n_iter >= most_rounds(options) else None
        if fits.timed_out:
            stopped = "max_time"
        self._conclude(self.gaps.max(), options.tol, stopped)


def refuse_exact_fit(data: Lagged, B: Floats, labels: Labels, remedy: str = _DROP_IT) -> None:
    left = data.residual_covariance(B)[0].diagonal() / data.yy.diagonal()
    if left.min() <= VANISHED:
        raise UnsolvedError(
            f"The row before predicts {name_of(int(left.argmin()), labels)} all but exactly, which "
            f"leaves no residual to estimate its precision from. {remedy}"
        )


def refuse_foretold(data: Lagged, labels: Labels) -> None:
    """Refuse a variable that least squares on the row before leaves nothing of."""
    exact = descend(data, data.xy[None], data.yy[None], 0)
    refuse_exact_fit(data, exact, labels)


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
            refuse_foretold(data, labels)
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
        refuse_exact_fit(data, fits.B, self.labels, remedy)
        raise UnsolvedError(
            f"No precision was found at alpha={alpha:.4g}, as when the residuals are linearly "
            "dependent. Raise alpha."
        )

    @blas_limit(1)
    def solve_known(
        self, arrows: np.ndarray, penalties: Floats, options: Options
    ) -> TemporalSolution:
        """B by least squares on the `arrows`, and then Θ with a penalty for each entry."""
        data = self.prover.data
        B, convexity = regress_on_causes(data, arrows)
        refuse_exact_fit(data, B[None], self.labels)
        S_B = data.residual_covariance(B[None])
        # Half of tol is left for the rounding in S_B.
        inner_options = options._replace(tol=min(options.tol, NEAR) / 2)
        plain = PlainModel([self.labels]).solve(
            S_B[0], PenaltyPattern(penalties, False), 1.0, 0, inner_options, None
        )
        theta = plain.precision[None]
        (precision_gap,) = self.prover.precision_gap(B[None], theta, 0 * S_B, np.array([plain.gap]))
        gaps = np.array([[precision_gap, self.prover.least_squares_gap(B, arrows, convexity)]])
        return TemporalSolution(Fits(B[None], theta, gaps, np.array([plain.n_iter])), options)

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
        data = self.prover.data
        grid = alphas[0].tolist()
        starts = self._starts(grid)
        fits = alternate(self.prover, alphas[0], self.beta, starts, options, self.most)
        gaps = fits.gaps.max(axis=1)
        gaps[np.count_nonzero(fits.theta, axis=1).max(axis=1) - 1 > self.most] = np.nan
        solved = np.flatnonzero(gaps < np.inf)
        B = fits.B[solved]
        linked = fits.theta[solved] != 0
        for i in solved.tolist():
            self.latest[grid[i]] = [*self.latest.get(grid[i], [])[-1:], fits.B[i]]
        losses = solve_each(
            data.residual_covariance(B),
            PenaltyPattern(np.where(linked, 0.0, np.inf), False),
            np.ones(len(B)),
            options.unhurried()._replace(max_iter=_REFIT_ITERATIONS),
        )[2]
        into.gaps[0] = np.where(gaps < np.inf, gaps, np.nan)
        into.n_iter[0] = fits.rounds
        into.losses[0, solved] = np.where(np.isnan(losses), np.inf, losses)
        into.n_others[0] = 0
        edges = (linked.sum(axis=(1, 2)) - data.p) // 2
        into.n_edges[0, solved] = edges + np.count_nonzero(B, axis=(1, 2))
