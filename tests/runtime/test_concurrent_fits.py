"""Fits that run at once, on threads that share their input, give what each gives alone."""

import sys
import sysconfig
import threading
import warnings
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pytest
from numpy.testing import assert_array_equal
from scripts import run_child
from threadpoolctl import threadpool_info

import gista

pytest.importorskip("sklearn")


def chain(n_rows, n_columns):
    """Each column follows the one before. Read-only, so that no fit may use it as scratch."""
    X = np.random.default_rng(0).standard_normal((n_rows, n_columns))
    for column in range(1, n_columns):
        X[:, column] += 0.6 * X[:, column - 1]
    X.flags.writeable = False
    return X


NARROW = chain(200, 8)
WIDE = chain(150, 260)  # large enough for the kernels' own threads, and so for limits on BLAS
HALVES = [np.corrcoef(half.T) for half in np.split(NARROW, 2)]
WIDE_CORRELATION = np.corrcoef(WIDE.T)
CHAIN_ONLY = np.where(np.eye(260, k=1) + np.eye(260, k=-1), 0, np.inf)
RATINGS = np.digitize(NARROW, [-1, 0, 1])

FITS = {
    "solve": lambda: gista.solve(WIDE_CORRELATION, 0.3).precision,
    "known graph": lambda: gista.solve(WIDE_CORRELATION, CHAIN_ONLY).precision,
    "solve_data": lambda: gista.solve_data(WIDE, 0.4).precision,
    "path": lambda: gista.solve_path(HALVES[0], 5)[-1].precision,
    "many": lambda: gista.solve_many(HALVES, 0.1)[1].precision,
    "joint": lambda: gista.solve_joint(HALVES, 0.1, 0.05).precisions,
    "latent": lambda: gista.solve_latent(HALVES[0], 0.1, 0.2).precision,
    "auto": lambda: gista.AutoGraphicalLasso().fit(RATINGS).precision_,
    "tests": lambda: gista.CovarianceSelection().fit(WIDE).precision_,
    "ebic": lambda: gista.GraphicalLassoEBIC(alphas=20).fit(NARROW).precision_,
    "cv": lambda: gista.GraphicalLassoCV(cv=3, n_refinements=1).fit(NARROW).precision_,
    "neighborhood": lambda: gista.NeighborhoodSelection(0.2).fit(NARROW).precision_,
    "temporal": lambda: gista.GraphicalVAR(0.1, 0.1).fit(NARROW).coefficients_,
}


def at_once(functions):
    """Call each on its own thread, all starting together."""
    barrier = threading.Barrier(len(functions))

    def call(function):
        barrier.wait(60)
        return function()

    with ThreadPoolExecutor(len(functions)) as executor:
        return list(executor.map(call, functions))


@pytest.fixture(autouse=True)
def frequent_switches():
    """Under the GIL, a short fit would otherwise end before another thread had its turn."""
    interval = sys.getswitchinterval()
    sys.setswitchinterval(1e-5)
    yield
    sys.setswitchinterval(interval)


@pytest.mark.usefixtures("backend")
@pytest.mark.parametrize("name", FITS)
def test_one_fit_on_several_threads(name):
    alone = FITS[name]()
    for result in at_once(3 * [FITS[name]]):
        assert_array_equal(result, alone)


def test_different_fits_at_once_leave_the_thread_limits_as_found():
    alone = [fit() for fit in FITS.values()]
    pools = threadpool_info()
    together = at_once(list(FITS.values()))
    assert threadpool_info() == pools
    for name, result, expected in zip(FITS, together, alone, strict=True):
        assert_array_equal(result, expected, err_msg=name)


def test_threads_share_one_result_and_start_from_it():
    shared = gista.solve(WIDE_CORRELATION, 0.35)

    def use():
        return shared.covariance, gista.solve(WIDE_CORRELATION, 0.3, init=shared).precision

    together = at_once(4 * [use])
    covariance, precision = use()
    for their_covariance, their_precision in together:
        assert their_covariance is covariance
        assert_array_equal(their_precision, precision)


def test_bootstraps_at_once_count_their_own_warnings():
    def counted_warnings(message):
        estimator = WarnsOnce(message)
        return gista.inference.bootstrap(estimator, NARROW, 12, random_state=0).warnings

    with warnings.catch_warnings(record=True, action="always") as shown:
        counts = at_once([lambda: counted_warnings("one"), lambda: counted_warnings("two")])
        warnings.warn("after", stacklevel=1)
    assert counts == [{"one": 12}, {"two": 12}]
    assert str(shown[-1].message) == "after"


class WarnsOnce:
    def __init__(self, message):
        self.message = message

    def fit(self, X):
        self.precision_ = gista.solve(np.corrcoef(X.T), 0.1).precision
        warnings.warn(self.message, stacklevel=1)
        return self


def test_threads_may_be_the_first_to_use_each_name():
    """gista imports most of itself on first use."""
    script = """
        from concurrent.futures import ThreadPoolExecutor
        import gista

        names = [name for name in dir(gista) if not name.startswith("_") and name != "plot"]
        with ThreadPoolExecutor(len(names)) as executor:
            found = list(executor.map(lambda name: getattr(gista, name), names))
        print(all(one is getattr(gista, name) for one, name in zip(found, names)))
    """
    assert run_child(script) == "True"


@pytest.mark.skipif(not sysconfig.get_config_var("Py_GIL_DISABLED"), reason="Python has a GIL")
def test_importing_gista_leaves_the_gil_off():
    script = "import sys, gista; print(sys._is_gil_enabled())"
    assert run_child(script, child_backend=gista.backend) == "False"
