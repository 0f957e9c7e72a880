"""Interruptions, threads, forks and scarce memory."""

import sys
import time
from concurrent.futures import ThreadPoolExecutor
from importlib.util import find_spec

import joblib
import pytest
from numpy.testing import assert_array_equal
from problems import SOLVERS, Problem, assert_honest, assert_solved, make, moderate
from scripts import run_child
from threadpoolctl import threadpool_info, threadpool_limits

import gista
from gista._kernels.backend import kernels

every_solver = pytest.mark.parametrize("solver", SOLVERS)
every_backend = pytest.mark.parametrize("child_backend", sorted({gista.backend, "numpy"}))
on_linux = pytest.mark.skipif(sys.platform != "linux", reason="uses Linux's process controls")


PRELUDE = """
    import gista
    from problems import *
    small = Problem(make(moderate, 20).S, 0.1)
"""


@on_linux
@every_backend
def test_ctrl_c_interrupts_a_solve_and_the_next_one_works(child_backend):
    script = """
        import os, signal, threading
        from threadpoolctl import threadpool_info

        signal.signal(signal.SIGINT, signal.default_int_handler)
        slow = Problem(make(few_samples, 500).S, 0.01)
        pools = threadpool_info()
        for solver in SOLVERS:
            records = []
            try:
                threading.Timer(0.15, os.kill, (os.getpid(), signal.SIGINT)).start()
                slow.passed_to(gista.solve, solver=solver, callback=records.append, n_threads=1)
            except KeyboardInterrupt:
                assert all(record.gap is None or record.gap > 1e-6 for record in records)
                print(solver)
            assert threadpool_info() == pools
            assert_solved(small, small.passed_to(gista.solve, solver=solver))
    """
    assert run_child(PRELUDE, script, child_backend=child_backend).split() == SOLVERS


@pytest.mark.usefixtures("backend")
@every_solver
def test_max_time_stops_a_running_solve(solver):
    problem = Problem(make(moderate, 40).S, 0.02)
    options = {"solver": solver, "tol": 1e-10}
    full = problem.passed_to(gista.solve, **options)
    with pytest.warns(gista.ConvergenceWarning, match="max_time"):
        stopped = problem.passed_to(
            gista.solve, max_time=0.03, callback=lambda record: time.sleep(0.04), **options
        )
    assert_honest(problem, stopped)
    assert not stopped.converged
    assert stopped.n_iter < full.n_iter


@pytest.mark.usefixtures("backend")
@every_solver
def test_exception_in_a_callback_propagates_and_leaves_nothing_behind(solver):
    problem, error = Problem(make(moderate, 130).S, 0.25), LookupError("from the callback")

    def fail(record):
        raise error

    with threadpool_limits(2):
        pools = threadpool_info()
        with pytest.raises(LookupError) as caught:
            problem.passed_to(gista.solve, solver=solver, callback=fail, n_threads=1)
        assert threadpool_info() == pools
    assert caught.value is error
    assert_solved(problem, problem.passed_to(gista.solve, solver=solver))


@pytest.mark.usefixtures("backend")
@every_solver
def test_concurrent_calls_give_the_serial_results(solver):
    batch = [Problem(make(moderate, 20 + 10 * seed, seed).S, 0.2) for seed in range(6)]

    def precision(problem):
        return problem.passed_to(gista.solve, solver=solver, n_threads=1).precision

    with threadpool_limits(2):
        pools = threadpool_info()
        with ThreadPoolExecutor(3) as executor:
            concurrent = list(executor.map(precision, batch))
        assert threadpool_info() == pools
        for problem, answer in zip(batch, concurrent, strict=True):
            assert_array_equal(answer, precision(problem))


@pytest.mark.usefixtures("backend")
@pytest.mark.parametrize(("limit", "n_threads"), [(1, None), (2, 1)])
def test_thread_limits_are_honoured_and_left_as_found(limit, n_threads):
    during = []

    def note_blas_threads(record):
        blas = [pool for pool in threadpool_info() if pool["user_api"] == "blas"]
        during.append(max((pool["num_threads"] for pool in blas), default=1))

    S = make(moderate, 300).S
    with threadpool_limits(limit):
        pools = threadpool_info()
        gista.solve(S, 0.4, solver="dual", n_threads=n_threads, callback=note_blas_threads)
        assert threadpool_info() == pools
    # The last record may be made once the work is done and the limits are restored.
    assert set(during[:-1]) == {1}


BLAS_THREADS = """
    import os
    os.environ["OPENBLAS_NUM_THREADS"] = "2"
    import threading
    from concurrent.futures import ThreadPoolExecutor
    from threadpoolctl import threadpool_info, threadpool_limits
    import gista
    from problems import make, moderate

    S = make(moderate, 100).S

    def blas_threads():
        return {pool["num_threads"] for pool in threadpool_info() if pool["user_api"] == "blas"}
"""


def test_overlapping_solves_restore_the_limits_when_the_first_ends_first():
    script = """
        first_began, second_began = threading.Event(), threading.Event()
        before = blas_threads()

        def solve(began, wait):
            gista.solve(S, 0.2, n_threads=1, callback=lambda record: (began.set(), wait(60)))

        with ThreadPoolExecutor(2) as executor:
            first = executor.submit(solve, first_began, second_began.wait)
            first_began.wait(60)
            executor.submit(solve, second_began, first.result).result()
        print(blas_threads() == before)
    """
    assert run_child(BLAS_THREADS, script) == "True"


def test_other_threads_can_still_set_limits_after_a_solve():
    script = """
        def limited():
            with threadpool_limits(1):
                return blas_threads()

        gista.solve(S, 0.2)
        with ThreadPoolExecutor(1) as executor:
            print(executor.submit(limited).result() <= {1})
    """
    assert run_child(BLAS_THREADS, script) == "True"


