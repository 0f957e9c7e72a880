"""Centralities against NetworkX, regressions and closed forms."""

from types import SimpleNamespace

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from scipy import sparse
from scipy.linalg import block_diag
from sklearn.covariance import EmpiricalCovariance

import gista
from gista.inference import _geodesics, _predictability, centrality

nx = pytest.importorskip("networkx")


def model_of(weights):
    """An estimator whose partial correlations are `weights`, in uneven units."""
    scale = 2.0 ** (np.arange(len(weights)) % 5)
    return SimpleNamespace(precision_=(np.eye(len(weights)) - weights) * np.outer(scale, scale))


def random_weights(p, seed=0):
    rng = np.random.default_rng(seed)
    joined = (rng.random((p, p)) < 3 / p) | np.eye(p, k=1, dtype=bool)
    upper = np.triu(rng.uniform(-1, 1, (p, p)) * joined, 1)
    return (upper + upper.T) / (1.1 * np.linalg.norm(upper + upper.T, 2))


NETWORKS = {
    "small": random_weights(12),
    "large": random_weights(90),
    "pieces": block_diag(*(random_weights(p, p) for p in (5, 70, 2, 70, 5)), 0),
    "tied ring": 0.3 * nx.to_numpy_array(nx.cycle_graph(8)),
    "tied grid": 0.2 * nx.to_numpy_array(nx.grid_2d_graph(9, 9)),
    "empty": np.zeros((3, 3)),
}


@pytest.mark.parametrize("name", NETWORKS)
def test_centralities_match_networkx(name, monkeypatch):
    monkeypatch.setattr(_geodesics, "ENTRIES_AT_ONCE", 10_000)
    weights = NETWORKS[name]
    found = centrality(model_of(weights))
    graph = nx.from_numpy_array(np.divide(1, abs(weights), where=weights != 0, out=0 * weights))
    between = nx.betweenness_centrality(graph, normalized=False, weight="weight")
    assert_allclose(found["betweenness"], list(between.values()), atol=1e-9)
    assert_allclose(found["closeness"], 1 / nx.floyd_warshall_numpy(graph).sum(axis=1))
    assert_allclose(found["strength"], abs(weights).sum(axis=1))
    assert_allclose(found["expected_influence"], weights.sum(axis=1), atol=1e-14)


@pytest.fixture(params=[None, "_INVERTED_AT_ONCE", "_INVERTED_UP_TO"])
def each_way_to_invert(request, monkeypatch):
    if request.param:
        monkeypatch.setattr(_predictability, request.param, 0)
    monkeypatch.setattr(_predictability, "ENTRIES_AT_ONCE", 28)
    monkeypatch.setattr(_predictability, "_PANEL", 3)


def test_an_indefinite_network_has_no_predictability(each_way_to_invert):
    with pytest.raises(ValueError, match="not positive definite"):
        centrality(model_of(0.6 * nx.to_numpy_array(nx.path_graph(7))))


def test_predictability_is_each_regressions_r_squared(each_way_to_invert):
    X = np.random.default_rng(0).standard_normal((60, 7)).cumsum(axis=1)
    X -= X.mean(axis=0)
    residuals = [np.linalg.lstsq(np.delete(X, j, 1), X[:, j], rcond=None)[1][0] for j in range(7)]
    found = centrality(EmpiricalCovariance().fit(X), measures="predictability")
    assert list(found) == ["variable", "predictability"]
    assert_allclose(found["predictability"], 1 - np.array(residuals) / (X**2).sum(axis=0))


def test_bridge_strength_counts_edges_between_communities():
    names = list("abcd")
    S = pd.DataFrame(block_diag([[1, 0.7], [0.7, 1]], [[1, -0.4], [-0.4, 1]]), names, names)
    communities = {"d": "y", "c": "x", "b": "x", "a": "x"}
    table = pd.DataFrame(centrality(gista.solve(S, 0.1), communities)).set_index("variable")
    assert_allclose(table.loc[names, "bridge_strength"], [0, 0, 0.3, 0.3], atol=1e-6)
    assert_allclose(table.loc[names, "bridge_expected_influence"], [0, 0, -0.3, -0.3], atol=1e-6)
    assert_allclose(table["predictability"], [0.36, 0.36, 0.09, 0.09], atol=1e-6)


def test_in_and_out_strength_sum_the_arrows_between_variables():
    X = np.random.default_rng(0).normal(size=(600, 3))
    for t in range(1, 600):  # 0 drives itself, 1 and 2
        X[t] += X[t - 1, 0] * np.array([0.5, 0.6, -0.4])
    fit = gista.GraphicalVAR(0.05, 0.05).fit(X)
    graph = fit.to_networkx(temporal=True)
    graph.remove_edges_from(list(nx.selfloop_edges(graph)))
    for *_, arrow in graph.edges(data=True):
        arrow["size"] = abs(arrow["weight"])
    found = centrality(fit)
    assert_allclose(found["in_strength"], [size for _, size in graph.in_degree(weight="size")])
    assert_allclose(found["out_strength"], [size for _, size in graph.out_degree(weight="size")])
    assert found["out_strength"].argmax() == found["in_strength"].argmin() == 0
    with pytest.raises(ValueError, match="temporal network of a GraphicalVAR"):
        centrality(gista.solve(np.eye(3), 0.1), measures="in_strength")


def test_a_large_sparse_network_is_never_made_dense():
    triple = np.array([[1, -0.5, 0], [-0.5, 1, -0.25], [0, -0.25, 1]])
    precision = sparse.csr_array(sparse.kron(sparse.identity(40_000), triple))
    found = centrality(SimpleNamespace(sparse_precision=precision, labels=None))
    assert_allclose(found["betweenness"], np.tile([0, 1, 0], 40_000))
    assert_allclose(found["strength"], np.tile([0.5, 0.75, 0.25], 40_000))


@pytest.mark.parametrize(
    ("result", "options", "error", "message"),
    [
        (np.eye(3), {}, TypeError, "Solution or a fitted estimator"),
        (gista.GraphicalLassoEBIC(), {}, ValueError, "not fitted"),
        (SimpleNamespace(precision_=np.zeros((2, 2))), {}, ValueError, "positive diagonal"),
        (model_of(np.zeros((2, 2))), {"measures": ["bridge_strength"]}, ValueError, "communities"),
        (model_of(np.zeros((2, 2))), {"communities": [1]}, ValueError, "communities has 1 entries"),
    ],
)
def test_bad_input_is_named(result, options, error, message):
    with pytest.raises(error, match=message):
        centrality(result, **options)
