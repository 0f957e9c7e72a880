"""Matrices, subnetworks, a diary's networks and tested edges can all be drawn."""

from itertools import pairwise

import numpy as np
import pandas as pd
import polars as pl
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy import linalg

import gista
from gista import inference

pytest.importorskip("sklearn")
pytest.importorskip("matplotlib").use("agg")

from matplotlib import pyplot  # noqa: E402

from gista import plot  # noqa: E402

NAMES = [*"abcd"]
X = pd.DataFrame(np.random.default_rng(0).normal(size=(200, 4)).cumsum(axis=1), columns=NAMES)
CORNERS = {"a": (0, 0), "b": (1, 0), "c": (1, 1), "d": (0, 1)}


@pytest.fixture(autouse=True)
def _close_figures():
    yield
    pyplot.close("all")


@pytest.fixture(scope="module")
def fit():
    return gista.CovarianceSelection().fit(X)


@pytest.fixture(scope="module")
def diary():
    rng = np.random.default_rng(0)
    moods = rng.normal(size=(20, 40, 4))
    for t in range(1, 40):
        moods[:, t, 1] += np.linspace(0.1, 0.9, 20) * moods[:, t - 1, 0]
    moods += 3 * rng.normal(size=(20, 1, 4)).cumsum(axis=2)
    table = pd.DataFrame(moods.reshape(-1, 4), columns=NAMES)
    return gista.GraphicalVAR().fit(table, subjects=np.arange(20).repeat(40))


def cells(ax):
    return ax.images[0].get_array().filled(np.nan)


def names(ax):
    return [text.get_text() for text in ax.get_yticklabels()]


def off_diagonal(matrix):
    return np.where(np.eye(len(matrix), dtype=bool), np.nan, matrix)


@pytest.mark.parametrize("library", [pd, pl])
def test_a_labelled_matrix_is_drawn_as_it_is(library):
    weights = np.zeros((4, 4))
    weights[0, 3] = weights[3, 0] = -7
    weights[1, 2] = weights[2, 1] = np.nan
    frame = library.DataFrame(dict(zip(NAMES, weights, strict=True)))
    (edges,) = plot.network(frame, layout=CORNERS).collections
    assert_allclose(edges.get_segments(), [[(0, 0), (0, 1)]])
    ax = plot.matrix(frame)
    assert names(ax) == NAMES
    assert_array_equal(cells(ax), off_diagonal(np.nan_to_num(weights)))


def test_a_matrixs_rows_go_by_label_and_its_columns_act_on_them():
    frame = pd.DataFrame(np.triu(np.arange(16.0).reshape(4, 4)), NAMES, NAMES)
    assert_array_equal(cells(plot.matrix(frame[::-1])), frame)


@pytest.mark.parametrize(
    ("draw", "error", "message"),
    [
        (lambda fit: plot.network(X), ValueError, "must be square.*fit an estimator"),
        (lambda fit: plot.matrix(fit.to_frame("penalties")), ValueError, "infinite at"),
        (lambda fit: plot.matrix(fit, order="best"), ValueError, "'table' or 'linked'"),
        (lambda fit: plot.network(fit, which="between"), TypeError, "GraphicalVAR"),
        (lambda fit: plot.network(fit, which="lagged"), ValueError, "which must be"),
        (lambda fit: plot.network(fit, which="between", subject=1), ValueError, "subject asks"),
        (lambda fit: plot.network(fit.subnetwork("a"), predictability=True), ValueError, "whole"),
        (lambda _: plot.matrix(gista.solve_joint([X.corr()] * 2, 0.1, 0.1)), TypeError, "group"),
        (
            lambda _: plot.matrix(gista.GraphicalVAR(0.1, 0.1).fit(X), which="between"),
            ValueError,
            "no subjects",
        ),
    ],
)
def test_what_cannot_be_drawn_is_explained(fit, draw, error, message):
    with pytest.raises(error, match=message):
        draw(fit)


def test_subnetworks_and_resampling_results_show_their_own_weights(fit):
    part = fit.subnetwork("d", hops=1)
    assert [text.get_text() for text in plot.network(part).texts] == ["c", "d"]
    assert_allclose(cells(plot.matrix(part)), off_diagonal(fit.partial_correlation_[2:, 2:]))
    assert not plot.network(fit.subnetwork("a")).collections

    model = gista.CovarianceSelection()
    resampled = inference.bootstrap(model, X, 5, random_state=0)
    assert_allclose(cells(plot.matrix(resampled)), off_diagonal(resampled.partial_correlation))
    compared = inference.compare(model, X[:100], X[100:], 3, random_state=0)
    assert_allclose(cells(plot.matrix(compared)), off_diagonal(compared.difference))


