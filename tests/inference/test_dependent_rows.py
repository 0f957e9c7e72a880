"""Time series, subjects and pairs: what stays together, the levels that result, and the warning."""

import itertools
import warnings

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy.signal import lfilter
from unpenalised import Unpenalised, chain, chain_precision, partial, recorder

import gista
from gista.inference import bootstrap, centrality, compare, debias, stability

MODEL = gista.GraphicalLasso(0.05, standardize=True, n_threads=1)
FLIP = np.array([-1, 1, 1, 1])  # reverses the first edge


def series(n, p, seed, memory=0.8, weight=0.4):
    steps = chain(n + 50, p, seed, weight) * np.sqrt(1 - memory**2)
    return lfilter([1], [1, -memory], steps, axis=0)[50:]


def subjects(count, seed):
    """Each has a network of its own."""
    weights = np.random.default_rng(seed).uniform(0.1, 0.55, count)
    return [chain(80, 4, [seed, k], weight) for k, weight in enumerate(weights)]


def numbered(start, stop):
    return np.column_stack([np.arange(start, stop), np.zeros(stop - start)])


def dealt(*arguments, **options):
    """The numbers of the rows in each permutation's two groups."""
    model, seen = recorder()
    compare(model, *arguments, 40, random_state=0, **options)
    rows = [table[:, 0].astype(int) for table in seen[2:]]
    return list(zip(rows[::2], rows[1::2], strict=True))


def rejections(make, count=60, **options):
    """The share of seeded studies with p <= 0.1."""
    results = (compare(MODEL, *make(k), 29, random_state=k, **options) for k in range(count))
    return np.mean([result.structure_p <= 0.1 for result in results])


def test_blocks_are_dealt_whole():
    blocks = [*np.split(np.arange(20), 4), *np.split(np.arange(20, 37), [5, 11])]
    drawn = dealt(numbered(0, 20), numbered(20, 37), block_size=5)
    for first, second in drawn:
        assert sorted([*first, *second]) == list(range(37))
        assert sorted(np.isin(block, first).mean() for block in blocks) == [0] * 3 + [1] * 4
    assert len({first.tobytes() for first, _ in drawn}) > 15


@pytest.mark.parametrize("size", [1, 4])
def test_partners_are_swapped_in_place(size):
    drawn = np.array(dealt(numbered(0, 24), numbered(24, 48), paired=True, block_size=size))
    assert_array_equal(np.sort(drawn, axis=1), np.tile(np.arange(48).reshape(2, 24), (40, 1, 1)))
    swapped = (drawn[:, 0] >= 24).reshape(40, -1, size)
    assert_array_equal(swapped.all(axis=2), swapped.any(axis=2))
    assert 0.4 < swapped.mean() < 0.6


@pytest.mark.parametrize("paired", [False, True])
def test_subjects_are_dealt_whole(paired):
    ends = np.cumsum([0, *range(3, 15)])
    tables = [numbered(*pair) for pair in itertools.pairwise(ends)]
    for first, _ in dealt(tables[:6], tables[6:], paired=paired):
        shares = np.array([np.isin(table[:, 0], first).mean() for table in tables])
        assert sorted(shares) == [0] * 6 + [1] * 6
        assert not paired or (shares[:6] != shares[6:]).all()


def test_blocks_restore_the_level_and_keep_power():
    def alike(k):
        return series(400, 4, k), series(400, 4, 1000 + k)

    assert rejections(alike, block_size=1) > 0.6
    assert rejections(alike, block_size=40) < 0.2
    assert rejections(lambda k: (alike(k)[0], alike(k)[1] * FLIP), 20, block_size=40) > 0.9


def test_subjects_restore_the_level_and_keep_power():
    def alike(k):
        return subjects(6, k), subjects(7, 1000 + k)

    assert rejections(lambda k: map(np.vstack, alike(k))) > 0.25
    assert rejections(alike) < 0.2
    assert rejections(lambda k: (alike(k)[0], [X * FLIP for X in alike(k)[1]]), 20) > 0.9


def test_pairing_keeps_the_level_and_gains_power():
    def visits(k, weight=0.3):
        before = chain(150, 4, k, 0.3)
        return before, 0.95 * chain(150, 4, k, weight) + np.sqrt(1 - 0.95**2) * chain(
            150, 4, 1000 + k, weight
        )

    assert 0.02 < rejections(visits, paired=True) < 0.2
    assert rejections(lambda k: visits(k, 0.42), 20, paired=True) > 0.7
    assert rejections(lambda k: visits(k, 0.42), 20) < 0.4


