"""The pictures show what the results hold: read back from Matplotlib's artists."""

import importlib
import io
import sys

import numpy as np
import pandas as pd
import pytest
from matplotlib import pyplot
from matplotlib.figure import Figure
from matplotlib.patches import Wedge
from numpy.testing import assert_allclose, assert_array_equal
from scipy.linalg import block_diag
from scipy.spatial.distance import pdist, squareform

import gista
from gista import plot

NAMES = ["a", "b", "c", "d"]
# Two pairs. With an unpenalised diagonal, a pair's partial correlation is its soft-thresholded r.
PAIRS = pd.DataFrame(block_diag([[1, 0.7], [0.7, 1]], [[1, -0.4], [-0.4, 1]]), NAMES, NAMES)


def new_axes():
    return Figure(figsize=(8.5, 7)).subplots()


@pytest.fixture
def ax():
    return new_axes()


@pytest.fixture(scope="module")
def pairs():
    return gista.solve(PAIRS, 0.1)


@pytest.fixture(scope="module")
def samples():
    data = gista.datasets.make_sparse_gaussian(8, 150, density=0.3, random_state=0)
    return pd.DataFrame(data.samples, columns=list("stuvwxyz"))


def texts(artists):
    return [artist.get_text() for artist in artists]


def legend(ax):
    return texts(ax.get_legend().get_texts())


def names_at(ax, points):
    name = {tuple(text.get_position()): text.get_text() for text in ax.texts}
    return [name[tuple(point)] for point in points]


def render(ax):
    ax.figure.savefig(io.BytesIO(), format="png", dpi=40)


def test_edges_join_their_variables_and_show_sign_and_strength(pairs, ax):
    positive, negative = plot.network(pairs, ax=ax).collections
    assert [names_at(ax, segment) for segment in positive.get_segments()] == [["a", "b"]]
    assert [names_at(ax, segment) for segment in negative.get_segments()] == [["c", "d"]]
    assert positive.get_linewidth()[0] > negative.get_linewidth()[0]
    assert positive.get_edgecolor()[0, :3].argmax() == 2  # blue
    assert negative.get_edgecolor()[0, :3].argmin() == 2
    assert positive.get_linestyle()[0][1] is None
    assert negative.get_linestyle()[0][1] is not None
    assert legend(ax) == ["positive", "negative"]


@pytest.mark.parametrize(
    "groups",
    [
        ["x", "y", "y", "x"],
        {"b": "y", "c": "y", "a": "x", "d": "x", "unused": "z"},
        pd.Series(["y", "y", "x", "x"], index=["b", "c", "a", "d"]),
        pd.Series(["x", "y", "y", "x"]),
    ],
    ids=["list", "mapping", "series by label", "series by position"],
)
def test_groups_set_the_colour_and_shape_of_their_nodes(pairs, ax, groups):
    x, y = plot.network(pairs, ax=ax, groups=groups).lines
    assert names_at(ax, x.get_xydata()) == ["a", "d"]
    assert names_at(ax, y.get_xydata()) == ["b", "c"]
    assert x.get_markerfacecolor() != y.get_markerfacecolor()
    assert x.get_marker() != y.get_marker()
    assert legend(ax)[2:] == ["x", "y"]


def test_layout_gathers_clusters_without_overlap_and_repeats():
    cluster = np.arange(90) % 3
    together = cluster[:, None] == cluster
    result = gista.solve(0.15 + 0.35 * together + 0.5 * np.eye(90), 0.1)
    first, again = (plot.network(result, ax=new_axes()) for _ in range(2))
    (nodes,) = first.lines
    assert_array_equal(nodes.get_xydata(), again.lines[0].get_xydata())
    points = first.transData.transform(nodes.get_xydata()) * 72 / first.figure.dpi
    distances = squareform(pdist(points))
    assert distances[together].mean() < distances[~together].mean() / 2
    assert pdist(points).min() > nodes.get_markersize()


@pytest.mark.parametrize(
    "spell",
    [
        lambda points: points,
        lambda points: dict(zip("dcbaz", [*points[::-1], (0, 0)], strict=True)),
        lambda points: dict(enumerate(points)),
        lambda points: pd.DataFrame(points, NAMES)[::-1],
    ],
    ids=["array", "mapping by label", "mapping by position", "table"],
)
@pytest.mark.parametrize("scale", [1e-6, 1e4])
def test_given_layout_is_kept_and_fills_the_axes(pairs, ax, spell, scale):
    points = scale * np.array([[10, 5], [11, 5], [12, 5], [14, 5]])
    plot.network(pairs, ax=ax, layout=spell(points), labels=list("wxyz"))
    assert_array_equal(ax.lines[0].get_xydata(), points)
    shown = ax.transLimits.transform(points)
    assert 0 < shown.min() < 0.2
    assert 0.8 < shown.max() < 1


