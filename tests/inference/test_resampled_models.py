"""Resampling joint and temporal fits, and fits with covariates."""

import pickle

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from unpenalised import Unpenalised, chain, chain_precision, partial

import gista
from gista.inference import bootstrap, compare, stability

TABLES = {"weak": chain(150, 4, 0, 0.0), "strong": chain(600, 4, 1, 0.45)}
STACKED, GROUP = np.vstack(list(TABLES.values())), np.repeat(list(TABLES), [150, 600])


def joint():
    return gista.JointGraphicalLasso(1e-4, 1e-4, n_threads=1)


def fitted_tables(monkeypatch, cls, method):
    seen, original = [], getattr(cls, method)

    def recorded(self, table, **options):
        seen.append(table)
        return original(self, table, **options)

    monkeypatch.setattr(cls, method, recorded)
    return seen


def test_each_group_of_a_joint_fit_has_its_own_spread():
    result, fit = bootstrap(joint(), TABLES, 60, random_state=0), joint().fit(TABLES)
    assert_allclose(result.partial_correlation, fit.partial_correlation_)
    result = pickle.loads(pickle.dumps(result))
    assert list(result.groups) == list(TABLES)
    for (name, X), precision, weight in zip(
        TABLES.items(), fit.precisions_, (0, 0.45), strict=True
    ):
        assert_allclose(result.groups[name].partial_correlation, partial(precision))
        low, high = result.groups[name].interval(0.8)
        expected = 2 * 1.28 * (1 - partial(chain_precision(4, weight)) ** 2) / np.sqrt(len(X))
        assert np.mean((high - low).diagonal(1) / expected.diagonal(1)) == pytest.approx(
            1, abs=0.25
        )


