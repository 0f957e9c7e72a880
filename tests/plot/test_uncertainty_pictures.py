"""The pictures of uncertainty show what the results hold."""

from types import SimpleNamespace

import numpy as np
import pandas as pd
import pytest
from matplotlib import pyplot
from matplotlib.figure import Figure
from numpy.testing import assert_allclose
from sklearn.covariance import LedoitWolf

import gista
from gista import inference, plot

NAMES = ["a", "b", "$c$", "d"]
X = pd.DataFrame(np.random.default_rng(0).standard_normal((80, 4)).cumsum(axis=1), columns=NAMES)


@pytest.fixture(autouse=True)
def _close_figures():
    yield
    pyplot.close("all")


def texts(artists):
    return [artist.get_text().replace("\\", "") for artist in artists]


def pair_of(first, second, weight, names=NAMES):
    precision = pd.DataFrame(np.eye(4), names, names)
    precision.loc[first, second] = precision.loc[second, first] = -weight
    return SimpleNamespace(precision_=precision.to_numpy(), feature_names_in_=names)


def test_intervals_are_drawn_beside_their_names():
    result = inference.bootstrap(LedoitWolf(), X, 20, random_state=0)
    ax = plot.intervals(result, level=0.8, max_edges=4)
    rows = pd.DataFrame(result.edges(0.8))[:4].sort_values("weight", ascending=False)
    bars, dots = ax.collections
    assert texts(ax.get_yticklabels()) == list(rows["source"] + " – " + rows["target"])
    assert_allclose(np.array(bars.get_segments())[:, :, 0], rows[["low", "high"]])
    assert_allclose(dots.get_offsets(), np.column_stack([rows["weight"], range(4)]))
    assert ax.get_ylabel() == "the 4 strongest edges"


def test_stability_curves_are_the_mean_correlations():
    result = inference.stability(LedoitWolf(), X, 12, drops=[0.1, 0.5], random_state=0)
    ax = plot.stability(result, measures=["edge"], ax=Figure().subplots())
    means = result.correlations["edge"].reshape(6, 2).mean(axis=0)
    assert_allclose(ax.lines[0].get_xydata(), np.column_stack([[0.1, 0.5], means]))
    assert texts(ax.get_legend().texts)[0] == f"edge: {result.coefficient['edge']:.2f}"


def test_centralities_share_the_order_of_the_first():
    model = pair_of("b", "d", -0.5)
    strength, influence = plot.centrality(model, measures=["strength", "expected_influence"])
    assert texts(strength.get_yticklabels()) == ["b", "d", "a", "$c$"]
    assert_allclose(influence.lines[0].get_xdata(), [-0.5, -0.5, 0, 0])
    assert len(plot.centrality(inference.centrality(model, [1, 1, 2, 2]))) == 7


def test_two_networks_share_their_places_scale_and_legend():
    places = {"a": (0, 0), "b": (1, 0), "$c$": (1, 1), "d": (0, 1)}
    first, second = pair_of("a", "b", -0.3), pair_of("a", "d", 0.6, NAMES[::-1])
    left, right = plot.comparison(first, second, layout=places, titles=("young", "old"))
    (weak,), (strong,) = left.collections, right.collections
    assert_allclose(weak.get_segments(), [[(0, 0), (1, 0)]])
    assert_allclose(strong.get_segments(), [[(0, 0), (0, 1)]])
    assert_allclose(strong.get_linewidth(), 2 * np.array(weak.get_linewidth()))
    assert (left.get_title(), left.get_legend()) == ("young", None)
    assert set(texts(right.get_legend().texts)) == {"positive", "negative"}

    compared = inference.compare(LedoitWolf(), X[:40], X[40:], 2)
    left, right = plot.comparison(compared, predictability=True)
    assert "predictability" in texts(right.get_legend().texts)
    assert_allclose(left.lines[0].get_xydata(), right.lines[0].get_xydata())


def test_empty_networks_can_be_drawn():
    model = gista.GraphicalLasso(alpha=100)
    assert not plot.intervals(inference.bootstrap(model, X, 2)).get_yticklabels()
    curves = plot.stability(inference.stability(model, X, 10))
    assert "strength: undefined" in texts(curves.get_legend().texts)
    assert not plot.comparison(inference.compare(model, X, X, 2))[0].collections


@pytest.mark.parametrize(
    ("draw", "error", "message"),
    [
        (plot.intervals, TypeError, "inference.bootstrap"),
        (plot.stability, TypeError, "inference.stability"),
        (plot.comparison, TypeError, "two networks"),
        (lambda m: plot.comparison(m, pair_of("w", "x", 0, [*"wxyz"])), ValueError, "same var"),
        (lambda m: plot.centrality(m, axes=Figure().subplots(1, 2)), TypeError, "must be 5"),
        (lambda m: plot.centrality(m, max_variables=0), ValueError, "max_variables"),
    ],
)
def test_bad_input_is_named(draw, error, message):
    with pytest.raises(error, match=message):
        draw(pair_of("a", "b", 0.5))


