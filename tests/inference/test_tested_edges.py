"""`CovarianceSelection` in each call of gista.inference."""

import numpy as np
import pytest
from numpy.testing import assert_allclose
from unpenalised import chain

import gista
from gista.inference import bootstrap, centrality, communities, compare, stability

X = chain(400, 5)
RATINGS = np.where(
    np.random.default_rng(0).random(X.shape) < 0.05, np.nan, np.digitize(X, [-1, 0, 1])
)


class OneByOne:
    def fit(self, X):
        self.precision_ = gista.CovarianceSelection().fit(X).precision_


@pytest.mark.parametrize("table", [X, RATINGS], ids=["continuous", "ratings with holes"])
@pytest.mark.parametrize(
    "call",
    [
        lambda model, X: bootstrap(model, X, 8, random_state=0).interval(0.5),
        lambda model, X: stability(model, X, 4, drops=[0.3], random_state=0).correlations["edge"],
        lambda model, X: compare(model, X[:200], X[200:], 4, random_state=0).permuted_strength,
    ],
    ids=["bootstrap", "stability", "compare"],
)
def test_its_refits_are_those_of_a_loop_over_fit(call, table):
    assert_allclose(call(gista.CovarianceSelection(), table), call(OneByOne(), table), atol=5e-3)


def test_two_chains_have_their_centres_and_are_two_communities():
    pytest.importorskip("networkx")
    fit = gista.CovarianceSelection(fdr=0.01).fit(np.c_[chain(2000, 3), chain(2000, 3, 1)])
    assert centrality(fit)["betweenness"].tolist() == [0, 1, 0, 0, 1, 0]
    assert [*communities(fit).values()] == [0, 0, 0, 1, 1, 1]


def test_repeated_rows_do_not_fill_the_resamples_of_a_wide_table_with_edges():
    noise = np.random.default_rng(0).normal(size=(80, 200))
    noise[:, 1] += 2 * noise[:, 0]
    result = bootstrap(gista.CovarianceSelection(), noise, 4, random_state=0)
    assert result.inclusion[0, 1] == 1
    assert np.triu(result.inclusion).sum() < 20  # edges in a resample, of 19,900 pairs
