"""What the benchmark scripts share: killable child processes, data files and reports."""

from __future__ import annotations

import contextlib
import json
import os
import platform
import queue
import shutil
import subprocess
import threading
from collections.abc import Sequence
from importlib import metadata
from pathlib import Path
from typing import Any

import numpy as np

HERE = Path(__file__).parent
SETUP_SECONDS = 300.0  # for imports, compilation and files, none of which is timed
_MARK = "@reply "


class Child:
    """A process that answers in marked lines, whatever else it prints, and can be cut short."""

    def __init__(self, command: Sequence[object], env: dict[str, str] | None = None) -> None:
        self._process = subprocess.Popen(
            [str(word) for word in command],
            stdin=subprocess.PIPE,
            stdout=subprocess.PIPE,
            text=True,
            env=os.environ | (env or {}),
        )
        self._replies: queue.Queue[str | None] = queue.Queue()
        threading.Thread(target=self._listen, daemon=True).start()

    def _listen(self) -> None:
        with self._process.stdout as lines:
            for line in lines:
                if _MARK in line:
                    self._replies.put(line.partition(_MARK)[2])
        self._replies.put(None)

    def send(self, *words: object) -> None:
        print(*words, file=self._process.stdin, flush=True)

    def receive(self, seconds: float = SETUP_SECONDS) -> Any:
        """Return the next reply; raise TimeoutError or ChildProcessError if none comes."""
        try:
            line = self._replies.get(timeout=seconds)
        except queue.Empty:
            raise TimeoutError(f"no reply within {seconds:g} s") from None
        if line is None:
            raise ChildProcessError(f"the process ended with status {self._process.wait()}")
        return json.loads(line)

    def close(self) -> None:
        self._process.kill()
        self._process.wait()
        with contextlib.suppress(BrokenPipeError):
            self._process.stdin.close()


def reply(value: object) -> None:
    """Answer the parent, from inside a `Child`."""
    print(_MARK + json.dumps(value), flush=True)


def python_version_of(distribution: str) -> str | None:
    try:
        return metadata.version(distribution)
    except metadata.PackageNotFoundError:
        return None


def r_version_of(package: str) -> str | None:
    if not shutil.which("Rscript"):
        return None
    command = ["Rscript", "-e", f'cat(format(packageVersion("{package}")))']
    return subprocess.run(command, capture_output=True, text=True, check=False).stdout or None


def check_backend() -> str:
    """Refuse to time the fallback by accident."""
    import gista

    expected = os.environ.get("GISTA_BACKEND") or "compiled"
    if gista.backend != expected:
        raise SystemExit(
            f"gista is on its {gista.backend} backend. Build it, or set GISTA_BACKEND=numpy."
        )
    return gista.backend


def describe_machine() -> str:
    from joblib import cpu_count

    info = Path("/proc/cpuinfo")
    lines = info.read_text().splitlines() if info.exists() else []
    names = [line.partition(":")[2].strip() for line in lines if line.startswith("model name")]
    return (
        f"{names[0] if names else platform.machine()}, {cpu_count()} cores, "
        f"Python {platform.python_version()}, NumPy {np.__version__}"
    )


def load_samples(path: Path, key: str | None) -> np.ndarray:
    """Read samples by variables from .npy, .npz, or .csv with a header line."""
    if path.suffix == ".csv":
        return np.loadtxt(path, delimiter=",", skiprows=1)
    if path.suffix != ".npz":
        return np.load(path)
    with np.load(path) as archive:
        if key is None and len(archive.files) == 1:
            key = archive.files[0]
        if key not in archive.files:
            raise SystemExit(f"Choose one of {archive.files} in {path} with --key.")
        return archive[key]


def save_json(path: Path, results: object) -> None:
    path.parent.mkdir(parents=True, exist_ok=True)
    path.write_text(json.dumps(results, indent=1) + "\n")


def markdown_table(header: Sequence[str], rows: Sequence[Sequence[str]]) -> str:
    lines = [header, ["---"] * len(header), *rows]
    return "\n".join(f"| {' | '.join(line)} |" for line in lines)


def format_seconds(seconds: float) -> str:
    if seconds < 0.1:
        return f"{seconds * 1e3:.3g} ms"
    return f"{seconds:.3g} s" if seconds < 100 else f"{seconds:.0f} s"