def test_few_subjects_give_the_exact_p_value_and_a_warning():
    first, second = subjects(2, 0), [X * FLIP for X in subjects(3, 1)]
    with pytest.warns(UserWarning, match="2 and 3 subjects.*only 10 different"):
        result = compare(gista.GraphicalLasso(0.01, tol=0.01), first, second, 999, random_state=0)
    assert result.structure_p == pytest.approx(1 / 10, abs=0.025)


def test_subjects_are_matched_by_name_and_keep_their_weights():
    tables = [pd.DataFrame(X, columns=list("abcd")) for X in subjects(8, 0)]
    weights = list(np.random.default_rng(0).uniform(0.5, 2, (8, 80)))
    shuffled = [*tables[4:7], tables[7][list("dcab")]]
    result = compare(MODEL, tables[:4], shuffled, 5, sample_weight=(weights[:4], weights[4:]))
    whole = gista.GraphicalLasso(0.05, standardize=True)
    whole.fit(pd.concat(tables[4:]), sample_weight=np.concatenate(weights[4:]))
    assert result.labels == tuple("abcd")
    assert_allclose(result.partial_correlations[1], whole.partial_correlation_, atol=1e-3)


@pytest.mark.parametrize("measure", ["strength", "betweenness", "closeness", "bridge_strength"])
def test_centrality_p_counts_the_permutations_that_reach_the_observed(measure):
    model, seen = recorder(Unpenalised(cut=0.1))
    result = compare(model, chain(90, 5), chain(70, 5, 1, 0.2), 59, random_state=0)
    sides = list("aabbb")
    values = np.array([centrality(Unpenalised(0.1).fit(X), sides)[measure] for X in seen])
    gaps = abs(values[::2] - values[1::2]).round(12)
    raw, scaled = (
        (gaps >= gaps[0]).mean(axis=0),
        gaps / np.maximum(np.linalg.norm(gaps, axis=0), 1e-9),
    )
    expected = {
        "none": raw,
        "max": (scaled.max(axis=1)[:, None] >= scaled[0]).mean(axis=0),
        "bonferroni": 5 * raw,
        "holm": [max(q * np.sum(raw >= q) for q in raw if q <= p) for p in raw],
        "fdr": [min(q * 5 / np.sum(raw <= q) for q in raw if q >= p) for p in raw],
    }
    for correction, wanted in expected.items():
        found = result.centrality_p(measure, correction, communities=sides)
        assert_allclose(found, np.minimum(wanted, 1))


def test_centrality_p_keeps_its_level_over_all_variables():
    results = (
        compare(MODEL, chain(60, 6, k), chain(90, 6, 1000 + k), 19, random_state=k)
        for k in range(100)
    )
    assert 0.11 < np.mean([result.centrality_p().min() <= 0.2 for result in results]) < 0.29


def test_stability_drops_runs_and_no_longer_trusts_noise():
    model, seen = recorder()
    result = stability(model, numbered(0, 103), 20, block_size=10, random_state=0)
    for table, drop in zip(seen[1:], result.dropped, strict=True):
        kept = np.isin(np.arange(103), table[:, 0])
        assert len(table) == kept.sum() == round(103 * (1 - drop))
        assert np.count_nonzero(kept & ~np.roll(kept, 1)) <= 6
    noise = series(400, 10, 0, memory=0.95, weight=0)
    single, blocks = (
        stability(MODEL, noise, 200, block_size=size, random_state=0).coefficient["edge"]
        for size in (1, 60)
    )
    assert blocks < 0.4 < 0.6 < single


def test_debias_allows_for_memory():
    truth, apart = chain_precision(12), np.triu_indices(12, 2)
    tables = [series(600, 12, k) for k in range(20)]
    plain, allowed = ([debias(X, serial=serial) for X in tables] for serial in (False, True))
    assert np.mean([result.p_values[apart] < 0.05 for result in plain]) > 0.25
    assert 0.03 < np.mean([result.p_values[apart] < 0.05 for result in allowed]) < 0.08
    assert np.mean([result.p_values.diagonal(1) < 0.05 for result in allowed]) > 0.95
    low, high = np.array([result.interval() for result in allowed]).swapaxes(0, 1)
    assert ((low <= truth) & (truth <= high)).diagonal(1, 1, 2).mean() > 0.88


CALLS = {
    "bootstrap": lambda model, X, **given: bootstrap(model, X, 4, **given),
    "stability": lambda model, X, **given: stability(model, X, 4, drops=[0.2], **given),
    "compare": lambda model, X, **given: compare(model, X[:300], X[300:], 4, **given),
}
SERIES = series(600, 4, 0)


