"""Edges are drawn to the scale in their key, and arrows point from cause to effect."""

from types import SimpleNamespace

import numpy as np
import pytest
from matplotlib import pyplot
from matplotlib.collections import LineCollection, PolyCollection
from matplotlib.legend import Legend
from numpy.testing import assert_allclose, assert_array_equal
from scipy.linalg import block_diag

import gista
from gista import plot

PAIRS = block_diag(
    [[1, 0.7], [0.7, 1]], [[1, -0.4], [-0.4, 1]]
)  # edges of 0.7 and -0.4, less alpha
# Entry i, j is j acting on i: a loop on 0, a two-way pair, and a negative arrow from 0 to 2.
EFFECTS = np.array([[0.4, 0.2, 0], [0.3, 0, 0], [-0.25, 0, 0]])


@pytest.fixture(autouse=True)
def _close_figures():
    yield
    pyplot.close("all")


def temporal(order=(0, 1, 2)):
    return SimpleNamespace(
        precision_=np.eye(3),
        partial_directed_correlation_=EFFECTS[np.ix_(order, order)],
        feature_names_in_=["abc"[i] for i in order],
    )


def width_key(ax):
    (key,) = (legend for legend in ax.findobj(Legend) if legend.get_title().get_text())
    return {line.get_label(): line.get_linewidth() for line in key.legend_handles}


def arrows(ax):
    """Each arrow's shaft and width, by the nodes nearest to its tail and to its head's tip."""
    nodes = ax.lines[0].get_xydata()
    found = {}
    for lines, heads in zip(ax.findobj(LineCollection), ax.findobj(PolyCollection), strict=True):
        parts = lines.get_segments(), heads.get_paths(), lines.get_linewidth()
        for shaft, head, width in zip(*parts, strict=True):
            ends = (np.hypot(*(nodes - end).T).argmin() for end in (shaft[0], head.vertices[0]))
            found[tuple(ends)] = shaft, width
    return found


def test_the_key_gives_the_widths_that_are_drawn():
    ax = plot.network(gista.solve(PAIRS, 0.2), maximum=0.8)
    strong, weak = (lines.get_linewidth()[0] for lines in ax.collections)
    assert width_key(ax)["0.2"] == pytest.approx(weak, rel=1e-5)
    assert width_key(ax)["0.8"] == pytest.approx(strong * 0.8 / 0.5, rel=1e-5)


def test_pictures_with_one_maximum_share_a_scale():
    first = plot.network(gista.solve(PAIRS, 0.1), maximum=1)
    second = plot.network(gista.solve(PAIRS, 0.4), maximum=1, labels=["a much longer name"] * 4)
    # Both edges have an absolute weight of 0.3.
    one, other = first.collections[1], second.collections[0]
    assert_allclose(one.get_linewidth(), other.get_linewidth(), rtol=1e-5)
    assert_allclose(one.get_alpha(), other.get_alpha(), rtol=1e-5)


def test_an_edge_above_the_maximum_is_reported():
    with pytest.warns(UserWarning, match="at least 0.58"):
        plot.network(gista.solve(PAIRS, 0.125), maximum=0.5)


def test_minimum_hides_weak_edges_and_moves_nothing():
    result = gista.solve(PAIRS, 0.1)
    ax = plot.network(result, minimum=0.35)
    (lines,) = ax.collections
    assert_array_equal(lines.get_segments(), [plot.network_layout(result)[:2]])
    assert "under 0.35: hidden" in width_key(ax)
    assert [text.get_text() for text in ax.get_legend().texts] == ["positive"]
    assert not plot.network(result, minimum=0.9).collections


@pytest.mark.parametrize(
    "options", [{"minimum": -1}, {"minimum": np.nan}, {"maximum": "1"}, {"maximum": 0}]
)
def test_a_bad_scale_is_named(options):
    with pytest.raises(ValueError, match=f"{next(iter(options))} must be"):
        plot.network(gista.solve(PAIRS, 0.1), **options)


def test_arrows_lead_from_cause_to_effect_and_pairs_are_apart():
    ax = plot.network(temporal(), temporal=True)
    found = arrows(ax)
    widths = {ends: 0.4 * width / found[0, 0][1] for ends, (_, width) in found.items()}
    assert widths == pytest.approx({(0, 0): 0.4, (1, 0): 0.2, (0, 1): 0.3, (0, 2): 0.25})
    ax.figure.draw_without_rendering()
    points = {k: ax.transData.transform(v[0]) * 72 / ax.figure.dpi for k, v in found.items()}
    gap = np.linalg.norm(points[0, 1][:, None] - points[1, 0], axis=2).min()
    assert gap > found[0, 1][1] + found[1, 0][1]
    centres = ax.transData.transform(ax.lines[0].get_xydata()) * 72 / ax.figure.dpi
    for shaft in points.values():  # no node hides any part
        distances = np.linalg.norm(shaft[:, None] - centres, axis=2)
        assert distances.min() >= ax.lines[0].get_markersize() / 2


def test_two_temporal_fits_are_matched_by_label():
    left, right = plot.comparison(temporal(), temporal((2, 0, 1)), temporal=True)
    assert set(arrows(left)) == set(arrows(right)) == {(0, 0), (1, 0), (0, 1), (0, 2)}


def test_the_temporal_matrix_has_causes_in_its_columns():
    ax = plot.matrix(temporal(), temporal=True)
    assert_array_equal(ax.images[0].get_array().filled(np.nan), EFFECTS)
    assert ax.get_xlabel().startswith("from")


def test_a_fitted_series_has_one_layout_for_both_networks():
    X = np.random.default_rng(0).normal(size=(500, 3))
    X[1:, 2] += 0.8 * X[:-1, 0]
    model = gista.GraphicalVAR(0.2, 0.2).fit(X)
    both = plot.comparison(model)
    directed = plot.network(model, temporal=True)
    assert list(arrows(directed)) == list(arrows(both[0])) == [(0, 2)]
    assert [ax.get_title() for ax in both] == ["temporal", "contemporaneous"]
    for ax in (*both, directed, plot.network(model)):
        assert_array_equal(ax.lines[0].get_xydata(), plot.network_layout(model))
    with pytest.raises(ValueError, match="without arrows"):
        plot.network(model, temporal=True, predictability=True)


@pytest.mark.parametrize("draw", [plot.network, plot.matrix])
def test_only_a_temporal_fit_has_arrows(draw):
    with pytest.raises(TypeError, match="GraphicalVAR"):
        draw(gista.solve(PAIRS, 0.1), temporal=True)


def test_an_indefinite_network_has_no_rings():
    with pytest.raises(ValueError, match="not positive definite"):
        plot.network(SimpleNamespace(precision_=1.6 * np.eye(3) - 0.6), predictability=True)


@pytest.mark.parametrize("directed", [False, True])
def test_an_edge_goes_round_a_node_in_its_way(directed):
    ends = np.array([[0, 0, 0.4], [0, 0, 0], [0.4, 0, 0]])
    model = SimpleNamespace(precision_=np.eye(3) - ends, partial_directed_correlation_=ends)
    ax = plot.network(model, layout=[(0, 0), (1, 0), (2, 0)], temporal=directed)
    ax.figure.draw_without_rendering()
    radius = ax.lines[0].get_markersize() / 2 * ax.figure.dpi / 72
    paths = [ax.transData.transform(path) for path in ax.collections[0].get_segments()]
    assert len(paths) == 1 + directed
    for path in paths:
        along = np.linspace(path[:-1], path[1:], 21).reshape(-1, 2)
        assert np.hypot(*(along - ax.transData.transform((1, 0))).T).min() > radius
