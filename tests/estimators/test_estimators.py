"""What all the estimators promise, and the drop-ins' agreement with scikit-learn."""

import pickle
import pickletools
import warnings

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy import stats
from sklearn import config_context, covariance, exceptions
from sklearn.base import clone
from sklearn.model_selection import GridSearchCV, GroupKFold, PredefinedSplit
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import StandardScaler
from sklearn.utils.estimator_checks import check_estimator

import gista
from gista._runtime import memory

pytestmark = pytest.mark.filterwarnings("ignore:The chosen alpha")

every_estimator = pytest.mark.parametrize(
    "estimator",
    [
        gista.GraphicalLasso(0.05),
        gista.GraphicalLassoCV(cv=2, alphas=2, n_refinements=2),
        gista.GraphicalLassoEBIC(alphas=6),
        gista.GraphicalLassoStARS(alphas=3, n_subsamples=3, threshold=0.3, random_state=0),
        gista.AdaptiveGraphicalLasso(0.1),
    ],
    ids=lambda estimator: type(estimator).__name__,
)


@pytest.fixture
def frame():
    X = gista.datasets.make_sparse_gaussian(8, 200, density=0.3, random_state=0).samples
    return pd.DataFrame(X * np.linspace(1, 3, 8) + 5, columns=list("abcdefgh"))


@every_estimator
@pytest.mark.filterwarnings("ignore::sklearn.exceptions.SkipTestWarning")
def test_passes_the_estimator_checks(estimator):
    check_estimator(estimator)


@every_estimator
def test_the_fitted_attributes_describe_one_gaussian(estimator, frame, capsys):
    before = frame.copy()
    model = clone(estimator).fit(frame)
    pd.testing.assert_frame_equal(frame, before)
    assert capsys.readouterr() == ("", "")

    precision = model.precision_
    assert_array_equal(precision, precision.T)
    assert_array_equal(precision, model.sparse_precision_.toarray())
    assert_allclose(model.covariance_ @ precision, np.eye(8), atol=1e-10)
    density = stats.multivariate_normal(frame.mean(), model.covariance_)
    assert model.score(frame) == pytest.approx(density.logpdf(frame).mean())

    source, target, weight = model.edges()[0]
    i, j = frame.columns.get_indexer([source, target])
    assert weight == pytest.approx(-precision[i, j] / np.sqrt(precision[i, i] * precision[j, j]))
    assert abs(weight) == pytest.approx(np.abs(np.triu(model.partial_correlation_, 1)).max())


@every_estimator
def test_a_refit_forgets_the_last_fit(estimator, frame):
    model = clone(estimator).fit(frame)
    assert model.partial_correlation_.shape == (8, 8)
    model.fit(frame.to_numpy()[:, :5])
    assert model.partial_correlation_.shape == (5, 5)
    assert not hasattr(model, "feature_names_in_")


@every_estimator
def test_a_pickle_names_nothing_of_gista_but_the_public_class(estimator, frame):
    model = clone(estimator).fit(frame)
    stored = pickle.dumps(model)
    words = [word for _, word, _ in pickletools.genops(stored) if isinstance(word, str)]
    assert [word for word in words if word.startswith("gista")] == ["gista"]
    assert pickle.loads(stored).edges() == model.edges()


@every_estimator
@pytest.mark.parametrize(("value", "cause"), [(np.nan, "NaN"), (2.0, "constant"), ("x", "numeric")])
def test_a_bad_column_is_named_and_leaves_the_estimator_unfitted(estimator, frame, value, cause):
    model = clone(estimator)
    with pytest.raises(ValueError, match=f"'bad'.*{cause}"):
        model.fit(frame.assign(bad=value))
    with pytest.raises(exceptions.NotFittedError):
        model.edges()
    assert not hasattr(model, "precision_")


@every_estimator
@pytest.mark.parametrize("library", ["polars", "pyarrow", "xarray"])
def test_any_table_is_fitted_and_scored_under_its_labels(estimator, frame, library):
    module = pytest.importorskip(library)

    def convert(frame):
        if library == "xarray":
            return module.DataArray(frame)
        return getattr(module, "table" if library == "pyarrow" else "DataFrame")(
            frame.to_dict("list")
        )

    model, expected = clone(estimator).fit(convert(frame)), clone(estimator).fit(frame)
    pd.testing.assert_frame_equal(pd.DataFrame(model.edge_table()), pd.DataFrame(expected.edges()))
    assert model.score(convert(frame)) == pytest.approx(expected.score(frame))
    with pytest.raises(ValueError, match="order"):
        model.score(convert(frame.iloc[:, ::-1]))


