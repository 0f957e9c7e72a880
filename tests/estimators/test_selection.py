"""Each way of choosing the penalty, against its definition worked out with scikit-learn."""

import joblib
import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from sklearn import covariance
from sklearn.base import clone

import gista

TIGHT = {"tol": 1e-9, "enet_tol": 1e-12, "max_iter": 1000}
# It has a solution exactly when alpha is above 0.4.
INDEFINITE = np.array([[1, 0.9, 0.9], [0.9, 1, -0.9], [0.9, -0.9, 1]])

every_selector = pytest.mark.parametrize(
    "selector",
    [
        gista.GraphicalLassoCV(cv=3, n_refinements=2, tol=1e-9),
        gista.GraphicalLassoEBIC(alphas=9, tol=1e-9),
        gista.GraphicalLassoStARS(alphas=6, n_subsamples=6, random_state=0, tol=1e-9),
    ],
    ids=lambda selector: type(selector).__name__,
)


@pytest.fixture
def X():
    return gista.datasets.make_sparse_gaussian(10, 400, density=0.25, random_state=0).samples


def their_precision(S, alpha):
    precision = covariance.graphical_lasso(S, alpha, **TIGHT)[1]
    return np.where(np.abs(precision) > 1e-12, precision, 0)


def test_cross_validation_retraces_scikit_learn(X):
    ours = gista.GraphicalLassoCV(cv=3, tol=1e-11).fit(X)
    theirs = covariance.GraphicalLassoCV(cv=3, **TIGHT).fit(X)
    assert ours.cv_results_.keys() == theirs.cv_results_.keys()
    for key, expected in theirs.cv_results_.items():
        assert_allclose(ours.cv_results_[key], expected, atol=1e-5)
    assert ours.alpha_ == pytest.approx(theirs.alpha_)
    assert_allclose(ours.precision_, theirs.precision_, atol=1e-6)


def test_a_column_that_is_constant_in_a_fold_is_named(X):
    frame = pd.DataFrame(X).add_prefix("v").assign(rare=np.arange(400) == 0)
    with pytest.raises(ValueError, match="'rare' is constant in the training rows of fold 0"):
        gista.GraphicalLassoCV().fit(frame)


@pytest.mark.parametrize("penalize_diagonal", [False, True])
def test_ebic_follows_its_formula(X, penalize_diagonal):
    model = gista.GraphicalLassoEBIC(
        gamma=0.3, alphas=12, penalize_diagonal=penalize_diagonal, tol=1e-11
    ).fit(X)
    R = np.corrcoef(X.T)
    assert_allclose(model.alphas_, np.abs(np.triu(R, 1)).max() * np.logspace(0, -2, 12))
    expected = []
    for alpha in model.alphas_:
        precision = their_precision(R + penalize_diagonal * alpha * np.eye(10), alpha)
        edges = np.count_nonzero(np.triu(precision, 1))
        fit = np.vdot(R, precision) - np.linalg.slogdet(precision)[1]
        expected.append(400 * fit + edges * (np.log(400) + 4 * 0.3 * np.log(10)))
    assert_allclose(model.ebic_, expected, atol=0.01)
    assert model.alpha_ == model.alphas_[np.argmin(expected)]


def test_ebic_from_a_correlation_matrix_gives_the_same_network(X):
    from_data = gista.GraphicalLassoEBIC(alphas=12).fit(X)
    from_matrix = gista.GraphicalLassoEBIC(alphas=12, covariance="precomputed", n_samples=400)
    from_matrix.fit(np.corrcoef(X.T))
    assert from_matrix.alpha_ == pytest.approx(from_data.alpha_)
    assert_allclose(from_matrix.partial_correlation_, from_data.partial_correlation_, atol=1e-3)


@pytest.mark.parametrize("standardize", [True, False])
def test_results_are_in_the_units_of_the_data(X, standardize):
    X = X * np.linspace(1, 2, 10)
    model = gista.GraphicalLassoEBIC(alphas=12, standardize=standardize, tol=1e-11).fit(X)
    units = np.outer(X.std(0), X.std(0)) if standardize else 1
    expected = their_precision(np.cov(X.T, bias=True) / units, model.alpha_) / units
    assert_allclose(model.precision_, expected, atol=1e-4)


