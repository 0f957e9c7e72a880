"""Giant components, at a scale where the answers can be checked against dense matrices."""

import pickle
import re
import sys
import tracemalloc

import numpy as np
import problems
import pytest
from clocks import run_out_of_time
from numpy.testing import assert_allclose, assert_array_equal
from problems import Problem
from scipy import signal, sparse
from scripts import run_script

import gista
from gista._large import budget, patches, split, tasks
from gista._models.plain.proofs import tiled
from gista._problem import covariance

compiled_only = pytest.mark.skipif(gista.backend == "numpy", reason="needs float32 sweeps")


@pytest.fixture
def _small_giants(monkeypatch):
    for module in budget, split, tasks:
        monkeypatch.setattr(module, "GIANT", 150)
    monkeypatch.setattr(patches, "_CELL", 40)
    monkeypatch.setattr(covariance, "TILE", 100)
    monkeypatch.setattr(tiled, "_TILE", 48)


small_giants = pytest.mark.usefixtures("_small_giants")


def shuffled(X):
    return X[:, np.random.default_rng(1).permutation(X.shape[1])]


def chain(p, n=200):
    noise = np.random.default_rng(0).standard_normal((n, p + 30))
    return shuffled(signal.lfilter([0.66], [1, -0.75], noise)[:, 30:])


def grid(width, length, n=400):
    X = np.random.default_rng(0).standard_normal((n, width + 10, length + 10))
    for axis in 1, 2:
        X = signal.lfilter([0.8], [1, -0.6], X, axis=axis)
    return shuffled(X[:, 10:, 10:].reshape(n, -1))


def genes(p, n=60, n_factors=4):
    rng = np.random.default_rng(0)
    loadings = rng.standard_normal((n_factors, p))
    return 0.8 * rng.standard_normal((n, n_factors)) @ loadings + rng.standard_normal((n, p))


def kind_of(result):
    dual = max(result._answers, key=lambda answer: answer.sizes.max()).dual
    return "ordinary" if not isinstance(dual, tuple) else "sparse" if dual[0] is None else "float32"


def assert_proven(X, alpha, result, penalize_diagonal=False, tol=1e-6):
    """In float64, whose own rounding is far under the gaps here."""
    problem = Problem(np.cov(X.T, bias=True), alpha, penalize_diagonal)
    S, theta, W = problem.S, result.precision, result.dual
    assert_array_equal(theta, theta.T)
    assert_array_equal(W, W.T)
    assert (abs(W - S) <= problem.penalty + 1e-13 * S.max()).all()
    logdets = [2 * np.log(np.linalg.cholesky(A).diagonal()).sum() for A in (theta, W)]
    objective = (S * theta + problem.penalty * abs(theta)).sum() - logdets[0]
    assert objective - logdets[1] - len(S) - 1e-11 <= result.gap <= tol
    assert result.objective == pytest.approx(objective, abs=1e-7)


@small_giants
@pytest.mark.usefixtures("backend")
@pytest.mark.parametrize(
    ("X", "alpha", "tol"), [(chain(400), 0.42, 1e-8), (grid(3, 200), 0.4, 1e-4)]
)
@pytest.mark.parametrize("penalize_diagonal", [False, True])
def test_a_decaying_component_is_proven_with_a_sparse_dual(X, alpha, tol, penalize_diagonal):
    result = gista.solve_data(X, alpha, penalize_diagonal=penalize_diagonal, tol=tol)
    assert kind_of(result) == "sparse"
    assert np.count_nonzero(result.dual) < 0.2 * X.shape[1] ** 2
    assert_proven(X, alpha, pickle.loads(pickle.dumps(result)), penalize_diagonal, tol)


@small_giants
def test_margins_that_were_too_narrow_are_caught_by_the_certificate(monkeypatch):
    monkeypatch.setattr(patches, "_FOR_TRUNCATION", 1e3)
    X = chain(400)
    assert_proven(X, 0.42, gista.solve_data(X, 0.42))


@small_giants
def test_a_tol_under_rounding_still_gets_an_answer_where_only_patches_fit(monkeypatch):
    for name in "component_bytes", "float32_bytes":
        monkeypatch.setattr(tasks, name, lambda *_: 1e30)
    X = chain(400)
    with pytest.warns(gista.ConvergenceWarning):
        result = gista.solve_data(X, 0.42, tol=1e-16)
    assert_proven(X, 0.42, result, tol=1e-11)


@small_giants
def test_what_patches_cannot_prove_goes_to_a_dense_solver(monkeypatch):
    monkeypatch.setattr(patches, "_FOR_TRUNCATION", 1e30)
    X = chain(400)
    assert_proven(X, 0.42, gista.solve_data(X, 0.42))


@compiled_only
@small_giants
@pytest.mark.parametrize("penalize_diagonal", [False, True])
@pytest.mark.parametrize("dominance", [True, False])
def test_a_dense_dual_is_proven_from_float32(penalize_diagonal, dominance, monkeypatch):
    if not dominance:
        monkeypatch.setattr("gista._large.gap.is_dominant", lambda *_: False)
    X = genes(330)
    result = gista.solve_data(X, 1.0, penalize_diagonal=penalize_diagonal)
    assert kind_of(result) == "float32"
    assert_proven(X, 1.0, pickle.loads(pickle.dumps(result)), penalize_diagonal)
    assert gista.solve_data(X, 1.0, penalize_diagonal=penalize_diagonal, init=result).converged