@on_linux
@every_backend
def test_child_forked_after_a_threaded_solve_can_solve(child_backend):
    script = """
        import os, signal

        S = make(moderate, 300).S  # in the child, NumPy's own products can hang on MKL

        def solve_with_threads():
            for solver in SOLVERS:
                assert gista.solve(S, 0.45, solver=solver, n_threads=2, tol=1e-2).converged

        solve_with_threads()
        child = os.fork()
        if child == 0:
            signal.alarm(60)  # a deadlocked child must not outlive the test
            solve_with_threads()
            os._exit(0)
        print(os.waitstatus_to_exitcode(os.waitpid(child, 0)[1]))
    """
    assert run_child(PRELUDE, script, child_backend=child_backend) == "0"


@on_linux
@pytest.mark.skipif(not kernels.openmp_threads(), reason="needs OpenMP")
def test_child_forked_after_other_code_used_openmp_can_import_and_solve():
    script = """
        import ctypes, ctypes.util, os, signal
        os.environ.update(OMP_NUM_THREADS="2", OPENBLAS_NUM_THREADS="2")

        if name := ctypes.util.find_library("gomp"):
            nothing = ctypes.CFUNCTYPE(None, ctypes.c_void_p)(lambda _: None)
            ctypes.CDLL(name).GOMP_parallel(nothing, None, 2, 0)
        child = os.fork()
        if child == 0:
            signal.alarm(60)
            import gista
            from problems import make, moderate
            from threadpoolctl import threadpool_limits
            with threadpool_limits(1):  # or NumPy's own products can hang on MKL
                S = make(moderate, 300).S
            os._exit(not gista.solve(S, 0.3, tol=1e-2).converged)
        print(os.waitstatus_to_exitcode(os.waitpid(child, 0)[1]))
    """
    assert run_child(script) == "0"


@pytest.mark.skipif(min(joblib.cpu_count(), kernels.openmp_threads() + 1) < 2, reason="one thread")
@pytest.mark.parametrize("imports", ["cvxpy, gista", "gista, cvxpy"])
def test_solves_use_two_threads_beside_the_serial_blas_of_cvxpy(imports):
    if find_spec("cvxpy") is None:
        pytest.skip("needs cvxpy")
    script = f"""
        import os
        os.environ.update(OMP_NUM_THREADS="2", OPENBLAS_NUM_THREADS="2")
        import {imports}
        from gista._kernels.backend import kernels
        from problems import make, moderate
        from threadpoolctl import threadpool_limits

        used, solve_batch = [], kernels.solve_batch
        kernels.solve_batch = lambda *given: used.append(given[-1]) or solve_batch(*given)
        S = make(moderate, 100).S
        gista.solve(S, 0.2)
        with threadpool_limits(1, "blas"):
            gista.solve(S, 0.2)
        print(used)
    """
    assert run_child(script) == "[2, 1]"


@every_backend
def test_importing_and_solving_change_no_global_state(child_backend):
    script = """
        import os, signal, sys, warnings
        # These add warning filters of their own when first imported.
        import numpy as np, scipy.linalg, scipy.sparse.csgraph, scipy.sparse.linalg
        from threadpoolctl import threadpool_info
        from problems import SOLVERS, few_samples, make, moderate

        def state():
            tiny, one = sys.float_info.min, float(len("1"))
            return {
                "environment": dict(os.environ),
                "warning filters": list(warnings.filters),
                "NumPy errors": np.geterr(),
                "random state": np.random.get_state()[1].tobytes(),
                "Ctrl-C": signal.getsignal(signal.SIGINT),
                "subnormals": (tiny / 4).hex(),
                "rounding": (one + 1e-17, one - 1e-17),
                "BLAS": sorted(
                    (pool["filepath"], pool["num_threads"])
                    for pool in threadpool_info() if pool["user_api"] == "blas"
                ),
            }

        before = state()
        import gista
        make(few_samples, 15).passed_to(gista.solve)
        for solver in SOLVERS:
            gista.solve(make(moderate, 130).S, 0.3, solver=solver, n_threads=1).covariance
        print([name for name, value in state().items() if value != before[name]])
    """
    assert run_child(script, child_backend=child_backend) == "[]"


@on_linux
@every_backend
def test_problem_too_large_for_a_memory_cap_is_refused_with_its_size(child_backend):
    script = """
        import re, resource

        small.passed_to(gista.solve)
        S = np.full((4000, 4000), 0.5)
        np.fill_diagonal(S, 1)
        with open("/proc/self/statm") as status:
            used = int(status.read().split()[0]) * resource.getpagesize()
        hard_limit = resource.getrlimit(resource.RLIMIT_AS)[1]
        resource.setrlimit(resource.RLIMIT_AS, (used + 2 * S.nbytes, hard_limit))
        records = []
        try:
            gista.solve(S, 0.1, callback=records.append, n_threads=1)
        except MemoryError as error:
            print(error)
        assert not records
        assert_solved(small, small.passed_to(gista.solve, n_threads=1))
    """
    message = run_child(PRELUDE, script, child_backend=child_backend)
    assert "needs" in message
    assert "iB" in message or "MB" in message
    assert "Unable to allocate" not in message


def test_importing_and_solving_load_no_extras():
    script = """
        import sys, gista
        gista.solve([[2, 1, 1], [1, 2, 1], [1, 1, 2]], 0.1).edges()
        extras = {"sklearn", "matplotlib", "pandas", "tqdm", "joblib", "dask", "distributed"}
        print(sorted(extras & set(sys.modules)))
    """
    assert run_child(script) == "[]"
