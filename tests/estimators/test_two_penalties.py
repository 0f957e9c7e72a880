import pickle

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy import stats
from sklearn.model_selection import KFold
from sklearn.utils.estimator_checks import check_estimator

import gista
from gista import JointGraphicalLasso, LatentGraphicalLasso

pytestmark = pytest.mark.filterwarnings("ignore:The chosen")
P = 10
CHAIN = np.eye(P) - 0.4 * (np.eye(P, k=1) + np.eye(P, k=-1))


def draw(precision, n, seed):
    rng = np.random.default_rng(seed)
    return rng.multivariate_normal(np.zeros(len(precision)), np.linalg.inv(precision), n)


def covariance(X):
    return np.cov(X.T, bias=True)


def deviance(X, precision):
    return len(X) * ((covariance(X) * precision).sum() - np.linalg.slogdet(precision)[1])


@pytest.fixture
def confounded():
    return draw(CHAIN, 300, 0) + 1.5 * draw(np.eye(1), 300, 1)


@pytest.fixture
def tables():
    broken = CHAIN.copy()
    broken[4, 5] = broken[5, 4] = 0
    return [draw(CHAIN, 150, 0), draw(CHAIN, 250, 1) + 3, draw(broken, 200, 2)]


@pytest.mark.parametrize("kind", [LatentGraphicalLasso, JointGraphicalLasso])
@pytest.mark.filterwarnings("ignore:The variables", "ignore:Skipping check")
def test_passes_the_estimator_checks(kind):
    check_estimator(kind(0.1, 0.2, penalize_diagonal=True, tol=1e-9))


def test_given_penalties_solve_the_covariance(confounded):
    model = LatentGraphicalLasso(0.1, 0.5).fit(confounded)
    result = gista.solve_latent(covariance(confounded), 0.1, 0.5)
    for name in ("sparse_part", "low_rank_part", "precision", "covariance", "loadings", "rank"):
        assert_allclose(getattr(model, f"{name}_"), getattr(result, name), atol=1e-3)
    density = stats.multivariate_normal(confounded.mean(axis=0), model.covariance_)
    assert model.score(confounded) == pytest.approx(density.logpdf(confounded).mean())


