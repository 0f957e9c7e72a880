"""Bartlett's discount, and the warning about rows with memory."""

import warnings
from dataclasses import replace

import numpy as np
import pytest
from scipy import signal

from gista._data.diagnostics.memory import warn_if_serial
from gista._data.reading import Reading
from gista._data.serial import serial_discount
from gista._data.table import Table


def series(n, p, memory, seed=0):
    noise = np.random.default_rng(seed).standard_normal((n + 100, p))
    return signal.lfilter([1], [1, -memory], noise, axis=0)[100:]


def table_of(X):
    return Table(X, Reading(missing="pairwise"))


@pytest.mark.parametrize("memory", [0, 0.5, -0.5, 0.8])
def test_the_discount_is_that_of_an_autoregression(memory):
    found = serial_discount(table_of(series(20000, 4, memory)))
    np.testing.assert_allclose(found, (1 + memory**2) / (1 - memory**2), rtol=0.1)


def test_holes_thin_the_memory():
    X = series(20000, 4, 0.8)
    X[np.random.default_rng(1).random(X.shape) < 0.5] = np.nan
    assert serial_discount(table_of(X))[0, 1] == pytest.approx(1 + 0.5 * 0.64 / 0.36, rel=0.1)


@pytest.mark.parametrize("kind", ["plain", "wide", "ratings", "holes", "groups", "constant"])
def test_series_warn(kind):
    X = series(300, 3000 if kind == "wide" else 8, 0.9)
    if kind == "ratings":
        X = np.digitize(X, [-2, 0, 2]).astype(float)
    if kind == "holes":
        X[np.random.default_rng(1).random(X.shape) < 0.1] = np.nan
    if kind == "constant":
        X[:, 0] = 1
    table = table_of(X)
    if kind == "groups":
        table = replace(table, groups=np.arange(300) % 2, group_names=("a", "b"))
    with pytest.warns(UserWarning, match="time series.*merely sorted.*Do this."):
        warn_if_serial(table, "Do this.")


def test_a_trend_that_covariates_remove_is_no_memory():
    trend = np.linspace(0, 10, 5000)[:, None]
    table = table_of(series(5000, 3, 0) + trend)
    assert serial_discount(table).min() > 10
    assert serial_discount(replace(table, covariates=trend)).max() < 1.1


@pytest.mark.parametrize("n", [2, 3, 5, 10, 30, 100, 300])
def test_shuffled_rows_never_warn(n):
    rng = np.random.default_rng(n)
    copies = np.repeat(np.arange(n, dtype=float)[:, None], 2, axis=1)
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        for X in [copies, 1.0 * (copies < 3), series(n, 5, 0.95)] * 40:
            warn_if_serial(table_of(rng.permutation(X)), "")
    assert not caught
