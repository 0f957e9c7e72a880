"""Resampling and comparing people, and the arrows of temporal networks."""

import pickle

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from unpenalised import Unpenalised, recorder

import gista
from gista.inference import bootstrap, compare

MODEL = gista.GraphicalVAR(0.02, 0.02, n_threads=1)
NAMES = {"times": "beep", "subjects": "person"}


def study(people, rows, seed, effect=0.3, spread=0.0):
    """`a` acts on `b` by `effect`, which differs between people by `spread`."""
    rng = np.random.default_rng(seed)
    values = rng.normal(size=(people, rows, 3))
    values[:, 1:, 1] += (effect + spread * rng.normal(size=(people, 1))) * values[:, :-1, 0]
    values += 2 * rng.normal(size=(people, 1, 3))
    person, beep = np.divmod(np.arange(people * rows), rows)
    table = pd.DataFrame(values.reshape(-1, 3), columns=list("abc"))
    return table.assign(person=[f"p{k}" for k in person], beep=beep)


X = study(12, 30, 0, effect=0.5)
Y = study(10, 30, 2, effect=0.0)


def test_a_bootstrap_of_people_spreads_as_much_as_they_differ():
    table = study(40, 80, 0, spread=0.3)
    result = bootstrap(gista.GraphicalVAR(0.0, 0.0), table, 60, random_state=0, **NAMES)
    fit = gista.GraphicalVAR(0.0, 0.0).fit(table, **NAMES)
    assert_allclose(result.temporal.partial_correlation, fit.partial_directed_correlation_)
    low, high = result.temporal.interval(0.8)
    errors = (high - low) / (2 * 1.28)
    # The standard error of a mean of 40 people, each measured on 80 rows.
    assert errors[1, 0] == pytest.approx(np.sqrt((0.3**2 + 1 / 80) / 40), rel=0.4)
    assert errors[0, 2] == pytest.approx(np.sqrt(1 / 80 / 40), rel=0.4)
    assert result.temporal.centrality_difference("a", "c", "out_strength").low > 0
    assert result.temporal.centrality_difference("a", "b", "in_strength").high < 0


def test_other_estimators_get_whole_people_too():
    table = X.drop(columns="beep")
    by_name = bootstrap(Unpenalised(), table, 9, subjects="person", random_state=0)
    as_clusters = bootstrap(Unpenalised(), table[list("abc")], 9, clusters=X.person, random_state=0)
    assert_array_equal(by_name.interval(), as_clusters.interval())

    model, seen = recorder()
    compare(model, table, Y.drop(columns="beep"), 5, subjects="person", random_state=0)
    for rows in seen:
        for own in X, Y:
            assert own.a.isin(rows.a).groupby(own.person).mean().isin([0, 1]).all()


@pytest.mark.parametrize("one_each", [False, True])
def test_a_comparison_shows_each_groups_arrows_and_finds_the_one_that_differs(one_each):
    first, second, names = X, Y, NAMES
    if one_each:
        first, second = (study(1, 300, k, [0.5, 0.0][k]).drop(columns="person") for k in (0, 1))
        names = {"times": "beep"}
    result = compare(MODEL, first, second.iloc[::-1, ::-1], 39, random_state=0, **names)
    result = pickle.loads(pickle.dumps(result))
    for k, table in enumerate([first, second]):
        fit = gista.GraphicalVAR(0.02, 0.02).fit(table, **names)
        assert_allclose(result.partial_correlations[k], fit.partial_correlation_, atol=1e-6)
        arrows = fit.partial_directed_correlation_
        assert_allclose(result.temporal.partial_correlations[k], arrows, atol=1e-6)
        assert result.temporal.strengths[k] == pytest.approx(abs(arrows).sum(), abs=1e-5)
    assert result.temporal.structure_p == 1 / 40
    differing = pd.DataFrame(result.temporal.edges()).query("adjusted_p <= 0.05")
    assert differing[["source", "target"]].to_numpy().tolist() == [["a", "b"]]
    assert np.argwhere(result.temporal.edge_p() <= 0.05).tolist() == [[1, 0]]
    assert result.temporal.centrality_p("out_strength").argmin() == 0
    assert "temporal" in result.summary()


def test_people_may_be_named_by_columns_by_arrays_or_by_lists():
    def permuted(first, second, **names):
        return compare(MODEL, first, second, 4, random_state=0, **names).temporal.permuted_structure

    expected = permuted(X, Y, **NAMES)
    arrays = {"times": (X.beep, Y.beep), "subjects": (X.person, Y.person)}
    assert_allclose(permuted(X[list("abc")].to_numpy(), Y[list("abc")], **arrays), expected)
    lists = [
        [one.drop(columns="person") for _, one in t.groupby("person", sort=False)] for t in (X, Y)
    ]
    assert_allclose(permuted(*lists, times="beep"), expected)


def test_partners_are_matched_by_id():
    # Each person is the same both times, so that swapping changes nothing.
    result = compare(MODEL, X, X[::-1], 5, paired=True, random_state=0, **NAMES)
    assert_allclose(result.temporal.permuted_structure, 0, atol=1e-6)


def test_the_level_holds_when_people_differ_among_themselves():
    model = gista.GraphicalVAR(0.0, 0.0, n_threads=1)
    rejected = [
        compare(
            model,
            study(5, 40, k, spread=0.4),
            study(6, 40, 99 + k, spread=0.4),
            4,
            **NAMES,
            random_state=k,
        ).temporal.structure_p
        <= 0.2
        for k in range(30)
    ]
    assert 0.05 < np.mean(rejected) < 0.38


@pytest.mark.filterwarnings("ignore::UserWarning")  # the people's means then pass for memory
def test_forgotten_subjects_are_warned_of():
    table = X[list("abc")]
    fitted = gista.GraphicalVAR(0.1, 0.1).fit(table, subjects=X.person)
    with pytest.warns(UserWarning, match="fitted with subjects"):
        bootstrap(fitted, table, 2)


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda: bootstrap(MODEL, X, block_size=5, **NAMES), "block_size or subjects, not both"),
        (lambda: bootstrap(Unpenalised(), X, subjects="who"), "'who' must name"),
        (lambda: bootstrap(Unpenalised(), X, subjects=[1] * 360), "at least two subjects"),
        (lambda: compare(MODEL, X, Y, block_size=5, **NAMES), "no block_size"),
        (lambda: compare(MODEL, X, Y, paired=True, **NAMES), "'p10' is only in X"),
        (lambda: compare(MODEL, X, Y.drop(columns="beep"), **NAMES), "'Y'.*'beep' must name"),
        (lambda: compare(MODEL, X, Y, subjects=X.person), "must be a pair"),
        (lambda: compare(MODEL, X, Y, subjects=(X.person, None)), "both X and Y"),
        (lambda: compare(MODEL, [X, X], [Y, Y], **NAMES), "leave out subjects"),
        (lambda: compare(Unpenalised(), X, Y, **NAMES), "times cannot go"),
    ],
)
def test_bad_input_is_named(call, message):
    with pytest.raises(ValueError, match=message):
        call()
