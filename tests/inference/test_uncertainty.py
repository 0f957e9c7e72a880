"""Each figure against its definition, and coverage and level by seeded simulation."""

import tracemalloc

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy import stats
from unpenalised import Unpenalised, chain, chain_precision, partial, recorder

from gista.inference import bootstrap, centrality, compare, debias, stability

SPARSE = Unpenalised(cut=0.15)
UPPER = np.triu_indices(6, 1)


def networks(tables):
    return np.array([partial(SPARSE.fit(table).precision_) for table in tables])


@pytest.mark.parametrize("level", [0.5, 0.9, 0.99])
def test_bootstrap_figures_are_those_of_the_refits(level):
    model, seen = recorder(Unpenalised(cut=0.15))
    result = bootstrap(
        model, pd.DataFrame(chain(200, 6), columns=list("abcdef")), 79, random_state=0
    )
    full, *refits = networks(seen)
    refits = np.array(refits)

    def ends(values):
        tails = [(1 - level) / 2, (1 + level) / 2]
        return np.array(stats.mstats.mquantiles(values.reshape(79, -1), tails, 0, 0, axis=0))

    assert_allclose(np.reshape(result.interval(level), (2, -1)), ends(refits), atol=1e-12)
    assert_allclose(result.inclusion, (refits != 0).mean(axis=0) - np.eye(6))
    table = pd.DataFrame(result.edges(level)).set_index(["source", "target"])
    assert len(table) == np.triu((refits != 0).any(axis=0), 1).sum()
    assert table["weight"].abs().is_monotonic_decreasing
    edge = refits[:, 1, 2]
    assert_allclose(table.loc["b", "c"], [full[1, 2], edge.mean(), *ends(edge)[:, 0], 1])

    found = result.edge_difference(("c", "b"), ("a", "f"), level)
    assert_allclose(found[:3], [full[1, 2] - full[0, 5], *ends(edge - refits[:, 0, 5])[:, 0]])
    assert found.significant
    strengths = abs(refits).sum(axis=2)
    found = result.centrality_difference("c", "d", level=level)
    assert_allclose(found[1:3], ends(strengths[:, 2] - strengths[:, 3])[:, 0])


def test_bootstrap_intervals_of_an_unshrunken_estimate_cover():
    truth = partial(chain_precision(6))[UPPER]
    results = (bootstrap(Unpenalised(), chain(200, 6, k), 49, random_state=k) for k in range(25))
    ends = np.array([result.interval(0.8) for result in results])[:, :, *UPPER]
    assert 0.73 < np.mean((ends[:, 0] <= truth) & (truth <= ends[:, 1])) < 0.87


def test_blocks_are_runs_and_clusters_stay_whole():
    rows = np.column_stack([np.arange(22), np.zeros(22)])
    model, seen = recorder()
    bootstrap(model, rows, 30, block_size=5, random_state=0)
    drawn = np.array(seen[1:])[:, :, 0]
    assert (np.delete(np.diff(drawn) % 22, np.s_[4::5], axis=1) == 1).all()
    assert len(np.unique(drawn[:, ::5])) == 22

    seen.clear()
    cluster = np.arange(22) % 4
    bootstrap(model, rows, 30, clusters=[f"school {k}" for k in cluster], random_state=0)
    copies = np.array([np.bincount(table[:, 0].astype(int), minlength=22) for table in seen[1:]])
    assert_array_equal(copies, copies[:, cluster])
    assert (copies[:, :4].sum(axis=1) == 4).all()
    assert copies.max() > 1


def test_memory_follows_the_edges():
    class Fixed:
        def fit(self, X):
            self.precision_ = chain_precision(200)

    tracemalloc.start()
    low, _ = bootstrap(Fixed(), np.zeros((5, 200)), 200).interval()
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert_allclose(low, partial(chain_precision(200)))
    assert peak < 200 * 200**2 * 8 / 5


