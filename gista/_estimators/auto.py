"""A lasso for any ordinary table: no grid, and no option that must be set."""

from __future__ import annotations

import math
from dataclasses import replace
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from .._data.effective_rows import effective_rows
from .._data.reading import Method, Reading
from .._data.table import Table
from .._problem.options import Options
from .._problem.patterns import PenaltyPattern
from .._problem.penalties import check_penalty
from .._runtime.errors import ConvergenceWarning
from .._selection.chance import FDR, Rule, ensure_room, fit_by_chance, fit_stack_by_chance
from .._selection.search import COSTLY_VARIABLES
from .._types import Floats
from .fixed import describe_signs
from .shared.base import NetworkEstimator, estimator
from .shared.by_chance import ChanceEstimator
from .shared.resampled import SampleFit, Stack

_CUT_SHORT = (
    "The fit reached max_time before its penalties had settled, so it has more weak edges than it "
    "would have had. gap_ holds for the penalties reached. Raise max_time."
)


@estimator
class AutoGraphicalLasso(ChanceEstimator):
    """Fit a network that predicts well, with no option that must be set.

    Each pair's penalty is the correlation that chance alone would give it, from the rows that the
    pair shares and what their values can tell. A few weighted graphical lassos then relax the
    penalty on the edges found, so that strong edges are hardly shrunk. `gap_` proves the last of
    them. It is no proof of the global optimum of the non-convex problem that they approach.

    Among strongly correlated variables it adds many faint, indirect edges. They help to predict new
    rows, but are no findings: for edges that hold, use `CovarianceSelection`.

    Parameters
    ----------
    fdr : float, default 0.1
        Sets the penalty: larger values give more edges. About this share of them is false in a
        small, sparse network, but far more in networks like those of genes or stocks.
    serial : bool, optional
        True discounts each pair's information for the memory of its two columns, as the rows of a
        time series need. False declares the rows independent, even if they are sorted. By default
        they are taken as independent, with a warning if they seem far from it.
    method : str or callable, default "auto"
        ``"auto"`` gives ordinal columns polychoric or polyserial correlations, and reads the others
        by the normal scores of their ranks. Or choose ``"pearson"``, ``"spearman"``, ``"kendall"``,
        ``"nonparanormal"``, ``"polychoric"``, ``"mixed"``, ``"clr"`` for counts that are shares of
        a whole, or a function from samples in rows to their correlation matrix.
    missing : {"auto", "raise", "pairwise", "em"}, default "auto"
        ``"auto"`` uses for each pair the rows where both are present, if the method can.
        ``"raise"`` refuses NaN, and ``"em"`` maximises the Gaussian likelihood of what was seen.
    ordinal : list of labels, positions or flags, optional
        The ordinal columns. By default, ordered categoricals and columns of at most seven levels.
    weights : array-like of shape (p, p), optional
        Multiplies each pair's penalty. Zero frees a pair, and infinity forbids its edge.
    penalties : array-like of shape (p, p), optional
        Solve with these, in place of any that `fdr`, `serial` and `weights` would give.
        `with_fixed_penalties` sets them.
    tol : float, default 1e-6
        The duality gap to reach in the last problem.
    max_time : float, optional
        Seconds for all the solves. A fit that is cut short warns.

    Attributes
    ----------
    alpha_ : float
        The typical pair's penalty before any relaxation, on the correlation scale.
    penalties_ : ndarray of shape (p, p)
        The penalties of the last problem, on the correlation scale.

    References
    ----------
    Zou and Li (2008). One-step sparse estimates in nonconcave penalized likelihood models. The
    Annals of Statistics 36.

    Zhang (2010). Nearly unbiased variable selection under minimax concave penalty. The Annals of
    Statistics 38.

    Examples
    --------
    >>> import numpy as np
    >>> import gista
    >>> steps = np.random.default_rng(0).normal(size=(500, 4))
    >>> model = gista.AutoGraphicalLasso().fit(np.exp(steps.cumsum(axis=1)))
    >>> sorted((source, target) for source, target, weight in model.edges())
    [(0, 1), (1, 2), (2, 3)]
    """

    def __init__(
        self,
        fdr: float = FDR,
        *,
        serial: bool | None = None,
        method: Method = "auto",
        missing: str = "auto",
        ordinal: Any = None,
        pseudocount: float = 1.0,
        weights: ArrayLike | None = None,
        signs: ArrayLike | None = None,
        penalties: ArrayLike | None = None,
        covariance: str | None = None,
        n_samples: float | None = None,
        tol: float = 1e-6,
        n_threads: int | None = None,
        max_time: float | None = None,
    ) -> None:
        self.fdr = fdr
        self.serial = serial
        self.method = method
        self.missing = missing
        self.ordinal = ordinal
        self.pseudocount = pseudocount
        self.weights = weights
        self.signs = signs
        self.penalties = penalties
        self.covariance = covariance
        self.n_samples = n_samples
        self.tol = tol
        self.n_threads = n_threads
        self.max_time = max_time

    def _reading(self) -> Reading:
        reading = super()._reading()
        if self.penalties is None or self.serial is not None:
            return reading
        return replace(reading, serial=False)  # given penalties do not depend on the rows' memory

    def _ensure_room(self, table: Table) -> None:
        by_pair = bool(self.serial) or table.has_holes or any(table.reading.ordinal)
        ensure_room(table.values.shape[1], by_pair=by_pair)

    def _fit_stack(self, stack: Stack, options: Options) -> list[SampleFit]:
        pattern = self._penalty(stack.table)
        information = effective_rows(stack.table, stack.fitted, stack.row_sets)
        is_dependent = self._check_matrices(stack)
        if self.penalties is not None:
            fits = self._fit_given_penalties(stack, pattern, options)
        else:
            is_gram = stack.table.gives_columns
            rule = Rule(self.fdr, pattern.weights, pattern.signs, is_semidefinite=is_gram)
            fit_by_rule = _fit_whole if stack.is_whole else _fit_resamples
            fits = fit_by_rule(stack, rule, information, options)
        self._check_fits(stack, fits, is_dependent)
        if stack.is_whole:
            self._typical_rows = _typical(information[0])
        return fits

    def _fit_given_penalties(
        self, stack: Stack, pattern: PenaltyPattern, options: Options
    ) -> list[SampleFit]:
        p, labels = stack.table.values.shape[1], stack.table.labels
        given = check_penalty(self.penalties, p, labels, "the matrix of penalties")
        penalties = np.where(np.eye(p, dtype=bool), 0.0, given)
        fits = stack.solve_at(replace(pattern, weights=penalties), np.ones(len(stack)), options)
        alpha = _typical(penalties) if stack.is_whole else math.nan
        return [fit._replace(alpha=alpha, details=penalties) for fit in fits]

    def _keep(self, stack: Stack, fit: SampleFit) -> None:
        self._store(stack.table, fit.solution, dense=len(fit.details) <= COSTLY_VARIABLES)
        self.alpha_ = fit.alpha
        self.penalties_ = fit.details

    def with_fixed_penalties(self) -> NetworkEstimator:
        """An unfitted estimator that solves with `penalties_`, and reads a table the same way.

        Use it on other data, or in a resample.
        """
        fixed = super().with_fixed_penalties()
        return fixed.set_params(penalties=self._labelled(self.penalties_.copy()))

    def _describe_penalty(self) -> str:
        if self.penalties is not None:
            return f"a given matrix.{describe_signs(self.signs)}"
        information = f"{self._typical_rows:.0f} rows"
        if self.serial:
            information += ", allowing for their memory"
        return (
            f"alpha={self.alpha_:.4g} for a typical pair, which has the information of "
            f"{information}. It is what chance alone would give at fdr={self.fdr:.3g}, relaxed on "
            "strong edges. Among strongly correlated variables a far larger share of the edges "
            f"may be false: CovarianceSelection tests each one.{describe_signs(self.signs)}"
        )

    def _describe_proof(self) -> str:
        if self.penalties is not None:
            return super()._describe_proof()
        return (
            f"for the last weighted problem, {super()._describe_proof()} That is no proof of the "
            "non-convex problem's global optimum."
        )


def _fit_whole(stack: Stack, rule: Rule, information: Floats, options: Options) -> list[SampleFit]:
    fit = fit_by_chance(stack.fitted.S[0], information[0], options, rule, stack.table.labels)
    if fit.timed_out and fit.solution.converged:  # or else its shortfall names max_time
        stack.warn(0, ConvergenceWarning(_CUT_SHORT))
    return [SampleFit(fit.solution.sparse_precision, fit.alpha, fit.solution, fit.penalties)]


def _fit_resamples(
    stack: Stack, rule: Rule, information: Floats, options: Options
) -> list[SampleFit]:
    fits = fit_stack_by_chance(stack.fitted.S, information, options, rule)
    for sample, gap in enumerate(fits.gaps):
        stack.check_gap(sample, gap, options)
    return list(map(SampleFit, fits.precisions, fits.alphas.tolist()))


def _typical(by_pair: Floats) -> float:
    if len(by_pair) == 1:
        return float(by_pair.item())
    return float(np.median(by_pair[~np.eye(len(by_pair), dtype=bool)]))
