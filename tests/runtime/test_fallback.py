"""Installations without working kernels, and what their users are told."""

import shutil
from importlib.machinery import EXTENSION_SUFFIXES

import pytest
from scripts import PACKAGE, run_child


@pytest.fixture
def unbuilt(tmp_path):
    binaries = shutil.ignore_patterns("*.so", "*.pyd", "__pycache__", "lacked.txt")
    return shutil.copytree(PACKAGE, tmp_path / "gista", ignore=binaries)


REPORT_IMPORT = """
    import warnings
    from problems import *
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        import gista
    problem = make(moderate, 8)
    assert_solved(problem, problem.passed_to(gista.solve))
    print(gista.backend, *(warning.message for warning in caught))
"""


def test_unbuilt_copy_solves_on_the_fallback(unbuilt):
    assert run_child(REPORT_IMPORT, package=unbuilt) == "numpy"


def test_extension_that_fails_to_load_gives_a_warning_with_the_reason(unbuilt):
    (unbuilt / f"_core{EXTENSION_SUFFIXES[0]}").write_bytes(b"not a shared library")
    backend, _, warning = run_child(REPORT_IMPORT, package=unbuilt).partition(" ")
    assert backend == "numpy"
    assert "_core" in warning


def notices(package, work, **options):
    script = f"""
        import warnings
        import numpy as np
        import gista
        X = np.random.default_rng(0).standard_normal((400, 201))
        X = X[:, 1:] + X[:, :-1]
        S = np.corrcoef(X.T)
        with warnings.catch_warnings(record=True) as caught:
            warnings.simplefilter("always")
            {work}
        for warning in caught:
            print(warning.filename, warning.message)
    """
    return run_child(script, package=package, **options).splitlines()


LARGE = "gista.solve(S, 0.3)"


@pytest.mark.parametrize(
    "work",
    [
        f"{LARGE}; {LARGE}",
        "gista.solve_path(S[:70, :70], [0.3 - k / 1000 for k in range(30)])",
        "gista.solve_many([S[:30, :30]] * 400, 0.3)",
        "gista.solve_joint([S[:120, :120]] * 5, 0.3, 0.01)",
        "gista.solve_data(X, 0.3, standardize=True)",
        "gista.solve_data(X, 0.3, standardize=True, n_jobs=2)",
    ],
)
def test_large_work_is_told_once_at_the_callers_line(unbuilt, work):
    (notice,) = notices(unbuilt, work)
    assert notice.startswith("<string> gista is running on its NumPy backend")
    assert f"{unbuilt} is not built" in notice
    assert "GISTA_BACKEND=numpy" in notice


def test_small_work_is_not_told(unbuilt):
    assert not notices(unbuilt, "gista.solve_path(S[:20, :20], 20); gista.solve(S, 0.9)")


def test_notice_names_what_the_build_lacked(unbuilt):
    (unbuilt / "_kernels" / "lacked.txt").write_text("C compiler\n")
    (notice,) = notices(unbuilt, LARGE)
    assert "found no C compiler. Install that" in notice


def test_whoever_asked_for_numpy_is_not_told(unbuilt):
    assert not notices(unbuilt, LARGE, child_backend="numpy")
    (unbuilt / "_kernels" / "lacked.txt").write_text("\n")
    assert not notices(unbuilt, LARGE)