def test_stability_correlates_each_subsample_with_the_whole():
    model, seen = recorder(Unpenalised(cut=0.15))
    communities = list("aaabbb")
    result = stability(model, chain(200, 6), 60, communities=communities, random_state=0)
    assert_allclose(result.dropped[:10], np.linspace(0.05, 0.75, 10))
    assert_allclose(
        [len(np.unique(t, axis=0)) for t in seen[1:]], 200 - 200 * result.dropped, atol=0.5
    )
    tables = [centrality(SPARSE.fit(table), communities) for table in seen]
    for name, found in result.correlations.items():
        values = networks(seen)[:, *UPPER] if name == "edge" else [table[name] for table in tables]
        with np.errstate(invalid="ignore"):
            expected = np.corrcoef(values)[0, 1:]
        assert_allclose(found, expected, atol=1e-9)
        passed = (expected.reshape(6, 10) > 0.7).all(axis=0)
        assert result.coefficient[name] == max(result.dropped[:10][passed], default=0)
    assert len(pd.DataFrame(result.curves())) == 8 * 10


def test_a_real_order_is_stable_and_noise_is_not():
    real, noise = (
        stability(Unpenalised(), chain(3000, 8, weight=weight), 60, random_state=0).coefficient
        for weight in (0.4, 0)
    )
    assert real["strength"] == 0.75
    assert noise["strength"] < 0.3


def test_comparison_counts_the_permutations_that_reach_the_observed():
    model, seen = recorder(Unpenalised(cut=0.15))
    X, Y = chain(150, 6), chain(100, 6, 1)
    Y[:, 0] *= -1
    result = compare(model, X, Y, 399, random_state=0)
    assert_array_equal(np.sort(np.vstack(seen[2:4]), axis=0), np.sort(np.vstack([X, Y]), axis=0))
    assert [len(table) for table in seen[:4]] == [150, 100, 150, 100]
    weights = networks(seen)[:, *UPPER]
    gaps, totals = abs(weights[::2] - weights[1::2]), abs(weights).sum(axis=1)
    assert_allclose(result.strengths, totals[:2])
    assert result.structure_p == np.mean(gaps.max(axis=1) >= gaps[0].max()) == 1 / 400
    differences = abs(totals[::2] - totals[1::2])
    assert result.strength_p == np.mean(differences >= differences[0])

    raw = (gaps >= gaps[0]).mean(axis=0)
    expected = {
        "none": raw,
        "max": (gaps.max(axis=1)[:, None] >= gaps[0]).mean(axis=0),
        "bonferroni": 15 * raw,
        "holm": [max(q * np.sum(raw >= q) for q in raw if q <= p) for p in raw],
        "fdr": [min(q * 15 / np.sum(raw <= q) for q in raw if q >= p) for p in raw],
    }
    for correction, values in expected.items():
        assert_allclose(result.edge_p(correction)[UPPER], np.minimum(values, 1))
    table = pd.DataFrame(result.edges("holm"))
    assert table.query("adjusted_p < 0.05")[["source", "target"]].to_numpy().tolist() == [[0, 1]]


def test_comparison_holds_its_level():
    results = [
        compare(SPARSE, chain(40, 4, k), chain(70, 4, 1000 + k), 4, random_state=k)
        for k in range(150)
    ]
    for name in ("structure_p", "strength_p"):
        assert 0.11 < np.mean([getattr(result, name) <= 0.2 for result in results]) < 0.29


def test_empty_networks_give_empty_tables_and_no_findings():
    model, X = Unpenalised(cut=0.99), chain(50, 3)
    compared = compare(model, X, X[:20], 5)
    assert compared.structure_p == compared.strength_p == compared.edge_p("none").min() == 1
    assert set(stability(model, X, 10).coefficient.values()) == {0}
    for result in (bootstrap(model, X, 5), compared, debias(chain(50, 3, weight=0))):
        table = pd.DataFrame(result.edges())
        assert (len(table), *table.columns[:2]) == (0, "source", "target")


@pytest.mark.parametrize("alpha", [None, 0, 0.1])
def test_debiasing_two_variables_has_a_closed_form(alpha):
    X = chain(80, 2) * [1e-3, 50]
    theta, test = np.linalg.inv(np.cov(X.T, ddof=2)), stats.pearsonr(*X.T)
    error = np.sqrt((theta[0, 0] * theta[1, 1] + theta[0, 1] ** 2) / 78)
    result = debias(X, alpha)
    assert result.alpha == (alpha or 0)
    assert_allclose(result.precision, theta)
    assert result.p_values[0, 1] == pytest.approx(test.pvalue)
    assert result.interval(0.95)[1][0, 1] == pytest.approx(theta[0, 1] + 1.959964 * error)
    assert result.edges()["weight"] == pytest.approx([test.statistic])


