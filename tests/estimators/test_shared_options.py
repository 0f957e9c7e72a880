"""What all estimators take, and what all that search take."""

import inspect

import joblib
import numpy as np
import pandas as pd
import pytest
from clocks import run_out_of_time
from numpy.testing import assert_allclose, assert_array_equal
from sklearn.base import clone

import gista
from gista._runtime import progress
from gista._selection import search

pytestmark = pytest.mark.filterwarnings("ignore:The chosen")
SELECTORS = [
    gista.GraphicalLassoCV(cv=3, n_refinements=2, tol=1e-8),
    gista.GraphicalLassoEBIC(alphas=12),
    gista.GraphicalLassoStARS(alphas=6, n_subsamples=6, random_state=0),
    gista.AdaptiveGraphicalLasso(n_reweights=1),
    gista.JointGraphicalLasso(alphas=4, betas=3),
    gista.LatentGraphicalLasso(alphas=4, betas=3, criterion="cv", cv=2),
]


def every(models):
    return pytest.mark.parametrize("model", models, ids=lambda model: type(model).__name__)


def fit(model, X):
    groups = np.arange(len(X)) % 2 if isinstance(model, gista.JointGraphicalLasso) else None
    return model.fit(X, groups)


@pytest.fixture
def frame():
    X = gista.datasets.make_sparse_gaussian(6, 400, density=0.5, random_state=0).samples
    return pd.DataFrame(X * np.linspace(1, 3, 6), columns=list("abcdef"))


@pytest.mark.parametrize(
    ("options", "method"),
    [({"standardize": True}, "pearson"), ({"method": "kendall"}, "kendall")],
)
def test_a_given_penalty_applies_to_the_correlations_that_were_asked_for(frame, options, method):
    R = frame.corr(method).to_numpy()
    R = np.sin(np.pi / 2 * R) if method == "kendall" else R
    model = gista.GraphicalLasso(0.1, **options).fit(frame)
    scale = frame.std(ddof=0).to_numpy()
    slack, linked = model.covariance_ / np.outer(scale, scale) - R, model.precision_ != 0
    assert_allclose(slack[linked], 0.1 * (np.sign(model.precision_) - np.eye(6))[linked], atol=1e-8)


def test_standardised_cross_validation_ignores_units(frame):
    model = gista.GraphicalLassoCV(standardize=True, cv=3)
    expected = clone(model).fit(frame).partial_correlation_
    assert_allclose(
        model.fit(frame * [1e3, 1, 1e-3, 5, 1, 1]).partial_correlation_, expected, atol=1e-6
    )


@every([*SELECTORS, gista.GraphicalLasso(0.1), gista.GraphicalLassoEBIC(alphas=8, refit=True)])
@pytest.mark.parametrize("options", [{}, {"method": "mixed", "missing": "pairwise"}])
def test_fixed_penalties_give_the_same_fit(model, frame, options):
    if options:
        frame = frame.assign(a=frame.a.round().clip(-2, 2), b=frame.b.mask(frame.index < 20))
    model = fit(clone(model).set_params(**options), frame)
    fixed = model.with_fixed_penalties()
    assert not hasattr(fixed, "precision_")
    assert_allclose(fit(fixed, frame).precision_, model.precision_, atol=2e-3)
    if options:  # a column stays ordinal, whatever levels other data have
        other = frame.assign(a=(3 * frame.c).round())
        assert_array_equal(fit(fixed, other).ordinal_, model.ordinal_)


@every(SELECTORS)
def test_a_search_out_of_time_keeps_its_first_penalty(model, frame):
    with pytest.warns(gista.ConvergenceWarning, match="max_time") as caught:
        model = fit(clone(model).set_params(max_time=0), frame)
    assert caught[0].filename == __file__
    assert model.alpha_ == model.alphas_[0]
    assert model.gap_ <= model.tol


def test_a_search_out_of_time_keeps_its_best_so_far(frame, monkeypatch):
    full = gista.GraphicalLassoEBIC(alphas=30).fit(frame)
    run_out_of_time(monkeypatch, search, "score_task", calls=6)
    with pytest.warns(gista.ConvergenceWarning, match="best so far"):
        model = clone(full).set_params(max_time=650).fit(frame)
    assert 3 < len(model.ebic_) < 10
    assert_allclose(model.ebic_, full.ebic_[: len(model.ebic_)], atol=0.1)
    assert model.alpha_ == full.alphas_[full.ebic_[: len(model.ebic_)].argmin()]


@every(SELECTORS)
@pytest.mark.parametrize(
    "options", [{"max_time": 600}, {"n_jobs": 2}, {"n_jobs": 3, "max_time": 600}]
)
def test_jobs_and_ample_time_change_nothing(model, frame, options, capsys):
    expected = fit(clone(model), frame)
    with joblib.parallel_config(backend="threading"):
        model = fit(clone(model).set_params(progress=True, **options), frame)
    assert "solves" in capsys.readouterr().err
    assert model.alpha_ == pytest.approx(expected.alpha_, rel=1e-3)
    assert_allclose(model.precision_, expected.precision_, atol=1e-3)


@every([*SELECTORS, gista.GraphicalLasso(0.1)])
def test_the_summary_tells_the_data_the_choice_and_the_proof(model, frame):
    assert {"missing", "ordinal", "pseudocount", "standardize"} < set(
        inspect.signature(type(model)).parameters
    )
    model = fit(clone(model).set_params(method="spearman"), frame)
    alpha = getattr(model, "alpha_", 0.1)
    for fact in "400 rows", "Spearman", f"{len(model.edges())} edges", f"{alpha:.4g}", "gap":
        assert fact in model.summary()


@pytest.mark.parametrize(("terminal", "patience"), [(True, 0), (True, 600), (False, 0)])
def test_a_bar_appears_only_in_a_terminal_and_after_a_while(
    frame, monkeypatch, capsys, terminal, patience
):
    monkeypatch.setattr(progress, "_PATIENCE", patience)
    monkeypatch.setattr("sys.stderr.isatty", lambda: terminal)
    gista.inference.bootstrap(gista.GraphicalLassoCV(cv=2, n_refinements=1), frame, 2)
    shown = capsys.readouterr().err
    assert ("resamples" in shown) == (terminal and not patience)
    assert shown.count("solves: 100%") <= 2  # the refits' own bars stay hidden
