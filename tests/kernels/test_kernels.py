"""Each kernel against plain NumPy, on both backends and every instruction set this machine has."""

import math
from fractions import Fraction

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy import sparse
from scipy.sparse.csgraph import connected_components

import gista
from gista._kernels import backend as _backend
from gista._kernels import twins
from gista._kernels.backend import kernels
from gista._kernels.component import Component
from gista._kernels.rows import from_scipy, to_scipy
from gista._models.plain.solvers.workspace import Workspace, load_box

SIZES = [1, 2, 15, 16, 33, 128, 201]
THREADS = 2


@pytest.fixture(autouse=True, params=["numpy", *kernels.INSTRUCTION_SETS])
def implementation(request):
    if request.param == "numpy":
        _backend.use("numpy")
        yield
        _backend.use(gista.backend)
    else:
        from gista import _core

        _core.use_instruction_set(request.param)
        yield
        _core.use_instruction_set(_core.INSTRUCTION_SETS[-1])


def covariance(p, seed=0):
    rng = np.random.default_rng(seed)
    X = rng.standard_normal((3 * p + 2, p)) + 0.5 * rng.standard_normal((3 * p + 2, 1))
    S = X.T @ X / len(X)
    return (S + S.T) / 2


def work(A, dtype=float):
    matrix = kernels.matrix(len(A), len(A), dtype)
    matrix[...] = A
    return matrix


def whole(S, alpha):
    return Component.whole(S, alpha, S.diagonal().copy())


def penalties(p, general):
    """The penalty to pass, and the matrix it stands for."""
    alpha = abs(covariance(p, 5)) / 2 if general else 0.1
    return alpha, alpha * (1 - np.eye(p))


def assert_upper(actual, expected, atol):
    assert_allclose(np.triu(actual), np.triu(expected), atol=atol, rtol=0)


@pytest.mark.parametrize("n_threads", [1, 2, 3])
@pytest.mark.parametrize(("dtype", "atol"), [(np.float32, 1e-3), (np.float64, 1e-11)])
@pytest.mark.parametrize("p", SIZES)
def test_factor_and_inverse_match_numpy(p, dtype, atol, n_threads):
    S = covariance(p)
    A = work(np.triu(S), dtype)
    assert kernels.cholesky(A, n_threads) == pytest.approx(np.linalg.slogdet(S)[1], abs=atol)
    kernels.invert(A, n_threads)
    kernels.mirror(A, n_threads)
    assert_array_equal(A, A.T)
    assert_allclose(A, np.linalg.inv(S), atol=atol)


@pytest.mark.parametrize("bad", [-1.0, np.nan, np.inf])
def test_cholesky_refuses_what_is_not_definite(bad):
    S = covariance(150)
    S[140, 140] = bad
    assert np.isnan(kernels.cholesky(work(S), THREADS))


@pytest.mark.parametrize("general", [False, True])
@pytest.mark.parametrize("p", SIZES)
def test_primal_passes_take_a_soft_thresholded_step(p, general):
    S, theta, W, new_W = (covariance(p, seed) for seed in range(4))
    alpha, penalty = penalties(p, general)
    box, step = load_box(whole(S, alpha), np.ones(p), float, THREADS), 0.3
    moved = theta - step * (S - W)
    expected = np.sign(moved) * np.maximum(abs(moved) - step * penalty, 0)
    move, trial, iterate = expected - theta, work(np.eye(p)), work(theta)

    sums = kernels.primal_trial(trial, iterate, work(W), *box, step, THREADS)
    assert_upper(trial, expected, 1e-14)
    assert_allclose(sums, [(move * W).sum(), (move**2).sum()])

    sums = kernels.primal_accept(iterate, work(W), work(new_W), *box, step, THREADS)
    assert_upper(iterate, expected, 1e-14)
    l1 = (penalty * abs(expected)).sum()
    slack = l1 - (expected * np.clip(new_W - S, -penalty, penalty)).sum()
    assert_allclose(
        sums, [(move * (W - new_W)).sum(), (S * expected).sum() + l1, slack], atol=1e-14
    )


