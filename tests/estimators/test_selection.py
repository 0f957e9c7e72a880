"""Each way of choosing the penalty, against its definition worked out with scikit-learn."""

import re
import warnings

import joblib
import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from sklearn import covariance
from sklearn.base import clone
from sklearn.model_selection import LeaveOneOut

import gista
from gista._selection import ebic
from gista.inference._resampling.intake import ByRow, read_for_refits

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


def chain(n, p, seed):
    precision = np.eye(p) - 0.4 * (np.eye(p, k=1) + np.eye(p, k=-1))
    return np.random.default_rng(seed).multivariate_normal(np.zeros(p), np.linalg.inv(precision), n)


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


def test_single_rows_are_scored_about_the_training_mean():
    X = chain(15, 4, 0)
    model = gista.GraphicalLassoCV(alphas=[1.0, 0.2, 0.001], cv=LeaveOneOut()).fit(X)
    for row in range(15):
        theirs = covariance.GraphicalLasso(0.2, **TIGHT).fit(np.delete(X, row, axis=0))
        score = model.cv_results_[f"split{row}_test_score"][1]
        assert score == pytest.approx(theirs.score(X[[row]]), abs=1e-4)


@pytest.mark.parametrize("method", ["pearson", "spearman"])
def test_leaving_one_out_chooses_much_as_five_folds_do(method):
    model = gista.GraphicalLassoCV(cv=LeaveOneOut(), method=method, n_refinements=2)
    assert 0.05 < model.fit(chain(40, 20, 0)).alpha_ < 0.35


def test_the_default_tolerance_does_not_sway_cross_validation():
    X = chain(200, 8, 3)
    theirs = covariance.GraphicalLassoCV(**TIGHT).fit(X)
    assert gista.GraphicalLassoCV().fit(X).alpha_ == pytest.approx(theirs.alpha_)


@every_selector
@pytest.mark.filterwarnings("ignore:The chosen alpha", "ignore::gista.ConvergenceWarning")
@pytest.mark.parametrize("options", [{}, {"method": "spearman"}, {"missing": "pairwise"}])
def test_dependent_columns_are_named(selector, options):
    frame = pd.DataFrame(chain(100, 5, 0), columns=list("abcde"))
    frame = frame.assign(total=frame.a + frame.b + 100 * frame.d)
    if "missing" in options:
        frame.iloc[::9, 0] = np.nan
    selector = clone(selector).set_params(alphas=[0.5, 0.2], **options)
    with pytest.warns(UserWarning, match="'a', 'b', 'd', 'total' are linearly") as caught:
        selector.fit(frame)
    assert caught[0].filename == __file__
    assert not any("may be better" in str(one.message) for one in caught)


@pytest.mark.filterwarnings("error", "ignore:The chosen alpha")
def test_few_rows_and_log_ratios_are_not_called_dependent():
    shares = np.random.default_rng(0).multinomial(500, np.full(6, 1 / 6), 50)
    for method, X in (("clr", shares), ("pearson", chain(6, 6, 0))):
        assert len(gista.GraphicalLassoEBIC(alphas=3, method=method).fit(X).ebic_) == 3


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


def test_ebic_on_wide_data_is_exact_only_where_it_matters(monkeypatch):
    X = chain(60, 70, 0) + np.random.default_rng(1).normal(0, 2, (60, 7)).repeat(10, axis=1)
    model = gista.GraphicalLassoEBIC(alphas=25, min_ratio=0.05, gamma=0.1).fit(X)
    monkeypatch.setattr(ebic, "_WIDE_VARIABLES", 70)
    exact = clone(model).fit(X)
    assert model.alpha_ == exact.alpha_
    assert model.ebic_.min() == pytest.approx(exact.ebic_.min(), abs=0.1)
    assert_allclose(model.ebic_, exact.ebic_, rtol=0.1)


@pytest.mark.filterwarnings("ignore:The chosen alpha")
def test_thresholding_comes_before_scoring_and_its_gap_is_true(X):
    model = gista.GraphicalLassoEBIC(alphas=8, threshold=True, tol=1e-11).fit(X)
    R, expected = np.corrcoef(X.T), []

    def misfit(precision):
        return np.vdot(R, precision) - np.linalg.slogdet(precision)[1]

    for alpha in model.alphas_:
        full = their_precision(R, alpha)
        kept = np.where(np.abs(full) < np.log(45) / 20, 0, full)
        edges = np.count_nonzero(np.triu(kept, 1))
        expected.append(400 * misfit(kept) + edges * np.log(400 * 100))
        if alpha == model.alpha_:
            assert_allclose(model.precision_ * np.outer(X.std(0), X.std(0)), kept, atol=1e-4)
            excess = misfit(kept) - misfit(full) - alpha * np.abs(full - kept).sum()
            assert 0 < excess <= model.gap_ + 1e-6
    assert_allclose(model.ebic_, expected, atol=0.01)
    assert_allclose(model.covariance_ @ model.precision_, np.eye(10), atol=1e-10)


