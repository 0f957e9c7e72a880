"""Networks too wide for a dense matrix, and work that cannot fit."""

import pickle
import threading
import tracemalloc
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy import sparse
from unpenalised import Unpenalised, chain, recorder

import gista
from gista._runtime import memory
from gista.inference import bootstrap, centrality, compare, stability

P = 70_000  # p² passes 2³², and a dense matrix would take 37 GiB
LAST = np.arange(P - 4, P)


class Embedded:
    """The network of X's first four columns, as that of the last four of P variables."""

    def fit(self, X):
        small = Unpenalised(cut=0.15).fit(X[:, :4]).precision_
        self.sparse_precision = sparse.csr_array(sparse.block_diag([sparse.identity(P - 4), small]))
        self.labels = None


@pytest.fixture
def wide():
    """A chain in the first of P columns. The test may not take much memory."""
    X = np.zeros((40, P), np.float32)
    X[:, :4] = chain(40, 4)
    tracemalloc.start()
    yield X
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert peak < 2**28


def assert_same_edges(table, small):
    for name in "source", "target":
        assert table.pop(name) == LAST[small.pop(name)].tolist()
    for name, values in table.items():
        assert_allclose(values, small[name], atol=1e-12)


def test_a_wide_bootstrap_is_that_of_its_linked_variables(wide):
    options = {"block_size": 1, "random_state": 0}
    result = pickle.loads(pickle.dumps(bootstrap(Embedded(), wide, 6, **options)))
    small = bootstrap(Unpenalised(cut=0.15), wide[:, :4], 6, **options)
    assert_same_edges(result.edges(0.5), small.edges(0.5))
    assert result.summary() == small.summary().replace("4 variables", f"{P} variables")
    a, b, c, d = LAST
    assert_allclose(result.edge_difference((a, b), (d, c)), small.edge_difference((0, 1), (3, 2)))
    assert_allclose(result.centrality_difference(a, c), small.centrality_difference(0, 2))


def test_a_wide_comparison_is_that_of_its_linked_variables(wide):
    options = {"block_size": 1, "random_state": 0}
    result = pickle.loads(pickle.dumps(compare(Embedded(), wide[:20], wide[20:], 4, **options)))
    small = compare(Unpenalised(cut=0.15), wide[:20, :4], wide[20:, :4], 4, **options)
    assert_same_edges(result.edges(), small.edges())
    assert result.summary() == small.summary().replace("4 variables", f"{P} variables")
    assert_allclose(result.centrality_p()[LAST], small.centrality_p())
    assert result.edges("fdr")["adjusted_p"].min() == 1  # among billions of pairs


def test_wide_stability_counts_every_absent_edge(wide):
    model, seen = recorder()
    options = {"drops": [0.3], "measures": [], "block_size": 1, "random_state": 0}
    result = stability(Embedded(), wide, 2, **options)
    stability(model, wide[:, :4], 2, **options)
    fits = [Unpenalised(cut=0.15).fit(X) for X in seen]
    upper = np.triu_indices(4, 1)
    units = [np.sqrt(fit.precision_.diagonal()) for fit in fits]
    w = np.array([(f.precision_ / np.outer(u, u))[upper] for f, u in zip(fits, units, strict=True)])
    # Among so many zeros, a correlation is a cosine.
    cosines = w[1:] @ w[0] / np.linalg.norm(w[1:], axis=1) / np.linalg.norm(w[0])
    assert_allclose(result.correlations["edge"], cosines, atol=1e-6)


def test_wide_centralities_find_the_last_variables(wide):
    model = Embedded()
    model.fit(wide)
    small = centrality(Unpenalised(cut=0.15).fit(wide[:, :4]))
    for name in "strength", "betweenness", "predictability":
        assert_allclose(centrality(model, measures=name)[name][LAST], small[name], atol=1e-12)


@pytest.mark.parametrize("given", [{}, {"covariates": np.arange(60) % 2}])
def test_resampling_a_wide_fit_forms_no_matrix(given):
    X = np.random.default_rng(0).normal(size=(60, 6000))
    X[:, 1] = X[:, 0] + 0.1 * X[:, 1]
    tracemalloc.start()
    result = bootstrap(gista.GraphicalLasso(0.8, standardize=True), X, 2, random_state=0, **given)
    table = result.edges()
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert (table["source"][0], table["target"][0], table["inclusion"][0]) == (0, 1, 1)
    assert peak < 8 * 6000**2 / 2


def test_what_cannot_fit_is_refused_before_any_resample(wide, monkeypatch):
    result = bootstrap(Embedded(), wide, 1, block_size=1)
    monkeypatch.setattr(memory, "available_bytes", lambda: 2**30)
    for read in lambda: result.partial_correlation, lambda: result.inclusion, result.interval:
        with pytest.raises(MemoryError, match=r"dense.*edges\(\)"):
            read()
    model, seen = recorder(Unpenalised())
    with pytest.raises(MemoryError, match=r"4950 edges.*fewer"):
        bootstrap(model, chain(200, 100), 100_000)
    assert len(seen) == 1


def test_threads_that_read_a_lazy_matrix_share_it():
    result = bootstrap(Unpenalised(), chain(300, 150), 2, random_state=0)
    size = len(pickle.dumps(result))
    together = threading.Barrier(3)

    def read(_):
        together.wait()
        return result.partial_correlation, result.edges()["mean"]

    with ThreadPoolExecutor(3) as pool:
        (matrix, mean), *others = pool.map(read, range(3))
    for other_matrix, other_mean in others:
        assert other_matrix is matrix
        assert_array_equal(other_mean, mean)
    assert len(pickle.dumps(result)) < size + 150**2  # without that matrix


@pytest.mark.parametrize("name", ["format-2", "format-3"])
def test_results_that_were_stored_densely_have_tables_and_sparse_matrices(name):
    stored = pickle.loads((Path(__file__).parents[1] / "stored" / f"{name}.pickle").read_bytes())
    result = pickle.loads(pickle.dumps(stored["bootstrap"]))
    table = result.edges()
    ends = table["source"], table["target"]
    assert_array_equal(result.sparse_partial_correlation.toarray()[ends], table["weight"])
    assert (result.partial_correlation.diagonal(1) > 0.2).all()  # the samples were a chain
    compared = pickle.loads(pickle.dumps(stored["comparison"]))  # of two equal groups
    assert_array_equal(*compared.partial_correlations)
    assert set(compared.edges("holm")["adjusted_p"]) == {1}
    assert compared.temporal is None
