"""The loop behind `bootstrap`, `stability` and `compare`: draw rows, refit, keep the edges.

A stack of networks is a sparse array with a row for each, and edge i < j in column ``i p + j``.
"""

from __future__ import annotations

import re
import warnings
from collections import Counter
from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass
from numbers import Integral
from typing import Any, NamedTuple

import numpy as np
from scipy import sparse

from .._engine.pool import start_pool
from .._runtime.errors import warn_caller
from .._runtime.progress import progress_bar
from .._types import Indices
from ._refits import Fit, Refitter

Seed = int | np.random.Generator | np.random.RandomState | None
Draw = Callable[[np.random.Generator, int], Sequence[Indices]]

# An estimator's own refitter solves many small problems at once. Otherwise short tasks share
# the work out best. Neither depends on n_jobs, so that the results cannot.
_LONG_TASK, _SHORT_TASK = 256, 4
_LONG_UP_TO = 100  # variables
_ROWS_IN_A_TASK = 2**24  # bounds the memory of the drawn row numbers
_KINDS_QUOTED = 3
_NUMBER = re.compile(r"\b\d[\d.]*(e[-+]?\d+)?")


#: For `with_options`.
RESAMPLING_OPTIONS = """\
estimator : estimator
    Any whose ``fit`` sets ``precision_``. It is left as it is.
X : table of shape (n, p)
    Samples by variables, in any form that the estimator takes.
sample_weight : array of shape (n,), optional
    Each row's weight in a fit. It goes wherever its row is drawn.
covariates : table or column with n rows, optional
    What to remove from every variable by linear regression, such as age or site. They go wherever
    their rows are drawn, and are removed anew in each fit. The estimator must be one of gista's.
"""


class Outcome(NamedTuple):
    """What became of some draws."""

    summaries: list[Any]  # of the stacks of networks, which leave the failed draws out
    kept: list[int]
    alphas: list[float]
    failures: list[str]
    warnings: list[str]


@dataclass(frozen=True)
class Task:
    draw: Draw
    summarise: Callable[[sparse.csr_array], Any] | None
    seed: int
    width: int
    # A draw that repeats the data's own groups must tie with them, whatever the solver's error.
    known: Sequence[tuple[Indices, Fit]]

    def __call__(self, refit: Refitter, draws: range, n_threads: int | None) -> Outcome:
        drawn = [self.draw(np.random.default_rng([self.seed, index]), index) for index in draws]
        fits = iter(refit([rows for sets in drawn for rows in sets], n_threads))
        outcome, networks = Outcome([], [], [], [], []), []
        for index, row_sets in zip(draws, drawn, strict=True):
            own: list[Any] = [next(fits) for _ in row_sets]
            if errors := [fit for fit in own if isinstance(fit, Exception)]:
                outcome.failures.append(str(errors[0]) or repr(errors[0]))
                continue
            outcome.kept.append(index)
            for rows, fit in zip(row_sets, own, strict=True):
                networks.append(next((f for r, f in self.known if np.array_equal(r, rows)), fit))
                outcome.alphas.append(fit.alpha)
                outcome.warnings.extend(set(fit.warnings))
        if networks:
            stack = _stack(networks, self.width)
            outcome.summaries.append(stack if self.summarise is None else self.summarise(stack))
        return outcome


def _stack(fits: Sequence[Fit], width: int) -> sparse.csr_array:
    places, weights, *_ = zip(*fits, strict=True)
    starts = np.cumsum([0, *map(len, places)])
    return sparse.csr_array(
        (np.concatenate(weights), np.concatenate(places), starts), shape=(len(fits), width)
    )


class Resampler:
    """`observed` stacks the fits to `row_sets`, by default all rows."""

    def __init__(self, refit: Refitter, row_sets: Sequence[Indices] = ()) -> None:
        self.refit, p = refit, len(refit.labels)
        self.task_size = _SHORT_TASK
        if refit.stacks and p <= _LONG_UP_TO:
            longest = _LONG_TASK if p <= 32 else _LONG_TASK // 4
            self.task_size = min(longest, 1 + _ROWS_IN_A_TASK // refit.n)
        fits = list(refit(row_sets or [np.arange(refit.n)], None))
        if errors := [fit for fit in fits if isinstance(fit, Exception)]:
            raise errors[0]
        sound = [fit for fit in fits if not isinstance(fit, Exception)]
        self.known = list(zip(row_sets, sound, strict=False))
        self.observed = _stack(sound, refit.n_networks * p * p)
        self.warnings = [message for fit in sound for message in fit.warnings]

    def run(
        self,
        draw: Draw,
        count: int,
        summarise: Callable[[sparse.csr_array], Any] | None,
        random_state: Seed,
        n_jobs: int | None,
        progress: bool | str,
    ) -> tuple[Outcome, dict[str, Any]]:
        """Refit to the row sets of `count` draws. Also give the fields of `Resampled`."""
        if isinstance(random_state, np.random.RandomState):  # older NumPy's default_rng refuses one
            random_state = int(random_state.randint(2**31 - 1))
        seed = int(np.random.default_rng(random_state).integers(2**63))
        task = Task(draw, summarise, seed, self.observed.shape[1], self.known)
        shares = [range(count)[k : k + self.task_size] for k in range(0, count, self.task_size)]
        whole = Outcome([], [], [], [], [])
        with (
            warnings.catch_warnings(),  # tasks on threads may restore the filters out of turn
            start_pool(self.refit, n_jobs, None) as pool,
            progress_bar(progress, count, "resamples") as bar,
        ):
            for part in pool.map(task, shares):
                for name in Outcome._fields:
                    getattr(whole, name).extend(getattr(part, name))
                bar.update(len(part.kept) + len(part.failures))

        failures, warned = Counter(whole.failures), _by_kind(whole.warnings)
        if not whole.kept:
            raise ValueError(f"All {count} resamples failed: {_quote(failures)}")
        notes = [f"The fit to the data warned: {message}" for message in _by_kind(self.warnings)]
        if failures:
            notes.append(f"{failures.total()} of {count} resamples failed: {_quote(failures)}")
        if warned:
            notes.append(f"Refits to the {count} resamples warned: {_quote(warned)}")
        if notes:
            warn_caller("\n".join(notes))
        return whole, {
            "labels": self.refit.labels,
            "n_resamples": count,
            "failures": dict(failures),
            "warnings": dict(warned),
        }


def _by_kind(messages: Iterable[str]) -> Counter[str]:
    """Count messages that differ only in their numbers under the first of them."""
    first: dict[str, str] = {}
    return Counter(first.setdefault(_NUMBER.sub("", message), message) for message in messages)


def _quote(messages: Counter[str]) -> str:
    quoted = [f'{count} × "{text}"' for text, count in messages.most_common(_KINDS_QUOTED)]
    return "; ".join(quoted) + "; and others" * (len(messages) > _KINDS_QUOTED)


def check_count(name: str, count: Any) -> None:
    if isinstance(count, bool) or not isinstance(count, Integral) or count < 1:
        raise ValueError(f"{name} must be a positive integer, got {count!r}.")