def test_the_edge_table_of_an_empty_network_has_its_columns(frame):
    table = pd.DataFrame(gista.GraphicalLasso(100.0).fit(frame).edge_table())
    assert (list(table), len(table)) == (["source", "target", "weight"], 0)


@every_estimator
@pytest.mark.parametrize("labelled", [False, True])
def test_a_correlation_matrix_given_as_samples_warns_once(estimator, frame, labelled):
    with pytest.warns(UserWarning, match="square and symmetric") as caught:
        clone(estimator).fit(frame.corr() if labelled else frame.corr().to_numpy())
    assert [one.filename for one in caught if "symmetric" in str(one.message)] == [__file__]


@every_estimator
def test_whole_weights_equal_repeated_rows(estimator, frame):
    counts = np.random.default_rng(0).integers(0, 4, 200)
    rows = np.arange(200).repeat(counts)
    weighted, repeated = clone(estimator), clone(estimator)
    if "cv" in estimator.get_params():
        weighted.set_params(cv=PredefinedSplit(np.arange(200) % 2))
        repeated.set_params(cv=PredefinedSplit(rows % 2))
    weighted.fit(frame, sample_weight=counts)
    repeated.fit(frame.iloc[rows])
    assert_allclose(weighted.precision_, repeated.precision_, atol=1e-6)
    assert weighted.score(frame, sample_weight=counts) == pytest.approx(
        repeated.score(frame.iloc[rows])
    )


@pytest.mark.parametrize("assume_centered", [False, True])
def test_wide_data_takes_weights(monkeypatch, assume_centered):
    monkeypatch.setattr("gista._data.table.WIDE", 10)
    X, counts = np.random.default_rng(0).normal(0.3, 1, (12, 20)), np.arange(12) % 4
    model = gista.GraphicalLasso(0.4, tol=1e-12, assume_centered=assume_centered)
    expected = clone(model).fit(X.repeat(counts, axis=0))
    assert_allclose(model.fit(X, sample_weight=counts).precision_, expected.precision_, atol=1e-5)


def test_routing_brings_weights_to_the_fit_and_groups_to_the_splitter(frame):
    weights, groups = np.linspace(0.5, 2, 200), np.arange(200) % 2
    expected = gista.GraphicalLassoCV(cv=PredefinedSplit(groups), n_refinements=1)
    with config_context(enable_metadata_routing=True):
        model = clone(expected).set_params(cv=GroupKFold(2)).set_fit_request(sample_weight=True)
        make_pipeline(model).fit(frame, sample_weight=weights, groups=groups)
    expected.fit(frame, sample_weight=weights)
    assert_allclose(model.cv_results_["mean_test_score"], expected.cv_results_["mean_test_score"])


def test_a_grid_search_over_a_pipeline_rejects_a_huge_penalty(frame):
    pipeline = make_pipeline(StandardScaler(), gista.GraphicalLasso())
    search = GridSearchCV(pipeline, {"graphicallasso__alpha": [5.0, 0.05]}, cv=3).fit(frame)
    assert search.best_params_ == {"graphicallasso__alpha": 0.05}


@pytest.mark.parametrize("assume_centered", [False, True])
def test_the_drop_in_agrees_with_scikit_learn(backend, frame, assume_centered):
    X = frame - 4.7
    ours = gista.GraphicalLasso(0.1, assume_centered=assume_centered).fit(X)
    theirs = covariance.GraphicalLasso(
        0.1, assume_centered=assume_centered, tol=1e-11, enet_tol=1e-13, max_iter=1000
    ).fit(X)
    assert_allclose(ours.precision_, theirs.precision_, atol=1e-8)
    assert_allclose(ours.mahalanobis(X), theirs.mahalanobis(X), rtol=1e-6)
    assert ours.costs_[-1] == pytest.approx((theirs.costs_[-1][0], ours.gap_))


@pytest.mark.parametrize("penalize_diagonal", [False, True])
def test_the_polish_meets_the_optimality_conditions_to_rounding(frame, penalize_diagonal):
    alpha = np.full((8, 8), 0.05)
    alpha[0, 1:3] = alpha[1:3, 0] = np.inf, 0
    model = gista.GraphicalLasso(alpha, tol=0.01, penalize_diagonal=penalize_diagonal).fit(frame)
    alpha[np.diag_indices(8)] *= penalize_diagonal
    slack = np.linalg.inv(model.precision_) - frame.cov(ddof=0).to_numpy()
    linked = model.precision_ != 0
    assert_allclose(slack[linked], alpha[linked] * np.sign(model.precision_[linked]), atol=1e-12)
    assert (np.abs(slack) <= alpha + 1e-12).all()


