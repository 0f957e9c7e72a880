"""`GraphicalVAR` among scikit-learn's tools, and the calls of earlier releases."""

import numpy as np
import pytest
from diaries import cascade, draw

import gista

pd = pytest.importorskip("pandas")
sklearn = pytest.importorskip("sklearn")

from sklearn.model_selection import GroupKFold, cross_val_score  # noqa: E402
from sklearn.pipeline import make_pipeline  # noqa: E402
from sklearn.preprocessing import StandardScaler  # noqa: E402
from sklearn.utils.estimator_checks import check_estimator  # noqa: E402

X = draw(1, 300, cascade(3))[0]
DAYS, BEEPS = np.divmod(np.arange(300), 5)
TIMES = np.arange(300) + DAYS  # with a gap each night
TABLE = pd.DataFrame(X, columns=[*"abc"]).assign(day=DAYS, beep=BEEPS)


def model():
    return gista.GraphicalVAR(0.1, 0.05)


@pytest.mark.filterwarnings("ignore")
def test_scikit_learns_checks_pass():
    results = check_estimator(gista.GraphicalVAR(fdr=0.1), on_fail=None)
    assert [one["check_name"] for one in results if one["status"] == "failed"] == []
    assert sum(one["status"] == "passed" for one in results) > 30


@pytest.mark.filterwarnings("error")
def test_times_and_runs_still_go_by_position():
    named = model().fit(X, times=BEEPS, runs=DAYS)
    assert named.n_pairs_ == 240
    expected = named.score(X, times=BEEPS, runs=DAYS)
    for arguments in (X, BEEPS, DAYS), (X, TIMES), (X, None, DAYS), (TABLE, "beep", "day"):
        assert model().fit(*arguments).score(*arguments) == pytest.approx(expected)
    with pytest.raises(ValueError, match="same time"):
        model().fit(X, BEEPS, DAYS // 2)


def test_a_pipeline_passes_times_and_its_y_is_ignored():
    pipeline = make_pipeline(StandardScaler(), model())
    for y in (None, X[:, 0] > 0):
        assert pipeline.fit(X, y, graphicalvar__times=TIMES)[-1].n_pairs_ == 240
    with pytest.warns(UserWarning, match="y and ignored"):
        assert pipeline.fit(X, DAYS)[-1].n_pairs_ == 299


@pytest.mark.filterwarnings("error")
def test_a_pipeline_routes_times_to_the_score():
    with sklearn.config_context(enable_metadata_routing=True):
        routed = model().set_fit_request(times=True).set_score_request(times=True)
        pipeline = make_pipeline(StandardScaler(), routed).fit(X, times=TIMES)
        score = pipeline.score(X, times=TIMES)
    # The shocks' precision has the determinant 0.68, before the columns are scaled.
    expected = (np.log(0.68) - 3 * np.log(2 * np.pi * np.e)) / 2 + np.log(X.std(axis=0)).sum()
    assert score == pytest.approx(expected, abs=0.2)


def test_a_pair_is_scored_with_the_weight_of_its_later_row():
    fit = model().fit(X)
    is_early = np.arange(300) < 100
    assert fit.score(X, sample_weight=is_early) == pytest.approx(fit.score(X[:100]))
    with pytest.raises(ValueError, match="later row of every pair"):
        fit.score(X, sample_weight=np.arange(300) == 0)


@pytest.mark.filterwarnings("error")
def test_people_are_routed_through_cross_validation():
    rows, people, _ = draw(30, 30, cascade(3))
    with sklearn.config_context(enable_metadata_routing=True):
        routed = (
            gista.GraphicalVAR().set_fit_request(subjects=True).set_score_request(subjects=True)
        )
        given = {"subjects": people, "groups": people}
        scores = cross_val_score(routed, rows, cv=GroupKFold(2), params=given)
    # The shocks' precision has the determinant 0.68.
    np.testing.assert_allclose(scores, (np.log(0.68) - 3 * np.log(2 * np.pi * np.e)) / 2, atol=0.2)


@pytest.mark.filterwarnings("error")
def test_the_columns_that_fit_was_told_of_are_remembered():
    fit = model().fit(TABLE, times="beep", runs="day")
    shuffled = TABLE.sample(frac=1, random_state=0)
    assert fit.score(shuffled) == pytest.approx(fit.score(TABLE, times="beep", runs="day"))
    np.testing.assert_array_equal(np.isnan(fit.mahalanobis(shuffled)), shuffled.beep == 0)


def test_arrays_that_fit_was_given_are_asked_for():
    with pytest.warns(UserWarning, match="The fit had runs"):
        model().fit(X, runs=DAYS).score(X)


def test_new_dates_are_read_in_the_step_of_the_fit():
    dates = pd.date_range("2024-01-01", periods=300)
    with pytest.raises(ValueError, match="no pair"):
        model().fit(X, times=dates).score(X[::2], times=dates[::2])
