"""Frames, subnetworks, graphs and displays work alike on every kind of result."""

import io
import pickle
import pickletools
import tracemalloc
from functools import cache
from html.parser import HTMLParser
from pathlib import Path

import numpy as np
import pandas as pd
import polars as pl
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy import signal

import gista
from gista._runtime import memory

networkx = pytest.importorskip("networkx")
sklearn = pytest.importorskip("sklearn")

NAMES = ["sleep", "<b>mood</b>", "a & b", "energy", "worry", "pain"]
CHAIN = np.random.default_rng(0).normal(size=(300, 6)).cumsum(axis=1)
SERIES = signal.lfilter([1], [1, -0.5], CHAIN, axis=0)
SERIES[1:, 0] += 0.8 * np.random.default_rng(1).normal(size=299) + 0.3 * SERIES[:-1, 5]
LASSO = gista.GraphicalLasso(0.2, standardize=True)
SEEDED = {"random_state": 0, "block_size": 1}


@cache
def results(library):
    def table(values):
        return library.DataFrame(dict(zip(NAMES, values.T, strict=True)))

    X = table(CHAIN)
    S = table(np.corrcoef(CHAIN.T))
    halves = {"early": table(CHAIN[:150]), "late": table(CHAIN[150:] * [1, 1, 1, 1, 1, -1])}
    joint = gista.JointGraphicalLasso(0.2, 0.05)
    temporal = gista.GraphicalVAR(fdr=0.1)
    arrows = gista.inference.bootstrap(temporal, table(SERIES), 5, random_state=0).temporal
    fit = temporal.fit(table(SERIES))
    return {
        "solve": gista.solve(S, 0.2),
        "solve_data": gista.solve_data(X, 0.2, standardize=True),
        "path": gista.solve_path(S, [0.5, 0.2])[1],
        "stack": gista.solve_many([S, S], [0.5, 0.2])[1],
        "latent": gista.solve_latent(S, 0.05, 0.5),
        "group": gista.solve_joint([S, S], 0.1, 0.05)[1],
        "lasso": sklearn.clone(LASSO).fit(X),
        "precomputed": gista.GraphicalLasso(0.2, covariance="precomputed").fit(S),
        "auto": gista.AutoGraphicalLasso().fit(X),
        "tests": gista.CovarianceSelection().fit(X),
        "neighborhood": gista.NeighborhoodSelection(0.1).fit(X),
        "latent estimator": gista.LatentGraphicalLasso(0.05, 0.5, standardize=True).fit(X),
        "joint estimator": sklearn.clone(joint).fit(halves),
        "fitted group": sklearn.clone(joint).fit(halves).solution_["late"],
        "diary": fit,
        "arrows": fit.subnetwork(NAMES, temporal=True),
        "bootstrap": gista.inference.bootstrap(LASSO, X, 10, **SEEDED),
        "resampled group": gista.inference.bootstrap(joint, halves, 4, **SEEDED).groups["late"],
        "resampled arrows": arrows,
        "comparison": gista.inference.compare(LASSO, *halves.values(), 19, **SEEDED),
        "debiased": gista.inference.debias(X),
    }


KINDS = [
    *("solve", "solve_data", "path", "stack", "latent", "group", "lasso", "precomputed", "auto"),
    *("tests", "neighborhood", "latent estimator", "joint estimator", "fitted group", "diary"),
    *("arrows", "bootstrap", "resampled group", "resampled arrows", "comparison", "debiased"),
]


@pytest.fixture(params=KINDS)
def result(request):
    return results(pd)[request.param]


def figures_of(result):
    return [name for name in result.edge_table() if name not in ("source", "target")]


def cells_of(html):
    """The tags, and the pieces of text, as a browser reads them."""
    tags = set()
    texts = []
    parser = HTMLParser()
    parser.handle_starttag = lambda tag, _: tags.add(tag)
    parser.handle_data = texts.append
    parser.feed(html)
    return tags, texts


def test_each_column_of_the_table_is_a_frame(result):
    table = result.edge_table()
    assert len(table["source"]) > 0
    for name in figures_of(result):
        frame = result.to_frame(None if name == "weight" else name)
        assert list(frame.index) == list(frame.columns) == NAMES
        entries = [frame.loc[b, a] for a, b in zip(table["source"], table["target"], strict=True)]
        assert_allclose(entries, table[name])


@pytest.mark.parametrize("kind", KINDS)
def test_a_polars_table_gives_polars_frames_even_after_pickling(kind):
    result = pickle.loads(pickle.dumps(results(pl)[kind]))
    frame = result.to_frame()
    assert isinstance(frame, pl.DataFrame)
    assert frame.columns == NAMES
    assert_allclose(frame.to_numpy(), results(pd)[kind].to_frame(), atol=1e-6)
    assert isinstance(result.subnetwork("pain").to_frame(), pl.DataFrame)


