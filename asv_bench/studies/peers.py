"""The solvers that compare.py times, each served from a process of its own.

Run as a script, this file is the server for one Python solver; peers.R is its twin for R.
"""

from __future__ import annotations

import signal
import sys
import tempfile
import time
import warnings
from collections.abc import Callable
from dataclasses import dataclass, field
from pathlib import Path

import numpy as np
from harness import HERE, Child, check_backend, python_version_of, r_version_of, reply

SHORT_CALL = 0.05  # calls are repeated until they fill this many seconds, and then averaged
HALF_DECADES = tuple(10 ** (-k / 2) for k in range(-2, 25))
ACCURACY = 1e-5


def _gista(S: np.ndarray, alpha: float, threshold: float, penalize_diagonal: bool) -> np.ndarray:
    import gista

    return gista.solve(S, alpha, penalize_diagonal=penalize_diagonal, tol=threshold).precision


def _sklearn(S: np.ndarray, alpha: float, threshold: float, _: bool) -> np.ndarray:
    from sklearn.covariance import graphical_lasso

    # Its outer loop stalls unless the lassos are solved far more finely than tol.
    return graphical_lasso(S, alpha, tol=threshold, enet_tol=threshold * 1e-4, max_iter=1000)[1]


def _skglm(S: np.ndarray, alpha: float, threshold: float, _: bool) -> np.ndarray:
    from skglm import GraphicalLasso

    # It adds up to tol to a singular S's diagonal, so tol must be small for that reason too.
    model = GraphicalLasso(alpha, tol=threshold, inner_tol=threshold * 1e-3, max_iter=1000)
    return model.fit(S, mode="precomputed").precision_


def _gglasso(S: np.ndarray, alpha: float, threshold: float, _: bool) -> np.ndarray:
    from gglasso.solver.single_admm_solver import block_SGL

    p = len(S)
    # It multiplies its absolute tolerance by the number of entries.
    solution = block_SGL(S, alpha, np.eye(p), tol=threshold / p**2, rtol=threshold, max_iter=10000)
    return solution["Theta"]


def _quic(S: np.ndarray, alpha: float, threshold: float, _: bool) -> np.ndarray:
    from inverse_covariance import pyquic

    p = len(S)
    precision, covariance, penalty = np.eye(p), np.eye(p), np.full((p, p), alpha)
    settings = b"default", p, S, penalty, 1, np.ones(1), threshold, 0, 1000
    reports = np.zeros(1), np.zeros(1), np.zeros(1, np.uint32), np.zeros(1)
    pyquic.quic(*settings, precision, covariance, *reports)
    return precision


@dataclass(frozen=True)
class Peer:
    """A solver: an R package where `solve` is None."""

    package: str
    penalizes_diagonal: bool | None  # None if it does as it is told
    solve: Callable[[np.ndarray, float, float, bool], np.ndarray] | None = None
    thresholds: tuple[float, ...] = HALF_DECADES
    env: dict[str, str] = field(default_factory=dict)
    grace: float = 2 * SHORT_CALL  # seconds past the cap in which to stop before it is killed

    def version(self) -> str | None:
        """Return the installed version, or None."""
        if self.package == "gista":
            import gista

            return getattr(gista, "__version__", "unknown")
        return (python_version_of if self.solve else r_version_of)(self.package)


PEERS = {
    "gista": Peer("gista", None, _gista, (ACCURACY,)),
    "gista-numpy": Peer("gista", None, _gista, (ACCURACY,), {"GISTA_BACKEND": "numpy"}),
    "glassoFast": Peer("glassoFast", True),
    "QUIC": Peer("skggm2", True, _quic),
    "huge": Peer("huge", True, thresholds=(1e-4,)),  # built in: it takes no threshold
    "glasso": Peer("glasso", True),
    "scikit-learn": Peer("scikit-learn", False, _sklearn, grace=1),
    "skglm": Peer("skglm", False, _skglm, grace=5),
    "GGLasso": Peer("gglasso", False, _gglasso, grace=5),
}