def test_a_joint_fit_is_resampled_within_groups(monkeypatch):
    seen = fitted_tables(monkeypatch, gista.JointGraphicalLasso, "_fit")
    order = np.random.default_rng(0).permutation(750)
    X, y = STACKED[order], GROUP[order]
    place = {row[0]: k for name in TABLES for k, row in enumerate(X[y == name])}
    bootstrap(joint(), X, 3, y=y, block_size=10, random_state=0)
    for table in seen[1:]:
        for name, part in zip(table.group_names, table.by_group(), strict=True):
            assert np.isin(part.values[:, 0], TABLES[name][:, 0]).all()
            places = np.reshape([place[x] for x in part.values[:, 0]], (-1, 10))
            assert places.size == len(TABLES[name])
            assert (np.diff(places) % places.size == 1).all()
    seen.clear()
    bootstrap(joint(), STACKED, 5, y=GROUP, clusters=np.arange(750) // 30, random_state=0)
    assert [np.bincount(table.groups).tolist() for table in seen] == [[600, 150]] * 6


def test_a_cluster_that_spans_groups_stays_whole(monkeypatch):
    seen = fitted_tables(monkeypatch, gista.JointGraphicalLasso, "_fit")
    X = chain(60, 4)
    bootstrap(joint(), [X, X], 3, clusters=np.tile(np.arange(60), 2), random_state=0)
    for first, second in (table.by_group() for table in seen[1:]):
        assert_array_equal(first.values, second.values)
        assert len(np.unique(first.values, axis=0)) < 60


def diary(days=40):
    X = np.random.default_rng(0).normal(size=(days, 10, 3))
    X[:, 1:, 2] += 0.8 * X[:, :-1, 0]
    table = pd.DataFrame(X.reshape(-1, 3), columns=list("abc"))
    return table.assign(day=np.arange(days).repeat(10), beep=np.tile(np.arange(10), days))


def test_a_temporal_fit_has_intervals_for_its_directed_edges():
    model, table = gista.GraphicalVAR(0.05, 0.05, n_threads=1), diary()
    result = bootstrap(model, table, 30, times="beep", runs="day", random_state=0)
    model.fit(table, times="beep", runs="day")
    assert (result.labels, result.block_size) == (("a", "b", "c"), 7)
    assert_allclose(result.partial_correlation, model.partial_correlation_)
    assert_allclose(result.temporal.partial_correlation, model.partial_directed_correlation_)
    first = pd.DataFrame(result.temporal.edges()).iloc[0]
    assert (first.source, first.target, first.inclusion) == ("a", "c", 1)
    assert 0.45 < first.low < first.weight < first.high < 0.8 / np.hypot(1, 0.8) + 0.08
    assert result.temporal.edge_difference(("a", "c"), ("c", "a")).low > 0.3
    with pytest.raises(ValueError, match="undirected"):
        result.temporal.centrality_difference("a", "b")


def test_pairs_of_rows_stay_whole_and_follow_their_clusters(monkeypatch):
    seen = fitted_tables(monkeypatch, gista.GraphicalVAR, "_fit_pairs")
    table = diary(12).sample(frac=1, random_state=0)
    model = gista.GraphicalVAR(0.1, 0.1, n_threads=1)
    bootstrap(model, table, 4, times="beep", runs="day", clusters=table.day // 2, random_state=0)
    whole, *resamples = (pairs.table for pairs in seen)
    for drawn in resamples:
        copies = (whole.values[:, None] == drawn.values).all(axis=2).sum(axis=1).reshape(6, 18)
        assert (copies == copies[:, :1]).all()
        assert copies.sum() == len(drawn.values) == 108


AGE = np.random.default_rng(5).normal(size=400)
SITE = np.random.default_rng(6).choice(["north", "south"], 400)
COVARIATES = pd.DataFrame({"age": AGE, "site": SITE})
CLEAN = chain(400, 4)
CONFOUNDED = CLEAN + np.outer(AGE, [3, -2, 1, 4]) + np.outer(SITE == "north", [5, 5, -5, 1])
CALLS = {
    "bootstrap": lambda m, X, Z: bootstrap(m, X, 9, covariates=Z, random_state=0).interval(),
    "stability": lambda m, X, Z: stability(m, X, 10, covariates=Z, random_state=0).correlations[
        "edge"
    ],
    "compare": lambda m, X, Z: (
        compare(
            m, X[:150], X[150:], 9, covariates=(Z[:150], Z[150:]), random_state=0
        ).permuted_structure
    ),
    "subjects": lambda m, X, Z: (
        compare(
            m,
            *np.reshape(X, (2, 5, 40, 4)),
            9,
            covariates=[[Z[k : k + 40] for k in range(at, at + 200, 40)] for at in (0, 200)],
            random_state=0,
        ).permuted_structure
    ),
}


@pytest.mark.parametrize("call", CALLS.values(), ids=CALLS)
@pytest.mark.parametrize(
    "model", [gista.GraphicalLasso(0.05), gista.AutoGraphicalLasso(method="pearson", max_time=60)]
)
def test_covariates_follow_their_rows(call, model):
    # Their effects cancel exactly, in every resample, only if each row keeps its own.
    assert_allclose(call(model, CONFOUNDED, COVARIATES), call(model, CLEAN, COVARIATES), atol=1e-5)


@pytest.mark.parametrize(
    ("model", "given"),
    [(joint(), {"y": np.arange(400) % 2}), (gista.GraphicalVAR(0.05, 0.05, n_threads=1), {})],
)
def test_covariates_reach_joint_and_temporal_fits(model, given):
    first, second = (
        bootstrap(model, X, 3, covariates=COVARIATES, random_state=0, **given).interval()
        for X in (CONFOUNDED, CLEAN)
    )
    assert_allclose(first, second, atol=1e-4)


def test_forgotten_covariates_are_warned_of():
    model = gista.GraphicalLasso(0.05).fit(CONFOUNDED, covariates=COVARIATES)
    with pytest.warns(UserWarning, match="fitted with covariates"):
        bootstrap(model, CONFOUNDED, 2)


@pytest.mark.parametrize(
    ("call", "error", "message"),
    [
        (lambda: stability(joint(), CLEAN), TypeError, "stability.*JointGraphicalLasso"),
        (lambda: stability(gista.GraphicalVAR(), CLEAN), TypeError, "stability.*GraphicalVAR"),
        (lambda: compare(joint(), CLEAN, CLEAN), TypeError, "compare.*JointGraphicalLasso"),
        (lambda: bootstrap(joint(), CLEAN), ValueError, "name each row's group"),
        (lambda: bootstrap(joint(), TABLES, block_size=150), ValueError, "smallest group"),
        (lambda: bootstrap(joint(), STACKED, y=GROUP, clusters=GROUP), ValueError, "in each group"),
        (lambda: bootstrap(Unpenalised(), CLEAN, y=SITE), ValueError, "y cannot go"),
        (lambda: bootstrap(Unpenalised(), CLEAN, runs=SITE), ValueError, "runs cannot go"),
        (lambda: bootstrap(Unpenalised(), CLEAN, covariates=AGE), ValueError, "gista's own"),
        (lambda: bootstrap(gista.GraphicalVAR(), CLEAN, sample_weight=1), ValueError, "sample_w"),
        (lambda: compare(gista.GraphicalLasso(), CLEAN, CLEAN, covariates=AGE), ValueError, "pair"),
    ],
)
def test_what_cannot_be_resampled_is_refused_by_name(call, error, message):
    with pytest.raises(error, match=message):
        call()