@pytest.mark.parametrize("what", ["partial_correlation", "precision", "covariance"])
@pytest.mark.parametrize(
    "kind", ["solve", "latent", "lasso", "tests", "latent estimator", "joint estimator", "diary"]
)
def test_frames_and_their_blocks_are_the_fits_own_matrices(kind, what):
    result = results(pd)[kind]
    frame = result.to_frame(what)
    block = result.subnetwork(["worry", "sleep"]).to_frame(what)
    expected = getattr(result, f"{what}_" if hasattr(result, "fit") else what)
    assert_allclose(frame, expected, atol=1e-12)
    assert_allclose(block, expected[np.ix_([0, 4], [0, 4])], atol=1e-12)
    frame.iloc[0, 0] = block.iloc[0, 0] = -7
    assert result.to_frame(what).iloc[0, 0] > 0


def test_other_matrices_go_by_their_attributes_names():
    found = results(pd)
    assert_array_equal(found["bootstrap"].to_frame("inclusion"), found["bootstrap"].inclusion)
    assert_array_equal(found["comparison"].to_frame("adjusted_p"), found["comparison"].edge_p())
    assert_array_equal(found["diary"].to_frame("coefficients"), found["diary"].coefficients_)
    assert_array_equal(found["tests"].to_frame("z_scores"), found["tests"].z_scores_)
    assert np.isnan(found["tests"].to_frame("q_value").loc["sleep", "pain"])
    with pytest.raises(ValueError, match=r"'precision'.*'coef'.*not 'covariance'"):
        found["neighborhood"].to_frame("covariance")


@pytest.mark.parametrize("hops", [0, 1, 2, 10**9])
def test_a_subnetwork_keeps_the_rows_within_its_hops(result, hops):
    table = pd.DataFrame(result.edge_table())
    fitted = table[table["weight"] != 0] if "weight" in table else table
    graph = networkx.from_pandas_edgelist(fitted)
    graph.add_nodes_from(NAMES)
    near = networkx.single_source_shortest_path_length(graph, "sleep", hops).keys() | {"sleep"}

    part = pickle.loads(pickle.dumps(result.subnetwork("sleep", hops)))
    assert list(part.labels) == [name for name in NAMES if name in near]
    expected = table[table["source"].isin(near) & table["target"].isin(near)]
    assert pd.DataFrame(part.edge_table()).to_dict("list") == expected.to_dict("list")
    assert [edge[:2] for edge in part.edges()] == list(
        zip(expected.source, expected.target, strict=True)
    )
    labels = list(part.labels)
    assert_array_equal(part.to_frame(), result.to_frame().loc[labels, labels])


def test_a_subnetworks_pickle_names_nothing_private(result):
    words = [word for _, word, _ in pickletools.genops(pickle.dumps(result.subnetwork("pain", 1)))]
    assert {word for word in words if str(word).startswith("gista")} == {"gista"}


def test_variables_without_labels_keep_their_indices():
    solution = gista.solve(np.corrcoef(CHAIN.T), 0.2)
    part = solution.subnetwork(np.array([5, 3, 4])).subnetwork(range(4, 6))
    assert part.edges() == [edge for edge in solution.edges() if edge[:2] == (4, 5)]
    assert solution.subnetwork(np.arange(6) > 3).labels == (4, 5)


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        (["Enrgy"], "no variable 'Enrgy'. Did you mean 'energy'"),
        ([["sleep", 3]], "no variable 3. The variables are 'sleep'"),
        ([[]], "at least one"),
        ([[True, False]], "2 flags for 6"),
        (["sleep", -1], "hops must be"),
        (["sleep", "pain"], "hops must be"),
    ],
)
def test_a_bad_cut_is_explained(arguments, message):
    with pytest.raises(ValueError, match=message):
        results(pd)["solve"].subnetwork(*arguments)


def through_graphml(graph):
    file = io.BytesIO()
    networkx.write_graphml(graph, file)
    return networkx.read_graphml(io.BytesIO(file.getvalue()))


def test_graphml_holds_every_column_and_the_nodes_attributes(result):
    nodes = {
        "rank": np.arange(6),
        "scale": pd.Series(["b", pd.NA, "a", "x"], ["pain", "worry", "sleep", "other"]),
        "odd": [np.True_, None, np.nan, (1, 2), np.float32(0.5), pd.Timestamp("2020")],
    }
    graph = through_graphml(result.to_networkx(nodes=nodes))
    assert graph.is_directed() == getattr(result, "directed", False)
    assert list(graph.nodes) == NAMES
    assert graph.nodes["sleep"] == {"rank": 0, "scale": "a", "odd": True}
    assert graph.nodes["worry"] == {"rank": 4, "odd": 0.5}
    rows = pd.DataFrame(result.edge_table()).to_dict("records")
    assert graph.number_of_edges() == len(rows)
    for row in rows:
        assert graph.edges[row.pop("source"), row.pop("target")] == row


@pytest.mark.parametrize(
    ("nodes", "message"),
    [
        ({"sleep": 0, "pain": 1}, "each attribute's name"),
        ({"rank": [1, 2]}, "one entry for each of the 6"),
        ({"rank": {"height": 1}}, "unknown 'height'"),
    ],
)
def test_bad_attributes_are_explained(nodes, message):
    with pytest.raises((TypeError, ValueError), match=message):
        results(pd)["solve"].to_networkx(nodes=nodes)


