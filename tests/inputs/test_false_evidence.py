"""Filled, copied and miscoded values are named once, with a remedy that works."""

import re
import warnings

import numpy as np
import pandas as pd
import pytest

import gista
from gista._data.diagnostics.checks import undiagnosed

rng = np.random.default_rng
Auto = gista.AutoGraphicalLasso


def said(call, *arguments, **options):
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        call(*arguments, **options)
    return [str(one.message) for one in caught if "edge of the grid" not in str(one.message)]


def the_warning(X, **options):
    (message,) = said(Auto(**options).fit, X)
    return message


def quiet_fit(X, **options):
    with warnings.catch_warnings():
        warnings.simplefilter("error")
        return Auto(**options).fit(X)


def is_empty(X, **options):
    """Chance leaves an edge or two now and then."""
    return len(quiet_fit(X, **options).edges()) <= 2


def noise(n, p, seed=0):
    return rng(seed).standard_normal((n, p))


def chain(n, p, strength=0.5):
    return noise(n, p) @ np.linalg.cholesky(strength ** abs(np.arange(p) - np.c_[:p])).T


def one_factor(n, p, seed=0):
    return 0.65 * noise(n, 1, seed + 100) + 0.76 * noise(n, p, seed)


def ratings(z):
    return 1.0 + np.digitize(z, [-1.2, -0.4, 0.4, 1.2])


def filled(X, rows, columns=slice(None), value=0.0):
    X = np.array(X, float)
    X[rows, columns] = value
    return X


AMOUNTS = np.exp(10 + noise(200, 15))
FAILED = [6, 28, 92, 100, 148, 188]
COUNTS = rng(1).poisson(np.exp(4 + 1.5 * noise(1, 30, 2) + 0.4 * noise(200, 30)))
RETURNS = noise(750, 15) / 100
DEEP = rng(1).poisson(np.exp(5 + noise(1, 30, 2) + 0.4 * noise(150, 1, 3) + 0.3 * noise(150, 30)))
ITEMS = ratings(one_factor(600, 6))
EVASIVE = rng(1).random((800, 8)) < np.where(rng(2).random((800, 1)) < 0.1, 0.6, 0.01)


@pytest.mark.parametrize(
    ("X", "method"),
    [
        *[(AMOUNTS, method) for method in ("auto", "pearson", "spearman", "kendall")],
        (np.log(AMOUNTS), "auto"),
        (rng(0).poisson(3, (200, 20)), "auto"),
        (ratings(noise(200, 12)), "auto"),
        (COUNTS, "clr"),
    ],
)
def test_rows_of_zeros_are_named_until_dropped(X, method):
    message = the_warning(filled(X, FAILED), method=method)
    assert message.startswith("Rows 6, 28, 92, 100, 148 and 188 ")
    assert "use ranks" not in message
    assert len(quiet_fit(np.delete(X, FAILED, axis=0), method=method).edges()) <= 4


def test_rows_of_zeros_are_found_in_a_long_table_and_in_some_columns():
    long = filled(np.exp(noise(9000, 8)), rng(0).choice(9000, 90, replace=False))
    assert "anything but zeros" in said(gista.correlation, long, "nonparanormal")[0]
    assert "variables 0, 1, 2, 3, 4 and 5" in the_warning(filled(AMOUNTS, FAILED, slice(6)))


@pytest.mark.parametrize("X", [RETURNS, (100 * RETURNS).round(1), np.exp(100 * RETURNS)])
def test_shared_zeros_are_named_until_they_are_holes(X):
    late = slice(650), slice(8)
    assert re.match("X holds 0 in .* rows of variables 0, 1, 2", the_warning(filled(X, *late)))
    assert is_empty(filled(X, *late, np.nan))


def test_holes_that_were_filled_with_means_are_named():
    X = filled(50 + RETURNS, slice(600), slice(8), np.nan)
    assert "zero or a mean" in the_warning(np.where(np.isnan(X), np.nanmean(X, axis=0), X))


def test_harmless_zeros_are_silent():
    assert is_empty(filled(RETURNS, slice(0, None, 30)))  # holidays
    assert is_empty(RETURNS * (rng(1).random(RETURNS.shape) < 0.3))  # thin trading
    quiet_fit(np.maximum(chain(400, 10, 0.8), 0))  # related amounts are zero together


@pytest.mark.parametrize("X", [noise(200, 15), ratings(noise(200, 15)), noise(200, 25) > 0])
@pytest.mark.parametrize("copies", [2, np.arange(200) % 2 + 1, rng(0).integers(1, 5, 200)])
def test_copied_rows_are_counted(X, copies):
    copied = X.repeat(copies, axis=0)
    expected = f"{len(copied) - 200} of the {len(copied)} rows of X repeat"
    assert the_warning(copied).startswith(expected)
    assert the_warning(rng(0).permutation(copied)).startswith(expected)


def test_the_remedy_for_copies_works():
    X = pd.DataFrame(np.tile(ratings(noise(200, 15)), (2, 1)))
    assert "drop_duplicates" in the_warning(X)
    assert is_empty(X.drop_duplicates())


def test_rows_that_repeat_by_chance_or_on_purpose_are_silent():
    quiet_fit(ratings(chain(3000, 5, 0.8)))
    quiet_fit(chain(500, 12) > 1.5)
    quiet_fit(noise(300, 10)[rng(0).integers(300, size=300)])
    quiet_fit(noise(300, 10)[np.arange(303) % 300])
    with undiagnosed():
        quiet_fit(np.tile(noise(100, 10), (2, 1)))


