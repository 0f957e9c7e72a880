"""Names stand on the right variables, can all be read, and overlap nothing."""

from functools import cache
from itertools import combinations

import numpy as np
import pandas as pd
import pytest
from matplotlib import pyplot
from matplotlib.legend import Legend
from numpy.testing import assert_allclose
from scipy.linalg import block_diag
from sklearn.datasets import load_breast_cancer

import gista
from gista import plot

PAIRS = block_diag([[1, 0.7], [0.7, 1]], [[1, -0.4], [-0.4, 1]])
TUMOURS = load_breast_cancer(as_frame=True).data
STYLES = {
    "short": lambda i: f"x{i}",
    "words": lambda i: TUMOURS.columns[i % 30] + f" {i // 30}" * (i >= 30),
    "sentences": lambda i: f"In the past two weeks I have often been troubled by thing {i}",
}


@pytest.fixture(autouse=True)
def _close_figures():
    yield
    pyplot.close("all")


@pytest.fixture(scope="module")
def pairs():
    return gista.solve(pd.DataFrame(PAIRS, [*"abcd"], [*"abcd"]), 0.1)


@cache
def fit(p):
    X = gista.datasets.make_sparse_gaussian(p, 400, density=3 / p, random_state=0).samples
    return gista.solve(np.corrcoef(X.T), 0.12)


def flat(text):
    return " ".join(text.get_text().split())


def key(ax):
    entries = (flat(text) for legend in ax.findobj(Legend) for text in legend.get_texts())
    return dict(entry.split(": ", 1) for entry in entries if ": " in entry)


def assert_apart_and_on_the_page(artists):
    figure = artists[0].figure
    boxes = [artist.get_window_extent() for artist in artists]
    assert not any(one.overlaps(other) for one, other in combinations(boxes, 2))
    page = figure.bbox.padded(1)
    assert all(page.contains(*box.min) and page.contains(*box.max) for box in boxes)


def assert_readable(ax, names):
    ax.figure.draw_without_rendering()
    assert_apart_and_on_the_page([*ax.texts, *ax.findobj(Legend)])
    full = key(ax)
    assert [full.get(flat(text), flat(text)) for text in ax.texts] == list(names)
    (nodes,) = ax.lines  # and no line to a name
    assert not ax.patches
    radius = nodes.get_markersize() / 2 * ax.figure.dpi / 72
    centres = ax.transData.transform(nodes.get_xydata())
    for text, centre in zip(ax.texts, centres, strict=True):
        assert text.get_text().count("\n") <= 1
        assert text.get_fontsize() >= 5
        assert abs(text.get_window_extent().corners() - centre).max() < radius + 1
    assert min(np.hypot(*(one - other)) for one, other in combinations(centres, 2)) > 2 * radius


@pytest.mark.parametrize("p", [10, 30, 150])
@pytest.mark.parametrize("style", STYLES)
def test_each_name_is_in_its_node_or_in_the_key(p, style):
    names = list(map(STYLES[style], range(p)))
    assert_readable(plot.network(fit(p), labels=names), names)


@pytest.mark.parametrize("layout", [None, "constrained", "tight"])
def test_names_and_keys_fit_the_callers_panels(layout):
    result = gista.solve(TUMOURS.corr(), 0.3)
    axes = pyplot.subplots(1, 2, figsize=(13, 5), layout=layout)[1]
    for ax in axes:
        plot.network(result, ax=ax)
    for ax in axes:
        assert_readable(ax, TUMOURS.columns)
    assert_apart_and_on_the_page([*axes[0].findobj(Legend), *axes[1].texts])


def test_most_names_of_two_or_three_words_are_written_in_full():
    ax = plot.network(gista.solve(TUMOURS.corr(), 0.2))
    assert_readable(ax, TUMOURS.columns)
    assert len(key(ax)) <= 5


def test_one_long_name_leaves_the_others_in_their_nodes():
    names = [STYLES["sentences"](0), *map(str, range(1, 30))]
    ax = plot.network(fit(30), labels=names)
    assert key(ax) == {"30": names[0]}  # the smaller numbers are names
    assert_readable(ax, names)


