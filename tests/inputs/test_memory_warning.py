"""Rows with memory give no false network in silence, and each remedy works."""

import re
import warnings

import numpy as np
import pytest
from scipy import signal

import gista
from gista._data.reading import Reading
from gista._data.serial import memory_judged_by_caller, serial_discount
from gista._data.table import Table

Auto = gista.AutoGraphicalLasso
pytestmark = pytest.mark.filterwarnings("error")


def noise(n, p, seed=0):
    return np.random.default_rng(seed).standard_normal((n, p))


def series(n, p, memory, seed=0):
    scale = np.sqrt(1 - memory**2)
    return signal.lfilter([scale], [1, -memory], noise(n + 200, p, seed), axis=0)[200:]


def the_warning(call, X):
    with pytest.warns(UserWarning, match="resemble each other") as caught:
        call(X)
    assert len(caught) == 1
    return str(caught[0].message)


@pytest.mark.parametrize("shape", [(80, 10), (80, 100), (300, 5), (350, 60)])
@pytest.mark.parametrize("memory", [0.2, 0.35, 0.5, -0.6])
def test_false_edges_are_few_or_warned_of(shape, memory):
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        fit = Auto().fit(series(*shape, memory))
    assert caught or len(fit.edges()) <= 4
    assert not caught or abs(memory) > 0.2


def test_the_same_memory_harms_many_columns_but_not_a_few():
    X = series(1000, 90, 0.45)
    gista.correlation(X[:, :4])
    assert "set serial=True" in the_warning(Auto().fit, X)
    assert len(Auto(serial=True).fit(X).edges()) <= 2


@pytest.mark.parametrize(
    "X",
    [
        np.c_[noise(400, 52, 1), series(400, 8, 0.9)],
        signal.lfilter([1], [1, 0, 0, 0, 0, 0, 0, -0.7], noise(500, 30), axis=0),
        3 * noise(600, 1, 1) + series(600, 20, 0.8),
        noise(3000, 30) + 0.5 * noise(30, 30, 1).repeat(100, axis=0),
    ],
    ids=["in a few columns", "weekly", "behind a common cause", "sites"],
)
def test_memory_is_found_wherever_it_lies(X):
    the_warning(gista.correlation, X)


def test_a_table_sorted_by_diagnosis_is_silent():
    diagnosis = np.c_[np.arange(128) < 95]
    gista.correlation(noise(128, 200) + 1.2 * diagnosis * noise(1, 200, 1))


@pytest.mark.parametrize(
    "call",
    [
        gista.GraphicalLasso(0.1).fit,
        gista.NeighborhoodSelection(0.1).fit,
        lambda X: gista.solve_data(X, 0.1),
        lambda X: gista.JointGraphicalLasso(0.1, 0.1).fit(X, np.arange(len(X)) < 200),
    ],
)
def test_callers_without_the_option_are_sent_to_one_that_has_it(call):
    X = series(400, 12, 0.8)
    message = the_warning(call, X)
    assert "AutoGraphicalLasso(serial=True)" in message
    assert "shuffle" in message
    gista.correlation(np.random.default_rng(0).permutation(X))
    with memory_judged_by_caller():
        gista.correlation(X)


@pytest.mark.parametrize("serial", [None, True])
@pytest.mark.parametrize("shape", [(400, 15), (3000, 5)])
def test_random_walks_are_sent_to_their_changes(serial, shape):
    X = noise(*shape).cumsum(axis=0)
    message = the_warning(Auto(serial=serial).fit, X)
    assert "numpy.diff" in message
    assert "set serial=True" not in message
    assert len(Auto(serial=serial).fit(np.diff(X, axis=0)).edges()) <= 1


@pytest.mark.parametrize("shape", [(400, 30), (1200, 40)])
def test_a_filtered_scan_is_mended_by_dropping_its_ends(shape):
    band = signal.butter(2, [0.01, 0.08], "band", fs=1.25)
    X = signal.filtfilt(*band, noise(*shape), axis=0)
    message = the_warning(Auto(serial=True).fit, X)
    count = int(re.search(r"first and last (\d+) rows", message).group(1))
    assert len(Auto(serial=True).fit(X[count:-count]).edges()) <= 2


@pytest.mark.parametrize("memory", [0.5, 0.9])
def test_serial_mends_a_stationary_series_in_silence(memory):
    assert len(Auto(serial=True).fit(series(400, 30, memory)).edges()) <= 2


def test_the_discount_is_that_of_the_residuals_behind_a_common_cause():
    X = 3 * noise(20000, 1, 1) + series(20000, 12, 0.8)
    expected = (1 + 0.8**2) / (1 - 0.8**2)
    assert np.median(serial_discount(Table(X, Reading()))) == pytest.approx(expected, rel=0.1)


def test_each_series_is_taken_about_its_own_mean():
    table = Table(np.vstack([noise(400, 4), 3 + noise(400, 4, 1)]), Reading())
    assert serial_discount(table).min() > 10
    assert serial_discount(table, np.split(np.arange(800), 2)).max() < 1.15


@pytest.mark.parametrize("method", ["auto", "pearson"])
def test_a_wild_row_beside_a_trend_invents_no_memory(method):
    X = noise(400, 8)
    X[7] *= 1000
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", "Row 7 ")
        serial, plain = (
            Auto(method=method, serial=serial).fit(X, covariates=np.arange(400.0))
            for serial in (True, None)
        )
    assert serial.alpha_ == pytest.approx(plain.alpha_, rel=0.1)


@pytest.mark.parametrize("shape", [(600, 20), (300, 40), (200, 60)])
def test_debias_keeps_its_level_where_only_the_residuals_have_much_memory(shape):
    n, p = shape
    p_values = []
    for seed in range(6):
        hub = noise(n, 1, 100 + seed)
        X = np.c_[hub, hub + series(n, p - 1, 0.8, seed)]
        p_values.append(gista.inference.debias(X, serial=True).p_values[1:, 1:])
    apart = np.triu_indices(p - 1, 1)
    assert 0.03 < np.mean([one[apart] < 0.05 for one in p_values]) < 0.08