def test_ebic_takes_ranks_and_missing_values(X):
    X = np.exp(3 * X)
    X[:100, 0] = np.nan
    options = {"method": "spearman", "missing": "pairwise"}
    shared_rows = (9 * 300 + 36 * 400) / 45
    expected = gista.GraphicalLassoEBIC(alphas=12, covariance="precomputed", n_samples=shared_rows)
    expected.fit(gista.correlation(X, **options))
    model = gista.GraphicalLassoEBIC(alphas=12, **options).fit(X)
    assert_allclose(model.ebic_, expected.ebic_, atol=0.1)


@pytest.mark.filterwarnings("ignore:The chosen alpha")
@pytest.mark.parametrize("n_jobs", [1, 2])
def test_ebic_compares_only_the_penalties_that_have_a_solution(n_jobs):
    model = gista.GraphicalLassoEBIC(
        alphas=[0.8, 0.6, 0.5, 0.3, 0.2], covariance="precomputed", n_samples=50, n_jobs=n_jobs
    )
    with joblib.parallel_config(backend="threading"):
        with pytest.warns(gista.ConvergenceWarning, match=r"no solution at alpha=0\.3"):
            model.fit(INDEFINITE)
        assert_array_equal(model.alphas_, [0.8, 0.6, 0.5])
        with pytest.raises(gista.NoSolutionError):
            model.set_params(alphas=[0.3, 0.2]).fit(INDEFINITE)


@pytest.mark.filterwarnings("ignore:Objective did not converge")  # the oracle's early sweeps
@pytest.mark.parametrize(("n", "size"), [(400, 200), (144, 115)])
@pytest.mark.parametrize("standardize", [True, False])
def test_stars_follows_its_definition(X, n, size, standardize):
    X = X[:n]
    model = gista.GraphicalLassoStARS(
        n_subsamples=5, alphas=6, standardize=standardize, tol=1e-11, random_state=0
    ).fit(X)
    random = np.random.RandomState(0)
    frequencies = np.zeros((6, 10, 10))
    for _ in range(5):
        rows = X[random.choice(n, size, replace=False)]
        S = np.corrcoef(rows.T) if standardize else np.cov(rows.T, bias=True)
        for frequency, alpha in zip(frequencies, model.alphas_, strict=True):
            frequency += (their_precision(S + alpha * np.eye(10), alpha) != 0) * (1 - np.eye(10))
    frequencies /= 5
    instability = (4 * frequencies * (1 - frequencies)).sum(axis=(1, 2)) / 90
    chosen = np.argmax(instability >= 0.1) - 1
    assert_allclose(model.instability_, instability)
    assert model.alpha_ == model.alphas_[chosen]
    assert_allclose(model.edge_frequencies_, frequencies[chosen])


def test_stars_survives_a_column_that_is_constant_in_some_subsamples(X):
    X[:, 0] = np.arange(400) == 0
    model = gista.GraphicalLassoStARS(n_subsamples=6, random_state=0).fit(X)
    assert np.isfinite(model.instability_).all()
    assert len(model.alphas_) == 10


@pytest.mark.parametrize(
    ("selector", "end"),
    [
        (gista.GraphicalLassoEBIC(alphas=[0.3, 0.2]), "smallest"),
        (gista.GraphicalLassoEBIC(alphas=[0.05, 0.001]), "largest"),
        (gista.GraphicalLassoStARS(alphas=[0.9, 0.8], n_subsamples=4), "smallest"),
        (gista.GraphicalLassoStARS(alphas=[0.05, 0.04], random_state=0), "largest"),
    ],
)
def test_a_choice_at_the_edge_of_the_grid_warns(X, selector, end):
    with pytest.warns(UserWarning, match=f"edge of the grid: the {end}") as caught:
        selector.fit(X)
    assert caught[0].filename == __file__
    assert selector.alpha_ == selector.alphas_[0 if end == "largest" else -1]


