"""Correlation matrices for skewed, ordinal or incomplete data."""

from __future__ import annotations

import sys
from itertools import combinations
from typing import Any

import numpy as np
from numpy.typing import ArrayLike, NDArray
from scipy import special, stats

from .._runtime.errors import name_of
from .._types import Floats, Labels
from .tables import check_samples

_METHODS = ("pearson", "spearman", "kendall", "nonparanormal")
_SIGNS_PER_PRODUCT = 2**21  # under 2**24, so float32 counts them exactly


def correlation(X: ArrayLike, method: str = "pearson", missing: str = "raise") -> Any:
    """Estimate the correlation matrix of the Gaussian variables behind the columns of `X`.

    Parameters
    ----------
    X : array-like of shape (n, p)
        Samples by variables.
    method : {"pearson", "spearman", "kendall", "nonparanormal"}, default "pearson"
        The last three depend only on ranks, so no increasing transformation of a column changes
        them. ``"spearman"`` gives ``2 sin(π r / 6)``, ``"kendall"`` gives ``sin(π τ / 2)`` with
        tau-b, and ``"nonparanormal"`` correlates the scores ``Φ⁻¹(rank / (n + 1))``. Ties
        share their mean rank.
    missing : {"raise", "pairwise"}, default "raise"
        Refuse NaN, or use for each pair of columns the rows where both are present.

    Returns
    -------
    ndarray or DataFrame of shape (p, p)
        Symmetric with a unit diagonal, and a DataFrame if `X` is a pandas one. Spearman, Kendall
        and pairwise matrices can be indefinite: `solve` takes them if alpha is large enough.
    """
    check_method(method, missing)
    samples, labels = check_samples(X, allow_nan=missing == "pairwise")
    matrix = correlate(samples, method)
    refuse_undefined(matrix, labels)
    pandas = sys.modules.get("pandas")
    if pandas is not None and isinstance(X, pandas.DataFrame):
        return pandas.DataFrame(matrix, index=X.columns, columns=X.columns)
    return matrix


def check_method(method: str, missing: str) -> None:
    if method not in _METHODS:
        raise ValueError(f"method must be one of {', '.join(map(repr, _METHODS))}, got {method!r}.")
    if missing not in ("raise", "pairwise"):
        raise ValueError(f"missing must be 'raise' or 'pairwise', got {missing!r}.")


def refuse_undefined(matrix: Floats, labels: Labels) -> None:
    if np.isnan(matrix).any():
        first, second = (name_of(int(i), labels) for i in np.argwhere(np.isnan(matrix))[0])
        raise ValueError(
            f"The correlation of {first} and {second} is undefined: they share fewer than two "
            "rows, or one is constant on the rows they share. Drop one of them."
        )


def correlate(samples: NDArray[Any], method: str) -> Floats:
    """The correlations of checked samples, with NaN for the pairs that have none."""
    samples = np.asarray(samples, dtype=float)
    with np.errstate(invalid="ignore", divide="ignore"):
        if method == "pearson":
            matrix = _pearson(samples)
        elif method == "spearman":
            matrix = 2 * np.sin(np.pi / 6 * _spearman(samples))
        elif method == "kendall":
            matrix = np.sin(np.pi / 2 * _kendall(samples))
        else:
            counts = np.count_nonzero(~np.isnan(samples), axis=0)
            matrix = _pearson(special.ndtri(_ranks(samples) / (counts + 1)))
    matrix = np.clip((matrix + matrix.T) / 2, -1, 1)
    np.fill_diagonal(matrix, 1)
    return matrix


def _ranks(samples: Floats, ties: str = "average") -> Floats:
    """Each column's ranks among its present values, NaN where absent."""
    absent = np.isnan(samples)
    ranks = stats.rankdata(np.where(absent, np.inf, samples), ties, axis=0)
    return np.where(absent, np.nan, ranks)


