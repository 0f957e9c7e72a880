"""The kernels on float32 tiles against plain NumPy, on both backends and each instruction set."""

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy import sparse
from test_kernels import THREADS, covariance, implementation  # noqa: F401

from gista._kernels.backend import kernels
from gista._kernels.rows import from_scipy, to_scipy
from gista._models.plain.proofs.definite import float32_factor_error
from gista._problem.deadline import Deadline

every_size = pytest.mark.parametrize("p", [5, 32, 77, 290])


def correlation(p, seed=0):
    S = covariance(p, seed)
    scale = S.diagonal() ** -0.5
    S = S * np.outer(scale, scale)
    np.fill_diagonal(S, 1)
    return S


def tiled(A):
    tiles = kernels.new_tiles(len(A))
    kernels.load_tiles(tiles, A, np.arange(len(A)), np.ones(len(A)), THREADS)
    return tiles


def whole(tiles, p):
    A = np.empty((p, p))
    kernels.unpack_tiles(A, tiles, np.arange(p), np.ones(p), THREADS)
    return A


def sparse_matrix(p, seed=0):
    rng = np.random.default_rng(seed)
    upper = np.triu(rng.normal(size=(p, p)) * (rng.random((p, p)) < 6 / p), 1)
    return upper + upper.T


@every_size
def test_tiles_hold_a_scaled_part_of_a_matrix_or_of_the_columns_products(p):
    columns = np.random.default_rng(0).normal(size=(p + 9, 20))
    S, index = columns @ columns.T, np.random.default_rng(1).permutation(p + 9)[:p]
    scale = S.diagonal()[index] ** -0.5
    loaded, multiplied = kernels.new_tiles(p), kernels.new_tiles(p)
    kernels.load_tiles(loaded, S, index, scale, THREADS)
    for start in range(0, p, 100):
        kernels.multiply_tiles(multiplied, columns[index], scale, start, start + 100, THREADS)
    for tiles in loaded, multiplied:
        assert_allclose(
            whole(tiles, p), S[np.ix_(index, index)] * np.outer(scale, scale), atol=1e-7
        )
        assert_array_equal(whole(tiles, p), whole(tiles, p).T)


@every_size
@pytest.mark.parametrize("general", [False, True])
def test_a_clipped_matrix_is_feasible_in_float64(p, general):
    S, weights = correlation(p), np.random.default_rng(2).uniform(0.1, 0.4, p)
    alpha = np.outer(weights, weights)
    penalty = tiled(alpha) if general else kernels.tile_weights(weights)
    W = tiled(correlation(p, 1))
    offset = abs(correlation(p, 1) - S)
    assert kernels.share_in_box(W, tiled(S), penalty, p, THREADS) == pytest.approx(
        1 / (offset / alpha).max(), rel=1e-5
    )
    kernels.clip_tiles(W, tiled(S), penalty, p, THREADS)
    assert (abs(whole(W, p) - S) <= alpha).all()
    assert_allclose(whole(W, p), correlation(p, 1).clip(S - alpha, S + alpha), atol=1e-6)


@pytest.mark.parametrize("p", [5, 77, 2100])
def test_the_residuals_sums(p):
    theta = np.eye(p) + 0.1 * sparse_matrix(p)
    W = np.eye(p) + 0.01 * np.sin(np.add.outer(np.arange(p), np.arange(p))) * (1 - np.eye(p))
    rows, tiles = from_scipy(sparse.csr_array(theta)), tiled(W)
    trace, squares, norm = kernels.tiled_residual(rows, tiles, kernels.new_tiles(p), p, THREADS)
    E = to_scipy(rows) @ whole(tiles, p) - np.eye(p)
    assert (trace, squares) == pytest.approx(((E * E.T).sum(), (E * E).sum()), rel=1e-6)
    assert 1 - 1e-7 <= norm / abs(W).sum(axis=1).max() < 1.001


def test_phases_converge_to_the_optimality_conditions():
    p, alpha = 130, 0.15
    S = correlation(p)
    box = tiled(S), kernels.tile_weights(np.full(p, alpha**0.5))
    W, room = kernels.new_tiles(p), kernels.share_in_box(None, *box, p, THREADS)
    kernels.blend_tiles(W, box[0], room, p, True, THREADS)
    regressions = kernels.PanelRegressions(p, THREADS)
    regressions.offer_strongest(*box)
    for _ in range(12):
        for first in range(5):
            assert regressions.sweep_phase(W, *box, first, first + 1, 0.01, 0.01, 1.0) == 0
    theta = to_scipy(regressions.precision(np.ones(p))).toarray()
    offset = (np.linalg.inv(theta) - S) * (1 - np.eye(p))
    linked = (abs(theta) > 1e-4) & ~np.eye(p, dtype=bool)
    assert abs(offset).max() < alpha + 1e-4
    assert_allclose(offset[linked], alpha * np.sign(theta[linked]), atol=1e-4)


@pytest.mark.parametrize("p", [50, 450])
@pytest.mark.parametrize("least", [1e-2, 1e-7, -1e-7, -1e-2])
def test_a_float32_factor_never_overstates_the_least_eigenvalue(p, least):
    A = sparse_matrix(p)
    A += (least - np.linalg.eigvalsh(A)[0]) * np.eye(p)
    error = float32_factor_error(from_scipy(sparse.csr_array(A)), 0.0, Deadline(), THREADS)
    assert least >= -error  # since A + error I is semidefinite
    if abs(least) > 1e-3:
        assert error < 1e-3 if least > 0 else error == np.inf


@every_size
def test_the_heaviest_tree_is_scipys(p):
    sizes = abs(correlation(p))
    allowed = (sizes > np.quantile(sizes, 0.7)) & ~np.eye(p, dtype=bool)
    partners, weights = kernels.heaviest_trees(sizes[None], allowed[None].view(np.uint8))
    tree = sparse.csgraph.minimum_spanning_tree(-sizes * allowed)
    assert weights.sum() == pytest.approx(-tree.sum())
    joined = np.flatnonzero(weights[0])
    assert_array_equal(sizes[joined, partners[0, joined]], weights[0, joined])
