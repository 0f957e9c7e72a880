"""The pictures of searches over two penalties hold each score in its place."""

import io
from types import SimpleNamespace

import numpy as np
import pytest
from matplotlib.figure import Figure
from numpy.testing import assert_array_equal

import gista
from gista import plot


def draw(alphas, betas, scores, chosen, criterion="ebic"):
    model = SimpleNamespace(alphas_=alphas, betas_=betas, criterion_=scores, criterion=criterion)
    model.alpha_, model.beta_ = chosen
    ax = plot.selection(model, ax=Figure().subplots())
    ax.figure.savefig(io.BytesIO(), dpi=30)
    return ax


def ticks(axis):
    return [float(label.get_text()) for label in axis.get_ticklabels()]


@pytest.mark.parametrize(("criterion", "name"), [("ebic", "EBIC"), ("cv", "held-out deviance")])
def test_each_cell_is_the_excess_over_the_best(criterion, name):
    scores = np.array([[19.0, 17], [10, 12], [np.nan, np.inf]])
    ax = draw([0.4, 0.2, 0.1], [0.5, 0], scores, (0.2, 0.5), criterion)
    assert (ticks(ax.xaxis), ticks(ax.yaxis)) == ([0.1, 0.2, 0.4], [0, 0.5])
    assert_array_equal(ax.images[0].get_array().filled(-1), [[-1, 2, 7], [-1, 0, 9]])
    assert_array_equal(ax.lines[0].get_xydata(), [[1, 1]])
    assert name in ax.images[0].colorbar.ax.get_ylabel()
    assert scores[1, 0] == 10


def test_a_long_flat_grid_has_few_ticks():
    grid = np.geomspace(1, 0.01, 50)
    ax = draw(grid, grid, np.ones((50, 50)), (1, 1))
    assert 3 <= len(ticks(ax.xaxis)) <= 8
    assert_array_equal(ax.lines[0].get_xydata(), [[49, 49]])


@pytest.mark.parametrize("name", ["alpha", "beta"])
def test_a_search_over_one_of_the_two_is_a_curve(name):
    order = 1 if name == "alpha" else -1
    scores = np.reshape([5, 3, np.nan], (3, 1)[::order])
    ax = draw(*([0.4, 0.2, 0.1], [0.7])[::order], scores, (0.2, 0.7)[::order])
    assert_array_equal(ax.lines[0].get_xydata(), [[0.4, 5], [0.2, 3]])
    assert ax.lines[1].get_xdata()[0] == 0.2
    assert name in ax.get_xlabel()


@pytest.mark.filterwarnings("ignore::UserWarning")  # a choice at the end of so short a grid
@pytest.mark.parametrize("name", ["JointGraphicalLasso", "LatentGraphicalLasso"])
def test_an_estimators_choice_is_marked_on_its_best_cell(name):
    X = np.random.default_rng(0).normal(size=(200, 4)).cumsum(axis=1)
    data = [X[:100], X[100:]] if name.startswith("Joint") else X
    ax = plot.selection(getattr(gista, name)(alphas=4, betas=3).fit(data), ax=Figure().subplots())
    ((column, row),) = ax.lines[0].get_xydata().astype(int)
    assert ax.images[0].get_array()[row, column] == 0
    with pytest.raises(ValueError, match="no search to draw"):
        plot.selection(getattr(gista, name)(0.2, 0.1).fit(data))


@pytest.mark.filterwarnings("ignore::UserWarning")
def test_the_adaptive_search_is_least_at_its_marked_choice():
    X = np.random.default_rng(0).normal(size=(200, 6)).cumsum(axis=1)
    model = gista.AdaptiveGraphicalLasso().fit(X)
    curve, choice = plot.selection(model, ax=Figure().subplots()).lines
    assert len(curve.get_xdata()) > 1
    assert curve.get_xdata()[curve.get_ydata().argmin()] == choice.get_xdata()[0]


@pytest.mark.parametrize(
    "model", [gista.AutoGraphicalLasso(), gista.NeighborhoodSelection(0.2), gista.GraphicalLasso()]
)
def test_a_fit_without_a_search_says_so(model):
    with pytest.raises(TypeError, match="no search to draw"):
        plot.selection(model.fit(np.random.default_rng(0).normal(size=(100, 4))))
