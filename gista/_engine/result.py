"""What the results of all models share: their stored form and their proof."""

from __future__ import annotations

import math
from decimal import ROUND_CEILING, Context
from typing import Any, ClassVar

import numpy as np
from numpy.typing import NDArray

from .._runtime.caching import cached_property as cached_property
from .._runtime.memory import ensure_memory
from .._types import Floats, Labels
from .schedule import Record


class Result:
    """Stored as plain data alone, so that private classes may change under stored results."""

    _FORMAT: ClassVar[int] = 1

    def __getstate__(self) -> dict[str, Any]:
        state = {name: value for name, value in vars(self).items() if name != "_cache"}
        return state | {"format": self._FORMAT}

    def __setstate__(self, state: dict[str, Any]) -> None:
        vars(self).update(state, _cache={})
        # The earliest pickles hold the number under either name, or not at all.
        if vars(self).pop("format", vars(self).pop("_format", 1)) > self._FORMAT:
            raise ValueError(
                f"this {type(self).__name__} was stored by a newer gista: upgrade to open it"
            )


class Proven(Result):
    """The outcome of one solve, with its duality gap."""

    gap: float
    converged: bool
    n_iter: int
    solver: str
    history: tuple[Record, ...]
    labels: Labels
    _stopped: str | None  # what kept it from converging
    _tol: float | None = None  # which the earliest pickles lack

    def _conclude(self, gap: float, tol: float, stopped: str | None) -> None:
        self.gap, self.converged, self._tol = float(gap), bool(gap <= tol), tol
        self._stopped = None if self.converged else stopped or "rounding"

    def _headline(self) -> str:
        raise NotImplementedError

    def _details(self) -> list[str]:
        return []

    def _run(self) -> str:
        verdict = "converged" if self.converged else "not converged"
        return f"{verdict} after {self.n_iter} iterations of {self.solver!r}"

    def __repr__(self) -> str:
        return f"<{type(self).__name__}: {self._headline()}, gap {self.gap:.1e}, {self._run()}>"

    def summary(self) -> str:
        """A few lines of plain text on the network, the solver's run and the proof."""
        advice = " It {}. {}".format(*_cause_and_advice(self)) if self._stopped else ""
        return "\n".join(
            [
                f"{type(self).__name__}: {self._headline()}.",
                *self._details(),
                f"Solver: {self._run()}.{advice}",
                f"Proof: {describe_proof(self.gap, self._tol)}",
            ]
        )


def dense_zeros(p: int, name: str) -> Floats:
    remedy = "Use sparse_precision, sparse_partial_correlation, edges() or subnetwork()."
    ensure_memory(8 * p**2, f"the dense {name}", remedy)
    return np.zeros((p, p))


def describe_proof(gap: float, tol: float | None = None) -> str:
    """One sentence, to follow "Proof: ", on what a duality gap says of an answer."""
    if not gap < math.inf:
        return "none, since the solver stopped before it could bound the answer's error."
    verdict = "" if tol is None else f", {'within' if gap <= tol else 'above'} tol={tol:.3g}"
    bound = float(Context(2, ROUND_CEILING).create_decimal(repr(float(gap))))  # still a bound
    return f"the objective is within {bound:.1e} of the best possible (the duality gap{verdict})."


def describe_proofs(gaps: Floats, converged: NDArray[np.bool_]) -> str:
    """`describe_proof` for many answers."""
    proven = gaps[gaps < math.inf]
    text = f"{np.count_nonzero(converged)} of {len(gaps)} converged."
    if len(proven):
        where = "In each" if len(proven) == len(gaps) else f"In the {len(proven)} with a proof"
        text += f" {where}, {describe_proof(proven.max())}"
    return text


def _cause_and_advice(solution: Proven) -> tuple[str, str]:
    if solution._stopped in ("max_iter", "max_time"):
        advice = f"Raise {solution._stopped} or tol, or pass this result as init to go on."
        cause = f"reached {solution._stopped}"
    else:
        advice = "Raise tol; or raise alpha, which improves the conditioning."
        cause = "was stopped by rounding errors"
    if solution.solver in ("dual", "ista"):
        advice += " On ill-conditioned problems, solver='columns' gets further."
    return cause, advice


def shortfall(solution: Any, tol: float) -> str:
    """Why a solution has not converged, and what to change."""
    cause, advice = _cause_and_advice(solution)
    return (
        f"gista {cause} after {solution.n_iter} iterations, with a gap of {solution.gap:.2e} "
        f"above tol={tol:.2e}. {advice}"
    )