def test_a_second_network_keeps_the_rows_and_has_its_own_marker():
    axes = plot.centrality(pair_of("b", "d", 0.5), measures=["strength"], label="young")
    plot.centrality(pair_of("a", "e", 0.3, ["e", "d", "b", "a"]), axes=axes)
    (ax,) = axes
    assert texts(ax.get_yticklabels()) == ["b", "d", "a", "$c$", "e"]
    first, second = ax.lines[::2]
    assert_allclose(first.get_xdata(), [0.5, 0.5, 0, 0])
    assert_allclose(second.get_xdata(), [0, 0, 0.3, np.nan, 0.3])
    assert first.get_marker() != second.get_marker()
    assert texts(ax.get_legend().texts) == ["young", "network 2"]
    with pytest.raises(ValueError, match="already show"):
        plot.centrality(pair_of("b", "d", 0.5), axes=axes, measures=["closeness"])
    ax.clear()
    plot.centrality(pair_of("a", "d", 0.5), axes=axes, measures=["strength"])
    assert texts(ax.get_yticklabels()) == ["a", "d", "b", "$c$"]


def test_differences_are_black_only_between_unequal_truths():
    # Two pairs with the same rows in another order, which cannot differ, and a weaker pair.
    rng = np.random.default_rng(0)
    strong, weak = (rng.multivariate_normal([0, 0], [[1, r], [r, 1]], 600) for r in (0.8, -0.4))
    data = pd.DataFrame(np.hstack([weak, strong, rng.permutation(strong)]), columns=[*"uvwxyz"])
    result = inference.bootstrap(gista.GraphicalLasso(0.2), data, 60, random_state=0)
    ax = plot.differences(result)
    black = ax.images[0].to_rgba(ax.images[0].get_array())[..., :3].sum(axis=2) == 0
    assert black.tolist() == [[False, False, True], [False, False, True], [True, True, False]]
    assert texts(ax.get_xticklabels())[2] == "u – v"
    assert texts(ax.get_yticklabels())[2] == f"u – v  ({result.partial_correlation[0, 1]:.2f})"

    ax = plot.differences(result, "strength", max_rows=5)
    black = ax.images[0].to_rgba(ax.images[0].get_array())[..., :3].sum(axis=2) == 0
    weaker = np.isin(texts(ax.get_xticklabels()), ["u", "v"])
    assert black.tolist() == (weaker[:, None] != weaker).tolist()
    assert ax.get_title().endswith("the top 5 of 6")
    with pytest.raises(ValueError, match="a measure must be"):
        plot.differences(result, "degree")
    with pytest.raises(ValueError, match="no edges"):
        plot.differences(inference.bootstrap(gista.GraphicalLasso(9), data, 2))


def test_each_cell_of_the_grid_is_the_bootstraps_own_test():
    result = inference.bootstrap(LedoitWolf(), X, 40, random_state=0)
    ax = plot.differences(result, level=0.8)
    edges = [name.split(" – ") for name in texts(ax.get_xticklabels())]
    expected = [[result.edge_difference(a, b, 0.8).significant for b in edges] for a in edges]
    assert (ax.images[0].get_array() == 1).tolist() == expected
    assert 0 < np.sum(expected) < 30


def test_a_joint_bootstrap_says_when_it_shows_the_average():
    model = gista.JointGraphicalLasso(0.1, 0.05, standardize=True)
    result = inference.bootstrap(model, {"young": X[:40], "old": X[40:]}, 4, random_state=0)
    assert "average" in plot.intervals(result).get_xlabel()
    assert "average" in plot.differences(result).get_title()
    assert plot.intervals(result.groups["old"]).get_xlabel() == "partial correlation"


def test_a_temporal_bootstrap_says_which_network_it_shows():
    series = np.random.default_rng(0).normal(size=(300, 3))
    series[1:, 0] += 0.8 * series[:-1, 2]
    result = inference.bootstrap(gista.GraphicalVAR(0.2, 0.2), series, 5, random_state=0)
    assert plot.intervals(result).get_xlabel() == "contemporaneous partial correlation"
    ax = plot.intervals(result.temporal)
    assert texts(ax.get_yticklabels())[0] == "2 → 0"
    assert ax.get_xlabel() == "partial directed correlation"
    assert texts(plot.differences(result.temporal).get_xticklabels()) == ["2 → 0"]
    with pytest.raises(ValueError, match="with arrows"):
        plot.differences(result.temporal, "strength")
