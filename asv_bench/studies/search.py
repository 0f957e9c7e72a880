"""Find the loosest threshold at which a peer reaches the common accuracy, in few runs."""

from __future__ import annotations

import math
from collections.abc import Callable, Sequence
from typing import Any, NamedTuple

from peers import ACCURACY

_LONGEST_STRIDE = 4  # in half decades


class Run(NamedTuple):
    threshold: float
    seconds: float
    error: float | None  # the objective's excess; None if the run was killed

    @property
    def missed(self) -> bool:
        return self.error is not None and self.error > ACCURACY


def search(
    run: Callable[[float, float], Run], thresholds: Sequence[float], cap: float, budget: float
) -> dict[str, Any]:
    """Stride from loose to tight until a run is accurate or killed, then bisect.

    `run(threshold, cap)` makes one run, and all of them together get `budget` seconds. The
    status is "reached", "missed" (at every threshold tried, the tightest included), or "capped",
    where `seconds` is only a lower bound.
    """
    runs: dict[int, Run] = {}
    missed, enough = -1, len(thresholds)  # the indices that bracket the answer
    while enough - missed > 1 and budget > 0:
        if enough < len(thresholds):
            # After a killed run, creep: a second one next to a miss settles the matter.
            index = missed + 1 if runs[enough].error is None else (missed + enough) // 2
        else:
            index = min(missed + _stride(runs.get(missed), cap), enough - 1)
        runs[index] = run(thresholds[index], min(cap, budget))
        budget -= runs[index].seconds
        if runs[index].missed:
            missed = index
        else:
            enough = index

    if missed == len(thresholds) - 1:
        status, decisive = "missed", min(runs.values(), key=lambda run: run.error)
    elif enough - missed == 1 and runs[enough].error is not None:
        status, decisive = "reached", runs[enough]
    else:
        # Whichever threshold is the right one, it takes no less than these looser ones.
        looser = [runs[index] for index in (missed, missed + 1) if index in runs]
        status, decisive = "capped", max(looser, key=lambda run: run.seconds)
    return {
        "status": status,
        "threshold": decisive.threshold,
        "error": decisive.error,
        "seconds": [decisive.seconds],
        "runs": [runs[index]._asdict() for index in sorted(runs)],
    }


def _stride(last: Run | None, cap: float) -> int:
    """Expect the error to go as the threshold squared: a decade for each half decade."""
    if last is None or last.seconds > cap / 2:
        return 1
    return max(int(min(math.log10(last.error / ACCURACY), _LONGEST_STRIDE)), 1)
