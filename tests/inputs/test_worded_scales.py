"""Ordered categoricals whose declared order is not quite a scale."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose, assert_array_equal

import gista
from gista._validation.samples import read_samples

pytestmark = pytest.mark.filterwarnings("error::UserWarning")

OFTEN = ["Never", "Rarely", "Sometimes", "Often", "Always"]
SCALES = [
    OFTEN,
    ["Strongly disagree", "Disagree", "Neither agree nor disagree", "Agree", "Strongly agree"],
    ["disagree strongly", "disagree a little", "neutral", "agree a little", "agree strongly"],
    ["Very dissatisfied", "Somewhat dissatisfied", "Somewhat satisfied", "Very satisfied"],
    ["Very unlikely", "Unlikely", "Likely", "Very likely"],
    ["Not at all", "A little bit", "Moderately", "Quite a bit", "Extremely"],
    ["Not at all important", "Slightly important", "Important", "Very important"],
    ["Not at all", "Several days", "More than half the days", "Nearly every day"],
    ["Poor", "Fair", "Good", "Very good", "Excellent"],
    ["LOW", "MEDIUM", "HIGH"],
    ["None", "Mild", "Moderate", "Severe"],
    ["1", "2", "9", "10"],
    ["Under 18", "18-24", "25-64", "65+"],
    ["$5,000 to $9,999", "$10,000 to $19,999", "$20,000 or more"],
]


def table(answers, levels):
    return pd.DataFrame({"q": pd.Categorical(answers, levels, ordered=True)})


def codes(answers, levels):
    return read_samples(table(answers, levels), by_order=True)[0].ravel()


@pytest.mark.parametrize("scale", SCALES, ids=lambda scale: scale[0])
def test_the_alphabet_gives_way_to_the_meaning(scale):
    with pytest.warns(UserWarning, match="alphabetical") as caught:
        assert_array_equal(codes(scale, sorted(scale)), range(len(scale)))
    assert len(caught) == 1


@pytest.mark.parametrize(
    "scale",
    [
        *SCALES,
        *(scale[::-1] for scale in SCALES),
        ["Absent", "Mild", "Moderate", "Severe"],
        ["Agree", "Disagree"],
        ["A", "B", "C", "D"],
        ["Stage I", "Stage II", "Stage III", "Stage IV"],
        ["1 never", "2 seldom", "3 often", "4 always"],
        ["1 (daily)", "2 (3 times a week)", "3 (1 time a week)", "4 (never)"],
        ["a) never", "b) seldom", "c) often", "d) always"],
        ["No", "Not sure", "Yes"],
        ["Disagree", "Don't know", "Agree"],
        ["Not sure", "Somewhat sure", "Very sure"],
        ["Don't know", "Know a little", "Know well"],
        ["Does not apply", "Applies somewhat", "Applies fully"],
    ],
    ids=lambda scale: scale[0],
)
def test_a_true_scale_is_read_as_declared_and_in_silence(scale):
    assert_array_equal(codes(scale, scale), range(len(scale)))


def test_unknown_words_in_alphabetical_order_get_a_warning_whose_remedies_work():
    scale = ["nie", "selten", "manchmal", "oft", "immer"]
    with pytest.warns(UserWarning, match="alphabetical.*CategoricalDtype.*cat.codes"):
        assert_array_equal(codes(sorted(scale), sorted(scale)), range(5))
    assert_array_equal(codes(scale, scale), range(5))


def test_a_short_scale_turns_with_its_neighbours():
    answers = {"long": ["Disagree", "Neutral", "Agree"], "short": ["Disagree", "Agree", "Agree"]}
    X = pd.DataFrame(answers).apply(lambda column: column.astype("category").cat.as_ordered())
    with pytest.warns(UserWarning, match="alphabetical"):
        assert_array_equal(read_samples(X, by_order=True)[0].T, [[0, 1, 2], [0, 1, 1]])


@pytest.mark.parametrize(
    "evasion",
    [
        "Don't know",
        "Don\u2019t Know",
        "REFUSED",
        "N/A",
        "Prefer not to say",
        "8. DK/Refused (vol.)",
    ],
)
@pytest.mark.parametrize("place", [0, 5])
def test_a_non_answer_is_a_hole(evasion, place):
    levels = [*OFTEN[:place], evasion, *OFTEN[place:]]
    with pytest.warns(UserWarning, match="read as missing"):
        assert_array_equal(codes([*OFTEN, evasion], levels), [0, 1, 2, 3, 4, np.nan])
    assert_array_equal(codes(OFTEN, levels), range(5))


def test_numbers_beside_a_non_answer_stay_numbers():
    levels = [0, 1, 5, "Refused"]
    with pytest.warns(UserWarning, match="read as missing"):
        assert_array_equal(read_samples(table(levels, levels))[0].ravel(), [0, 1, 5, np.nan])


def test_a_later_table_is_coded_like_the_first():
    levels = sorted([*OFTEN, "Don't know"])
    with pytest.warns(UserWarning, match="alphabetical"):
        like = read_samples(table(OFTEN, levels), by_order=True)[2]
    later = table(["Often", "Don't know"], levels)
    assert_array_equal(read_samples(later, by_order=True, like=like)[0].ravel(), [3, np.nan])


@pytest.mark.parametrize("library", ["pandas", "polars", "pyarrow"])
def test_those_who_evade_many_questions_link_none(library):
    rng = np.random.default_rng(0)
    ratings = rng.integers(5, size=(400, 3))
    evaded = rng.random(ratings.shape) < np.where(rng.random((400, 1)) < 0.2, 0.7, 0)
    levels = [*OFTEN, "Don't know"]
    words = dict(zip("abc", np.take(levels, np.where(evaded, 5, ratings)).T.tolist(), strict=True))
    X = pd.DataFrame(words).astype(pd.CategoricalDtype(levels, True))
    if library == "polars":
        polars = pytest.importorskip("polars")
        X = polars.DataFrame(words).cast(polars.Enum(levels))
    elif library == "pyarrow":
        X = pytest.importorskip("pyarrow").Table.from_pandas(X)
    with pytest.warns(UserWarning, match="Don't know") as caught:
        found = gista.correlation(X, "spearman", "pairwise")
    assert len(caught) == 1
    spearman = pd.DataFrame(np.where(evaded, np.nan, ratings)).corr("spearman")
    assert_allclose(np.asarray(found), 2 * np.sin(np.pi / 6 * spearman), atol=1e-12)
