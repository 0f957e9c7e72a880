"""Many people's series, against the networks that they were drawn from."""

import pickle

import numpy as np
import pytest
from diaries import between_variables, cascade, chain, draw

import gista
from gista._models.temporal.within import Sums

pd = pytest.importorskip("pandas")
pytest.importorskip("sklearn")
pytestmark = pytest.mark.filterwarnings("error")


def in_units(fit, coefficients):
    return coefficients * np.outer(fit.scale_, 1 / fit.scale_)


@pytest.fixture(scope="module")
def study():
    X, people, own_effects = draw(150, 70, cascade(5), spread=0.12)
    table = pd.DataFrame(X, columns=[*"abcde"]).assign(person=people, beep=np.arange(len(X)) % 70)
    fit = gista.GraphicalVAR(fdr=0.02).fit(table, times="beep", subjects="person")
    return fit, table, own_effects


def test_the_three_networks_are_found(study):
    fit = study[0]
    np.testing.assert_array_equal(fit.coefficients_ != 0, cascade(5) != 0)
    np.testing.assert_allclose(in_units(fit, fit.coefficients_), cascade(5), atol=0.04)
    np.testing.assert_allclose(fit.partial_correlation_, 2 * np.eye(5) - chain(5), atol=0.05)
    assert {edge[:2] for edge in fit.between_.edges()} == {("a", "c"), ("b", "d"), ("c", "e")}
    assert "150 people" in fit.summary()


def test_own_effects_are_closer_than_the_groups(study):
    fit, _, truth = study
    own = in_units(fit, np.array([fit.subject_coefficients_[k] for k in range(150)]))
    group = in_units(fit, fit.coefficients_)
    assert np.linalg.norm(own - truth) < 0.8 * np.linalg.norm(group - truth)
    assert in_units(fit, fit.coefficient_spread_).mean() == pytest.approx(0.12, abs=0.02)