@pytest.mark.filterwarnings("ignore::gista.ConvergenceWarning")
@pytest.mark.parametrize("p", [20, 110], ids=["polished", "too large to polish"])
@pytest.mark.parametrize("options", [{"tol": 0.1}, {"max_iter": 1}])
def test_the_gap_bounds_the_error_of_the_exposed_precision(p, options):
    S = gista.datasets.make_sparse_gaussian(p, 60, density=0.2, random_state=1).correlation

    def objective(precision):
        penalty = 0.2 * (np.abs(precision).sum() - precision.trace())
        return np.vdot(S, precision) - np.linalg.slogdet(precision)[1] + penalty

    model = gista.GraphicalLasso(0.2, covariance="precomputed", **options).fit(S)
    optimum = objective(gista.solve(S, 0.2, solver="ista", tol=1e-9).precision)
    assert objective(model.precision_) - optimum <= model.gap_ + 1e-12


@pytest.mark.parametrize("category", [gista.ConvergenceWarning, exceptions.ConvergenceWarning])
@pytest.mark.parametrize("wide", [False, True])
def test_a_filter_on_either_convergence_warning_catches_it(monkeypatch, category, wide):
    monkeypatch.setattr("gista._data.table.WIDE", 10 if wide else 1000)
    X = np.random.default_rng(0).standard_normal((15, 20))
    model = gista.GraphicalLasso(0.05, max_iter=1, tol=1e-10)
    with pytest.warns(category) as caught:
        model.fit(X)
    assert [warning.filename for warning in caught] == [__file__]
    with warnings.catch_warnings():
        warnings.simplefilter("error")
        warnings.simplefilter("ignore", category)
        assert model.fit(X).gap_ > 1e-10


def test_wide_data_forms_dense_matrices_only_when_they_are_read(monkeypatch):
    X = np.random.default_rng(0).standard_normal((30, 2100))
    model = gista.GraphicalLasso(0.8, tol=1e-10).fit(X)
    assert len(model.edges()) > 50
    assert "GraphicalLasso" in model._repr_html_()
    assert len(pickle.dumps(model)) < 200_000

    with monkeypatch.context() as patch:
        patch.setattr(memory, "available_bytes", lambda: 1e6)
        with pytest.raises(MemoryError, match="sparse_precision_"):
            _ = model.covariance_
    slack = model.covariance_ - np.cov(X.T, bias=True)
    signs = np.sign(model.precision_) - np.eye(2100)
    assert_allclose(slack[model.precision_ != 0], 0.8 * signs[model.precision_ != 0], atol=1e-4)
    assert np.abs(slack).max() <= 0.8 + 1e-4


@pytest.mark.parametrize(
    ("estimator", "cause"),
    [
        (gista.GraphicalLasso(mode="other"), "mode"),
        (gista.GraphicalLasso(covariance=np.eye(8)), "covariance must be"),
        (gista.GraphicalLasso(covariance="precomputed"), "square"),
        (gista.GraphicalLassoCV(alphas=1), "alphas"),
        (gista.GraphicalLassoCV(n_refinements=0), "n_refinements"),
        (gista.GraphicalLassoCV(n_jobs=0), "n_jobs"),
        (gista.GraphicalLassoCV(method="kendall", assume_centered=True), "assume_centered"),
        (gista.GraphicalLassoEBIC(gamma=-1), "gamma"),
        (gista.GraphicalLassoEBIC(threshold=0.1), "threshold"),
        (gista.GraphicalLassoEBIC(pseudocount=2), "pseudocount"),
        (gista.GraphicalLassoEBIC(covariance="precomputed"), "n_samples"),
        (gista.GraphicalLassoEBIC(n_samples=100), "precomputed"),
        (gista.GraphicalLassoEBIC(weights=-np.ones((8, 8))), "weights"),
        (gista.GraphicalLassoStARS(threshold=2), "threshold"),
        (gista.GraphicalLassoStARS(subsample_size=200), "subsample_size"),
        (gista.GraphicalLassoStARS(method="other"), "method"),
        (gista.AdaptiveGraphicalLasso(-1), "alpha"),
        (gista.AdaptiveGraphicalLasso(n_reweights=-1), "n_reweights"),
    ],
)
def test_bad_settings_are_named(estimator, cause, frame):
    with pytest.raises(ValueError, match=cause):
        estimator.fit(frame)
