import os
import signal

import pytest

import gista
from gista._kernels import backend as _backend


def pytest_configure():
    os.environ["MPLBACKEND"] = "Agg"  # no test opens a window
    # A shell's background jobs ignore Ctrl-C, which some tests send.
    signal.signal(signal.SIGINT, signal.default_int_handler)
    # Run from the root, the unbuilt source can shadow the installed package.
    expected = os.environ.get("GISTA_EXPECT_BACKEND", gista.backend)
    if gista.backend != expected:
        raise pytest.UsageError(f"{gista.__file__} has the {gista.backend} backend, not {expected}")


def pytest_report_header():
    return f"gista: {gista.backend} backend, from {os.path.dirname(gista.__file__)}"


@pytest.fixture(params=sorted({gista.backend, "numpy"}))
def backend(request, monkeypatch):
    """Run a test once on each backend there is."""
    found = gista.backend
    monkeypatch.setattr(gista, "backend", request.param)
    _backend.use(request.param)
    yield request.param
    _backend.use(found)
