"""What would silently spoil a temporal network is named, and its remedy works."""

from contextlib import nullcontext

import numpy as np
import pytest
from diaries import cascade, draw

import gista

pd = pytest.importorskip("pandas")
pytest.importorskip("sklearn")
pytestmark = pytest.mark.filterwarnings("error")


def fit(*arguments, **options):
    return gista.GraphicalVAR(0.05, 0.02).fit(*arguments, **options)


@pytest.fixture
def diary():
    return pd.DataFrame(draw(1, 400, cascade(4))[0], columns=[*"abcd"])


def test_people_among_the_runs_are_named():
    X, people, _ = draw(30, 40, 0 * cascade(4))
    table = pd.DataFrame(X).assign(day=np.arange(1200) // 8 % 5, person=people)
    table.columns = table.columns.map(str)
    with pytest.warns(UserWarning, match="subjects='person'"):
        fit(table, runs=["day", "person"])
    assert gista.GraphicalVAR().fit(table, runs="day", subjects="person").directed_edges() == []


@pytest.mark.parametrize("memory", [0, 0.9])
def test_the_days_of_one_person_draw_no_warning(memory):
    X = draw(1, 600, memory * np.eye(4))[0]
    assert fit(X, runs=np.arange(600) // 6).n_pairs_ == 500


def test_removing_the_means_of_few_rows_is_said():
    X, people, _ = draw(60, 6, 0 * cascade(4))
    centred = X - X.reshape(60, 6, 4).mean(axis=1)[people]
    dummies = np.eye(60)[people]
    with pytest.warns(UserWarning, match="means of short runs removed"):
        fit(centred, runs=people)
    for covariates in (pd.Categorical(people), dummies):
        with pytest.warns(UserWarning, match="remove means of few rows"):
            fit(X, runs=people, covariates=covariates)


DAYS = pd.date_range("2023-01-01", periods=400)


@pytest.mark.parametrize(
    "index",
    [
        DAYS,
        DAYS.to_period(),
        DAYS.strftime("%Y-%m-%d"),
        DAYS - DAYS[0],
        pd.Index(range(400), name="t"),
    ],
    ids=["dates", "periods", "text", "durations", "counter"],
)
def test_an_index_that_runs_backwards_is_said(diary, index):
    backwards = diary.set_axis(index).iloc[::-1]
    with pytest.warns(UserWarning, match="index goes back in time"):
        fit(backwards)
    mended = fit(backwards, times=index.name or backwards.index)
    np.testing.assert_allclose(mended.coefficients_, fit(diary).coefficients_, atol=1e-9)


def test_old_row_numbers_and_dates_that_restart_with_a_run_are_in_order(diary):
    assert fit(diary.set_axis(np.random.default_rng(0).permutation(400))).n_pairs_ == 399
    assert (
        fit(diary.set_axis(DAYS[np.arange(400) % 200]), runs=np.arange(400) // 200).n_pairs_ == 398
    )


@pytest.mark.parametrize("shares", [(0.2, 0.6, 0.2), (0.05, 0.15, 0.8), (0.8, 0.1, 0.1)])
def test_dates_pair_as_their_numbers_do(diary, shares):
    days = np.random.default_rng(0).choice([1, 2, 4], 400, p=shares).cumsum()
    dates = DAYS[0] + pd.to_timedelta(days, unit="D")
    with pytest.warns(UserWarning, match="after one step") if shares[0] < 0.3 else nullcontext():
        assert fit(diary, times=dates).n_pairs_ == np.sum(np.diff(days) == 1)


def test_one_early_entry_does_not_change_a_weekly_step(diary):
    days = 7 * np.arange(400)
    days[10] -= 6
    assert fit(diary, times=DAYS[0] + pd.to_timedelta(days, unit="D")).n_pairs_ == 397


def test_intervals_that_fit_no_step_are_said(diary):
    days = np.random.default_rng(0).choice([2, 3, 6], 400, p=[0.15, 0.65, 0.2]).cumsum()
    with pytest.warns(UserWarning, match="steps of 3 days"):
        fit(diary, times=DAYS[0] + pd.to_timedelta(days, unit="D"))


def test_lost_pairs_are_blamed_on_their_cause(diary):
    rng = np.random.default_rng(0)
    with pytest.warns(UserWarning, match="Without variable 'b'.* 399"):
        fit(diary.assign(b=diary.b.where(rng.random(400) < 0.4)))
    with pytest.raises(ValueError, match=r"0 pairs.*Without variable 'c'"):
        fit(diary.assign(c=diary.c.where(diary.index % 5 == 0)))
    wide = rng.normal(size=(400, 15))
    with pytest.warns(UserWarning, match="spread over the columns"):
        fit(np.where(rng.random(wide.shape) < 0.05, np.nan, wide))
    with pytest.warns(UserWarning, match="after one step"):
        fit(diary, times=rng.choice([1, 3], 400, p=[0.2, 0.8]).cumsum())
    with pytest.raises(ValueError, match="into 400 runs"):
        fit(diary, runs=np.arange(400))


def test_missed_prompts_as_empty_rows_draw_no_warning(diary):
    answered = np.random.default_rng(0).random(400) < 0.6
    diary[~answered] = np.nan
    assert fit(diary).n_pairs_ == np.sum(answered[1:] & answered[:-1])


def test_ordered_words_are_read_as_their_positions(diary):
    words = ["never", "rarely", "sometimes", "often", "always"]
    worded = diary.apply(lambda column: pd.qcut(column, 5, labels=words))
    numbered = worded.apply(lambda column: column.cat.codes)
    found = fit(worded)
    np.testing.assert_allclose(found.predict(worded), fit(numbered).predict(numbered))
    assert "Ordered words" in found.summary()
