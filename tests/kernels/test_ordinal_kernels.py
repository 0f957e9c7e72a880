"""The kernels of ordinal columns: against their twins, and on any number of threads."""

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal

from gista._data.intake import read_table
from gista._data.reading import Reading
from gista._kernels import twins
from gista._kernels.backend import kernels

pytestmark = pytest.mark.filterwarnings("ignore::UserWarning")


def estimate(with_covariates):
    """Correlations from weak to nearly perfect, with holes, weights, strays and a wild value."""
    rng = np.random.default_rng(0)
    loadings = np.array([0.999, 0.99, -0.98, 0.9, 0.8, -0.7, 0.5, 0.1, 0.99, -0.6, 0.3])
    factor = rng.normal(size=(500, 1))
    X = loadings * factor + np.sqrt(1 - loadings**2) * rng.normal(size=(500, len(loadings)))
    for column, n_cuts in enumerate([1, 4, 6, 2, 5, 3, 6, 1]):
        X[:, column] = np.digitize(X[:, column], np.linspace(-1, 2.3, n_cuts))
    X[rng.random(X.shape) < 0.05] = np.nan
    X[0] = [0, 4, 6, 0, 5, 3, 0, 1, 30, 0, 0]
    covariates = None
    if with_covariates:
        covariates = np.hstack([factor + rng.normal(size=(500, 1)), rng.exponential(size=(500, 1))])
    table = read_table(X, Reading("mixed", "pairwise"), rng.random(500), covariates=covariates)
    return table.estimate().S


@pytest.mark.parametrize("with_covariates", [False, True])
def test_the_twins_agree(with_covariates, monkeypatch):
    if kernels.can.name != "compiled":
        pytest.skip("needs the compiled kernels")
    found = estimate(with_covariates)
    for twin in (twins.polychoric, twins.polyserial, twins.probit):
        for name in twin.__all__:
            monkeypatch.setattr(kernels, name, getattr(twin, name))
    assert_allclose(found, estimate(with_covariates), atol=1e-8, rtol=0, equal_nan=False)


@pytest.mark.parametrize("with_covariates", [False, True])
def test_threads_change_no_bit(with_covariates, monkeypatch):
    alone = estimate(with_covariates)
    monkeypatch.setattr("gista._data.correlations.levels._THREADED_ENTRIES", 0)
    monkeypatch.setattr("gista._data.correlations.levels.share_threads", lambda *_: (3, None))
    assert_array_equal(estimate(with_covariates), alone)
