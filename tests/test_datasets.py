import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy import stats
from scipy.spatial.distance import cdist

from gista.datasets import make_sparse_gaussian


@pytest.mark.parametrize(("p", "density"), [(1, 0.5), (40, 0), (40, 0.15), (40, 1)])
def test_true_precision_is_symmetric_with_smallest_eigenvalue_one(p, density):
    precision = make_sparse_gaussian(p, 5, density=density, random_state=0).precision
    assert_array_equal(precision, precision.T)
    assert np.linalg.eigvalsh(precision)[0] == pytest.approx(1)


@pytest.mark.parametrize("density", [0.03, 0.15])
def test_edges_are_uniform_and_as_frequent_as_asked(density):
    precision = make_sparse_gaussian(300, 1, density=density, random_state=0).precision
    pairs = precision[np.triu_indices(300, 1)]
    weights = pairs[pairs != 0]
    assert stats.binomtest(len(weights), len(pairs), density).pvalue > 1e-3
    assert stats.kstest(weights, stats.uniform(-1, 2).cdf).pvalue > 1e-3


def test_samples_have_the_inverse_of_the_precision_as_covariance():
    samples, precision, _ = make_sparse_gaussian(6, 200_000, density=0.7, random_state=0)
    assert_allclose(np.cov(samples, rowvar=False), np.linalg.inv(precision), atol=0.01)


def test_correlation_is_taken_about_zero():
    samples, _, correlation = make_sparse_gaussian(20, 7, random_state=0)
    assert_allclose(correlation, 1 - cdist(samples.T, samples.T, "cosine"), atol=1e-12)
    assert_array_equal(correlation, correlation.T)


@pytest.mark.parametrize("seed", [int, np.random.default_rng, np.random.RandomState])
def test_seed_decides_the_samples(seed):
    first, again, other = (make_sparse_gaussian(9, 4, random_state=seed(s)) for s in (1, 1, 2))
    assert_array_equal(first.samples, again.samples)
    assert not np.allclose(first.samples, other.samples)


def test_truth_does_not_depend_on_the_number_of_samples():
    few, many = (make_sparse_gaussian(30, n, random_state=3) for n in (5, 50))
    assert_array_equal(few.precision, many.precision)


@pytest.mark.parametrize(
    ("name", "value"), [("p", 0), ("p", 2.5), ("n", -1), ("density", 3), ("density", np.nan)]
)
def test_bad_argument_is_named(name, value):
    with pytest.raises(ValueError, match=f"^{name} must"):
        make_sparse_gaussian(**{"p": 5, "n": 5, name: value})
