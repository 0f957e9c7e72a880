"""One call for any ordinary table: no grid, and no option that must be set."""

from __future__ import annotations

import math
from collections.abc import Sequence
from dataclasses import replace
from numbers import Real
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from .._data.automatic import AutoTable
from .._data.diagnostics.dependence import describe_dependence
from .._data.information import Estimate
from .._data.reading import Method, Reading
from .._data.serial import serial_discount, warn_if_serial
from .._data.table import Table
from .._models.plain.model import PlainModel
from .._problem.options import Options, check_options
from .._problem.patterns import PenaltyPattern
from .._problem.penalties import check_penalty
from .._runtime.errors import name_of, warn_caller
from .._selection.chance import FDR, ensure_room, fit_by_chance, fit_stack_by_chance
from .._selection.search import COSTLY_VARIABLES
from .._types import Floats, Indices
from .base import NetworkEstimator, estimator
from .resampled import Refit, as_refit, fit_stack_at

_STRAINED = 10  # a variable's precision; the others then explain nine tenths of it
_CIRCLE = 5  # a variable and its strongest neighbours


@estimator
class AutoGraphicalLasso(NetworkEstimator):
    """Find the network behind a table, with no option that must be set.

    Each pair's penalty is the correlation that chance alone would give it, from the rows that the
    pair shares and what their values can tell. A few weighted graphical lassos then relax the
    penalty on the edges found, so that strong edges are hardly shrunk. `gap_` proves the last of
    them. It is no proof of the global optimum of the non-convex problem that they approach.

    Parameters
    ----------
    fdr : float, default 0.1
        About what share of the edges may be due to chance. It is a target, not a guarantee.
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

    def _reads_by_column(self) -> bool:
        return self.method == "auto" and self.missing != "em" and self.covariance is None

    def _reading(self) -> Reading:
        reading = super()._reading()
        if self._reads_by_column():  # until the columns have been seen
            reading = replace(reading, method="nonparanormal", ordinal=None)
        elif self.method == "auto":
            reading = replace(reading, method="pearson")
        if self.missing == "auto":
            complete = self.method == "clr" or self.covariance is not None
            reading = replace(reading, missing="raise" if complete else "pairwise")
        return reading

    def _read(self, *arguments: Any, **options: Any) -> Table:
        if not (isinstance(self.fdr, Real) and 0 < float(self.fdr) < 1):
            raise ValueError(f"fdr must lie strictly between 0 and 1, got {self.fdr!r}.")
        if not isinstance(self.serial, bool | np.bool_ | None):
            raise ValueError(f"serial must be True, False or None, got {self.serial!r}.")
        table = super()._read(*arguments, **options)
        if self.covariance is not None:
            if self.serial:
                raise ValueError(
                    "serial=True needs the rows. With a precomputed matrix, lower n_samples to the "
                    "number of independent rows that it is worth."
                )
            return table
        if table.mass < 2:
            raise ValueError(
                f"The rows count for only {table.mass:.3g} in all, so any correlation could be "
                "chance. Scale sample_weight so that it sums to the number of observations."
            )
        table = AutoTable(**vars(table))
        if self._reads_by_column():
            table = table.read_by_column(self.ordinal)
        by_pair = bool(self.serial) or table.has_holes or any(table.reading.ordinal)
        ensure_room(table.values.shape[1], by_pair=by_pair)
        return replace(table, discount=serial_discount(table)) if self.serial else table

    def _options(self) -> Options:
        return check_options(tol=self.tol, n_threads=self.n_threads, max_time=self.max_time)

    def _penalty(self, table: Table) -> PenaltyPattern:
        """With `penalties`, if they were given, as its weights."""
        p, labels = table.values.shape[1], table.labels
        pattern = PenaltyPattern.checked(self.weights, False, p, labels, self.signs)
        if self.penalties is None:
            return pattern
        given = check_penalty(self.penalties, p, labels, "the matrix of penalties")
        return replace(pattern, weights=np.where(np.eye(p, dtype=bool), 0, given))

    def _fit(self, table: Table) -> None:
        options, pattern, fitted = self._options(), self._penalty(table), table.checked_estimate()
        S, labels, all_rows = fitted.S, table.labels, np.arange(len(table.values))
        rows = _information(table, Estimate.stack([fitted]), [all_rows])[0]
        if dependence := describe_dependence(table, S):
            warn_caller(dependence)
        if unknown := _unknown_pairs(table, fitted):
            table._check_columns()  # a resample may have left one constant
            warn_caller(unknown)
        if self.penalties is None:
            if self.serial is None and self.covariance is None:
                warn_if_serial(
                    table,
                    "Set serial=True if the rows are a series, or serial=False if they are "
                    "independent.",
                )
            penalties, alpha, solution = fit_by_chance(
                S,
                rows,
                options,
                fdr=self.fdr,
                weights=pattern.weights,
                signs=pattern.signs,
                labels=labels,
            )
        else:
            penalties = np.asarray(pattern.weights)
            alpha = _typical(penalties)
            solution = PlainModel([labels]).solve(S, pattern, 1.0, 0.0, options, None)
        self._store(table, solution, dense=len(S) <= COSTLY_VARIABLES)
        if not dependence and (clash := _contradiction(table, S, solution.sparse_precision)):
            warn_caller(clash)
        self.alpha_, self.penalties_ = alpha, penalties
        self._typical_rows = _typical(rows)
        if isinstance(table, AutoTable) and self._reads_by_column():
            self._data_summary += f" {table.explain_reading()}"

    def _fits_stacks(self, table: Table) -> bool:
        return super()._fits_stacks(table) and self.max_time is None

    def _fit_stack(
        self, table: Table, fitted: Estimate, row_sets: Sequence[Indices], options: Options
    ) -> list[Refit | ValueError]:
        pattern, rows = self._penalty(table), _information(table, fitted, row_sets)
        if self.penalties is not None:  # which need no floor on top
            ones, bare = np.ones(len(row_sets)), replace(fitted, information=None)
            given = fit_stack_at(bare, pattern, ones, options)
            return [
                one._replace(alpha=math.nan) if isinstance(one, Refit) else one for one in given
            ]
        fits = fit_stack_by_chance(
            fitted.S, rows, options, fdr=self.fdr, weights=pattern.weights, signs=pattern.signs
        )
        failure = ValueError("The fit found no answer.")
        return [
            failure if math.isnan(gap) else as_refit(precision, alpha, gap, options)
            for precision, alpha, gap in zip(fits.precisions, fits.alphas, fits.gaps, strict=True)
        ]

    def with_fixed_penalties(self) -> NetworkEstimator:
        """An unfitted estimator that solves with `penalties_`, and reads a table the same way.

        Use it on other data, or in a resample.
        """
        return super().with_fixed_penalties().set_params(penalties=self.penalties_.copy())

    def _fixed_reading(self) -> dict[str, Any]:
        if not (self._reads_by_column() or self.method == "mixed"):
            return {}
        return {"ordinal": self.ordinal_.tolist()}

    def _describe_penalty(self) -> str:
        if self.penalties is not None:
            return "a given matrix."
        memory = ", allowing for their memory" * bool(self.serial)
        return (
            f"alpha={self.alpha_:.4g} for a typical pair, which has the information of "
            f"{self._typical_rows:.0f} rows{memory}. It is set so that about {100 * self.fdr:.3g}% "
            "of the edges may be due to chance, and is relaxed on strong edges."
        )

    def _describe_proof(self) -> str:
        if self.penalties is not None:
            return super()._describe_proof()
        return (
            f"for the last weighted problem, {super()._describe_proof()} That is no proof of the "
            "non-convex problem's global optimum."
        )


def _information(table: Table, fitted: Estimate, row_sets: Sequence[Indices]) -> Floats:
    if isinstance(table, AutoTable):
        return table.information(fitted, row_sets)
    return fitted.n_samples[:, None, None]


def _typical(by_pair: Floats) -> float:
    return float(np.median(by_pair[~np.eye(len(by_pair), dtype=bool) | (len(by_pair) == 1)]))


def _unknown_pairs(table: Table, fitted: Estimate) -> str | None:
    if fitted.information is None or not len(pairs := np.argwhere(fitted.information == 0)):
        return None
    first, second = (name_of(int(k), table.labels) for k in pairs[0])
    return (
        f"There is no correlation of {first} and {second}"
        + f", one of {len(pairs) // 2} such pairs" * (len(pairs) > 2)
        + ": they share fewer than two rows, or one is constant on the rows they share. Read the "
        "lack of an edge there as unknown, or drop one of the two."
    )


def _contradiction(table: Table, S: Floats, precision: Any) -> str | None:
    """What to say if the strongest edges strain to match correlations that no variables can have.

    An indefinite S alone is no sign of that: with many columns it is usual, and harmless.
    """
    diagonal = precision.diagonal()
    if diagonal[centre := int(diagonal.argmax())] < _STRAINED:
        return None
    links = abs(precision[[centre]].toarray()[0]) / np.sqrt(diagonal)
    nearest = np.argsort(-links)[: min(_CIRCLE, np.count_nonzero(links))]
    for size in range(3, len(nearest) + 1):
        if np.linalg.eigvalsh(S[np.ix_(nearest[:size], nearest[:size])])[0] < -1e-6:
            names = ", ".join(
                repr((table.labels or range(len(S)))[k]) for k in sorted(nearest[:size])
            )
            ordinal = any(table.reading.ordinal[k] for k in nearest[:size])
            remedy = "Set method='nonparanormal'" if ordinal else "Drop one of these columns"
            return (
                f"The correlations of the variables {names} contradict each other, as those taken "
                "pair by pair can with rare answers or holes. The edges among them are probably "
                f"far too strong, and some may be false. {remedy}."
            )
    return None
