"""solve_data gives the answer of the full covariance matrix without ever holding it."""

import _thread
import pickle
import re
import tracemalloc
from fractions import Fraction

import numpy as np
import pandas as pd
import pytest
from clocks import run_out_of_time
from scipy import sparse
from scipy.sparse.csgraph import connected_components

import gista
from gista._engine.pool import start_pool
from gista._large import screen, split, tasks
from gista._problem.deadline import Deadline
from gista._problem.products import measure_columns


def modules(p, n=100, size=6, seed=0):
    """Shuffled groups of correlated variables, with a third of the variables left alone."""
    rng = np.random.default_rng(seed)
    group = rng.integers(0, max(p // size, 1), p)
    loading = rng.choice([-1.5, 0, 1.5], p)
    return rng.standard_normal((n, p))[:, group] * loading + rng.standard_normal((n, p))


def covariance(X):
    return np.cov(X.astype(float), rowvar=False, bias=True)


def independent_gap(S, alpha, result, penalize_diagonal=False):
    """Primal minus dual value on the whole matrix, once the dual point is shown feasible."""
    penalty = alpha * (1 - (not penalize_diagonal) * np.eye(len(S)))
    T, W = result.precision, result.dual
    assert (abs(W - S) <= penalty + 1e-12 * np.sqrt(np.outer(S.diagonal(), S.diagonal()))).all()
    logdets = sum(2 * np.log(np.linalg.cholesky(M).diagonal()).sum() for M in (T, W))
    return (S * T + penalty * abs(T)).sum() - len(S) - logdets


def measured(X, standardize=False):
    return measure_columns(
        X, None, standardize=standardize, assume_centered=False, allow_zero_variance=False
    )


def screened(X, alpha, standardize=False, n_threads=1):
    with start_pool(measured(X, standardize), None, n_threads, or_threads=True) as pool:
        return split.find_components(pool, alpha, Deadline(), progress=False).components


def true_components(S, alpha):
    return connected_components(sparse.csr_array(abs(S) > alpha), directed=False)[1]


def peak_bytes(call):
    tracemalloc.start()
    try:
        call()
        return tracemalloc.get_traced_memory()[1]
    finally:
        tracemalloc.stop()


@pytest.mark.parametrize("penalize_diagonal", [False, True])
@pytest.mark.usefixtures("backend")
def test_one_gap_certifies_the_whole_covariance(penalize_diagonal):
    X = modules(600)[:, :540] + 100
    S = covariance(X)
    result = gista.solve_data(X, 1.3, penalize_diagonal=penalize_diagonal)
    assert result.converged
    assert independent_gap(S, 1.3, result, penalize_diagonal) - 1e-9 <= result.gap <= 1e-6
    assert (result.precision == result.precision.T).all()
    assert len(result.edges()) > 100


def test_standardize_solves_the_correlation_matrix():
    X = modules(200) * np.geomspace(1e-6, 1e6, 200)
    result = gista.solve_data(X, 0.4, standardize=True)
    assert independent_gap(np.corrcoef(X.T), 0.4, result) <= 1.01e-6


def test_assume_centered_keeps_the_means():
    X = modules(40) + 1
    X[:, 3] = 2
    result = gista.solve_data(X, 1.5, assume_centered=True)
    assert independent_gap(X.T @ X / len(X), 1.5, result) <= 1.01e-6


def test_large_and_small_components_are_solved_together():
    X = modules(700)
    X[:, :300] += 1.5 * np.random.default_rng(1).standard_normal((100, 1))
    S = np.corrcoef(X.T)
    assert np.bincount(true_components(S, 0.6)).max() > 256
    result = gista.solve_data(X, 0.6, standardize=True, n_threads=2)
    assert independent_gap(S, 0.6, result) <= 1.01e-6


@pytest.mark.parametrize(("dtype", "order"), [("f4", "C"), ("f4", "F"), ("f8", "C"), ("i2", "C")])
def test_read_only_memory_maps_are_solved_in_float64(tmp_path, dtype, order):
    X = (10 * modules(60) + 1000).astype(dtype, order=order)
    np.save(tmp_path / "X.npy", X)
    result = gista.solve_data(np.load(tmp_path / "X.npy", mmap_mode="r"), 120)
    assert independent_gap(covariance(X), 120, result) <= 1.01e-6


def test_a_frame_names_the_edges():
    X = np.random.default_rng(0).standard_normal((200, 3))
    X[:, 2] -= 2 * X[:, 0]
    result = gista.solve_data(pd.DataFrame(X, columns=["a", "b", "c"]), 0.3, standardize=True)
    (edge,) = pickle.loads(pickle.dumps(result)).edges()
    assert (edge.source, edge.target) == ("a", "c")
    assert edge.weight == pytest.approx(np.corrcoef(X.T)[0, 2] + 0.3)


def test_a_penalty_matrix_forces_zeros():
    X = modules(20)
    penalty = np.full((20, 20), 0.1)
    penalty[0] = penalty[:, 0] = np.inf
    penalty[0, 0] = 0
    result = gista.solve_data(pd.DataFrame(X).add_prefix("x"), penalty)
    assert np.count_nonzero(result.precision[0]) == 1
    assert result.labels[1] == "x1"
    assert result.objective == pytest.approx(
        gista.solve(covariance(X), penalty).objective, abs=2e-6
    )


def test_ista_runs_on_the_unsplit_problem():
    X = modules(20)
    result = gista.solve_data(X, 0.5, standardize=True, solver="ista")
    whole = gista.solve(np.corrcoef(X.T), 0.5, solver="ista")
    assert result.history[1].objective == pytest.approx(whole.history[1].objective)


def test_a_start_at_the_optimum_saves_iterations():
    X = modules(200, size=100)
    cold = gista.solve_data(X, 0.4, standardize=True, solver="dual", tol=1e-9)
    warm = gista.solve_data(X, 0.4, standardize=True, solver="dual", init=cold)
    assert warm.converged
    assert warm.n_iter <= 2 < cold.n_iter


def test_a_constant_column_is_solved_only_with_a_penalised_diagonal():
    X = modules(10)
    X[:, 4] = 3
    assert gista.solve_data(X, 0.5, penalize_diagonal=True).precision[4, 4] == pytest.approx(2)
    with pytest.raises(ValueError, match="variable 4 is constant"):
        gista.solve_data(X, 0.5)


@pytest.mark.parametrize("n_threads", [1, 2])
@pytest.mark.parametrize("decades", [0, 1, 30])
def test_components_are_those_of_the_float64_covariance(decades, n_threads):
    X = modules(1300) * np.geomspace(10.0**-decades, 10.0**decades, 1300)
    expected = true_components(covariance(X), 1.3)
    assert 1 < expected.max() < 1200
    assert (screened(X, 1.3, n_threads=n_threads) == expected).all()


@pytest.mark.parametrize("standardize", [False, True])
def test_no_pair_within_float32_rounding_of_the_threshold_is_misjudged(standardize):
    rng = np.random.default_rng(0)
    n, pairs, alpha = 300, 400, 0.7
    a, b = (noise - noise.mean(axis=0) for noise in rng.standard_normal((2, n, pairs)))
    a /= a.std(axis=0)
    b -= a * (a * b).mean(axis=0)
    b /= b.std(axis=0)
    offset = rng.choice([-1, 1], pairs) * np.geomspace(1e-12, 1e-6, pairs)
    r = (alpha + offset) * rng.choice([-1, 1], pairs)
    X = np.hstack([a, r * a + np.sqrt(1 - r**2) * b])
    rounded = X.astype(np.float32)
    naive = abs((rounded[:, :pairs] * rounded[:, pairs:]).mean(axis=0)) > alpha
    assert (naive != (offset > 0)).sum() > 50

    components = screened(X, alpha, standardize)
    assert ((components[:pairs] == components[pairs:]) == (offset > 0)).all()


def test_the_margin_covers_errors_that_all_lean_one_way():
    for n in (2, 160, 5000):
        x = np.full(n, 1 / np.sqrt(n))
        running_sum = np.cumsum(x.astype(np.float32) ** 2, dtype=np.float32)[-1]
        assert abs(Fraction(float(running_sum)) - n * Fraction(x[0]) ** 2) < screen._margin(n)


def test_memory_does_not_grow_with_the_entries_above_the_threshold():
    X = modules(6200, n=20)
    found = []
    # 19 million pairs are above the threshold: 150 MB at the least, if they were kept.
    assert peak_bytes(lambda: found.append(screened(X, 1e-9))) < 40e6
    assert (found[0] == 0).all()


def test_tiles_are_skipped_only_where_everything_is_already_connected():
    rng = np.random.default_rng(0)
    group = np.repeat([0, 1, 0, 2], [1536, 2000, 2600, 64])
    X = 10 * rng.standard_normal((50, 3))[:, group] + rng.standard_normal((50, len(group)))
    assert (screened(X, 0.9, standardize=True) == group).all()


def test_packed_covariances_are_exactly_symmetric():
    X = modules(720, n=37)
    sizes = np.array([700, 5, 5, 5, 2, 1, 1, 1])
    variables = np.random.default_rng(0).permutation(720)
    packed = measured(X).covariances(variables, sizes)
    blocks = np.split(packed, np.cumsum(sizes**2)[:-1])
    for block, group in zip(blocks, np.split(variables, np.cumsum(sizes)[:-1]), strict=True):
        block = block.reshape(len(group), -1)
        assert (block == block.T).all()
        np.testing.assert_allclose(block, covariance(X[:, group]), atol=1e-13)


def test_a_hundred_thousand_components_make_few_batches():
    components = np.random.default_rng(0).permutation(np.arange(250_000) % 100_000)
    batches = tasks.make_shares(components, 100)
    assert len(batches) < 50
    order = components[np.concatenate([batch.variables for batch in batches])]
    runs = np.diff(np.flatnonzero(np.diff(order, prepend=-1, append=-1)))
    assert (runs == np.concatenate([batch.sizes for batch in batches])).all()


def test_a_wide_problem_stays_sparse(monkeypatch):
    p = 12_000
    X = modules(p, n=60, size=3).astype(np.float32)
    results = []
    assert (
        peak_bytes(lambda: results.append(gista.solve_data(X, 0.7, standardize=True))) < p * p / 2
    )
    (result,) = results
    assert result.converged
    assert result.sparse_partial_correlation.nnz == p + 2 * len(result.edges()) > p + 1000
    monkeypatch.setattr("gista._runtime.memory.available_bytes", lambda: 1e8)
    with pytest.raises(MemoryError, match="sparse_precision"):
        _ = result.precision


@pytest.mark.parametrize("standardize", [False, True])
def test_a_component_too_large_is_refused_with_a_penalty_that_fits(monkeypatch, standardize):
    X = modules(1200, n=30)
    S = np.corrcoef(X.T) if standardize else covariance(X)
    largest = np.bincount(true_components(S, 0.5)).max()
    monkeypatch.setattr(split, "available_bytes", lambda: 4e6)
    with monkeypatch.context() as patch:
        patch.setattr(tasks, "solve_packed", lambda *_, **__: pytest.fail("solved too soon"))
        with pytest.raises(MemoryError, match=f"{largest:,} variables") as refusal:
            gista.solve_data(X, 0.5, standardize=standardize)
    penalty = float(re.search(r"alpha=(\S+) or more", str(refusal.value))[1])
    assert gista.solve_data(X, penalty, standardize=standardize).converged
    with pytest.raises(MemoryError):
        gista.solve_data(X, 0.9 * penalty, standardize=standardize)


def test_time_running_out_in_the_screen_proves_nothing():
    X = modules(50)
    with pytest.warns(gista.ConvergenceWarning, match="max_time"):
        result = gista.solve_data(X, 0.5, max_time=1e-9)
    assert not result.converged
    assert result.gap == result.history[-1].gap == np.inf
    np.testing.assert_allclose(result.precision, np.diag(1 / X.var(axis=0)))


def test_time_running_out_among_the_components_leaves_a_true_gap(monkeypatch):
    X = modules(200, size=20)
    run_out_of_time(monkeypatch, tasks, "make_shares")
    with pytest.warns(gista.ConvergenceWarning, match="max_time"):
        result = gista.solve_data(X, 0.4, standardize=True, max_time=1000)
    best = gista.solve(np.corrcoef(X.T), 0.4)
    assert 1e-3 < result.objective - best.objective <= result.gap


def test_ctrl_c_ends_the_screen_early(monkeypatch):
    tiles = []
    screen_tile = screen._screen_tile

    def interrupt_once(*arguments):
        tiles.append(arguments[1])
        if arguments[1].variable == arguments[2].variable == 0:
            _thread.interrupt_main()
        return screen_tile(*arguments)

    monkeypatch.setattr(screen, "_screen_tile", interrupt_once)
    with pytest.raises(KeyboardInterrupt):
        gista.solve_data(modules(40 * 512, n=50), 0.9, standardize=True, n_threads=2)
    assert len(tiles) < 40 * 41 / 2 / 2


def test_the_callback_sees_the_history_and_can_stop_the_solve():
    X = modules(600, n=4000)
    seen = []
    result = gista.solve_data(X, 0.5, standardize=True, callback=seen.append)
    assert len(seen) > 1
    assert tuple(seen) == tuple(result.history)
    assert (seen[-1].objective, seen[-1].gap) == pytest.approx((result.objective, result.gap))

    def interrupt(_):
        raise KeyboardInterrupt

    with pytest.raises(KeyboardInterrupt):
        gista.solve_data(X, 0.5, standardize=True, callback=interrupt, n_threads=1)


def test_progress_covers_both_phases_and_is_off_by_default(capsys):
    gista.solve_data(modules(30), 1.0)
    assert capsys.readouterr() == ("", "")
    gista.solve_data(modules(30), 1.0, progress=True)
    shown = capsys.readouterr().err
    assert "Screening" in shown
    assert "Solving" in shown


def test_worker_processes_give_the_answer_of_one():
    X = modules(1500, n=1000)
    alone = gista.solve_data(X, 0.5, standardize=True, n_threads=1)
    shared = gista.solve_data(X, 0.5, standardize=True, n_jobs=2)
    assert abs(alone.sparse_precision - shared.sparse_precision).max() < 1e-9


@pytest.mark.parametrize(
    ("column", "message"),
    [
        ([1.0, np.nan, 2.0], "'b' contains NaN"),
        (pd.array([1, None, 2], dtype="Int64"), "'b' contains NaN"),
        ([1.0, -np.inf, 2.0], "'b' contains infinity"),
        ([0.1, 0.1, 0.1], "'b' is constant"),
        (["1", "2", "3"], "'b' is not numeric"),
        (pd.Categorical([1, 2, 3]), "'b' is not numeric"),
        (pd.date_range("2020", periods=3), "'b' is not numeric"),
        ([1e200, 0, -1e200], "'b' overflows"),
        ([1e-200, 0, -1e-200], "'b' is zero"),
    ],
)
def test_a_bad_column_is_refused_by_name(column, message):
    with pytest.raises(ValueError, match=message):
        gista.solve_data(pd.DataFrame({"a": [1.0, 2.0, 4.0], "b": column}), 0.1)


@pytest.mark.parametrize(
    ("X", "options", "message"),
    [
        (np.arange(4.0), {}, "2-D"),
        (np.ones((1, 3)), {}, "1 sample"),
        (np.ones((3, 0)), {}, "no variables"),
        (np.eye(3) * 1j, {}, "Complex"),
        (np.ma.masked_equal(np.eye(3), 1), {}, "NaN"),
        ([[1, 2], [3]], {}, "same length"),
        (np.eye(3), {"n_jobs": 0}, "n_jobs"),
        (np.eye(3), {"tol": -1}, "tol"),
    ],
)
def test_bad_arguments_are_refused(X, options, message):
    with pytest.raises(ValueError, match=message):
        gista.solve_data(X, 0.1, **options)