@compiled_only
@small_giants
@pytest.mark.parametrize(("alpha", "tol"), [(0.01, 1e-6), (1.0, 1e-12)])
def test_what_float32_cannot_do_goes_to_the_ordinary_solver(alpha, tol):
    result = gista.solve_data(genes(160), alpha, tol=tol)
    assert kind_of(result) == "ordinary"
    assert result.converged


@small_giants
@pytest.mark.parametrize(("X", "alpha"), [(chain(400), 0.42), (genes(330), 1.0)])
def test_a_giant_that_is_cut_short_is_definite_and_honest(X, alpha):
    with pytest.warns(gista.ConvergenceWarning, match="max_iter"):
        result = gista.solve_data(X, alpha, max_iter=1)
    problems.assert_honest(Problem(np.cov(X.T, bias=True), alpha), result)


@small_giants
@pytest.mark.parametrize("readings", [0, 3])
@pytest.mark.parametrize(
    ("X", "alpha"), [(chain(400), 0.42), pytest.param(genes(330), 1.0, marks=compiled_only)]
)
def test_time_can_run_out_within_a_giant(X, alpha, readings, monkeypatch):
    run_out_of_time(monkeypatch, tasks, "_solve_giant", readings)
    with pytest.warns(gista.ConvergenceWarning, match="max_time"):
        result = gista.solve_data(X, alpha, max_time=1000)
    assert result.gap == np.inf
    problem = Problem(np.cov(X.T, bias=True), alpha)
    assert result.objective == pytest.approx(float(problems.objective(problem, result.precision)))


@small_giants
@pytest.mark.usefixtures("backend")
def test_a_giant_that_cannot_fit_is_refused_with_a_penalty_that_does(monkeypatch):
    for module in split, tasks, patches:
        monkeypatch.setattr(module, "available_bytes", lambda: 1.6e6)
    X = genes(330)
    with pytest.raises(
        MemoryError, match=r"3\d\d variables, whose covariances do not decay"
    ) as caught:
        gista.solve_data(X, 0.55, standardize=True)
    offered = float(re.search(r"alpha=(\S+) or more", str(caught.value))[1])
    assert gista.solve_data(X, offered, standardize=True).converged


@pytest.mark.parametrize("shift", [0, 0.01])
def test_the_tiled_factor_has_the_log_determinant(shift, monkeypatch):
    monkeypatch.setattr(tiled, "_TILE", 16)
    links = sparse.random(150, 150, 0.01, random_state=0).toarray()
    links = np.triu(links, 1) + np.triu(links, 1).T
    lowest = np.linalg.eigvalsh(links)[0]
    definite, indefinite = (links + (margin - lowest) * np.eye(150) for margin in (0.1, -1e-6))
    expected = np.linalg.slogdet(definite * (1 - shift * np.eye(150)))[1]
    assert_allclose(tiled.tiled_logdet(sparse.csr_array(definite), shift), expected, atol=1e-10)
    assert np.isnan(tiled.tiled_logdet(sparse.csr_array(indefinite), shift))


@compiled_only
def test_a_dense_giant_takes_under_ten_bytes_an_entry():
    X = genes(4000, n=100, n_factors=6)
    gista.solve_data(X[:, :50], 0.6, standardize=True)
    tracemalloc.start()
    result = gista.solve_data(X, 0.65, standardize=True)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    size = max(answer.sizes.max() for answer in result._answers)
    assert result.converged
    assert size > 3000
    assert peak < 10 * size**2 + 3e7


CAPPED = """
import resource, sys
import numpy as np
import gista

chain, genes = (np.load(name) for name in sys.argv[1:])
gista.solve_data(chain[:, :3000], 0.45, standardize=True)  # threads and their buffers come first
with open("/proc/self/statm") as status:
    used = int(status.read().split()[0]) * resource.getpagesize()
resource.setrlimit(resource.RLIMIT_AS, (used + 400_000_000, resource.RLIM_INFINITY))
print(gista.solve_data(chain, 0.45, standardize=True, tol=1e-4).converged)
try:
    gista.solve_data(genes, 0.6, standardize=True)
except MemoryError as error:
    print(error)
"""


@compiled_only
@pytest.mark.skipif(sys.platform != "linux", reason="uses Linux's process controls")
def test_under_a_cap_a_chain_is_solved_and_a_dense_giant_refused(tmp_path):
    np.save(tmp_path / "chain.npy", chain(10_000))
    np.save(tmp_path / "genes.npy", genes(10_000, n_factors=6))
    (tmp_path / "capped.py").write_text(CAPPED)
    solved, refused = run_script("capped.py", tmp_path, "chain.npy", "genes.npy").splitlines()
    assert solved == "True"
    assert "or more would fit" in refused
