"""What the results of all models share."""

from __future__ import annotations

from typing import Any


def shortfall(solution: Any, tol: float) -> str:
    """Why a solution has not converged, and what to change."""
    if solution._stopped in ("max_iter", "max_time"):
        advice = f"Raise {solution._stopped} or tol, or pass this result as init to go on."
        cause = f"reached {solution._stopped}"
    else:
        advice = "Raise tol; or raise alpha, which improves the conditioning."
        cause = "was stopped by rounding errors"
    if solution.solver in ("dual", "ista"):
        advice += " On ill-conditioned problems, solver='columns' gets further."
    return (
        f"gista {cause} after {solution.n_iter} iterations, with a gap of {solution.gap:.2e} "
        f"above tol={tol:.2e}. {advice}"
    )
