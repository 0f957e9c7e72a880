"""Tables on which an exact optimum would still be a false finding."""

import warnings

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy import stats
from sklearn.base import clone
from sklearn.datasets import load_wine

import gista
from gista import GraphicalLassoEBIC as EBIC
from gista import JointGraphicalLasso as Joint
from gista._data.intake import read_table
from gista._data.reading import Reading
from gista.inference import bootstrap, compare, stability

pytestmark = pytest.mark.filterwarnings("ignore:The chosen")
rng = np.random.default_rng
N = pd.DataFrame(rng(0).normal(size=(300, 10)), columns=list("abcdefghij"))
every_selector = pytest.mark.parametrize(
    "model",
    [
        EBIC(alphas=20),
        gista.GraphicalLassoCV(),
        gista.GraphicalLassoStARS(random_state=0),
        gista.AdaptiveGraphicalLasso(),
        gista.LatentGraphicalLasso(alphas=4, betas=2),
        Joint(alphas=4, betas=2),
    ],
    ids=lambda model: type(model).__name__,
)


def chain(n, p, r):
    return rng(0).normal(size=(n, p)) @ np.linalg.cholesky(r ** abs(np.arange(p) - np.c_[:p])).T


def fit(model, X):
    return model.fit(X, np.arange(len(X)) % 2 if isinstance(model, Joint) else None)


@pytest.mark.parametrize("share", [0.5, 0.1, 0.01])
def test_the_reliability_of_a_yes_or_no_item_has_its_closed_form(share):
    expected = stats.norm.pdf(stats.norm.ppf(share)) ** 2 / (share * (1 - share))
    X = np.c_[np.arange(1000) < 1000 * share, rng(0).normal(size=1000)]
    information = read_table(X, Reading("mixed")).estimate().information
    assert information[0, 1] == pytest.approx(1000 * expected)


@every_selector
@pytest.mark.filterwarnings("ignore:In group")
def test_rare_independent_answers_are_not_linked(model):
    model = fit(clone(model).set_params(method="polychoric"), rng(1).random((200, 12)) < 0.02)
    assert len(model.edges()) <= 2


def test_rare_answers_that_go_together_are_still_linked():
    edges = EBIC(method="polychoric").fit(chain(5000, 5, 0.7) > 1.5).edges()
    assert {edge[:2] for edge in edges[:4]} == {(i, i + 1) for i in range(4)}


@every_selector
def test_a_pair_with_few_shared_rows_is_named_and_not_linked(model):
    X = N.assign(b=N.b.mask(N.index >= 150), c=N.c.mask(N.index < 144), e=N.d + N.e)
    X.loc[144:149, "c"] = -X.loc[144:149, "b"] + 0.2 * N.loc[144:149, "j"]
    with pytest.warns(UserWarning, match="'b' and variable 'c' share only [36] rows"):
        model = fit(clone(model).set_params(missing="pairwise"), X)
    assert abs(model.partial_correlation_[1, 2]) < 0.1
    assert model.edges()[0][:2] == ("d", "e")


@pytest.mark.parametrize(("n", "method"), [(30, "spearman"), (45, "kendall"), (30, "pearson")])
def test_resamples_with_few_distinct_rows_do_not_run_away(n, method):
    with pytest.warns(UserWarning, match="distinct") as caught:
        result = bootstrap(EBIC(method=method), chain(n, 25, 0), 10, random_state=0)
    assert np.triu(result.inclusion).sum() < 3
    assert "Drop" not in str(caught[0].message)


def test_an_empty_network_on_wide_correlated_data_is_blamed_on_ebic():
    factors = rng(0).normal(size=(30, 1)) + 0.4 * rng(1).normal(size=(30, 80))
    with pytest.warns(UserWarning, match="do hold edges.*StARS"):
        assert not EBIC(alphas=10, min_ratio=0.5).fit(factors).edges()
    with pytest.warns(UserWarning, match="may hold no edges"):
        EBIC(alphas=10, min_ratio=0.5).fit(chain(30, 80, 0))


@pytest.mark.filterwarnings("error")
def test_a_default_grid_of_beta_extends_itself():
    unrelated = [chain(2000, 6, 0.6), chain(2000, 6, -0.6)[:, [0, 2, 4, 1, 3, 5]]]
    model = Joint(coupling="fused").fit(unrelated)
    assert len(model.betas_) > 8
    assert model.criterion_.shape == (len(model.alphas_), len(model.betas_))
    assert model.beta_ > model.betas_[-1]