class Session:
    """One peer's server, restarted whenever a run has to be killed."""

    def __init__(self, name: str) -> None:
        self.name, self.peer = name, PEERS[name]
        self._folder = tempfile.TemporaryDirectory()
        self._path = Path(self._folder.name)
        self._child: Child | None = None

    def pose(self, S: np.ndarray, alpha: float, penalize_diagonal: bool) -> None:
        """Set the problem, in the peer's own convention for the diagonal."""
        native = self.peer.penalizes_diagonal
        if native is not None and native != penalize_diagonal:
            # A precision's diagonal is positive, so its penalty is the same as a shift of S's.
            S = S + (alpha if penalize_diagonal else -alpha) * np.eye(len(S))
        np.asarray(S, dtype=np.float64).tofile(self._path / "covariance")
        self._problem = len(S), alpha, int(penalize_diagonal)

    def start(self) -> Child:
        if self._child is None:
            script = ("Rscript", HERE / "peers.R")
            if self.peer.solve:
                script = (sys.executable, HERE / "peers.py")
            served = "gista" if self.peer.package == "gista" else self.name
            self._child = Child([*script, served, self._path, SHORT_CALL], self.peer.env)
            self._child.receive()
        return self._child

    def time(self, threshold: float, cap: float) -> tuple[float, bool]:
        """Return the seconds that a call took, and whether it gave an answer.

        Raises TimeoutError after `cap` seconds.
        """
        child = self.start()
        child.send("solve", *self._problem, threshold, cap + 2 * SHORT_CALL)
        child.receive()
        started = time.perf_counter()
        try:
            seconds, answered = child.receive(cap + self.peer.grace)
        except TimeoutError:
            self._stop()
            raise
        except ChildProcessError:
            self._stop()
            seconds, answered = time.perf_counter() - started, False
        if seconds > cap:
            raise TimeoutError(f"no answer within {cap:g} s")
        return seconds, answered

    def precision(self) -> np.ndarray:
        """Return the last call's answer."""
        child = self.start()
        child.send("write")
        child.receive()
        p = self._problem[0]
        return np.fromfile(self._path / "precision").reshape(p, p)

    def close(self) -> None:
        self._stop()
        self._folder.cleanup()

    def _stop(self) -> None:
        if self._child is not None:
            self._child.close()
            self._child = None


def _give_up(*_: object) -> None:
    """End a run without ending the process, which may have taken long to compile."""
    raise TimeoutError


def serve(name: str, folder: Path, short_call: float) -> None:
    peer = PEERS[name]
    if peer.package == "gista":
        check_backend()
    warnings.simplefilter("ignore")
    precision = peer.solve(np.eye(8) + 0.5, 0.1, 1e-3, False)  # imports, and Numba's compilation
    signal.signal(signal.SIGALRM, _give_up)
    reply("ready")
    for line in sys.stdin:
        request, *words = line.split()
        if request == "write":
            precision.tofile(folder / "precision")
            reply("written")
            continue
        p, alpha, penalize_diagonal, threshold, cap = map(float, words)
        S = np.fromfile(folder / "covariance").reshape(int(p), int(p))
        reply("started")
        signal.setitimer(signal.ITIMER_REAL, cap)
        calls, seconds, started = 0, 0.0, time.perf_counter()
        while seconds < short_call:
            try:
                precision = peer.solve(S, alpha, threshold, bool(penalize_diagonal))
            # Numba turns the alarm's exception into a SystemError.
            except (ArithmeticError, ValueError, TimeoutError, SystemError):
                precision = None
            calls, seconds = calls + 1, time.perf_counter() - started
        signal.setitimer(signal.ITIMER_REAL, 0)
        reply([seconds / calls, precision is not None])


if __name__ == "__main__":
    serve(sys.argv[1], Path(sys.argv[2]), float(sys.argv[3]))