def test_depth_is_named_until_ratios_are_taken():
    assert the_warning(DEEP).endswith("use method='clr'.")
    assert the_warning(np.log1p(DEEP)).endswith("pass the raw counts, with method='clr'.")
    assert is_empty(DEEP, method="clr")
    holed = np.where(rng(0).random(DEEP.shape) < 0.05, np.nan, DEEP)
    assert the_warning(holed).endswith("log1p(X), and then subtract from each row its median.")
    logs = np.log1p(holed)
    logs -= np.nanmean(logs, axis=0)
    logs -= np.nanmedian(logs, axis=1, keepdims=True)
    assert len(quiet_fit(logs).edges()) <= 3


def test_what_only_resembles_depth_is_not_named_so():
    quiet_fit((50 + 15 * one_factor(400, 12)).round().clip(0, 100))
    quiet_fit(rng(0).poisson(np.exp(4 + noise(1, 12) + 0.5 * chain(400, 12, 0.9))))
    (message,) = said(gista.correlation, np.vstack([COUNTS, COUNTS.sum(axis=0)]))
    assert message.startswith("Row 200 ")


@pytest.mark.parametrize(
    "score",
    [
        ITEMS.mean(axis=1).round(),
        ITEMS.mean(axis=1).round(1),
        np.floor(ITEMS.mean(axis=1)),
        ITEMS.sum(axis=1) >= 20,
        (ITEMS @ [1, 1, 1, 1, -1, -1] / 6).round(1),
    ],
)
def test_a_rounded_score_is_named_with_its_items(score):
    X = pd.DataFrame(np.c_[ITEMS, ratings(one_factor(600, 4, 1))]).add_prefix("q")
    items = "'q0', 'q1', 'q2', 'q3', 'q4' and 'q5'"
    assert re.search(
        f"'score' seems .* of variables {items}\\.", the_warning(X.assign(score=score))
    )
    quiet_fit(X)


def test_an_exact_total_has_only_the_warning_of_dependence():
    assert "linearly dependent" in the_warning(np.c_[ITEMS, ITEMS.sum(axis=1)])


@pytest.mark.parametrize("code", [0, 6, 8])
@pytest.mark.parametrize("z", [noise(800, 8), one_factor(800, 8)])
def test_an_evasive_answer_is_named_until_it_is_a_hole(code, z):
    assert re.search(
        f"answer, {code}, .*don't know", the_warning(np.where(EVASIVE, code, ratings(z)))
    )
    holed = quiet_fit(np.where(EVASIVE, np.nan, ratings(z)))
    whole = quiet_fit(ratings(z))
    assert holed.partial_correlation_.mean() == pytest.approx(
        whole.partial_correlation_.mean(), abs=0.01
    )


def test_a_group_that_answers_high_is_not_evasive():
    is_ill = rng(1).random((8000, 1)) < 0.1
    quiet_fit(np.digitize(noise(8000, 5) + 2 * is_ill, [0.5, 1.5]))


@pytest.mark.parametrize("codes", [[4, 1, 2, 0, 3], [1, 3, 4, 2, 0]])
@pytest.mark.parametrize("method", ["auto", "pearson"])
def test_a_scrambled_scale_is_named_with_its_true_order(codes, method):
    levels = ratings(chain(2000, 6, 0.6)).astype(int) - 1
    message = the_warning(np.take(codes, levels), method=method)
    assert any(" < ".join(map(str, order)) in message for order in (codes, codes[::-1]))
    quiet_fit(levels, method=method)


@pytest.mark.parametrize(
    "words", [["nie", "selten", "manchmal", "oft", "immer"], ["qa", "bx", "zz", "cc", "kk"]]
)
def test_scrambled_words_get_one_warning(words):
    X = pd.DataFrame(np.take(words, ratings(chain(800, 6)).astype(int) - 1))
    assert "order" in the_warning(X.astype(pd.CategoricalDtype(sorted(words), ordered=True)))


def test_values_below_a_detection_limit_are_not_made_holes():
    logs = 20 + chain(400, 12, 0.7)
    limits = np.quantile(logs, 0.4, axis=0)
    message = the_warning(np.where(logs < limits, 0, logs))
    assert message.index("detection limit") < message.index("with NaN")
    mended = quiet_fit(np.maximum(logs, limits)).partial_correlation_
    assert mended.diagonal(1).mean() == pytest.approx(0.7 / (1 + 0.7**2), abs=0.04)
    message = the_warning(np.where(rng(1).random(logs.shape) < 0.4, 0, logs))
    assert message.index("with NaN") < message.index("detection limit")


CALLS = {
    "correlation": gista.correlation,
    "solve_data": lambda X: gista.solve_data(X, 0.3, standardize=True),
    "debias": gista.inference.debias,
    "fixed": gista.GraphicalLasso(0.2, standardize=True).fit,
    "tests": gista.CovarianceSelection().fit,
    "EBIC": gista.GraphicalLassoEBIC().fit,
}


@pytest.mark.parametrize("name", CALLS)
@pytest.mark.parametrize(
    ("X", "cause"),
    [
        (filled(AMOUNTS, FAILED), "anything but zeros"),
        (filled(RETURNS, slice(650), slice(8)), "same rows"),
        (np.tile(noise(200, 15), (2, 1)), "repeat other rows"),
        (DEEP, "sequencing depth"),
        (np.c_[ITEMS, ITEMS.mean(axis=1).round()], "rounded mean"),
        (np.where(EVASIVE, 6, ratings(noise(800, 8))), "don't know"),
    ],
)
def test_every_entry_point_warns_once_and_advises_only_its_own_options(name, X, cause):
    (message,) = said(CALLS[name], X)
    assert cause in message
    if name in ("solve_data", "debias"):
        assert not re.search("method=|missing=", message)
