"""Searches on many variables skip or roughen fits that cannot win, and must choose as if not."""

import pickle

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal

import gista
from gista._selection import paces, refinement, stars

pytestmark = [
    pytest.mark.filterwarnings("ignore:The chosen"),
    pytest.mark.skipif(gista.backend == "numpy", reason="the searches are the same, but slow"),
]


def chains(n, p, r, seed=0):
    """Rows from chains of five variables."""
    steps = np.arange(5)
    root = np.linalg.cholesky(np.kron(np.eye(p // 5), r ** abs(steps[:, None] - steps)))
    return np.random.default_rng(seed).normal(size=(n, p)) @ root.T


@pytest.mark.parametrize("r", [0.0, 0.6, 0.95])
def test_ebic_leaves_out_only_what_loses(r):
    X = chains(60, 210, r)
    S, model = np.corrcoef(X.T), gista.GraphicalLassoEBIC(alphas=30, min_ratio=0.05).fit(X)
    assert "ebic_" not in vars(model)
    expected = []
    for alpha in model.alphas_:
        theta = gista.solve(S, alpha, tol=1e-8).precision
        loss = (S * theta).sum() - np.linalg.slogdet(theta)[1]
        expected.append(60 * loss + np.count_nonzero(np.triu(theta, 1)) * np.log(60 * 210**2))
    assert model.alpha_ == model.alphas_[np.argmin(expected)]
    assert_allclose(model.ebic_, expected, rtol=0.1)
    assert model.ebic_.min() == pytest.approx(min(expected), rel=1e-6)


@pytest.mark.parametrize(("n", "r"), [(40, 0.0), (40, 0.7), (1000, 0.6)])
def test_cross_validation_leaves_out_only_what_loses(n, r, monkeypatch):
    X = chains(n, 205, r)
    thrifty = gista.GraphicalLassoCV(cv=2, n_refinements=3).fit(X)
    monkeypatch.setattr(refinement, "COSTLY_VARIABLES", 1000)
    full = gista.GraphicalLassoCV(cv=2, n_refinements=3).fit(X)
    assert thrifty.alpha_ == full.alpha_
    for name, column in full.cv_results_.items():
        assert_allclose(thrifty.cv_results_[name], column, rtol=1e-3, atol=0.05)


def test_cross_validation_neither_chooses_by_rough_scores_nor_reports_them():
    X = chains(80, 205, 0.7)
    alphas = [0.9, *np.geomspace(0.4, 0.25, 12), 0.1]
    model = gista.GraphicalLassoCV(cv=2, alphas=alphas).fit(X)
    expected = np.zeros(len(alphas))
    for train, test in [(X[:40], X[40:]), (X[40:], X[:40])]:
        for k, alpha in enumerate(alphas):
            theta = gista.solve(np.cov(train.T, bias=True), alpha, tol=1e-9).precision
            loss = (np.cov(test.T, bias=True) * theta).sum() - np.linalg.slogdet(theta)[1]
            expected[k] -= (loss + 205 * np.log(2 * np.pi)) / 4
    assert model.alpha_ == alphas[expected.argmax()]
    assert_allclose(model.cv_results_["mean_test_score"][:-1], expected, rtol=0, atol=5e-3)


@pytest.mark.parametrize("seed", range(4))
def test_a_descent_goes_on_past_the_penalties_that_let_no_edge_in(seed):
    """Their fits are all the same, so only rounding could make three of them worse in a row."""
    common = np.random.default_rng(seed).normal(size=(600, 1))
    X = chains(600, 20, 0.5, seed) + 2 * common
    model = gista.LatentGraphicalLasso(alphas=30, betas=[2.0, 1.0, 0.5]).fit(X)
    assert np.isfinite(model.criterion_[:12]).all()
    assert len(model.edges()) >= 16  # the chains' own


@pytest.mark.parametrize(
    ("model", "name"),
    [
        (gista.GraphicalLassoEBIC(alphas=12, min_ratio=0.05), "ebic_"),
        (gista.AdaptiveGraphicalLasso(n_reweights=0), "ebic_"),
        (gista.GraphicalLassoCV(cv=2, alphas=[0.8, 0.4, 0.2, 0.1, 0.05]), "cv_results_"),
    ],
)
def test_scores_read_later_are_of_the_fit_and_pickle_without_its_rows(model, name):
    X = chains(40, 205, 0.6)
    expected, row = getattr(model.fit(X), name), X[0, :3].tobytes()
    model.fit(X)
    assert name not in vars(model)
    X[:] = 0
    stored = pickle.dumps(model.set_params(tol=1.0))
    assert row not in stored
    assert b"gista._selection" not in stored
    np.testing.assert_equal(getattr(pickle.loads(stored), name), expected)


def test_stars_is_exact_up_to_its_choice(monkeypatch):
    X, model = chains(100, 205, 0.6), gista.GraphicalLassoStARS(n_subsamples=4, random_state=0)
    rough = vars(model.fit(X)).copy()
    monkeypatch.setattr(stars, "COSTLY_VARIABLES", 1000)
    assert model.fit(X).alpha_ == rough["alpha_"]
    assert_array_equal(model.edge_frequencies_, rough["edge_frequencies_"])
    assert_allclose(model.instability_, rough["instability_"], rtol=0.02)


@pytest.mark.parametrize("r", [0.0, 0.6, 0.95])
def test_stars_stops_early_at_the_same_choice(r):
    X = chains(100, 205, r)
    early, full = (
        gista.GraphicalLassoStARS(
            threshold=0.02, n_subsamples=8, early_stop=stop, random_state=0
        ).fit(X)
        for stop in (True, False)
    )
    assert early.alpha_ == full.alpha_
    assert_allclose(early.instability_, full.instability_[: len(early.alphas_)], rtol=0.02)


@pytest.mark.parametrize("latent", [False, True])
def test_two_penalties_choose_as_exact_solves_do_on_any_threads(latent, monkeypatch):
    X = chains(400, 70, 0.5) + 0.5 * np.random.default_rng(1).normal(size=(400, 1))
    kind, data = (
        (gista.LatentGraphicalLasso, X)
        if latent
        else (gista.JointGraphicalLasso, [X[:200], X[200:]])
    )
    one, two = (kind(alphas=6, betas=4, n_threads=count).fit(data) for count in (1, 2))
    assert_array_equal(one.criterion_, two.criterion_)
    monkeypatch.setattr(paces, "_ROUGH_VARIABLES", 1000)
    exact = kind(alphas=6, betas=4).fit(data)
    assert (one.alpha_, one.beta_) == (exact.alpha_, exact.beta_)
    assert np.nanmin(one.criterion_) == pytest.approx(np.nanmin(exact.criterion_), rel=1e-4)