def _pearson(samples: Floats) -> Floats:
    # Mapping to [0, 1] keeps squares in range, and makes a constant column exactly NaN.
    present = ~np.isnan(samples)
    lowest, highest = np.fmin.reduce(samples), np.fmax.reduce(samples)
    values = np.where(present, (samples - lowest) / (highest - lowest), 0)
    values -= present * (values.sum(axis=0) / present.sum(axis=0))
    products = values.T @ values
    if present.all():
        norms = np.sqrt(products.diagonal())
        return products / norms / norms[:, None]

    # Entry (i, j) of each sums column i over the rows where j is present too.
    mask = present.astype(float)
    counts, sums, squares = mask.T @ mask, values.T @ mask, (values**2).T @ mask
    spread = squares - sums**2 / counts
    matrix = (products - sums * sums.T / counts) / np.sqrt(spread * spread.T)
    cancelled = (spread <= 1e-6 * squares) & (counts < len(samples))
    for i, j in np.argwhere(np.triu(cancelled | cancelled.T, 1)):
        shared = samples[:, [i, j]][present[:, i] & present[:, j]]
        matrix[i, j] = matrix[j, i] = _pearson(shared)[0, 1] if len(shared) > 1 else np.nan
    return matrix


def _spearman(samples: Floats) -> Floats:
    matrix = _pearson(_ranks(samples))
    present = ~np.isnan(samples.T)
    pending = np.ones(len(present), dtype=bool)
    if present.all():
        return matrix

    # Each pair is ranked afresh on the rows it shares, by counting along one sort per column.
    order = np.argsort(samples.T, axis=1)
    below = np.nan_to_num(_ranks(samples, "min").T - 1).astype(np.intp)
    through = np.nan_to_num(_ranks(samples, "max").T).astype(np.intp)

    def centred_ranks(columns: Any, shared: NDArray[np.bool_]) -> Floats:
        seen = np.zeros((len(shared), len(samples) + 1))
        np.cumsum(np.take_along_axis(shared, order[columns], 1), axis=1, out=seen[:, 1:])
        smaller = np.take_along_axis(seen, below[columns], 1)
        larger = seen[:, -1:] - np.take_along_axis(seen, through[columns], 1)
        return (smaller - larger) * shared

    for column in np.flatnonzero(~present.all(axis=1)):
        others = np.flatnonzero(pending)
        pending[column] = False
        shared = present[others] & present[column]
        own, theirs = centred_ranks([column], shared), centred_ranks(others, shared)
        norms = np.sqrt((own**2).sum(axis=1) * (theirs**2).sum(axis=1))
        matrix[column, others] = matrix[others, column] = (own * theirs).sum(axis=1) / norms
    return matrix


def _kendall(samples: Floats) -> Floats:
    # For one pair of columns, products take n² / 2 steps where sorting takes n log n, but
    # their steps are thousands of times cheaper once enough columns share the signs.
    n, p = samples.shape
    products_are_cheaper = n * (1 + 200 / p) < 20_000
    return _kendall_by_products(samples) if products_are_cheaper else _kendall_by_sorting(samples)


def _kendall_by_products(samples: Floats) -> Floats:
    """Tau-b as the cosine between the columns' signs of differences, over all pairs of rows."""
    n, p = samples.shape
    ranks = np.ascontiguousarray(_ranks(samples), dtype=np.float32)
    incomplete = np.isnan(ranks).any()
    concordance, untied = np.zeros((p, p)), np.zeros((p, p))
    buffer = np.empty((max(n, _SIGNS_PER_PRODUCT // p), p), dtype=np.float32)
    filled = 0
    for lag in range(1, n):
        np.subtract(ranks[lag:], ranks[:-lag], out=buffer[filled : filled + n - lag])
        filled += n - lag
        if lag < n - 1 and filled + n - lag - 1 <= len(buffer):
            continue
        # Distinct mean ranks differ by at least 1, so clipping gives the sign.
        signs = np.clip(buffer[:filled], -1, 1, out=buffer[:filled])
        if incomplete:
            absent = np.isnan(signs)
            signs[absent] = 0
            untied += np.abs(signs).T @ (~absent).astype(np.float32)
        concordance += signs.T @ signs
        filled = 0
    if not incomplete:
        untied[:] = concordance.diagonal()
    return concordance / np.sqrt(untied * untied.T)


def _kendall_by_sorting(samples: Floats) -> Floats:
    columns = np.ascontiguousarray(samples.T)
    present = ~np.isnan(columns)
    matrix = np.full((len(columns), len(columns)), np.nan)
    for i, j in combinations(range(len(columns)), 2):
        shared = present[i] & present[j]
        if np.count_nonzero(shared) > 1:
            tau = stats.kendalltau(columns[i, shared], columns[j, shared]).statistic
            matrix[i, j] = matrix[j, i] = tau
    return matrix