def test_names_that_shorten_alike_stay_distinct():
    names = [f"Electroencephalographically{end}" for end in ("recorded", "measured")] + [
        *"abcdefgh"
    ]
    ax = plot.network(fit(10), labels=names)
    assert_readable(ax, names)
    assert len(key(ax)) == 2


def test_a_large_network_names_its_hub():
    S = np.eye(260)
    S[7, 10:20] = S[10:20, 7] = 0.3
    ax = plot.network(gista.solve(S, 0.1), labels=[f"gene {i}" for i in range(260)])
    ax.figure.draw_without_rendering()
    assert len(ax.texts) == len(key(ax)) == 20
    assert key(ax)["1"] == "gene 7"
    assert_allclose(ax.texts[0].get_position(), ax.lines[0].get_xydata()[7])
    assert_apart_and_on_the_page(ax.texts)


@pytest.mark.parametrize(
    ("p", "style"), [(10, "sentences"), (30, "words"), (150, "short"), (150, "sentences")]
)
def test_the_names_on_a_matrix_are_apart(p, style):
    ax = plot.matrix(fit(p), labels=map(STYLES[style], range(p)))
    ax.figure.draw_without_rendering()
    assert len(ax.get_yticks()) == p
    assert_apart_and_on_the_page([*ax.get_xticklabels(), *ax.get_yticklabels()])


def test_a_small_matrix_keeps_only_the_names_that_fit():
    ax = plot.matrix(fit(150), ax=pyplot.subplots(figsize=(4, 4))[1])
    ax.figure.draw_without_rendering()
    assert [flat(text) for text in ax.get_yticklabels()] == list(map(str, ax.get_yticks()))
    assert_apart_and_on_the_page(ax.get_yticklabels())


@pytest.mark.parametrize("kind", [pd.Series, dict])
def test_a_codebook_is_matched_by_label_in_every_plot(pairs, kind):
    codebook = kind({"d": "D", "spare": "S", "b": "B", "a": "A", "c": "C"})
    options = {"labels": codebook, "groups": dict(zip("abcd", "xxyy", strict=True))}
    for shown in (
        plot.matrix(pairs, **options).get_yticklabels(),
        plot.network(pairs, **options).texts,
        plot.comparison(pairs, pairs, **options)[1].texts,
    ):
        assert list(map(flat, shown)) == [*"ABCD"]
    with pytest.raises(ValueError, match="lacks 'c', 'd'"):
        plot.matrix(pairs, labels=kind({"a": "A", "b": "B"}))


@pytest.mark.parametrize("kind", [list, pd.Series, pd.Index, np.array])
def test_names_without_labels_go_in_order(pairs, kind):
    assert list(map(flat, plot.network(pairs, labels=kind([*"dcba"])).texts)) == [*"dcba"]


@pytest.mark.parametrize(
    ("groups", "order", "names"),
    [
        ({"y": ["d", "b"], "x": ("a", "c")}, "bdac", ["y", "x"]),
        ({"y": np.array([3, 1]), "x": {0, 2}}, "bdac", ["y", "x"]),
        ({"a": ["c"], "empty": [], "one": "d"}, "cdab", ["a", "one", "no group"]),
    ],
)
def test_groups_may_list_their_variables(pairs, groups, order, names):
    assert list(map(flat, plot.matrix(pairs, groups=groups).get_yticklabels())) == [*order]
    assert list(map(flat, plot.network(pairs, groups=groups).get_legend().texts))[2:] == names


def test_a_listed_variable_must_exist_and_have_one_group(pairs):
    with pytest.raises(ValueError, match="'e' in 'x', but it is not a variable"):
        plot.network(pairs, groups={"x": ["a", "e"]})
    with pytest.raises(ValueError, match="'a' in both 'x' and 'y'"):
        plot.network(pairs, groups={"x": ["a"], "y": ["a", "b"]})


def test_communities_of_one_variable_share_a_look():
    result = gista.solve(block_diag(np.eye(3), PAIRS), 0.1)
    ax = plot.network(result, groups=gista.inference.communities(result))
    assert list(map(flat, ax.get_legend().texts))[2:] == ["0", "1", "alone"]
    assert [len(nodes.get_xdata()) for nodes in ax.lines] == [2, 2, 3]