@pytest.mark.parametrize(
    "selector",
    [
        gista.GraphicalLassoCV(cv=2, n_refinements=1),
        gista.GraphicalLassoEBIC(alphas=9),
        gista.GraphicalLassoStARS(n_subsamples=4, random_state=0),
        gista.AdaptiveGraphicalLasso(0.1),
    ],
)
def test_an_infinite_weight_removes_the_strongest_edge(X, selector):
    i, j, _ = selector.fit(X).edges()[0]
    weights = np.ones((10, 10))
    weights[i, j] = weights[j, i] = np.inf
    assert selector.set_params(weights=weights).fit(X).precision_[i, j] == 0


def assert_same_choice(parallel, serial):
    assert parallel.alpha_ == pytest.approx(serial.alpha_)
    assert_allclose(parallel.precision_, serial.precision_, atol=1e-3)
    for curve in ("ebic_", "instability_"):
        assert_allclose(getattr(parallel, curve, 0), getattr(serial, curve, 0), rtol=1e-5)


@every_selector
def test_processes_give_the_serial_answer(X, selector, capsys):
    parallel = clone(selector).set_params(n_jobs=2, progress=True).fit(X)
    assert "%" in capsys.readouterr().err
    assert_same_choice(parallel, clone(selector).fit(X))


@pytest.fixture(scope="module")
def client():
    distributed = pytest.importorskip("distributed")
    options = {"n_workers": 2, "threads_per_worker": 1, "dashboard_address": None}
    with (
        distributed.LocalCluster(host="127.0.0.1", **options) as cluster,
        distributed.Client(cluster, set_as_default=False) as client,
    ):
        yield client


@every_selector
def test_dask_gives_the_serial_answer_without_the_data_in_its_tasks(
    X, selector, client, monkeypatch
):
    import cloudpickle

    sizes, submit = [], client.submit

    def measured(function, *args, tasks, **options):
        sizes.append(len(cloudpickle.dumps(tasks)) / len(tasks))
        return submit(function, *args, tasks=tasks, **options)

    monkeypatch.setattr(client, "submit", measured)
    selector = clone(selector).set_params(weights=np.full((10, 10), 2.0))
    with joblib.parallel_config(backend="dask", client=client):
        parallel = clone(selector).set_params(n_jobs=-1).fit(X)
    assert 0 < max(sizes) < X.nbytes / 4
    assert_same_choice(parallel, selector.fit(X))


def test_the_adaptive_estimate_is_optimal_for_its_own_weights(X):
    R = np.corrcoef(X.T)
    pilot = their_precision(R, 0.1)
    strength = np.abs(pilot) / np.sqrt(np.outer(np.diag(pilot), np.diag(pilot)))
    off = ~np.eye(10, dtype=bool)
    typical = np.median(strength[off & (pilot != 0)])
    model = gista.AdaptiveGraphicalLasso(0.1, n_reweights=1, tol=1e-11).fit(X)
    assert_allclose(model.weights_[off], (2 * typical / (strength + typical))[off], atol=1e-3)
    slack = model.covariance_ / np.outer(X.std(0), X.std(0)) - R
    linked = off & (model.precision_ != 0)
    expected = 0.1 * model.weights_ * np.sign(model.precision_)
    assert_allclose(slack[linked], expected[linked], atol=1e-4)


def test_the_default_tolerance_does_not_sway_the_ebic_choice():
    X = gista.datasets.make_sparse_gaussian(30, 3000, density=0.15, random_state=0).samples
    default = gista.GraphicalLassoEBIC(alphas=50).fit(X)
    assert default.alpha_ == gista.GraphicalLassoEBIC(alphas=50, tol=1e-12).fit(X).alpha_


def test_reweighting_leaves_fewer_wrong_edges():
    X, truth, _ = gista.datasets.make_sparse_gaussian(30, 3000, density=0.15, random_state=0)
    plain, adaptive = (
        np.count_nonzero((model.fit(X).precision_ != 0) != (truth != 0))
        for model in (gista.GraphicalLassoEBIC(alphas=50), gista.AdaptiveGraphicalLasso())
    )
    assert adaptive < 0.7 * plain