def test_taxa_that_a_group_lacks_are_not_linked_there():
    counts = rng(0).poisson(30 * np.exp(N + N.a.to_numpy()[:, None]))
    counts[:150, :2] = 0
    with pytest.warns(UserWarning, match="In group 0, the variables 0, 1 are constant"):
        model = Joint(0.02, 0.01, method="clr").fit([counts[:150], counts[150:]])
    assert abs(model.solution_[0].partial_correlation[0, 1]) < 0.05


def test_groups_on_different_scales_are_named_and_can_be_standardised():
    Y = N.assign(b=N.a + N.b)
    with pytest.warns(UserWarning, match="5.0 times as widely in group 1.*'each'"):
        Joint(alphas=3, betas=2).fit([Y, 5 * Y])
    with warnings.catch_warnings():
        warnings.simplefilter("error")
        model = Joint(0.05, 0.05, standardize="each").fit([Y, 5 * Y])
        Joint(0.05, 0.05).fit([np.exp(N[:100]), np.exp(N[100:])])
    assert_allclose(model.precisions_[0], 25 * model.precisions_[1], atol=1e-3)
    assert model.solution_[0].edges()[0][:2] == ("a", "b")


@pytest.mark.parametrize("kind", [gista.LatentGraphicalLasso, Joint])
def test_units_that_decide_the_network_are_named(kind):
    wine = load_wine(as_frame=True).data.sample(frac=1, random_state=0)  # it comes sorted by kind
    with pytest.warns(UserWarning, match="'proline' spreads.*standardize=True"):
        fit(kind(0.2, betas=[0.5]), wine)
    with warnings.catch_warnings():
        warnings.simplefilter("error")
        fit(kind(0.2, betas=[0.5], standardize=True), wine)


def test_two_correlation_matrices_are_not_compared_in_silence():
    with pytest.warns(UserWarning, match="square and symmetric"):
        compare(gista.GraphicalLasso(0.5), N.corr(), N[:100].corr(), 2)


@pytest.mark.parametrize(
    "call",
    [
        lambda s: EBIC(alphas=2).fit(N, sample_weight=s),
        lambda s: Joint(0.1, 0.1).fit(N, s),
        lambda s: bootstrap(EBIC(alphas=2), N, 2, clusters=s),
        lambda s: bootstrap(EBIC(alphas=2), N, 2, sample_weight=s),
    ],
)
def test_a_series_in_another_order_than_the_rows_is_named(call):
    with pytest.warns(UserWarning, match="index of X in another order"):
        call(pd.Series(1 + np.arange(300) % 3)[::-1])


@pytest.mark.parametrize("model", [EBIC(alphas=10), gista.AdaptiveGraphicalLasso(0.1)])
def test_weights_follow_their_rows_into_resamples(model):
    X = N.iloc[:, :4].assign(b=N.b + N.a * np.where(N.index < 150, 1, -1))
    weights = np.where(N.index < 150, 1.9, 0.1)
    model = clone(model).fit(X, sample_weight=weights)
    edge = model.partial_correlation_[0, 1]
    low, high = bootstrap(model, X, 40, sample_weight=weights, random_state=0).interval()
    assert 0.3 < low[0, 1] < edge < high[0, 1]
    stable = stability(model, X, 10, drops=[0.2], sample_weight=weights, random_state=0)
    assert stable.correlations["edge"].min() > 0.9
    test = compare(model, X, X, 19, sample_weight=(weights, weights[::-1]), random_state=0)
    assert test.partial_correlations[0][0, 1] == pytest.approx(edge, abs=1e-3)
    assert test.structure_p == 0.05
    with pytest.warns(UserWarning, match="fitted with sample_weight"):
        bootstrap(model, X, 2)


def test_which_columns_are_ordinal_is_decided_on_all_groups():
    seven, eight = (N[:200].assign(a=np.arange(200) % levels) for levels in (7, 8))
    for tables in [seven, eight], [eight, seven]:
        assert not Joint(0.1, 0.1, method="mixed").fit(tables).ordinal_.any()


def test_the_tables_of_groups_are_matched_by_label():
    model = Joint(0.02, 0.01)
    expected = clone(model).fit([N[:150], N[150:]]).precisions_
    assert_array_equal(model.fit([N[:150], N.iloc[150:, ::-1]]).precisions_, expected)


def test_a_column_with_no_values_in_a_fold_is_not_called_constant():
    with pytest.raises(ValueError, match="'c' has no values in the training rows of fold 0"):
        gista.GraphicalLassoCV(missing="pairwise").fit(N.assign(c=N.c.mask(N.index >= 60)))


def test_joint_errors_keep_the_label():
    with pytest.raises(ValueError, match=r"In group 1: .*'c' has zero variance"):
        Joint(0.1, 0.1).fit([N, N.assign(c=0)])