def test_a_diarys_networks_share_their_places(diary):
    for options, expected in [
        ({"which": "temporal"}, diary.partial_directed_correlation_),
        ({"which": "contemporaneous"}, off_diagonal(diary.partial_correlation_)),
        ({"which": "between"}, off_diagonal(diary.between_.partial_correlation_)),
        ({"subject": 0}, diary.subject_network(0)),
    ]:
        assert_allclose(cells(plot.matrix(diary, **options)), expected)
        places = plot.network(diary, **options).lines[0].get_xydata()
        assert_array_equal(places, plot.network_layout(diary))
    own = diary.subnetwork(["a", "b"], subject=19)
    assert_allclose(cells(plot.matrix(own)), diary.subject_network(19)[:2, :2])
    weight = diary.to_networkx(subject=19).edges["a", "b"]["weight"]
    assert weight == diary.subject_network(19)[1, 0] > diary.subject_network(0)[1, 0]


def test_resampled_arrows_are_drawn_as_arrows():
    series = np.random.default_rng(0).normal(size=(300, 3))
    series[1:, 0] += series[:-1, 2]
    model = gista.GraphicalVAR(fdr=0.01)
    compared = inference.compare(model, series[:150], series[150:], 3, random_state=0)
    for panels in plot.comparison(compared.temporal), plot.comparison(compared, which="temporal"):
        assert all(len(ax.collections) == 2 for ax in panels)  # the lines, and their heads
    arrows = inference.bootstrap(model, series, 5, random_state=0).temporal
    assert names(plot.differences(arrows, "out_strength"))[0].startswith("2 ")


def shuffled(matrix):
    order = np.random.default_rng(0).permutation(len(matrix))
    return pd.DataFrame(matrix, dtype=float).iloc[order, order]


def test_the_linked_order_finds_a_shuffled_chain():
    chain = np.diag(np.random.default_rng(0).uniform(0.1, 0.5, 39), 1)
    shown = list(map(int, names(plot.matrix(shuffled(chain + chain.T), order="linked"))))
    assert shown in (sorted(shown), sorted(shown, reverse=True))


def test_the_linked_order_keeps_modules_whole_and_lone_variables_last():
    weights = linalg.block_diag(*[np.full((8, 8), 0.1)] * 4, np.zeros((3, 3)))
    for i, j in (0, 9), (10, 20), (21, 30), (3, 27), (5, 18):
        weights[i, j] = weights[j, i] = 0.05
    frame = shuffled(weights)
    modules = [int(name) // 8 for name in names(plot.matrix(frame, order="linked"))]
    assert sum(a != b for a, b in pairwise(modules)) == 4
    assert modules[-3:] == [4] * 3
    grouped = plot.matrix(frame, order="linked", groups={i: i % 2 for i in range(35)})
    assert sum(int(a) % 2 != int(b) % 2 for a, b in pairwise(names(grouped))) == 1


def test_bridges_are_drawn_from_a_fit(fit):
    panels = plot.centrality(fit, communities={"a": 0, "b": 0, "c": 1, "d": 1})
    assert panels[-1].get_xlabel() == "bridge expected influence"
    bridges = dict(zip(names(panels[0]), panels[-1].lines[0].get_xdata(), strict=True))
    assert bridges["c"] == pytest.approx(fit.partial_correlation_[2, :2].sum())


def test_a_large_networks_panels_skip_a_zero_closeness_and_keep_their_ticks_apart():
    p = 700
    chain = 0.5 ** abs(np.arange(p) - np.arange(p)[:, None])
    solution = gista.solve(linalg.block_diag(chain, 1), 0.3)
    panels = plot.centrality(solution)
    assert "closeness" not in "".join(ax.get_xlabel() for ax in panels)
    assert len(plot.centrality(solution, axes=pyplot.subplots(1, 5)[1])) == 5
    panels = plot.centrality(solution, measures=["betweenness", "strength", "closeness"])
    panels[0].figure.canvas.draw()
    boxes = [
        text.get_window_extent()
        for ax in panels
        for text in ax.get_xticklabels()
        if ax.get_xlim()[0] <= text.get_position()[0] <= ax.get_xlim()[1]
    ]
    assert all(left.x1 < right.x0 for left, right in pairwise(boxes))


def test_tested_edges_are_counted_by_their_q_values(diary):
    weak = np.random.default_rng(0).normal(size=(150, 8))
    weak[:, 1:] += 0.3 * weak[:, :-1]
    fit = gista.CovarianceSelection(0.2).fit(weak)
    curve, cut = plot.selection(fit).lines
    q_values = fit.edge_table()["q_value"]
    assert len(set(curve.get_ydata())) > 2
    for level, count in curve.get_xydata():
        assert count == np.count_nonzero(q_values <= level)
    assert cut.get_xdata()[0] == 0.2
    arrows, edges, _ = plot.selection(diary).lines
    assert arrows.get_ydata()[-1] == len(diary.directed_edges())
    assert edges.get_ydata()[-1] == len(diary.edges())
