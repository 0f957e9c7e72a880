"""Confidence intervals and tests for the precision matrix itself."""

from __future__ import annotations

import math
from contextlib import nullcontext
from dataclasses import dataclass
from numbers import Real
from typing import Any

import numpy as np
from scipy import sparse, special

from .._data.diagnostics.artefacts import warn_of_artefacts
from .._data.diagnostics.dependence import describe_dependence
from .._data.intake import read_rows
from .._data.reading import Reading
from .._data.serial import serial_discount, warn_if_serial
from .._problem.options import check_options
from .._runtime.errors import warn_caller
from .._runtime.memory import ensure_memory
from .._runtime.threads import blas_limit
from .._selection.chance import fit_by_chance
from .._types import Floats
from .._validation.samples import check_columns, warn_if_covariance
from ._reports import Report, check_share, corrected, pairs_where, tails

_DENSE_MATRICES = 14  # held at once
_MANY_ROWS = 4  # for each column: conditioning on all then costs a quarter of the rows at most
_RIDGE = 1e-10  # lets a block that holds copies of a column be factored
_CELLS = 2**20  # of the blocks that are factored at a time
_WORTH_THREADS = 1000  # variables, in an inverse
_GAP = 1e-3  # for each variable: only the fit's edges are used


def debias(X: Any, alpha: float | None = None, *, serial: bool | None = None) -> Debiased:
    """Estimate each entry of the precision without shrinkage, with an interval and a test.

    A sparse fit finds each variable's neighbours. Both variables of a pair are then regressed on
    the neighbours of either, by least squares. The residuals' 2 x 2 covariance gives the
    precision's entry, and their correlation gets Student's t test. This assumes independent
    Gaussian rows and a sparse network, and allows more variables than samples. With at least four
    rows for each column, each pair is regressed on all other variables, and any network will do.

    Parameters
    ----------
    X : table of shape (n, p)
        Samples by variables, without missing values.
    alpha : float, optional
        The penalty, on the scale of correlations, of the fit that finds the neighbours. By default
        it is about the largest correlation that chance alone would give. If given, that fit is
        used however many rows there are.
    serial : bool, optional
        True is for a time series: each pair's degrees of freedom are divided, and its variance is
        multiplied, by Bartlett's factor for the memory of its two columns. False says that the
        rows are independent, even if they are sorted. By default they are taken as independent,
        with a warning if they seem far from it.

    Returns
    -------
    Debiased

    Warns
    -----
    UserWarning
        If columns are linearly dependent, or the table misleads in another way.

    References
    ----------
    Ren, Sun, Zhang and Zhou (2015). Asymptotic normality and optimalities in estimation of large
    Gaussian graphical models. Annals of Statistics 43, 991-1026.

    Bartlett (1935). Some aspects of the time-correlation problem in regard to tests of
    significance. Journal of the Royal Statistical Society 98, 536-543.

    Benjamini and Hochberg (1995). Controlling the false discovery rate. Journal of the Royal
    Statistical Society B 57, 289-300.

    Examples
    --------
    Each column is the one before it plus noise, so only consecutive columns are linked.

    >>> import numpy as np
    >>> from gista.inference import debias
    >>> X = np.random.default_rng(0).normal(size=(500, 4)).cumsum(axis=1)
    >>> found = debias(X).edges(fdr=0.01)
    >>> sorted(zip(found["source"], found["target"]))
    [(0, 1), (1, 2), (2, 3)]
    """
    if not (alpha is None or (isinstance(alpha, Real) and 0 <= alpha < math.inf)):
        raise ValueError(f"alpha must be a finite number, at least 0, or None; got {alpha!r}.")
    if not isinstance(serial, bool | np.bool_ | None):
        raise ValueError(f"serial must be True, False or None, got {serial!r}.")
    table = read_rows(X, Reading(standardize=True))
    check_columns(
        table.values, table.labels, allow_nan=False, allow_constant=False, takes_missing=False
    )
    warn_if_covariance(X, table.values)
    warn_of_artefacts(X, table.values, table.labels)  # with no reading, it names no `method`
    n, p = table.values.shape
    ensure_memory(_DENSE_MATRICES * 8 * p * p, f"debiasing {p} variables", "Use fewer variables.")
    S, deviations = table.checked_estimate().S, table.moments()[1]
    with table.limit_blas():
        dependence = describe_dependence(table, S)
    if dependence:
        warn_caller(dependence)
    if serial is None:
        warn_if_serial(
            table,
            "Pass serial=True to allow for that, or "
            "serial=False to say that the rows are independent.",
        )

    if not dependence and (n >= _MANY_ROWS * p if alpha is None else alpha == 0 and n > p):
        with blas_limit(1) if p < _WORTH_THREADS else nullcontext():
            entries = np.linalg.inv(S)
        entries, alpha = (entries + entries.T) / 2, 0.0
        scales = np.sqrt(np.outer(entries.diagonal(), entries.diagonal()))
        given = p - 2 + np.eye(p)
    else:
        fit = fit_by_chance(S, n, check_options(tol=_GAP * p), alpha=alpha)
        neighbours = _strongest(fit.solution.precision, max(n - 3, 0) // 4)
        alpha = fit.alpha
        del fit  # whose matrices are large
        with blas_limit(1):
            entries, scales, given = _given_neighbours(S + _RIDGE * np.eye(p), neighbours)

    freedom = n - 2 - given + np.eye(p)
    units = np.outer(deviations, deviations) * n  # S divides by n, and least squares by `freedom`
    partial = np.clip(-entries / scales, -1, 1)
    np.fill_diagonal(partial, 1)
    discount = serial_discount(table) if serial else 1
    errors = np.hypot(scales, entries) * np.sqrt(freedom * discount) / units
    return Debiased(
        labels=table.labels or tuple(range(p)),
        precision=entries * freedom / units,
        standard_error=np.where(freedom > 0, errors, np.inf),
        alpha=float(alpha),
        partial_correlation=partial,
        degrees_of_freedom=freedom / discount,
    )


def _strongest(precision: Floats, most: int) -> sparse.csr_array:
    """Each row marks a variable and its neighbours, but no more than leave rows for a test."""
    strengths = abs(precision) / np.sqrt(precision.diagonal())
    np.fill_diagonal(strengths, np.inf)
    for i in np.flatnonzero(np.count_nonzero(strengths, axis=1) > most + 1):
        strengths[i, np.argsort(-strengths[i], kind="stable")[most + 1 :]] = 0
    return sparse.csr_array(strengths > 0)


def _given_neighbours(S: Floats, neighbours: sparse.csr_array) -> Floats:
    """Three p x p matrices, from the inverse Θ of the block of each pair and its neighbours.

    They hold Θij, √(Θii Θjj), and the number of other variables in the block.
    """
    p = len(S)
    found = np.empty((3, p, p))
    for i, own in enumerate(np.split(neighbours.indices, neighbours.indptr[1:-1])):
        entry = np.linalg.solve(S[np.ix_(own, own)], own == i)[own == i].item()
        found[:, i, i] = entry, entry, len(own) - 1

    pairs, step = np.column_stack(np.triu_indices(p, 1)), _CELLS * p // (8 * neighbours.nnz) + 1
    for chunk in np.split(pairs, range(step, len(pairs), step)):
        unions = neighbours[chunk[:, 0]] + neighbours[chunk[:, 1]]
        sizes = np.diff(unions.indptr)
        for size in np.unique(sizes).tolist():
            alike = np.flatnonzero(sizes == size)
            for some in np.array_split(alike, min(len(alike) * size**2 // _CELLS + 1, len(alike))):
                i, j = chunk[some].T
                members = unions.indices[unions.indptr[some, None] + np.arange(size)]
                others = members[(members != i[:, None]) & (members != j[:, None])]
                order = np.column_stack([others.reshape(len(some), size - 2), i, j])
                # The factor's last corner is that of the two residuals' covariance.
                factor = np.linalg.cholesky(S.take(p * order[:, :, None] + order[:, None]))
                a, b, c = factor[:, -2, -2], factor[:, -1, -2], factor[:, -1, -1]
                values = -b / (a * c**2), np.hypot(b, c) / (a * c**2), sizes[some] - 2
                found[:, i, j] = found[:, j, i] = values
    return found


@dataclass(eq=False, repr=False)
class Debiased(Report):
    """What `debias` returns.

    Attributes
    ----------
    precision, standard_error : ndarray of shape (p, p)
        In the data's units. The estimate has no zeros, and need not be positive definite.
    alpha : float
        The penalty of the fit that found the neighbours; 0 if all variables were taken.
    partial_correlation, degrees_of_freedom : ndarray of shape (p, p)
        Each pair's correlation given its neighbours, and the degrees of freedom of its t test.
        Both are None in a result stored without them, whose tests use the normal distribution.
    labels : tuple
        The variables' names, or else their indices.

    Examples
    --------
    >>> import gista
    >>> X = gista.datasets.make_sparse_gaussian(6, 300, density=0.5, random_state=0).samples
    >>> low, high = gista.inference.debias(X).interval(0.9)
    >>> low.shape
    (6, 6)
    """

    __module__ = "gista.inference"

    precision: Floats
    standard_error: Floats
    alpha: float
    partial_correlation: Floats | None = None
    degrees_of_freedom: Floats | None = None

    @property
    def p_values(self) -> Floats:
        """The p x p two-sided p-values against a zero entry, each taken alone."""
        if self.partial_correlation is None or self.degrees_of_freedom is None:
            return 2 * special.ndtr(-abs(self.precision) / self.standard_error)
        freedom, unexplained = self.degrees_of_freedom, 1 - self.partial_correlation**2
        return np.where(freedom > 0, special.betainc(freedom / 2, 0.5, unexplained), 1.0)

    def interval(self, level: float = 0.95) -> tuple[Floats, Floats]:
        """The p x p ends (low, high) of each entry's confidence interval, in the data's units."""
        margin = special.ndtri(tails(level)[1]) * self.standard_error
        return self.precision - margin, self.precision + margin

    def edges(self, fdr: float = 0.05) -> dict[str, Any]:
        """A table of the pairs found at false discovery rate `fdr`, surest first.

        Its columns are ``source``, ``target``, ``weight``, ``precision``, ``standard_error``,
        ``p_value`` and Benjamini and Hochberg's ``adjusted_p``. The weight is the partial
        correlation, whose sign is opposite to the precision's.
        """
        check_share("fdr", fdr)
        p_values = self.p_values
        adjusted = corrected(p_values, "fdr")
        if (weights := self.partial_correlation) is None:
            scale = np.sqrt(abs(self.precision.diagonal()))
            weights = np.clip(-self.precision / np.outer(scale, scale), -1, 1)
        return self._table(
            pairs_where(adjusted <= fdr, p_values, -abs(weights)),
            weight=weights,
            precision=self.precision,
            standard_error=self.standard_error,
            p_value=p_values,
            adjusted_p=adjusted,
        )

    def _headline(self) -> str:
        return f"alpha {self.alpha:.3g}"
