"""Resamples solved together, against each one's own rows."""

import numpy as np
import pytest
from numpy.testing import assert_allclose

import gista
from gista._data.correlations.mixed import resampled_mixed
from gista._kernels.backend import kernels
from gista._kernels.twins import polychoric


def table(sizes, n=200, holes=0.1):
    """A column for each size: so many levels, or ages for 0, or real numbers for None."""
    rng = np.random.default_rng(0)
    loadings = np.linspace(-0.95, 0.9, len(sizes))
    Z = loadings * rng.normal(size=(n, 1)) + np.sqrt(1 - loadings**2) * rng.normal(
        size=(n, len(sizes))
    )
    for z, size in zip(Z.T, sizes, strict=True):
        if size is not None:
            z[:] = np.digitize(z, np.linspace(-1, 2, size - 1)) if size else (30 + 4 * z).round()
    Z[rng.random(Z.shape) < holes] = np.nan
    return Z, np.array([bool(size) for size in sizes])


@pytest.mark.parametrize("holes", [0, 0.1])
@pytest.mark.parametrize("sizes", [(6, 5, 2, 6, 12), (2, 2, 3), (5, 0, 2, None, 20), (None, 0)])
def test_resamples_match_their_own_rows(sizes, holes, backend, monkeypatch):
    monkeypatch.setattr(polychoric, "_PAIRS_AT_ONCE", 7)
    monkeypatch.setattr("gista._data.correlations.mixed._MOST_RESAMPLES", 4)
    X, ordinal = table(sizes, holes=holes)
    rng = np.random.default_rng(1)
    row_sets = [rng.integers(200, size=size) for size in (200, 200, 200, 150, 200, 400)]
    for rows, matrix in zip(row_sets, resampled_mixed(X, ordinal, row_sets), strict=True):
        expected = gista.correlation(X[rows], "mixed", "pairwise", ordinal=ordinal)
        assert_allclose(matrix, expected, atol=1e-6)


def test_a_resample_that_loses_a_column_or_gains_a_binary_one_is_left_to_its_rows():
    X, ordinal = table((3, 2, 0), holes=0)
    kept = [X[:, 0] != 1, X[:, 1] == 0, X[:, 2] == 30, X[:, 2] != 30]
    matrices = resampled_mixed(X, ordinal, [np.flatnonzero(rows) for rows in kept])
    assert [matrix is None for matrix in matrices] == [True, True, True, False]


def test_the_series_agrees_with_quadrature(backend, monkeypatch):
    X, _ = table((6, 5, 2, 6, 12, 3, 7, 4), n=3000, holes=0)
    X[0] = [9, -1] * 4  # a stray answer in the least likely corners
    by_series = gista.correlation(X, "polychoric")
    monkeypatch.setattr(polychoric, "SERIES", ())
    monkeypatch.setattr(kernels, "polychoric_correlations", polychoric.polychoric_correlations)
    assert_allclose(by_series, gista.correlation(X, "polychoric"), atol=2e-7, rtol=0)
