"""Paths and stacks whose lassos are too slow for the lanes, and threads on a busy machine."""

import subprocess
import sys

import numpy as np
import pytest
from numpy.testing import assert_array_equal

import gista


def prices(n, p, seed=0):
    rng = np.random.default_rng(seed)
    return np.corrcoef((rng.normal(size=(n, p)) + rng.normal(size=(n, 1))).cumsum(axis=0).T)


def independent_gap(S, penalty, solution):
    theta, W = solution.precision, solution.dual
    assert (abs(W - S) <= penalty + 1e-14).all()
    logdets = [2 * np.log(np.linalg.cholesky(one).diagonal()).sum() for one in (theta, W)]
    return (S * theta).sum() + (penalty * abs(theta)).sum() - len(S) - sum(logdets)


@pytest.mark.parametrize("penalize_diagonal", [False, True])
@pytest.mark.parametrize("weighted", [False, True])
@pytest.mark.parametrize("p", [24, 70])
def test_a_dense_path_is_optimal_at_every_point(p, weighted, penalize_diagonal):
    S, weights = prices(150, p), np.ones((p, p))
    S[: p // 4, p // 4 :] = S[p // 4 :, : p // 4] = 0  # so that it splits into components
    if weighted:
        weights += np.add.outer(*[np.random.default_rng(1).random(p)] * 2)
    options = {"weights": weights if weighted else None, "penalize_diagonal": penalize_diagonal}
    path = gista.solve_path(S, 12, min_ratio=0.005, tol=1e-7, **options)
    assert len(path) == 12
    for alpha, solution in zip(path.alphas, path, strict=True):
        penalty = alpha * weights * (1 - (not penalize_diagonal) * np.eye(p))
        assert independent_gap(S, penalty, solution) - 1e-9 <= solution.gap <= 1e-7


def test_a_stack_of_easy_and_hard_matrices_is_optimal():
    easy = np.corrcoef(np.random.default_rng(0).normal(size=(40, 200)))
    stack = [prices(100, 40, seed) if seed % 2 else easy for seed in range(6)]
    for S, solution in zip(stack, gista.solve_many(stack, 0.01), strict=True):
        assert independent_gap(S, 0.01 * (1 - np.eye(40)), solution) - 1e-9 <= solution.gap <= 1e-6


@pytest.mark.skipif(gista.backend == "numpy", reason="the compiled kernels' threads")
def test_a_busy_machine_changes_no_bits():
    S = gista.datasets.make_sparse_gaussian(400, 100, random_state=0).correlation
    calm = gista.solve(S, 0.15, n_threads=1).precision
    spin = "import time\nend = time.time() + 20\nprint(flush=True)\nwhile time.time() < end: pass"
    command = [sys.executable, "-c", spin]
    with (
        subprocess.Popen(command, stdout=subprocess.PIPE) as one,
        subprocess.Popen(command, stdout=subprocess.PIPE) as other,
    ):
        try:
            assert one.stdout.readline()
            assert other.stdout.readline()
            for _ in range(5):
                assert_array_equal(gista.solve(S, 0.15, n_threads=2).precision, calm)
        finally:
            one.kill()
            other.kill()
