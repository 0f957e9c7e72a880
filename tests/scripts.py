"""Run a script as a user would: in its own process, away from the repository."""

import os
import subprocess
import sys
import textwrap
from pathlib import Path

import gista

ROOT = Path(__file__).parents[1]
PACKAGE = Path(gista.__file__).parent


def run_script(script, directory, *arguments):
    """Return what it printed. It imports the same gista as the tests."""
    search_path = [str(PACKAGE.parent), os.environ.get("PYTHONPATH")]
    environment = {"PYTHONPATH": os.pathsep.join(filter(None, search_path))}
    done = subprocess.run(
        [sys.executable, script, *arguments],
        cwd=directory,
        env=os.environ | environment,
        capture_output=True,
        text=True,
        timeout=600,
    )
    assert done.returncode == 0, done.stderr
    return done.stdout


def run_child(*scripts, child_backend=None, package=PACKAGE):
    """Run scripts in one fresh interpreter on the gista under test; return what they print."""
    environment = os.environ | {
        "PYTHONPATH": os.pathsep.join([str(package.parent), str(ROOT / "tests")])
    }
    environment.pop("GISTA_BACKEND", None)
    if child_backend == "numpy":
        environment["GISTA_BACKEND"] = "numpy"
    if child_backend:
        scripts += (f"assert gista.backend == {child_backend!r}, gista.backend",)
    child = subprocess.run(
        [sys.executable, "-P", "-c", "\n".join(map(textwrap.dedent, scripts))],
        env=environment,
        capture_output=True,
        text=True,
        timeout=120,
    )
    assert child.returncode == 0, child.stderr
    return child.stdout.strip()
