"""Pickles written by released versions keep opening whole.

Each file in stored/ holds the objects of `examples()`, as its format wrote them.
"""

import pickle
import pickletools
from pathlib import Path

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import stats

import gista

pytest.importorskip("sklearn")

FILES = sorted((Path(__file__).parent / "stored").glob("*.pickle"))
SAMPLES = np.random.RandomState(0).randn(80, 6).cumsum(axis=1)
S = np.corrcoef(SAMPLES.T)
ESTIMATORS = {
    "GraphicalLasso": {"alpha": 0.3},
    "GraphicalLassoCV": {},
    "GraphicalLassoEBIC": {},
    "GraphicalLassoStARS": {"random_state": 0},
    "AdaptiveGraphicalLasso": {},
}


def examples():
    fitted = {
        name: getattr(gista, name)(**given).fit(SAMPLES) for name, given in ESTIMATORS.items()
    }
    return {"solution": gista.solve(S, 0.2), "path": gista.solve_path(S, [0.4, 0.2]), **fitted}


@pytest.fixture(params=FILES, ids=lambda path: path.stem)
def stored(request):
    return pickle.loads(request.param.read_bytes())


def test_a_stored_solution_still_proves_its_gap(stored, backend):
    solution = stored["solution"]
    assert solution.converged
    assert gista.certify(S, 0.2, solution.precision, dual=solution.dual) <= solution.gap + 1e-12
    assert_allclose(solution.covariance @ solution.precision, np.eye(6), atol=1e-12)
    assert solution.history[-1].objective == pytest.approx(solution.objective)
    assert gista.solve(S, 0.2, init=solution).converged


def test_a_stored_path_is_still_optimal(stored):
    path = stored["path"]
    assert list(path.alphas) == [0.4, 0.2]
    for alpha, precision in zip(path.alphas, path.sparse_precisions, strict=True):
        assert gista.certify(S, alpha, precision) < 1e-4


@pytest.mark.parametrize("name", ESTIMATORS)
def test_a_stored_estimator_keeps_its_fit_and_parameters(stored, name):
    model = stored[name]
    assert_allclose(model.covariance_ @ model.precision_, np.eye(6), atol=1e-9)
    inflation = 1 + model.alpha_ if model.penalize_diagonal else 1
    assert_allclose(model.covariance_.diagonal(), inflation * SAMPLES.var(axis=0), rtol=1e-2)
    assert model.get_params() == getattr(gista, name)(**ESTIMATORS[name]).get_params()
    assert 2 * len(model.edges()) == np.count_nonzero(model.precision_) - 6


@pytest.mark.filterwarnings("ignore:.*grid")
@pytest.mark.parametrize("name", ESTIMATORS)
def test_a_stored_estimator_still_scores_and_fits(stored, name):
    from sklearn.base import clone

    model = stored[name]
    density = stats.multivariate_normal(model.location_, model.covariance_)
    assert model.score(SAMPLES) == pytest.approx(density.logpdf(SAMPLES).mean())
    assert repr(clone(model)) == repr(getattr(gista, name)(**ESTIMATORS[name]))
    assert_allclose(model.fit(SAMPLES[:60]).location_, SAMPLES[:60].mean(axis=0))


@pytest.mark.filterwarnings("ignore:.*grid")
def test_pickles_name_no_private_module():
    words = [word for _, word, _ in pickletools.genops(pickle.dumps(examples()))]
    assert {word for word in words if isinstance(word, str) and word.startswith("gista")} == {
        "gista"
    }
