"""Run a script as a user would: in its own process, away from the repository."""

import os
import subprocess
import sys
from pathlib import Path

import gista

ROOT = Path(__file__).parents[1]


def run_script(script, directory, *arguments):
    """Return what it printed. It imports the same gista as the tests, and opens no window."""
    search_path = [str(Path(gista.__file__).parents[1]), os.environ.get("PYTHONPATH")]
    environment = {"MPLBACKEND": "Agg", "PYTHONPATH": os.pathsep.join(filter(None, search_path))}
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
