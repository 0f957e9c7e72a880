"""A known graph's sweeps against one column at a time, and its factor against a dense one."""

import known_graphs
import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy import sparse

import gista
from gista._kernels.backend import kernels
from gista._models.plain.known.graph import EdgeBoxes, KnownGraph
from gista._models.plain.proofs.elimination import eliminate_sparse_rows
from gista._models.plain.proofs.tiled import tiled_logdet


@pytest.fixture
def instruction_sets(backend):
    if gista.backend == "numpy":
        yield [lambda: None]
        return
    from gista import _core

    yield [lambda name=name: _core.use_instruction_set(name) for name in _core.INSTRUCTION_SETS]
    _core.use_instruction_set(_core.INSTRUCTION_SETS[-1])


@pytest.mark.parametrize("dtype", [np.float32, np.float64])
@pytest.mark.parametrize("omega", [1.0, 1.7])
def test_a_sweep_equals_updating_the_columns_in_turn(dtype, omega, instruction_sets):
    rng = np.random.default_rng(0)
    p = 290
    linked = known_graphs.band(p, 2)
    linked[0, ::7] = True  # a hub, whose factor is LAPACK's
    S = np.corrcoef(rng.standard_normal((p, 2 * p)) + rng.standard_normal(2 * p))
    S = (S + S.T) / 2
    rows, columns = np.nonzero(np.triu(linked, 1))
    graph = KnownGraph(EdgeBoxes(p, rows, columns, S[rows, columns], S[rows, columns]))
    start = S[np.ix_(graph.order, graph.order)]
    np.fill_diagonal(start, 1)

    expected = start.copy()
    variances = np.empty(p)
    for j in range(p):
        neighbours = graph.neighbours[graph.indptr[j] : graph.indptr[j + 1]]
        beta = np.linalg.solve(expected[np.ix_(neighbours, neighbours)], start[j, neighbours])
        variances[j] = 1 - beta @ start[j, neighbours]
        row = expected[j] + omega * (beta @ expected[neighbours] - expected[j])
        row[j] = 1
        expected[j] = expected[:, j] = row

    entries = graph.boxes.lower[graph.edge_of_entry]
    lower = graph.indptr, graph.neighbours, entries
    accuracy = 200 * np.finfo(dtype).eps
    for use in instruction_sets:
        use()
        W = kernels.matrix(p, p, dtype)
        W[...] = start
        beta = np.zeros(len(entries))
        report = np.zeros((3, p))
        assert kernels.sweep_graph(W, lower, entries, beta, report, graph.borders, omega, 2)
        assert_array_equal(W, W.T)
        assert_allclose(W, expected, atol=accuracy)
        assert_allclose(report[0], variances, atol=accuracy)


def test_sparse_elimination_finds_the_determinant_and_the_edge_of_definiteness():
    rng = np.random.default_rng(0)
    p = 900
    half = np.tril(known_graphs.ring_with_trees(rng, p), -1) * rng.uniform(-1, 1, (p, p))
    links = half + half.T
    values = np.linalg.eigvalsh(links)

    def shifted(smallest):
        return sparse.csr_array(links + (smallest - values[0]) * np.eye(p))

    assert eliminate_sparse_rows(shifted(0.1))[1].shape[0] < p / 2
    assert tiled_logdet(shifted(0.1)) == pytest.approx(np.log(values - values[0] + 0.1).sum())
    assert np.isfinite(tiled_logdet(shifted(1e-9)))
    assert np.isnan(tiled_logdet(shifted(-1e-9)))
    assert tiled_logdet(sparse.csr_array(2 * np.eye(p))) == pytest.approx(p * np.log(2))
