"""Polychoric and polyserial correlations given covariates, from each column's probit regression.

An answer's residual is the mean of the latent noise, given its level and its row's covariates. Two
columns' residuals have a mean product that is a power series in their latent correlation (Mehler's
formula), and the estimate is where that series meets the observed product.
"""

from __future__ import annotations

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray
from scipy import special

from ..._kernels.backend import kernels
from ..._kernels.twins.bivariate import MOST_TERMS
from ..._runtime.memory import ensure_memory
from ..._types import Floats, Indices
from .levels import levels_of, threads_for
from .probit_regression import Answers, fit_probits

_DESIGN_COPIES = 6  # alive at once in one column's regression
_WORK_MATRICES = 8  # beside two for each term of the series
_TERMS_AT_ONCE = 1 << 18  # which then stay in the cache
_FEWEST_RUNS_AT_ONCE = 256  # with fewer, adding up their products costs more than forming them
_FACTORIALS = special.factorial(np.arange(1, MOST_TERMS + 1))


class CodedRows(NamedTuple):
    """What all resamples of a table share: its levels, and which of its rows are alike."""

    codes: NDArray[np.int32]  # by ordinal column and row: the level, or -1 in a hole
    by_covariates: Indices  # each row's kind: equal for rows with equal covariates
    by_holes: Indices  # a finer kind, in the same order: equal if the holes are equal too

    @classmethod
    def of(cls, values: Floats, ordinal: NDArray[np.bool_], design: Floats) -> CodedRows:
        answers = values[:, ordinal]
        codes = np.empty(answers.shape[::-1], np.int32)
        for item, levels in enumerate(levels_of(answers)):
            codes[item] = levels.searchsorted(answers[:, item])
        codes[np.isnan(answers.T)] = -1
        by_covariates = _kinds(design)
        holes = _kinds(np.packbits(np.isnan(values), axis=1))
        by_holes = np.unique(by_covariates * len(values) + holes, return_inverse=True)[1]
        return cls(codes, by_covariates, by_holes)

    def take(self, rows: Indices) -> CodedRows:
        return CodedRows(
            self.codes.take(rows, axis=1), self.by_covariates[rows], self.by_holes[rows]
        )


def _kinds(rows: np.ndarray) -> Indices:
    """A number for each row, equal for equal rows."""
    rows = np.ascontiguousarray(rows)
    as_bytes = rows.view(f"V{rows.shape[1] * rows.itemsize}").ravel()
    return np.unique(as_bytes, return_inverse=True)[1]


def _starts(kinds: Indices) -> Indices:
    """Of the runs of equal kinds, and the last one's end."""
    return np.flatnonzero(np.diff(kinds, prepend=-1, append=-1))


def _count_levels(codes: NDArray[np.int32], weights: Floats) -> Floats:
    """Each item's weight at each level. It renumbers in place the levels, if some are empty."""
    width = max(int(codes.max()) + 1, 2)
    counts = np.array([np.bincount(row, weights, width + 1)[1:] for row in codes + 1], float)
    is_seen = counts > 0
    has_gap = (is_seen[:, 1:] & ~is_seen[:, :-1]).any(axis=1)
    for item in np.flatnonzero(has_gap):
        seen = is_seen[item]
        new_codes = np.append(seen.cumsum() - 1, -1)  # the last is for the holes
        codes[item] = new_codes[codes[item]]
        counts[item] = np.concatenate([counts[item, seen], counts[item, ~seen]])
    return counts


@np.errstate(all="ignore")
def probit_estimate(
    coded: CodedRows,
    continuous: Floats,
    units: Floats,
    weights: Floats,
    n_threads: int | None,
) -> tuple[Floats, Floats]:
    """Each pair's correlation, or NaN, and its Fisher information at independence.

    The ordinal columns come first, then the `continuous` ones, which must be standardised
    residuals. Every row has a positive weight, and `units` has a row for each kind of covariates
    among them. Predictable answers carry less information.
    """
    n_items = len(coded.codes)
    p = n_items + continuous.shape[1]
    ensure_memory(
        8 * (2 * MOST_TERMS + _WORK_MATRICES) * p * p + 8 * _DESIGN_COPIES * units.size,
        f"the probit regressions of {p} variables on {units.shape[1]} columns of covariates",
        "Use fewer of either, or method='nonparanormal'.",
    )
    threads = threads_for(coded.codes.size, n_threads)
    order = np.argsort(coded.by_holes)
    coded = coded.take(order)
    weights = weights[order]
    starts = _starts(coded.by_covariates)
    answers = Answers(coded.codes, _count_levels(coded.codes, weights), weights, starts, units)
    cuts, slopes = fit_probits(answers, threads)

    # The sums over a pair's shared rows need runs whose holes are equal too.
    finer_starts = _starts(coded.by_holes)
    units = units[starts.searchsorted(finer_starts[:-1], side="right") - 1]
    answers = answers._replace(starts=finer_starts, units=units)
    sums = _sum_products(answers, cuts, slopes, continuous[order].T, threads)
    return _solve(sums, _widest_jumps(answers), threads), sums.information


