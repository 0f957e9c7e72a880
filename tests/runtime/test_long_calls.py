"""Every long public call obeys max_time, Ctrl-C and the memory that there is.

No clock is read: work is counted in gista's function calls, and time in looks at the deadline.
"""

import inspect
import json
import math
import signal
import sys
import warnings
from contextlib import contextmanager
from functools import cache

import numpy as np
import pytest
from long_calls import LONG, QUICK, Data, public_callables
from scripts import PACKAGE, run_child
from threadpoolctl import threadpool_info

import gista
from gista._problem.deadline import Deadline

pytest.importorskip("sklearn")

PUBLIC = public_callables()
TIMED = [
    name for name in LONG if "max_time" in inspect.signature(PUBLIC[name.split()[0]]).parameters
]
AMPLE = 1e6


@cache
def data_for(name):
    """Small, but for `solve` and `solve_data`, whose small problems are one call of a kernel."""
    return Data(200, 210 if name in ("solve", "solve_data") else 10)


class Run:
    """Counts a call's work. Its time is up after some looks, and Ctrl-C comes after some work."""

    def __init__(self, looks_in_time=math.inf, interrupt_at=None):
        self.looks_in_time = looks_in_time
        self.interrupt_at = interrupt_at
        self.work = 0
        self.work_at_look = []

    def has_passed(self, deadline):
        if not deadline.is_set:
            return False
        self.work_at_look.append(self.work)
        return len(self.work_at_look) > self.looks_in_time

    def count(self, frame, event, argument):
        if frame.f_code.co_filename.startswith(str(PACKAGE)):
            self.work += 1
            if self.work == self.interrupt_at:
                signal.raise_signal(signal.SIGINT)

    @contextmanager
    def watching(self):
        tracer = sys.gettrace()
        with pytest.MonkeyPatch.context() as patch, warnings.catch_warnings(record=True) as caught:
            warnings.simplefilter("always")
            patch.setattr(Deadline, "has_passed", lambda deadline: self.has_passed(deadline))
            sys.settrace(self.count)
            try:
                yield
            finally:
                sys.settrace(tracer)
        self.timeouts = [one for one in caught if "max_time" in str(one.message)]

    def call(self, name):
        limit = {"max_time": AMPLE} if name in TIMED else {}
        with self.watching():
            self.result = LONG[name](data_for(name), **limit)
        return self


@cache
def whole_run(name):
    return Run().call(name)


def test_every_public_callable_is_listed_as_long_or_as_quick():
    long = {name.split()[0] for name in LONG}
    assert long | QUICK == set(PUBLIC)
    assert not long & QUICK


@pytest.mark.parametrize("share", [0, 0.4])
@pytest.mark.parametrize("name", TIMED)
def test_max_time_stops_the_work_with_an_answer_and_one_warning(name, share):
    whole = whole_run(name)
    assert not whole.timeouts
    looks = int(share * len(whole.work_at_look))
    cut = Run(looks_in_time=looks).call(name)
    assert [issubclass(one.category, gista.ConvergenceWarning) for one in cut.timeouts] == [True]
    assert type(cut.result) is type(whole.result)
    # Nothing new is begun: what is left is to notice, and to finish the answer in hand.
    assert len(cut.work_at_look) - looks <= 15
    if len(whole.work_at_look) > 15:
        assert cut.work < whole.work


@pytest.mark.parametrize("name", LONG)
def test_ctrl_c_ends_the_call_and_restores_the_threads(name):
    pools = threadpool_info()
    handler = signal.signal(signal.SIGINT, signal.default_int_handler)
    run = Run(interrupt_at=whole_run(name).work // 2)
    try:
        with pytest.raises(KeyboardInterrupt):
            run.call(name)
    finally:
        signal.signal(signal.SIGINT, handler)
    assert threadpool_info()[: len(pools)] == pools


def test_the_lassos_look_up_as_their_work_grows(monkeypatch):
    """Each look is also one at Ctrl-C. These lassos are few, but each has 250 coefficients."""
    looks = []
    monkeypatch.setattr(Deadline, "has_passed", lambda deadline: looks.append(deadline))
    X = np.random.default_rng(0).normal(size=(600, 256))
    gista.NeighborhoodSelection(1e-4, n_threads=1).fit(X)
    assert len(looks) > 1


@pytest.mark.skipif(sys.platform != "linux", reason="uses Linux's process controls")
def test_work_that_cannot_fit_is_refused_by_gista_and_not_by_numpy():
    script = """
        import json, os, resource, warnings, psutil

        # Each thread's stack and BLAS buffer would take the little room that there is.
        os.environ.update(OPENBLAS_NUM_THREADS="1", OMP_NUM_THREADS="1", MKL_NUM_THREADS="1")
        from scipy import linalg
        from long_calls import LONG, Data

        warnings.simplefilter("ignore")
        LONG["GraphicalLassoCV"](Data(50, 5))  # so that the libraries are loaded
        data = Data(24, 2100, strength=10)
        linalg.blas.dgemm(1.0, data.S[:300, :300], data.S[:300, :300])  # and so are their buffers
        said = {}
        for name, call in LONG.items():
            cap = psutil.Process().memory_info().vms + 3 * data.S.nbytes // 2
            resource.setrlimit(resource.RLIMIT_AS, (cap, resource.RLIM_INFINITY))
            try:
                call(data)
                said[name] = "fitted"
            except MemoryError as error:
                said[name] = str(error)
        print(json.dumps(said))
    """
    said = json.loads(run_child(script))
    unrefused = {name: text for name, text in said.items() if "is available" not in text}
    assert set(unrefused.values()) <= {"fitted"}, unrefused
    assert len(unrefused) < len(said) / 4
