"""The options of a solve."""

from __future__ import annotations

import math
from collections.abc import Callable
from dataclasses import dataclass
from numbers import Integral, Real
from typing import Any, NamedTuple

from .._types import Floats
from .deadline import Deadline

SOLVER_NAMES = ("auto", "columns", "dual", "ista")
_DEFAULT_MAX_ITER = 20_000


@dataclass(frozen=True, kw_only=True)
class ISTA:
    """G-ISTA, the proximal gradient method, with its settings, to pass as ``solver``.

    It is Algorithm 1 of the paper below.

    Parameters
    ----------
    backtrack : float
        A rejected step is multiplied by this constant, between 0 and 1.
    first_step : float
        The step that the first line search starts from.
    constant_step : float, optional
        Start every line search from this step, as the theorems do, and not from the
        Barzilai-Borwein step. `gista.theory.constant_step` is never shortened.
    observer : callable, optional
        Receives a copy of every iterate, the starting one included.

    References
    ----------
    Guillot, Rajaratnam, Rolfs, Maleki and Wong (2012). Iterative thresholding algorithm for sparse
    inverse covariance estimation. Advances in Neural Information Processing Systems 25.

    Examples
    --------
    >>> import gista
    >>> S = [[1.0, 0.6, 0.3], [0.6, 1.0, 0.5], [0.3, 0.5, 1.0]]
    >>> result = gista.solve(S, 0.2, solver=gista.ISTA(backtrack=0.8))
    >>> result.solver, result.converged
    ('ista', True)
    """

    __module__ = "gista"

    backtrack: float = 0.5
    first_step: float = 1.0
    constant_step: float | None = None
    observer: Callable[[Floats], object] | None = None

    def __post_init__(self) -> None:
        for name, value, limit in (
            ("backtrack", self.backtrack, 1),
            ("first_step", self.first_step, math.inf),
            ("constant_step", 1 if self.constant_step is None else self.constant_step, math.inf),
        ):
            if not (isinstance(value, Real) and 0 < value < limit):
                raise ValueError(f"{name} must lie strictly between 0 and {limit}, not {value!r}")
        if self.observer is not None and not callable(self.observer):
            raise TypeError(f"observer must be callable, not {self.observer!r}")


class Options(NamedTuple):
    solver: str | ISTA
    tol: float
    max_iter: int | None
    deadline: Deadline
    callback: Callable[[Any], object] | None
    n_threads: int | None
    batched: bool = True  # False once the batch kernel has failed on this very problem
    #: False for a solve that only prepares the next. It may then stop on its forecast of the gap,
    #: and leave the gap infinite.
    needs_proof: bool = True

    def limit_hit(self, iteration: int) -> str | None:
        if iteration >= self.most_iterations:
            return "max_iter"
        return "max_time" if self.deadline.has_passed() else None

    def unhurried(self) -> Options:
        """For a solve that must be finished, whatever the time."""
        return self._replace(deadline=Deadline())

    @property
    def most_iterations(self) -> int:
        return _DEFAULT_MAX_ITER if self.max_iter is None else self.max_iter


def _check_number(name: str, value: Any, kind: type, least: float, meaning: str) -> None:
    if isinstance(value, bool) or not isinstance(value, kind):
        raise TypeError(f"{name} must be {meaning}, not {value!r}")
    if not value >= least:  # type: ignore[operator]
        raise ValueError(f"{name} must be {meaning}, not {value!r}")


def check_options(
    *,
    tol: Any,
    solver: Any = "auto",
    max_iter: Any = None,
    max_time: Any = None,
    callback: Any = None,
    n_threads: Any = None,
) -> Options:
    """The time that `max_time` allows starts now."""
    if not (isinstance(solver, ISTA) or (isinstance(solver, str) and solver in SOLVER_NAMES)):
        raise ValueError(f"solver must be one of {SOLVER_NAMES} or a gista.ISTA, not {solver!r}")
    if not (type(tol) is float and tol > 0):
        _check_number("tol", tol, Real, math.ulp(0), "a positive number")
    if tol == math.inf:
        raise ValueError("tol must be finite")
    if max_iter is not None:
        _check_number("max_iter", max_iter, Integral, 0, "a non-negative integer or None")
    if max_time is not None:
        _check_number("max_time", max_time, Real, 0, "a non-negative number of seconds or None")
    if n_threads is not None:
        _check_number("n_threads", n_threads, Integral, 1, "a positive integer or None")
    if callback is not None and not callable(callback):
        raise TypeError(f"callback must be callable, not {callback!r}")
    solver = ISTA() if solver == "ista" else solver
    return Options(solver, float(tol), max_iter, Deadline(max_time), callback, n_threads)


def check_n_jobs(n_jobs: int | None) -> None:
    if n_jobs is not None and (not isinstance(n_jobs, Integral) or n_jobs == 0):
        raise ValueError(f"n_jobs must be None or a non-zero integer; got {n_jobs!r}.")


#: For `with_options`.
SOLVER_OPTIONS = """\
penalize_diagonal : bool
    Whether the penalty acts on the precision's diagonal too. It does not in scikit-learn and
    qgraph; it does in R's glasso and huge.
weights : array-like of shape (p, p), optional
    Entry (i, j) is penalised by ``alpha * weights[i, j]``. Zero frees an entry, and infinity
    forbids its edge.
signs : {1, -1} or array-like of shape (p, p), optional
    The sign that each partial correlation may have, if it is not zero. A symmetric matrix holds
    1, -1, or 0 for either sign; its diagonal is ignored.
solver : {"auto", "columns", "dual", "ista"} or ISTA
    ``"auto"`` chooses for each connected component, from its structure and its progress.
tol : float
    The duality gap to reach: an absolute bound on the objective's error.
max_iter : int, optional
    Stop a solve after this many iterations; 20,000 by default.
max_time : float, optional
    Stop after about this many seconds.
callback : callable, optional
    Receives each `Record` of the history as it is made.
n_threads : int, optional
    The most threads for one solve: by default all, or one in each of several jobs.
    threadpoolctl's limits always apply too.
n_jobs : int, optional
    The number of joblib workers that share the work, on joblib's active backend.
progress : bool or "auto"
    Whether to show a progress bar. ``"auto"`` shows one after two seconds, in a terminal or a
    notebook.
random_state : int, Generator or RandomState, optional
    Seeds the random draws, which do not depend on `n_jobs`.
"""
