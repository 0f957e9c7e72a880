"""A shift that rounds nothing changes no covariance, however large it is."""

import numpy as np
import pytest
from numpy.testing import assert_allclose

import gista
from gista._data.correlations.incomplete import expectation_maximization
from gista._data.correlations.pearson import column_moments, pearson
from gista._data.correlations.resampled_pearson import resampled_pearson


@pytest.fixture(params=[(1_700_000_000_123, float), (-(2.0**52) + 99, float), (1e7, np.float32)])
def shift(request):
    return request.param


@pytest.fixture(params=["C", "F"])
def tables(request, shift):
    """Samples far from zero, and exactly the same near it."""
    near = np.random.default_rng(0).normal(size=(20_000, 3))
    near[:, 2] += near[:, 0]
    far = np.asarray(near + shift[0], shift[1], order=request.param)
    return far, far.astype(float) - shift[0]


@pytest.mark.parametrize("standardize", [False, True])
@pytest.mark.parametrize("alpha", [0.1, np.full((3, 3), 0.1)])
def test_solve_data_proves_its_gap_for_the_true_covariance(tables, alpha, standardize):
    far, near = tables
    S = np.corrcoef(near.T) if standardize else np.cov(near.T, bias=True)
    result = gista.solve_data(far, alpha, standardize=standardize, tol=1e-12)
    assert [edge[:2] for edge in result.edges()] == [(0, 2)]
    assert gista.certify(S, alpha, result.precision) < 2e-12


@pytest.mark.parametrize("holes", [False, True])
@pytest.mark.parametrize("weighted", [False, True])
def test_moments_and_correlations(tables, shift, weighted, holes):
    far, near = tables
    rng = np.random.default_rng(1)
    weights = rng.uniform(0, 3, len(far)) if weighted else np.ones(len(far))
    present = rng.random(far.shape) >= 0.2 * holes
    far[~present] = np.nan
    location, deviations = column_moments(far, weights if weighted else None)
    matrix = pearson(far, weights if weighted else None)
    for i, j in np.ndindex(3, 3):
        rows = present[:, i] & present[:, j]
        C = np.cov(near[rows, i], near[rows, j], aweights=weights[rows], bias=True)
        assert matrix[i, j] == pytest.approx(C[0, 1] / np.sqrt(C[0, 0] * C[1, 1]), abs=1e-12)
        if i == j:
            assert location[i] == shift[0] + np.average(near[rows, i], weights=weights[rows])
            assert deviations[i] == pytest.approx(np.sqrt(C[0, 0]), rel=1e-12)


def test_expectation_maximization(tables):
    far, near = tables
    far[:500, 0] = near[:500, 0] = np.nan
    found, expected = (expectation_maximization(table, None) for table in tables)
    assert_allclose(found[1], expected[1], rtol=1e-8)
    assert_allclose(found[2], expected[2], atol=1e-8)


def test_resamples(tables):
    far, near = tables
    row_sets = np.random.default_rng(1).integers(len(far), size=(16, len(far)))
    for rows, matrix in zip(row_sets, resampled_pearson(far, row_sets), strict=True):
        assert_allclose(matrix, np.corrcoef(near[rows].T), atol=1e-12)


def test_a_row_without_weight_costs_no_digits(tables):
    far, near = tables
    far[0], weights = 0, np.arange(len(far)) > 0
    assert_allclose(pearson(far, weights * 1.0), np.corrcoef(near[1:].T), atol=1e-12)


@pytest.mark.parametrize("value", [0.0, 0.1, 1.7e12 + 0.3, 1e300])
def test_a_constant_column_has_its_value_and_no_spread(value):
    rng = np.random.default_rng(0)
    samples, weights = np.c_[np.full(999, value), rng.normal(size=999)], rng.random(999)
    location, deviations = column_moments(samples, weights)
    assert (location[0], deviations[0]) == (value, 0)
    with np.errstate(all="ignore"):
        assert np.isnan(pearson(samples, weights)[0, 1])