@pytest.mark.parametrize(("dtype", "atol"), [(np.float32, 1e-6), (np.float64, 1e-14)])
@pytest.mark.parametrize("general", [False, True])
@pytest.mark.parametrize("p", SIZES)
def test_dual_passes_take_a_projected_step(p, general, dtype, atol):
    S, G, new_G = (covariance(p, seed) - 0.2 * bool(seed) for seed in range(3))
    alpha, penalty = penalties(p, general)
    box, step = load_box(whole(S, alpha), np.ones(p), dtype, THREADS), 0.9
    move = np.clip(step * G, -penalty, penalty)
    held = move * np.sign(new_G) >= penalty
    trial, dual = work(np.eye(p), dtype), work(S, dtype)

    slope = kernels.dual_trial(trial, dual, work(G, dtype), *box, step, THREADS)
    assert_upper(trial, S + move, atol)
    assert slope == pytest.approx((move * G).sum(), rel=1e-4)

    sums = kernels.dual_accept(dual, work(G, dtype), work(new_G, dtype), *box, step, THREADS)
    turn = (G - new_G) * (move != 0)
    expected = [(move**2).sum(), (move * turn).sum(), (turn**2).sum(), (new_G[~held] ** 2).sum()]
    assert_allclose(sums, expected, rtol=1e-3)
    kernels.dual_mask(trial, dual, work(new_G, dtype), *box, THREADS)
    assert_upper(trial, new_G * held, atol)


@pytest.mark.parametrize("p", [2, 65, 130])
def test_asymmetry_sees_every_corner(p):
    S = covariance(p)
    assert kernels.asymmetry(S, THREADS) == 0
    for i, j in [(0, p - 1), (p - 1, 0), (p - 1, p - 2)]:
        changed = S.copy()
        changed[i, j] += 1e-9
        assert kernels.asymmetry(changed, THREADS) > 0
        symmetric, worst = kernels.symmetrize(changed, np.full(p, 10.0), THREADS)
        assert_array_equal(symmetric, (changed + changed.T) / 2)
        assert worst == pytest.approx(1e-11, rel=1e-5)
    S[-1, -1] = np.inf
    assert not np.isfinite(kernels.asymmetry(S, THREADS))


@pytest.mark.parametrize("density", [0, 0.003, 0.008, 0.05])
@pytest.mark.parametrize("general", [False, True])
def test_components_match_scipy_and_pack_reversibly(density, general):
    upper = np.triu(np.random.default_rng(1).random((200, 200)) < density, 1)
    S = np.where(upper | upper.T, -0.5, 0.1) + np.eye(200)
    variables, sizes = kernels.components(S, np.full(S.shape, 0.1) if general else 0.1)
    _, labels = connected_components(sparse.csr_matrix(upper), directed=False)
    assert_array_equal(variables, np.argsort(labels, kind="stable"))
    assert_array_equal(sizes, np.bincount(labels))
    rebuilt = np.zeros_like(S)
    kernels.unpack(rebuilt, kernels.pack(S, variables, sizes), variables, sizes)
    assert_array_equal(rebuilt, S * (labels[:, None] == labels))


@pytest.mark.parametrize("general", [False, True])
@pytest.mark.parametrize("p", SIZES[1:])
def test_certificate_passes_match_their_formulas(p, general):
    units = 10.0 ** np.random.default_rng(0).uniform(-3, 3, p)
    S = covariance(p) * np.outer(units, units)
    alpha, penalty = penalties(p, general)
    problem = whole(S, alpha)
    scaling = np.outer(problem.scale, problem.scale)
    unscaled = np.where(abs(covariance(p, 1)) > 0.33, covariance(p, 1), 0) + p * np.eye(p)
    theta, estimate = unscaled * scaling, covariance(p, 2)
    rows = kernels.compress(work(unscaled), problem.scale, THREADS)
    assert_array_equal(to_scipy(rows).toarray(), theta)

    W, sums = kernels.fit_dual(problem, rows, work(estimate), problem.unit, True, THREADS)
    expected = np.clip(estimate / scaling, S - penalty, S + penalty)
    expected = np.where(theta != 0, S + penalty * np.sign(theta), expected)
    assert_array_equal(W, W.T)
    assert (abs(W - S) <= penalty).all()
    assert_allclose(W * scaling, expected * scaling, atol=1e-10)
    linear = (S * theta + penalty * abs(theta)).sum() - p
    mass, dual_norm = ((abs(S) + penalty) * abs(theta)).sum(), abs(W * scaling).sum(axis=1).max()
    assert_allclose(
        sums, [linear, 0, mass, unscaled.trace(), (unscaled**2).sum(), dual_norm], atol=1e-7
    )

    error = unscaled @ (W * scaling) - np.eye(p)
    exact = np.array([(error * error.T).sum(), (error**2).sum()])
    assert_allclose(kernels.residual(rows, W, problem.scale, THREADS), exact, atol=2e-7 * exact[1])
    shifted = 1 - 0.01 * np.eye(p)
    logdet = kernels.sparse_logdet(rows, problem.scale, 0.01, work(S), THREADS)
    assert logdet == pytest.approx(np.linalg.slogdet(unscaled * shifted)[1])
    logdet = kernels.dense_logdet(S, problem.scale, 0.01, work(S), THREADS)
    assert logdet == pytest.approx(np.linalg.slogdet(S * scaling * shifted)[1])