def test_repeated_labels_are_cut_together_and_warned_of_in_a_graph():
    solution = gista.solve_data(pd.DataFrame(CHAIN, columns=[*"abcdea"]), 0.2)
    assert solution.subnetwork("a").labels == ("a", "a")
    with pytest.warns(UserWarning, match="one node: 'a'"):
        solution.to_networkx()


@pytest.mark.parametrize("library", [pd, pl])
def test_a_joint_solution_keeps_its_groups_apart(library):
    linked = np.array([[1, 0.6, 0], [0.6, 1, 0], [0, 0, 1.0]])
    matrices = {"ill": linked, "well": linked[::-1, ::-1]}
    S = {
        group: library.DataFrame(dict(zip("abc", one, strict=True)))
        for group, one in matrices.items()
    }
    joint = gista.solve_joint(S, 0.1, 0, group_weights=[1, 1], tol=1e-10)
    assert joint.subnetwork("a", hops=2).edge_table()["group"] == ["ill", "well"]
    part = joint.subnetwork("a", hops=1)
    assert through_graphml(part.to_networkx()).number_of_edges() == 1
    frame = part.to_frame()
    if library is pd:
        frame = frame.reset_index("group")
    assert list(frame["group"]) == ["ill", "ill", "well", "well"]
    assert_allclose(frame["b"].to_numpy(), [0.5, 1, 0, 1], atol=1e-4)
    assert "well" in cells_of(joint._repr_html_())[1]


def test_the_display_has_the_summary_and_labels_as_text(result):
    tags, texts = cells_of(result._repr_html_())
    assert tags == {"div", "table", "thead", "tbody", "tr", "th", "td"}
    assert set(result.summary().split("\n")) <= set(texts)
    assert {"<b>mood</b>", *figures_of(result)} <= set(texts)


def test_results_without_one_network_show_their_summary():
    S = np.corrcoef(CHAIN.T)
    stability = gista.inference.stability(LASSO, CHAIN, 10, **SEEDED)
    for result in stability, gista.solve_path(S, 3), gista.solve_many([S], 0.2), gista.solve(S, 1):
        assert cells_of(result._repr_html_())[1] == result.summary().split("\n")


def test_an_estimator_shows_scikit_learns_diagram_until_it_is_fitted():
    model = sklearn.clone(LASSO)
    assert "sk-top-container" in model._repr_html_()
    assert "sk-top-container" in model._repr_mimebundle_()["text/html"]
    with pytest.raises(sklearn.exceptions.NotFittedError):
        model.to_frame()
    model.fit(CHAIN)
    assert "duality gap" in model._repr_mimebundle_()["text/html"]
    with sklearn.config_context(display="text"):
        assert not hasattr(model, "_repr_html_")
        assert model._repr_mimebundle_() == {"text/plain": repr(model)}


def test_a_wide_fit_is_read_without_a_dense_matrix(monkeypatch):
    p = 2100
    X = signal.lfilter([1], [1, -0.6], np.random.default_rng(0).normal(size=(150, p)))
    fit = gista.CovarianceSelection().fit(X)
    tracemalloc.start()
    part = fit.subnetwork(1000, hops=2)
    frames = {what: part.to_frame(what) for what in ("covariance", "z_scores", "penalties")}
    fit._repr_html_()
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert peak < p * p * 8 / 4
    for what, frame in frames.items():
        expected = getattr(fit, f"{what}_")[np.ix_(part.labels, part.labels)]
        assert_allclose(frame, expected, atol=1e-10)

    monkeypatch.setattr(memory, "available_bytes", lambda: 2**20)
    with pytest.raises(MemoryError, match="subnetwork"):
        fit.to_frame()


def test_a_block_of_a_giant_components_covariance_is_that_of_the_chain():
    # An autoregression's covariance is 0.8^|i - j|, and its precision is tridiagonal.
    from scipy import sparse

    from gista._engine.matrices import Inverse

    diagonal = np.r_[1, np.full(2998, 1 + 0.8**2), 1]
    precision = sparse.diags([-0.8, diagonal, -0.8], [-1, 0, 1], shape=(3000, 3000)) / (1 - 0.8**2)
    chosen = np.array([0, 1500, 1503])
    block = Inverse.of(precision).cut(chosen).to_dense()
    assert_allclose(block, 0.8 ** abs(chosen - chosen[:, None]), atol=1e-12)


@pytest.mark.parametrize("path", sorted((Path(__file__).parents[1] / "stored").glob("*.pickle")))
def test_results_of_earlier_releases_can_be_read(path):
    pytest.importorskip("numpy._core")  # which NumPy 2 names in the pickles that it writes
    stored = pickle.loads(path.read_bytes())
    stored["point"] = stored["path"][0]
    for result in stored.values():
        assert result._repr_html_().startswith("<div")
        if hasattr(result, "subnetwork"):
            assert isinstance(result.subnetwork(1, hops=1).to_frame(), pd.DataFrame)
