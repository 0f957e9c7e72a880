"""Confidence intervals and tests for the precision matrix itself."""

from __future__ import annotations

import math
from collections.abc import Iterator
from contextlib import nullcontext
from dataclasses import dataclass
from numbers import Real
from typing import Any, NamedTuple

import numpy as np
from scipy import sparse, special

from .._data.diagnostics.dependence import describe_dependence
from .._data.intake import read_table
from .._data.reading import Reading
from .._data.serial import bartlett_factors
from .._engine.edges import with_labels
from .._engine.matrices import Entries, Matrix
from .._problem.options import check_options
from .._runtime.errors import warn_caller
from .._runtime.memory import ensure_memory
from .._runtime.threads import blas_limit
from .._selection.chance import Rule, fit_by_chance
from .._types import Floats, Indices
from ._reports import NetworkReport, check_share, corrected, pairs_where, tails

_DENSE_MATRICES = 14  # held at once
_MANY_ROWS = 4  # for each column: conditioning on all then costs a quarter of the rows at most
_RIDGE = 1e-10  # lets a block that holds copies of a column be factored
_CELLS = 2**20  # of the blocks that are factored at a time
_WORTH_THREADS = 1000  # variables, in an inverse
_STRETCHES = 5  # of a series, whose residuals are each found from the others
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
        multiplied, by Bartlett's factor for the memory of its two residuals. False says that the
        rows are independent, even if they are sorted. By default they are taken as independent,
        with a warning if their memory would add false edges.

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
    table = read_table(X, Reading(standardize=True, serial=serial, offered=frozenset({"serial"})))
    n, p = table.values.shape
    ensure_memory(_DENSE_MATRICES * 8 * p * p, f"debiasing {p} variables", "Use fewer variables.")
    S = table.checked_estimate().S
    with table.limit_blas():
        dependence = describe_dependence(table, S)
    if dependence:
        warn_caller(dependence)

    takes_all = n >= _MANY_ROWS * p if alpha is None else alpha == 0 and n > p
    if takes_all and not dependence:
        found = _given_all_others(S)
        alpha = 0.0
    else:
        neighbours, alpha = _find_neighbours(S, n, alpha)
        with blas_limit(1):
            found = _given_neighbours(S + _RIDGE * np.eye(p), neighbours)

    location, deviations = table.moments()
    discount: Floats | float = 1.0
    if serial:
        # The tests are of residuals, whose memory may be longer or shorter than the columns'.
        with table.limit_blas():
            residuals = _residuals((table.values - location) / deviations, S, found.regressions)
            discount = np.maximum(bartlett_factors([residuals]), 1)

    freedom = n - 2 - found.n_given + np.eye(p)
    units = np.outer(deviations, deviations) * n  # S divides by n, and least squares by `freedom`
    partial = np.clip(-found.entries / found.scales, -1, 1)
    np.fill_diagonal(partial, 1)
    errors = np.hypot(found.scales, found.entries) * np.sqrt(freedom * discount) / units
    result = Debiased(
        labels=table.labels or tuple(range(p)),
        precision=found.entries * freedom / units,
        standard_error=np.where(freedom > 0, errors, np.inf),
        alpha=float(alpha),
        partial_correlation=partial,
        degrees_of_freedom=freedom / discount,
    )
    result._library = table.library
    return result


class _Conditioned(NamedTuple):
    """p x p matrices, from the inverse Θ of the block of each pair and what it is regressed on."""

    entries: Floats  # Θij
    scales: Floats  # √(Θii Θjj)
    n_given: Floats  # the number of other variables in the block
    #: Row i combines the standardised columns into variable i's residual. None if it takes all.
    regressions: sparse.csr_array | None


def _given_all_others(S: Floats) -> _Conditioned:
    p = len(S)
    with blas_limit(1) if p < _WORTH_THREADS else nullcontext():
        inverse = np.linalg.inv(S)
    inverse = (inverse + inverse.T) / 2
    scales = np.sqrt(np.outer(inverse.diagonal(), inverse.diagonal()))
    return _Conditioned(inverse, scales, p - 2 + np.eye(p), None)


def _residuals(standard: Floats, S: Floats, regressions: sparse.csr_array | None) -> Floats:
    """What the other variables leave of each standardised column, in some unit of its own."""
    if regressions is not None:
        return (regressions @ standard.T).T
    # A regression on many series takes up slow swings by chance, and so hides their memory.
    # Each stretch of rows therefore gets the coefficients of the other stretches.
    n, p = standard.shape
    stretches = []
    for rows in np.array_split(standard, _STRETCHES):
        elsewhere = S - rows.T @ rows / n
        inverse = np.linalg.inv(elsewhere + _RIDGE * np.eye(p))
        stretches.append(rows @ (inverse / inverse.diagonal()))
    residuals = np.vstack(stretches)
    return residuals - residuals.mean(axis=0)