@pytest.mark.parametrize("call", CALLS.values(), ids=CALLS)
@pytest.mark.parametrize(
    "model",
    [Unpenalised(), MODEL, gista.AutoGraphicalLasso(), gista.AutoGraphicalLasso(max_time=60)],
)
def test_memory_is_warned_of_once_unless_a_size_is_given(call, model):
    with pytest.warns(UserWarning, match=r"block_size=[23]\d to keep.*block_size=1 ") as told:
        assert not call(model, SERIES).warnings
    assert [warning.filename for warning in told] == [__file__]
    assert getattr(model, "serial", None) is None
    with warnings.catch_warnings():
        warnings.simplefilter("error")
        call(model, SERIES, block_size=1)
        assert "blocks of 25 rows" in call(model, SERIES, block_size=25).summary()
        call(model, np.random.default_rng(0).permutation(SERIES))


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize("call", CALLS.values(), ids=CALLS)
def test_the_estimators_serial_is_a_choice(call):
    assert call(gista.AutoGraphicalLasso(serial=False), SERIES).block_size == 1
    # Bartlett's factor is (1 + 0.8²) / (1 - 0.8²), and a block holds six times as many rows.
    assert call(gista.AutoGraphicalLasso(serial=True), SERIES).block_size == pytest.approx(
        27, abs=7
    )


@pytest.mark.filterwarnings("error")
def test_what_explains_the_order_of_the_rows_silences_the_warning():
    site = np.arange(600) // 50
    X = chain(600, 4) + 3 * np.random.default_rng(0).normal(size=(12, 4))[site]
    with pytest.warns(UserWarning, match="resemble each other"):
        bootstrap(MODEL, X, 3)
    bootstrap(MODEL, X, 3, clusters=site)
    bootstrap(MODEL, X, 3, covariates=site.astype(str).astype(object) + "th")
    compare(MODEL, np.split(X[:300], 6), np.split(X[300:], 6), 3)
    compare(MODEL, chain(300, 4), chain(300, 4, 1) + 5, 3)
    with pytest.warns(UserWarning, match="serial=True.*serial=False"):
        debias(SERIES)


def test_the_block_bootstrap_covers_where_single_rows_do_not():
    truth, upper = partial(chain_precision(4)), np.triu_indices(4, 1)

    model = gista.GraphicalLasso(1e-4, standardize=True, n_threads=1)

    def coverage(size):
        results = (
            bootstrap(model, series(600, 4, k), 39, block_size=size, random_state=k)
            for k in range(100)
        )
        low, high = np.array([result.interval(0.9) for result in results]).swapaxes(0, 1)
        return ((low <= truth) & (truth <= high))[:, *upper].mean()

    assert coverage(1) < 0.7 < 0.8 < coverage(30)  # 20 blocks fall a little short of 0.9


X, TABLES = chain(40, 4), subjects(4, 0)
FRAME = pd.DataFrame(X, columns=list("abcd"))


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda m: compare(m, X, X[:30], paired=True), "40 rows and Y has 30"),
        (lambda m: compare(m, TABLES, TABLES[:3], paired=True), "4 subjects and Y has 3"),
        (lambda m: compare(m, {"a": X, "b": X}, {"b": X, "a": X}, paired=True), "another order"),
        (lambda m: compare(m, X, X, paired="yes"), "True or False"),
        (lambda m: compare(m, TABLES, X), "only X is such a list"),
        (lambda m: compare(m, TABLES, [X, X[:, :3]]), "Subject 1 of Y has 3 variables"),
        (lambda m: compare(m, [FRAME], [FRAME.rename(columns={"b": "z"})]), "Subject 0 of Y.*'z'"),
        (lambda m: compare(m, TABLES, TABLES, block_size=5), "no block_size"),
        (lambda m: compare(m, TABLES, TABLES, sample_weight=(X[:, 0], None)), "each subject"),
        (lambda m: compare(m, X, X[:30], block_size=30), "30 rows of the smallest group"),
        (lambda m: stability(m, X, block_size=2.5), "positive integer"),
        (lambda m: compare(m, X, X, 2).centrality_p("fame"), "a measure must be"),
        (lambda m: compare(m, X, X, 2).centrality_p("strength", "sidak"), "correction"),
        (lambda m: debias(X, serial="yes"), "serial must be"),
    ],
)
def test_bad_input_is_named(call, message):
    with pytest.raises(ValueError, match=message):
        call(Unpenalised())


def test_partners_in_another_order_are_warned_of():
    with pytest.warns(UserWarning, match="Y has the index of X in another order"):
        compare(Unpenalised(), FRAME, FRAME[::-1], 2, paired=True)