@pytest.mark.parametrize("guard", ["refit", "stepwise"])
def test_a_refit_finds_the_chain_and_its_greatest_likelihood(guard):
    X = chain(1000, 8, 0)
    model = gista.GraphicalLassoEBIC(alphas=20, tol=1e-11, **{guard: True}).fit(X)
    linked = np.abs(np.subtract.outer(range(8), range(8))) <= 1
    assert_array_equal(model.precision_ != 0, linked)
    assert_allclose(model.covariance_[linked], np.cov(X.T, bias=True)[linked], atol=1e-4)
    assert model.gap_ <= 1e-11


@pytest.mark.filterwarnings("ignore:The chosen alpha")
def test_steps_go_beyond_the_path_but_obey_the_weights():
    weights = np.ones((6, 6))
    weights[[0, 1, 0, 5], [1, 0, 5, 0]] = np.inf, np.inf, 0, 0
    model = gista.GraphicalLassoEBIC(alphas=[5.0], stepwise=True, weights=weights)
    found = {(i, j) for i, j, _ in model.fit(chain(1000, 6, 0)).edges()}
    assert found >= {(1, 2), (2, 3), (3, 4), (4, 5), (0, 5)}
    assert (0, 1) not in found


def test_steps_are_refused_where_the_criterion_has_no_minimum():
    with pytest.raises(ValueError, match="16 of its 30 eigenvalues"):
        gista.GraphicalLassoEBIC(stepwise=True).fit(chain(15, 30, 0))


@pytest.mark.parametrize(
    "options",
    [
        {},
        {"threshold": True},
        {"standardize": False},
        {"method": "kendall", "missing": "pairwise"},
        {"method": "mixed", "missing": "pairwise"},
    ],
)
def test_stacked_refits_are_those_of_a_loop_over_fit(options):
    frame = pd.DataFrame(chain(60, 5, 0)).assign(rare=np.arange(60) < 1)
    frame.columns = frame.columns.astype(str)
    if "missing" in options:
        frame.iloc[5::7, 0] = np.nan
    estimator = gista.GraphicalLassoEBIC(alphas=6, tol=1e-11, **options)
    refit = read_for_refits(estimator, frame, ByRow())
    assert refit.fits_stacks
    row_sets = np.random.default_rng(0).integers(0, 60, (8, 60))
    failures = 0
    for rows, found in zip(row_sets, refit.fit_all(list(row_sets), 1), strict=True):
        if isinstance(found, ValueError):
            failures += 1
            with pytest.raises(ValueError, match=re.escape(str(found))):
                estimator.fit(frame.iloc[rows])
            continue
        with warnings.catch_warnings(record=True) as caught:
            warnings.simplefilter("always")
            estimator.fit(frame.iloc[rows])
        assert found.warnings == tuple(str(one.message) for one in caught)
        assert found.alpha == pytest.approx(estimator.alpha_)
        weights = np.bincount(found.places, found.weights, 36).reshape(6, 6)
        assert_allclose(weights, np.triu(estimator.partial_correlation_, 1), atol=5e-5)
    assert 0 < failures < 8


def test_a_subclass_with_its_own_fit_has_no_stacked_refit(X):
    class Clipped(gista.GraphicalLassoEBIC):
        def fit(self, X, y=None):
            return super().fit(X.clip(-1, 1))

    assert not read_for_refits(Clipped(), X, ByRow()).fits_stacks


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


@pytest.mark.parametrize(("n", "p", "alphas"), [(5000, 10, 10), (5000, 4, 10), (20_000, 8, 25)])
@pytest.mark.parametrize("early_stop", [False, True])
def test_stars_passes_the_rise_that_true_edges_cause(n, p, alphas, early_stop):
    model = gista.GraphicalLassoStARS(alphas=alphas, early_stop=early_stop, random_state=0)
    found = {(i, j) for i, j, _ in model.fit(chain(n, p, 0)).edges()}
    assert model.instability_[:3].max() > 0.1
    assert found == {(i, i + 1) for i in range(p - 1)}


@pytest.mark.filterwarnings("ignore:The chosen alpha")
@pytest.mark.parametrize("noise", [False, True])
def test_stopping_early_keeps_the_choice_of_the_first_rise(X, noise):
    X = np.random.default_rng(0).standard_normal((400, 5)) if noise else X
    full = gista.GraphicalLassoStARS(alphas=15, min_ratio=0.001, n_subsamples=8, random_state=0)
    early = clone(full).set_params(early_stop=True).fit(X)
    curve = full.fit(X).instability_
    assert curve[-1] < 0.1  # the complete network is stable too
    assert early.alpha_ == full.alpha_ == full.alphas_[max(np.argmax(curve >= 0.1) - 1, 0)]
    assert len(early.alphas_) < 8
    assert_allclose(early.instability_, curve[: len(early.alphas_)])


def test_stars_survives_a_column_that_is_constant_in_some_subsamples(X):
    X[:, 0] = np.arange(400) == 0
    model = gista.GraphicalLassoStARS(n_subsamples=6, random_state=0).fit(X)
    assert np.isfinite(model.instability_).all()
    assert len(model.alphas_) == 10


@pytest.mark.parametrize(
    ("selector", "end"),
    [
        (gista.GraphicalLassoCV(alphas=[0.3, 0.2]), "smallest"),
        (gista.GraphicalLassoCV(alphas=[0.002, 0.001]), "largest"),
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