def test_the_layout_in_use_can_be_had(pairs, ax):
    assert_array_equal(plot.network(pairs, ax=ax).lines[0].get_xydata(), plot.network_layout(pairs))


@pytest.mark.parametrize(
    ("given", "shares"),
    [
        (True, [0.36, 0.36, 0.09, 0.09]),
        ([0, 0.25, 0.5, 1], [0, 0.25, 0.5, 1]),
        (pd.Series([0.1, 0.2, 0.3, 0.4], list("dcba")), [0.4, 0.3, 0.2, 0.1]),
    ],
)
def test_rings_are_filled_by_predictability(pairs, ax, given, shares):
    render(plot.network(pairs, ax=ax, predictability=given))
    rings = ax.findobj(Wedge)
    assert_allclose([(ring.theta2 - ring.theta1) / 360 for ring in rings], shares, atol=1e-6)
    centres = [ring.get_transform().transform((0, 0)) for ring in rings]
    assert_allclose(centres, ax.transData.transform(ax.lines[0].get_xydata()))
    assert legend(ax)[-1] == "predictability"


def test_matrix_holds_the_partial_correlations_in_group_order(pairs, ax):
    (image,) = plot.matrix(pairs, ax=ax, groups=["x", "y", "y", "x"]).images
    assert texts(ax.get_xticklabels()) == texts(ax.get_yticklabels()) == ["a", "d", "b", "c"]
    expected = np.diag([np.nan] * 4) + np.diag([0.6, -0.3], 2) + np.diag([0.6, -0.3], -2)
    assert_allclose(image.get_array().filled(np.nan), expected, atol=1e-6)
    assert_allclose(image.to_rgba(np.zeros(1)), [[1, 1, 1, 1]])


def test_large_matrix_keeps_a_lone_edge(ax):
    S = np.eye(1000)
    S[11, 801] = S[801, 11] = -0.5
    cells = plot.matrix(gista.solve(S, 0.1), ax=ax).images[0].get_array().filled(0)
    assert np.argwhere(cells).tolist() == [[5, 400], [400, 5]]
    assert cells[5, 400] == pytest.approx(-0.4)


def test_path_draws_each_edge_against_the_penalty(ax):
    alphas = [0.8, 0.5, 0.1, 0]
    strong, weak = plot.path(gista.solve_path(PAIRS, alphas), ax=ax).lines
    assert_array_equal(strong.get_xdata(), alphas)
    assert_allclose(strong.get_ydata(), [0, 0.2, 0.6, 0.7], atol=1e-6)
    assert_allclose(weak.get_ydata(), [0, 0, -0.3, -0.4], atol=1e-6)
    assert legend(ax) == ["a – b", "c – d"]
    assert ax.get_xlim()[0] <= 0


def test_path_draws_the_unnamed_edges_too(samples, ax):
    path = gista.solve_path(samples.corr(), [0.1, 1e-5])
    plot.path(path, ax=ax)
    assert len(ax.lines) + len(ax.collections[0].get_segments()) == 8 * 7 // 2


@pytest.mark.parametrize(
    ("estimator", "criterion"),
    [
        (lambda: gista.GraphicalLassoEBIC(alphas=12), "ebic_"),
        (lambda: gista.GraphicalLassoStARS(alphas=5, random_state=0), "instability_"),
    ],
)
@pytest.mark.filterwarnings("ignore::UserWarning")  # a choice at the end of so short a grid
def test_selection_draws_the_criterion_and_the_choice(samples, ax, estimator, criterion):
    model = estimator().fit(samples)
    curve, choice = plot.selection(model, ax=ax).lines
    assert_array_equal(curve.get_xydata().T, [model.alphas_, getattr(model, criterion)])
    assert choice.get_xdata()[0] == model.alpha_


def test_cross_validation_peaks_at_the_marked_choice(samples, ax):
    curve, choice = plot.selection(gista.GraphicalLassoCV(cv=3).fit(samples), ax=ax).lines
    assert curve.get_xdata()[curve.get_ydata().argmax()] == choice.get_xdata()[0]
    assert curve.get_xdata().min() > 0