class _Sums(NamedTuple):
    """For each pair, over the rows that it shares."""

    products: Floats  # of the residuals
    squares: Floats  # of the first column's residuals
    expected: Floats  # what the model expects of those squares
    information: Floats  # the first coefficient of the series
    n_rows: Floats
    series: Floats  # its coefficients, by degree, for the pairs of ordinal columns


def _sum_products(
    answers: Answers, cuts: Floats, slopes: Floats, continuous: Floats, n_threads: int
) -> _Sums:
    n_items = len(cuts)
    p = n_items + len(continuous)
    products, squares, expected, information, n_rows = np.zeros((5, p, p))
    series = np.zeros((MOST_TERMS, n_items, n_items))
    step = max(_TERMS_AT_ONCE // (MOST_TERMS * n_items), _FEWEST_RUNS_AT_ONCE)
    for top in range(0, len(answers.units), step):
        starts = answers.starts[top : top + step + 1]
        rows = slice(starts[0], starts[-1])
        firsts = starts[:-1]
        present = np.vstack([answers.codes[:, firsts] >= 0, ~np.isnan(continuous[:, firsts])])
        present = np.ascontiguousarray(present, dtype=float)
        starts = starts - starts[0]
        weights = answers.weights[rows]
        # Each of a product's two factors carries the root of the run's weight.
        scales = present * np.sqrt(np.add.reduceat(weights, starts[:-1]))
        residuals, terms = kernels.probit_terms(
            np.ascontiguousarray(answers.codes[:, rows]),
            answers.n_cuts,
            cuts,
            slopes @ answers.units[top : top + step].T,
            starts,
            scales[:n_items],
            MOST_TERMS,
            n_threads,
        )
        series += terms @ terms.swapaxes(1, 2)

        # A continuous column is its own residual, and the first Hermite polynomial.
        residuals = np.vstack([residuals, np.nan_to_num(continuous[:, rows])])
        residuals *= np.sqrt(weights)
        linear = np.vstack([terms[0], scales[n_items:]])
        products += residuals @ residuals.T
        squares += np.add.reduceat(residuals**2, starts[:-1], axis=1) @ present.T
        expected += linear @ scales.T
        information += linear @ linear.T
        n_rows += (present * np.diff(starts)) @ present.T
    series /= _FACTORIALS[:, None, None]
    return _Sums(products, squares, expected, information, n_rows, series)


def _widest_jumps(answers: Answers) -> Floats:
    """For each item, between the residuals of neighbouring levels if covariates had no effect."""
    has_next = answers.counts[:, 1:] > 0
    densities = has_next * np.exp(-0.5 * answers.plain_cuts() ** 2) / np.sqrt(2 * np.pi)
    shares = answers.counts / answers.counts.sum(axis=1, keepdims=True)
    means = -np.diff(densities, prepend=0, append=0) / shares
    return np.diff(means).max(axis=1, where=has_next, initial=0)


def _solve(sums: _Sums, jumps: Floats, n_threads: int) -> Floats:
    """The correlations at which the series meet the products."""
    spread = np.sqrt(sums.squares / sums.expected)
    products = sums.products / (spread * spread.T)
    rho = np.clip(products / sums.information, -1, 1)  # a continuous column has only one term

    # Yates's half a row, without which two rare answers that never meet would correlate by -1.
    i, j = np.triu_indices(len(jumps), 1)
    sizes = np.maximum(abs(products[i, j]) - jumps[i] * jumps[j] / 2, 0)
    targets = np.sign(products[i, j]) * sizes
    coefficients = np.ascontiguousarray(sums.series[:, i, j])
    rho[i, j] = rho[j, i] = kernels.series_roots(coefficients, targets, n_threads)
    rho[sums.n_rows < 2] = np.nan
    np.fill_diagonal(rho, 1)
    return rho