def test_ebic_finds_the_hidden_cause_and_the_edges_in_any_units():
    p, units = 24, np.geomspace(1e-3, 1e3, 24)
    pairs = np.eye(p) - np.kron(np.eye(p // 2), [[0, 0.5], [0.5, 0]])
    X = (draw(pairs, 600, 0) + draw(np.eye(1), 600, 1)) * units
    model = LatentGraphicalLasso().fit(X)
    assert model.rank_ == 1
    assert {edge[:2] for edge in model.edges()[:12]} == {(i, i + 1) for i in range(0, p, 2)}
    assert len(model.edges()) < 30
    assert_allclose(model.covariance_.diagonal(), X.var(axis=0), rtol=1e-2)
    assert_allclose(model.loadings_ @ model.loadings_.T, model.low_rank_part_, rtol=1e-6)


def test_latent_ebic_counts_the_low_rank_part(confounded):
    model = LatentGraphicalLasso(alphas=[0.1], betas=[0.2], standardize=False).fit(confounded)
    edges, rank = len(model.edges()), model.rank_
    assert rank > 1
    parameters = edges + sum(P - k for k in range(rank))
    expected = deviance(confounded, model.precision_) + parameters * np.log(300)
    assert model.criterion_[0, 0] == pytest.approx(expected + 2 * edges * np.log(P))


@pytest.mark.parametrize("coupling", ["group", "fused", "sequential"])
def test_joint_ebic_counts_fused_values_once(tables, coupling):
    model = JointGraphicalLasso(0.02, betas=[0.02], coupling=coupling).fit(tables)
    entries = model.precisions_[:, *np.triu_indices(P, 1)].T
    free = {
        "group": np.count_nonzero(entries),
        "fused": sum(len(set(entry) - {0}) for entry in entries),
        "sequential": sum(
            (a != 0) + (b not in (0, a)) * 1 + (c not in (0, b)) for a, b, c in entries
        ),
    }
    assert coupling == "group" or free[coupling] < free["group"]
    expected = sum(map(deviance, tables, model.precisions_))
    expected += free[coupling] * (np.log(600) + 2 * np.log(P))
    assert model.criterion_[0, 0] == pytest.approx(expected)


def test_cross_validation_scores_the_held_out_rows(confounded):
    betas = [5, 0.5, 0.05]
    model = LatentGraphicalLasso(0.1, betas=betas, criterion="cv", cv=3, tol=1e-9).fit(confounded)
    expected = [
        sum(
            deviance(
                confounded[test], LatentGraphicalLasso(0.1, b).fit(confounded[train]).precision_
            )
            for train, test in KFold(3).split(confounded)
        )
        for b in betas
    ]
    assert_allclose(model.criterion_, [expected], rtol=1e-3)
    assert model.beta_ == betas[np.argmin(expected)]


@pytest.mark.parametrize(("coupling", "criterion"), [("group", "cv"), ("fused", "ebic")])
def test_the_search_finds_the_shared_chain(tables, coupling, criterion):
    model = JointGraphicalLasso(coupling=coupling, criterion=criterion, cv=2, alphas=6, betas=4)
    shared = set(model.fit(tables).solution_.shared_edges())
    assert shared >= {(i, i + 1) for i in range(P - 1) if i != 4}
    assert len(shared) < 35
    assert (model.precisions_[0, 0, 1] == model.precisions_[1, 0, 1]) == (coupling == "fused")


def test_a_choice_at_the_edge_of_the_grid_is_warned_of(confounded):
    with pytest.warns(UserWarning, match="chosen beta, 2, .* the smallest tried"):
        LatentGraphicalLasso(1.5, betas=[2, 10, 20]).fit(confounded)


@pytest.mark.filterwarnings("ignore:Input signals")
def test_reproduces_nilearn(tables):
    connectome = pytest.importorskip("nilearn.connectome")
    theirs = connectome.GroupSparseCovariance(alpha=0.05, tol=1e-11, max_iter=60).fit(tables)
    model = JointGraphicalLasso(0, 0.05, tol=1e-10).fit(tables)
    assert_allclose(model.precisions_, theirs.precisions_.transpose(2, 0, 1), atol=1e-4)


def test_every_form_of_the_groups_gives_one_fit(tables):
    names, columns = ["Jan", "Feb", "Mar"], list("abcdefghij")
    frames = {name: pd.DataFrame(X, columns=columns) for name, X in zip(names, tables, strict=True)}
    X, y = pd.concat(frames.values()), np.repeat(names, list(map(len, tables)))
    shuffled = np.random.default_rng(0).permutation(len(y))
    months = pd.Series(pd.Categorical(y, names)).iloc[shuffled]
    model = JointGraphicalLasso(0.02, 0.02, coupling="sequential", tol=1e-10)
    expected = gista.solve_joint(
        list(map(covariance, tables)),
        0.02,
        0.02,
        coupling="sequential",
        group_weights=[len(one) / len(y) for one in tables],
        tol=1e-10,
    )
    densities = [
        stats.multivariate_normal(one.mean(axis=0), W).logpdf(one)
        for one, W in zip(tables, expected.covariances, strict=True)
    ]
    for data in [(tables, names), (frames,), (X, y), (X.iloc[shuffled], months)]:
        assert model.fit(*data).groups_ == tuple(names)
        assert_allclose(model.precisions_, expected.precisions, atol=1e-4)
        assert model.score(*data) == pytest.approx(np.concatenate(densities).mean())
    stored = pickle.dumps(model)
    assert b"gista._" not in stored
    assert pickle.loads(stored).solution_["Feb"].edges()[0].source in columns
    assert_array_equal(model.feature_names_in_, columns)


def test_one_sample_for_each_time_point():
    X = draw(CHAIN[:4, :4], 30, 0)
    model = JointGraphicalLasso(0.002, 10, coupling="sequential", fuse_diagonal=True)
    pooled = gista.solve(covariance(X), 30 * 0.002).precision
    assert_allclose(model.fit(X, np.arange(30)).precisions_, [pooled] * 30, atol=5e-3)


@pytest.mark.parametrize(
    ("options", "data", "message"),
    [
        ({}, lambda t: (t[0],), "name each row's group"),
        ({}, lambda t: (t[0], [0, 1]), "each of 150 rows"),
        ({}, lambda t: (t[0], [np.nan] + [1] * 149), "none may be missing"),
        ({}, lambda t: ([t[0], t[1][:, :4]],), "In group 1: X has 4 columns"),
        ({}, lambda t: ([t[0], t[1] * np.arange(P)],), "In group 1: .*0 has zero variance"),
        ({"criterion": "cv"}, lambda t: ([t[0], t[1][:2]],), "Use fewer folds"),
        ({"criterion": "aic"}, lambda t: (t,), "criterion must be"),
        ({"beta": -1}, lambda t: (t,), "beta must be None or a number"),
        ({"betas": []}, lambda t: (t,), "betas must be a count"),
        ({"coupling": "tied"}, lambda t: (t,), "coupling must be one of"),
        ({"group_weights": [1, 2]}, lambda t: (t,), "each of the 3 groups"),
    ],
)
@pytest.mark.filterwarnings("ignore:The least populated")
def test_bad_input_is_named(tables, options, data, message):
    with pytest.raises(ValueError, match=message):
        JointGraphicalLasso(**options).fit(*data(tables))