def test_convergence_compares_solves_down_to_their_final_gaps(samples, ax):
    results = [gista.solve(samples.corr(), 0.02, solver=name) for name in ("ista", "dual")]
    plot.convergence(results[0], ax=ax)
    plot.convergence(results[1], ax=ax, label="other")
    assert legend(ax) == ["ista", "other"]
    assert ax.get_yscale() == "log"
    for result, line, dots in zip(results, ax.lines[::2], ax.lines[1::2], strict=True):
        assert_array_equal(line.get_xdata(), range(1, result.n_iter + 1))
        assert_array_equal(line.get_ydata(), [record.gap_estimate for record in result.history])
        assert_array_equal(dots.get_xydata()[-1], [result.n_iter, result.gap])
        assert len(dots.get_xdata()) == sum(record.gap is not None for record in result.history)


@pytest.mark.parametrize("columns", [list("stuvwxyz"), range(10, 18)])
def test_estimator_is_drawn_with_its_column_names(samples, ax, columns):
    model = gista.GraphicalLasso(0.02).fit(samples.set_axis(columns, axis=1))
    plot.network(model, ax=ax)
    assert texts(ax.texts) == [str(column) for column in columns]
    drawn = sum(len(lines.get_segments()) for lines in ax.collections)
    assert drawn == np.count_nonzero(np.triu(model.precision_, 1)) > 0


@pytest.mark.parametrize("p", [1, 2, 70])
@pytest.mark.filterwarnings("error", "ignore::DeprecationWarning")  # old Matplotlib has some
def test_network_without_edges_is_drawn(p):
    result = gista.solve(np.eye(p), 0.1)
    axes = [draw(result, ax=new_axes()) for draw in (plot.network, plot.matrix, plot.convergence)]
    axes.append(plot.path(gista.solve_path(np.eye(p), 2), ax=new_axes()))
    for ax in axes:
        render(ax)
    assert len(np.unique(axes[0].lines[0].get_xydata(), axis=0)) == p
    assert not axes[0].collections


@pytest.mark.parametrize("draw", [plot.network, plot.matrix])
def test_dollar_signs_in_names_are_not_mathematics(pairs, ax, draw):
    render(draw(pairs, ax=ax, labels=["$_$", "b", "c", "d"], groups=["$^$"] * 4))
    assert r"\$_\$" in texts([*ax.texts, *ax.get_xticklabels()])


def test_a_figure_is_opened_only_for_a_good_call_without_axes(pairs, ax):
    before = set(pyplot.get_fignums())
    assert plot.network(pairs, ax=ax) is ax
    with pytest.raises(ValueError, match="groups"):
        plot.network(pairs, groups=[1])
    figure = plot.network(pairs).figure
    assert set(pyplot.get_fignums()) - before == {figure.number}
    pyplot.close(figure)


@pytest.mark.parametrize(
    ("call", "error", "message"),
    [
        (lambda s: plot.network(s, groups=[1, 2]), ValueError, "2 entries for 4 variables"),
        (lambda s: plot.network(s, groups={"a": 1}), ValueError, "no entry for variable 'b'"),
        (lambda s: plot.network(s, layout=np.eye(4)), ValueError, r"shape \(4, 2\)"),
        (lambda s: plot.network(s, layout="circle"), ValueError, "layout must be numbers"),
        (lambda s: plot.network(s, layout={"a": (0, 0)}), ValueError, "no entry for variable 'b'"),
        (lambda s: plot.network(s, predictability=[0, 0, np.nan, 0]), ValueError, "finite.*'c'"),
        (lambda s: plot.network(s, predictability=[0, 0, 40, 0]), ValueError, "between 0 and 1"),
        (lambda s: plot.matrix(s, labels="abcd"), TypeError, "labels must"),
        (lambda s: plot.matrix(s, ax=Figure()), TypeError, "ax must"),
        (lambda s: plot.matrix(s.precision), TypeError, "Solution or a fitted"),
        (lambda s: plot.network(gista.GraphicalLasso()), ValueError, "not fitted"),
        (plot.path, TypeError, "solve_path"),
        (plot.selection, TypeError, "chooses alpha"),
        (lambda s: plot.convergence(s.history), TypeError, "needs a Solution"),
    ],
)
def test_bad_input_is_explained(pairs, call, error, message):
    with pytest.raises(error, match=message):
        call(pairs)


def test_missing_matplotlib_names_the_extra(monkeypatch):
    monkeypatch.setitem(sys.modules, "matplotlib", None)
    with pytest.raises(ImportError, match=r"\[plot\]"):
        importlib.reload(plot)