def test_people_who_are_alike_stay_near_the_group_even_if_they_are_volatile():
    """Least squares' own errors would leave a spread of 0.11 unexplained."""
    rng = np.random.default_rng(0)
    spreads = []
    for _ in range(8):
        sizes = np.exp(0.4 * rng.normal(size=(420, 1))).repeat(10, axis=0)
        X = sizes * rng.normal(size=(4200, 4))
        spreads.append(
            gista.GraphicalVAR().fit(X, subjects=np.arange(4200) // 70).coefficient_spread_
        )
    assert np.mean(spreads) < 0.04


@pytest.mark.parametrize(("n_people", "rows"), [(10, 300), (60, 70)])
def test_differences_between_people_are_not_the_groups_arrows(n_people, rows):
    n_wrong = 0
    for seed in range(10):
        X, people, _ = draw(n_people, rows, 0.2 * np.eye(5), spread=0.15, seed=seed)
        fit = gista.GraphicalVAR().fit(X, subjects=people)
        n_wrong += between_variables(fit.coefficients_).any()
    assert n_wrong <= 2


def test_one_long_series_does_not_speak_for_all():
    X, people, _ = draw(40, 40, 0.3 * np.eye(4), spread=0.1)
    odd = draw(1, 5000, 0.3 * np.eye(4) + 0.5 * np.eye(4, k=3))[0]
    fit = gista.GraphicalVAR().fit(np.r_[X, odd], subjects=np.r_[people, [40] * 5000])
    assert fit.coefficients_[0, 3] == 0
    assert in_units(fit, fit.subject_coefficients_[40])[0, 3] == pytest.approx(0.5, abs=0.05)


def test_a_series_that_runs_away_leaves_the_group_alone():
    X, people, _ = draw(40, 60, cascade(4))
    wild = draw(1, 60, cascade(4) + np.diag([0.9, 0, 0, 0]))[0]
    with pytest.warns(UserWarning):  # noqa: PT030  of its rows
        fit = gista.GraphicalVAR().fit(np.r_[X, wild], subjects=np.r_[people, [40] * 60])
    np.testing.assert_allclose(fit.coefficients_.diagonal(), 0.3, atol=0.1)


@pytest.mark.parametrize(("rows", "missed", "memory"), [(10, 0, 0.3), (10, 0, 0), (20, 0.3, 0.6)])
def test_short_series_do_not_bias_the_effects(rows, missed, memory):
    X, people, _ = draw(400, rows, memory * np.eye(4))
    X[np.random.default_rng(0).random(len(X)) < missed] = np.nan
    fit = gista.GraphicalVAR(0, 0).fit(X, subjects=people)
    assert fit.coefficients_.diagonal().mean() == pytest.approx(memory, abs=0.03)


def test_the_expected_loss_is_nickells():
    """Of one variable with unit shocks, over n pairs in a row."""
    n, b = 9, 0.5
    sums = Sums.of_each(np.zeros((n, 2)), np.zeros(n, int), np.arange(n))
    lost = sums.lost_products(np.array([[b]]), np.eye(1))
    assert lost.item() == pytest.approx((1 - (1 - b**n) / (n * (1 - b))) / (1 - b))


def test_rows_too_few_to_correct_are_said():
    X, people, _ = draw(200, 4, cascade(4))
    with pytest.warns(UserWarning, match="too few to correct the bias"):
        gista.GraphicalVAR().fit(X, subjects=people)
    with pytest.raises(ValueError, match="at least three rows"):
        gista.GraphicalVAR().fit(X, subjects=np.arange(800) // 2)


IDS = {
    "text": lambda people: [f"p{k}" for k in people],
    "tuples": lambda people: [divmod(k, 7) for k in people],
    "mixed types": lambda people: [k // 2 if k % 2 else str(k // 2) for k in people],
    "categorical": lambda people: pd.Categorical([f"p{k}" for k in people]),
    "dates": lambda people: pd.to_datetime(people, unit="D"),
}


@pytest.mark.parametrize("kind", IDS)
def test_ids_may_be_of_any_type_and_rows_in_any_order(study, kind):
    fit, table, _ = study
    rows = table.sample(frac=1, random_state=0)
    ids = IDS[kind](rows.person.tolist())
    other = gista.GraphicalVAR(fdr=0.02).fit(
        rows.drop(columns="person"), times="beep", subjects=ids
    )
    np.testing.assert_allclose(other.coefficients_, fit.coefficients_, atol=1e-9)
    expected = fit.subject_coefficients_[rows.person.iloc[0]]
    np.testing.assert_allclose(other.subject_coefficients_[ids[0]], expected, atol=1e-9)


def test_a_person_without_pairs_gets_the_groups_effects(study):
    table = study[1].query("beep <= person")
    fit = gista.GraphicalVAR().fit(table, times="beep", subjects="person")
    np.testing.assert_array_equal(fit.subject_coefficients_[0], fit.coefficients_)
    np.testing.assert_allclose(fit.subject_means_[0], table.iloc[0, :5])


def test_predictions_use_each_persons_own_means_and_effects(study):
    fit, table, _ = study
    own = table.query("person == 7")
    means = own.iloc[:, :5].mean().to_numpy()
    deviations = own.iloc[:, :5].to_numpy() - means
    expected = means + deviations @ in_units(fit, fit.subject_coefficients_[7]).T
    np.testing.assert_allclose(fit.predict(table)[own.index], expected)
    as_new = means + deviations @ in_units(fit, fit.coefficients_).T
    np.testing.assert_allclose(fit.predict(own.assign(person=-1)), as_new)
    assert np.nanmean(fit.mahalanobis(table)) == pytest.approx(5, rel=0.1)


def test_one_persons_arrows_are_listed(study):
    fit = study[0]
    strongest = fit.directed_edges(subject=7)[0]
    assert abs(strongest.weight) == abs(fit.subject_network(7)).max()
    with pytest.raises(ValueError, match="no subject 'seven'"):
        fit.directed_edges(subject="seven")


def test_covariates_are_removed_within_and_between_people(study):
    fit, table, _ = study
    trend = table.beep / 10
    age = np.random.default_rng(0).normal(size=150)[table.person]
    shifted = table.assign(**{name: table[name] + trend + 20 * age for name in "abcde"})
    covariates = np.c_[trend, age]
    other = gista.GraphicalVAR(fdr=0.02).fit(
        shifted, times="beep", subjects="person", covariates=covariates
    )
    np.testing.assert_allclose(other.coefficients_, fit.coefficients_, atol=0.01)
    assert {edge[:2] for edge in other.between_.edges()} == {e[:2] for e in fit.between_.edges()}
    moved = other.predict(shifted, covariates=covariates) - fit.predict(table)
    assert abs(moved - (trend + 20 * age).to_numpy()[:, None]).mean() < 0.05


def test_too_few_people_have_no_network_of_their_means(study):
    with pytest.warns(UserWarning, match="people are too few"):
        fit = gista.GraphicalVAR().fit(
            study[1].query("person < 5"), times="beep", subjects="person"
        )
    with pytest.raises(AttributeError, match="needs 10 but has 5"):
        _ = fit.between_
    assert len(fit.subject_coefficients_) == 5


def test_a_trait_among_the_variables_is_named(study):
    table = study[1].assign(age=lambda table: 20.1 + table.person % 9)
    with pytest.raises(ValueError, match="'age' does not vary within any person"):
        gista.GraphicalVAR().fit(table, times="beep", subjects="person")


def test_a_pickle_is_plain_and_a_refit_forgets_the_people(study):
    fit, table, _ = study
    stored = pickle.dumps(fit)
    assert b"gista._" not in stored
    other = pickle.loads(stored)
    assert other.between_.edges() == fit.between_.edges()
    other.fit(table.iloc[:70, :5])
    assert other.subjects_ is None
    assert not hasattr(other, "between_")


def test_a_person_drawn_twice_counts_as_two(study):
    table = study[1].query("beep <= 10 + person").sample(frac=1, random_state=0)
    drawn = np.random.default_rng(0).integers(150, size=30)
    model = gista.GraphicalVAR(0, 0)
    pairs = model._pairs(table, times="beep", subjects="person").take_units(drawn)
    copies = pd.concat([table[table.person == k].assign(person=i) for i, k in enumerate(drawn)])
    expected = gista.GraphicalVAR(0, 0).fit(copies, times="beep", subjects="person").coefficients_
    np.testing.assert_allclose(model._fit_pairs(pairs, only_group=True).coefficients_, expected)