def test_the_dual_lies_in_the_box_in_exact_arithmetic():
    p, alpha = 20, 0.1
    S, estimate = covariance(p) * np.logspace(-20, 0, p) ** 0.5, 5 * covariance(p, 1) - 1
    rows = from_scipy(sparse.csr_array(np.eye(p) + np.tri(p, k=-5)))
    W, _ = kernels.fit_dual(whole(S, alpha), rows, work(estimate), np.ones(p), True, THREADS)
    distances = [abs(Fraction(w) - Fraction(s)) for w, s in zip(W.flat, S.flat, strict=True)]
    assert alpha - 1e-15 < max(distances) <= Fraction(alpha)


def test_a_log_determinant_keeps_its_digits_when_its_terms_cancel():
    values = np.repeat([1e100, 1e-100], 500)
    exact = 500 * math.log1p(Fraction(1e100) * Fraction(1e-100) - 1)
    assert kernels.cholesky(work(np.diag(values)), THREADS) == pytest.approx(exact, abs=5e-13)


def test_factors_arrive_even_where_lapack_works_on_a_copy():
    S = covariance(9)
    A = np.zeros((9, 18))[:, ::2]
    A[...] = S
    assert twins.cholesky(A, 1) == pytest.approx(np.linalg.slogdet(S)[1])
    twins.invert(A, 1)
    assert_upper(A, np.linalg.inv(S), 1e-12)


@pytest.mark.parametrize(("margin", "expected"), [(0.01, True), (-1e-6, False), (-0.5, False)])
def test_dominance_is_found_only_where_it_holds(margin, expected):
    links = covariance(60) * (abs(covariance(60)) > 0.3) * (1 - np.eye(60))
    radius = np.linalg.eigvalsh(abs(links))[-1]
    rows = from_scipy(sparse.csr_array(4 * (links + np.eye(60))))
    assert kernels.dominates(rows, np.full(60, 2.0), radius - 1 + margin, 100) == expected


@pytest.mark.parametrize("in_groups", [False, True])
@pytest.mark.parametrize("general", [False, True])
@pytest.mark.parametrize("p", [3, 17, 70])
def test_sweeps_reach_the_optimality_conditions(p, general, in_groups):
    S = covariance(p)
    alpha, penalty = penalties(p, general)
    scaled = Workspace(whole(S, alpha), float, THREADS)
    regressions = kernels.Regressions(p, THREADS)
    regressions.start_from(from_scipy(sparse.csr_array(np.linalg.inv(S))), scaled.problem.scale)
    for _ in range(25):
        assert regressions.sweep(scaled.dual, scaled.S, scaled.weights, 0, p, 0, 1, 1.1, in_groups)
    theta = to_scipy(regressions.precision(scaled.problem.scale)).toarray()
    assert_array_equal(theta, theta.T)
    gradient = np.linalg.inv(theta) - S
    assert (abs(gradient) <= penalty + 1e-9).all()
    assert_allclose(gradient[theta != 0], (penalty * np.sign(theta))[theta != 0], atol=1e-9)


@pytest.mark.parametrize(("p", "alpha"), [(230, 0.2), (230, 0.02)])
def test_threaded_float32_solves_meet_the_optimality_conditions(p, alpha):
    S = covariance(p)
    gradient = np.linalg.inv(gista.solve(S, alpha, tol=1e-9).precision) - S
    assert abs(gradient.diagonal()).max() < 1e-4
    assert abs(gradient).max() < alpha + 1e-4