@pytest.mark.parametrize(("alpha", "given"), [(None, [0, 2, 4, 5, 6]), (0.2, [0, 2, 4]), (2, [])])
def test_a_pair_is_tested_by_least_squares_on_its_neighbours(alpha, given):
    X = chain(2000, 7)
    design = np.c_[np.ones(2000), X[:, [3, *given]]]
    slopes, (squares,), *_ = np.linalg.lstsq(design, X[:, 1], rcond=None)
    freedom = 2000 - design.shape[1]
    t = slopes[1] / np.sqrt(squares / freedom * np.linalg.inv(design.T @ design)[1, 1])
    result = debias(X, alpha)
    assert result.precision[1, 3] == pytest.approx(-slopes[1] * freedom / squares)
    assert result.p_values[3, 1] == pytest.approx(2 * stats.t.sf(abs(t), freedom))


@pytest.mark.parametrize(("n", "p"), [(500, 20), (100, 40), (80, 100)])
@pytest.mark.parametrize("parent", [lambda j: j - 1, lambda j: (j - 1) // 5 * 5, lambda j: 0])
def test_strong_chains_and_stars_are_covered_with_few_false_discoveries(n, p, parent):
    steps = np.eye(p)  # each column has a correlation of 0.9 with its parent
    for j in range(1, p):
        steps[j, [parent(j), j]] = np.array([-0.9, 1]) / np.sqrt(1 - 0.9**2)
    truth, covered, false = steps.T @ steps, [], []
    for seed in range(12):
        result = debias(np.linalg.solve(steps, np.random.default_rng(seed).normal(size=(p, n))).T)
        (low, high), found = result.interval(0.95), result.edges(fdr=0.05)
        covered.append(((low <= truth) & (truth <= high))[np.triu(truth, 1) != 0].mean())
        false.extend(truth[found["source"], found["target"]] == 0)
    assert np.mean(covered) > 0.9
    assert sum(false) <= max(0.08 * len(false), 2)


@pytest.mark.parametrize(("n", "p"), [(3, 30), (8, 40), (60, 80), (400, 40)])
def test_p_values_of_noise_are_uniform(n, p):
    values = debias(chain(n, p, weight=0)).p_values[np.triu_indices(p, 1)]
    assert stats.kstest(values, "uniform").statistic < 0.06


def test_debiasing_warns_of_dependent_columns():
    X = chain(300, 10, weight=0)
    for table in X - X.mean(axis=1, keepdims=True), np.c_[X, X[:, 0]]:
        with pytest.warns(UserWarning, match="linearly dependent"):
            assert np.isfinite(debias(table).p_values).all()


def test_debiased_intervals_cover_and_discoveries_are_true_with_more_variables_than_samples():
    scale = np.geomspace(0.01, 100, 220)
    truth = chain_precision(220) / np.outer(scale, scale)
    result = debias(chain(200, 220) * scale)
    # Chance may pass a tenth as many pairs as there are edges.
    assert result.alpha == pytest.approx(stats.norm.isf(0.1 / 220) / np.sqrt(200), rel=0.05)
    low, high = result.interval(0.95)
    covered = (low <= truth) & (truth <= high)
    assert 0.94 < covered[truth == 0].mean() < 0.99
    assert covered.diagonal(1).mean() > 0.9
    found = result.edges(fdr=0.05)
    true = np.subtract(found["target"], found["source"]) == 1
    assert true.sum() > 200
    assert true.mean() > 0.95


def test_debiasing_names_a_wild_row_and_remedies_that_work():
    X = chain(200, 6, weight=0)
    X[7] = 40
    with pytest.warns(UserWarning, match="Row 7 of X.*drop such rows.*rankdata"):
        assert debias(X).edges()["source"]
    assert not debias(np.delete(X, 7, axis=0)).edges(fdr=0.01)["source"]
    assert not debias(stats.zscore(stats.rankdata(X, axis=0))).edges(fdr=0.01)["source"]
