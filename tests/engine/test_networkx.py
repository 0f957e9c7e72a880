"""Every network leaves for NetworkX with its labels, weights and isolated variables."""

import numpy as np
import pandas as pd
import pytest

import gista

networkx = pytest.importorskip("networkx")

# At a penalty of 0.1, a and b have the partial correlation -0.5, and c stands alone.
S = pd.DataFrame([[1, -0.6, 0], [-0.6, 1, 0], [0, 0, 1.0]], index=[*"abc"], columns=[*"abc"])
OPTIONS = {"tol": 1e-10, "penalize_diagonal": False}


def rows(matrix):
    """Eight rows with exactly this covariance."""
    signs = np.array([[(-1) ** (i >> k & 1) for k in range(3)] for i in range(8)])
    return pd.DataFrame(signs @ np.linalg.cholesky(matrix).T, columns=[*"abc"])


NETWORKS = {
    "solution": lambda: gista.solve(S, 0.1, **OPTIONS),
    "from samples": lambda: gista.solve_data(rows(S), 0.1, **OPTIONS),
    "latent": lambda: gista.solve_latent(S, 0.1, 10, **OPTIONS),
    "group": lambda: gista.solve_joint([S, S], 0.1, 0, group_weights=[1, 1], **OPTIONS)[1],
    "path": lambda: gista.solve_path(S, [0.9, 0.1], **OPTIONS)[1],
    "stack": lambda: gista.solve_many([S, S], [0.9, 0.1], **OPTIONS)[1],
    "estimator": lambda: gista.GraphicalLasso(0.1, **OPTIONS).fit(rows(S)),
    "latent estimator": lambda: gista.LatentGraphicalLasso(0.1, 10, **OPTIONS).fit(rows(S)),
    "joint estimator": lambda: gista.JointGraphicalLasso(0.05, 0, **OPTIONS).fit([rows(S)] * 2),
}


@pytest.mark.parametrize("name", NETWORKS)
def test_one_network_is_a_plain_graph(name):
    graph = NETWORKS[name]().to_networkx()
    assert type(graph) is networkx.Graph
    assert list(graph) == [*"abc"]
    assert list(graph.edges(data="weight")) == [("a", "b", pytest.approx(-0.5, abs=1e-4))]


def test_a_joint_solution_has_an_edge_for_each_group():
    groups = {"ill": S.to_numpy(), "well": abs(S.to_numpy()), "new": np.eye(3)}
    graph = gista.solve_joint(groups, 0.1, 0, group_weights=[1, 1, 1], **OPTIONS).to_networkx()
    assert list(graph) == [0, 1, 2]
    assert list(graph.edges(keys=True, data=True)) == [
        (0, 1, group, {"weight": pytest.approx(weight, abs=1e-4), "group": group})
        for group, weight in [("ill", -0.5), ("well", 0.5)]
    ]