def _find_neighbours(S: Floats, n: int, alpha: float | None) -> tuple[sparse.csr_array, float]:
    """A matrix whose rows each mark a variable and its neighbours, and the penalty used."""
    fit = fit_by_chance(
        S, n, check_options(tol=_GAP * len(S)), Rule(alpha=alpha, is_semidefinite=True)
    )
    precision = fit.solution.precision
    alpha = fit.alpha
    del fit  # whose other matrices are large
    strengths = abs(precision) / np.sqrt(precision.diagonal())
    np.fill_diagonal(strengths, np.inf)
    # The neighbours of two variables together leave half of the rows for their test.
    most_marked = max(n - 3, 0) // 4 + 1
    for i in np.flatnonzero(np.count_nonzero(strengths, axis=1) > most_marked):
        weakest = np.argsort(-strengths[i], kind="stable")[most_marked:]
        strengths[i, weakest] = 0
    return sparse.csr_array(strengths > 0), alpha


def _given_neighbours(S: Floats, neighbours: sparse.csr_array) -> _Conditioned:
    p = len(S)
    rows = [
        np.linalg.solve(S[np.ix_(own, own)], own == i)
        for i, own in enumerate(np.split(neighbours.indices, neighbours.indptr[1:-1]))
    ]
    regressions = sparse.csr_array(
        (np.concatenate(rows), neighbours.indices, neighbours.indptr), shape=(p, p)
    )
    entries = np.diag(regressions.diagonal())
    scales = entries.copy()
    n_given = np.diag(np.diff(neighbours.indptr) - 1.0)
    for i, j, others in _stacks_of_pairs(neighbours):
        order = np.column_stack([others, i, j])
        factors = np.linalg.cholesky(S.take(p * order[:, :, None] + order[:, None]))
        # The factor's last corner, [[a, 0], [b, c]], is that of the two residuals' covariance.
        a = factors[:, -2, -2]
        b = factors[:, -1, -2]
        c = factors[:, -1, -1]
        entries[i, j] = entries[j, i] = -b / (a * c**2)
        scales[i, j] = scales[j, i] = np.hypot(b, c) / (a * c**2)
        n_given[i, j] = n_given[j, i] = others.shape[1]
    return _Conditioned(entries, scales, n_given, regressions)


def _stacks_of_pairs(neighbours: sparse.csr_array) -> Iterator[tuple[Indices, Indices, Indices]]:
    """Every pair, in stacks with equally many neighbours: its two ends, and a row of those."""
    p = neighbours.shape[0]
    pairs = np.column_stack(np.triu_indices(p, 1))
    step = _CELLS * p // (8 * neighbours.nnz) + 1
    for chunk in np.split(pairs, range(step, len(pairs), step)):
        unions = neighbours[chunk[:, 0]] + neighbours[chunk[:, 1]]
        sizes = np.diff(unions.indptr)
        for size in np.unique(sizes).tolist():
            alike = np.flatnonzero(sizes == size)
            n_stacks = min(len(alike) * size**2 // _CELLS + 1, len(alike))
            for stack in np.array_split(alike, n_stacks):
                i, j = chunk[stack].T
                members = unions.indices[unions.indptr[stack, None] + np.arange(size)]
                others = members[(members != i[:, None]) & (members != j[:, None])]
                yield i, j, others.reshape(len(stack), size - 2)


@dataclass(eq=False, repr=False)
class Debiased(NetworkReport):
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
        freedom = self.degrees_of_freedom
        unexplained = 1 - self.partial_correlation**2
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
        return with_labels(self._indexed_edges(fdr), self.labels)

    def _indexed_edges(self, fdr: float = 0.05) -> dict[str, Any]:
        figures = self._figures()
        is_found = figures["adjusted_p"] <= fdr
        places = pairs_where(is_found, figures["p_value"], -abs(figures["weight"]))
        return self._ends(places) | {name: matrix.flat[places] for name, matrix in figures.items()}

    def _matrices(self) -> dict[str, Matrix]:
        figures = self._figures()
        matrices = {"partial_correlation": figures.pop("weight"), **figures}
        matrices["p_values"] = figures["p_value"]  # the attribute's name
        if self.degrees_of_freedom is not None:
            matrices["degrees_of_freedom"] = self.degrees_of_freedom
        return {name: Entries(matrix) for name, matrix in matrices.items()}

    def _figures(self) -> dict[str, Floats]:
        """The p x p matrix behind each column of `edges`."""
        weights = self.partial_correlation
        if weights is None:
            scale = np.sqrt(abs(self.precision.diagonal()))
            weights = np.clip(-self.precision / np.outer(scale, scale), -1, 1)
        p_values = self.p_values
        return {
            "weight": weights,
            "precision": self.precision,
            "standard_error": self.standard_error,
            "p_value": p_values,
            "adjusted_p": corrected(p_values, "fdr"),
        }

    def _headline(self) -> str:
        return f"alpha {self.alpha:.3g}"
