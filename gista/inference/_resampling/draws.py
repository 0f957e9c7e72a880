"""The loop behind `bootstrap`, `stability` and `compare`: draw units, refit, keep the edges."""

from __future__ import annotations

import re
from collections import Counter
from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass, field
from typing import Any

import numpy as np
from scipy import sparse

from ..._engine.pool import start_pool
from ..._runtime.collecting import collect_warnings
from ..._runtime.errors import warn_caller
from ..._runtime.memory import ensure_memory
from ..._runtime.progress import progress_bar
from ..._types import Indices
from .._stacks import build_stack, join_stacks
from .refits import Fit, Refitter
from .schemes import Draw

Seed = int | np.random.Generator | np.random.RandomState | None

# The draws in a task. Where many small problems are solved at once, long tasks are the fastest;
# but one must end within about a second, for Ctrl-C. Otherwise short tasks share the work out best.
# Neither depends on n_jobs, so that the results cannot.
_LONG_TASKS = ((32, 256), (64, 64), (100, 16))  # up to so many variables, so many draws
_SHORT_TASK = 4
_UNITS_IN_A_TASK = 2**24  # bounds the memory of the drawn numbers
_BYTES_OF_AN_EDGE = 2 * 12  # its weight and place, held twice while the tasks' stacks are joined
_BYTES_OF_A_DRAW = 200  # its number, its penalty and its figures, as Python's objects
_KINDS_QUOTED = 3
_NUMBER = re.compile(r"\b\d[\d.]*(e[-+]?\d+)?")

#: For `with_options`.
RESAMPLING_OPTIONS = """\
estimator : estimator
    Any whose ``fit`` sets ``precision_``. It is left as it is.
X : table of shape (n, p)
    Samples by variables, in any form that the estimator takes.
sample_weight : array of shape (n,), optional
    Each row's weight in a fit. It goes wherever its row is drawn. A row of weight zero is never
    drawn.
covariates : table or column with n rows, optional
    What to remove from every variable by regression, such as age or site. They go wherever their
    rows are drawn, and are removed anew in each fit. A row that lacks one is never drawn. The
    estimator must be one of gista's.
"""


@dataclass
class Tally:
    """What became of some draws."""

    summaries: list[Any] = field(default_factory=list)  # of each task's stack of networks
    kept: list[int] = field(default_factory=list)  # the draws that did not fail
    alphas: list[float] = field(default_factory=list)
    failures: list[str] = field(default_factory=list)
    warnings: list[str] = field(default_factory=list)
    n_edges: int = 0

    @property
    def n_drawn(self) -> int:
        return len(self.kept) + len(self.failures)

    def add(self, other: Tally) -> None:
        self.summaries += other.summaries
        self.kept += other.kept
        self.alphas += other.alphas
        self.failures += other.failures
        self.warnings += other.warnings
        self.n_edges += other.n_edges

    def take_stack(self) -> sparse.csr_array:
        """All the networks, if they were not summarised. Their pieces are let go."""
        stack = join_stacks(self.summaries)
        self.summaries.clear()
        return stack

    def report(self) -> dict[str, Any]:
        """The fields of `Resampled` that describe the run."""
        return {
            "n_resamples": self.n_drawn,
            "failures": dict(Counter(self.failures)),
            "warnings": dict(_by_kind(self.warnings)),
        }


@dataclass(frozen=True)
class _Task:
    draw: Draw
    summarise: Callable[[sparse.csr_array], Any] | None
    seed: int
    # A draw that repeats the data's own groups must tie with them, whatever the solver's error.
    known: Sequence[tuple[Indices, Fit]]

    def __call__(self, refitter: Refitter, numbers: range, n_threads: int | None) -> Tally:
        draws = [self.draw(np.random.default_rng([self.seed, k]), k) for k in numbers]
        answers = refitter.fit_all([units for draw in draws for units in draw], n_threads)
        tally = Tally()
        networks = []
        for number, draw in zip(numbers, draws, strict=True):
            fits: list[Any] = [next(answers) for _ in draw]
            errors = [fit for fit in fits if isinstance(fit, Exception)]
            if errors:
                tally.failures.append(str(errors[0]) or repr(errors[0]))
                continue
            tally.kept.append(number)
            for units, fit in zip(draw, fits, strict=True):
                networks.append(self._known_fit(units) or fit)
                tally.alphas.append(fit.alpha)
                tally.warnings.extend(dict.fromkeys(fit.warnings))
        if networks:
            stack = _stack_of_fits(networks, refitter)
            tally.n_edges = stack.nnz
            tally.summaries.append(stack if self.summarise is None else self.summarise(stack))
        return tally

    def _known_fit(self, units: Indices) -> Fit | None:
        for own_units, fit in self.known:
            if np.array_equal(own_units, units):
                return fit
        return None


class Resampler:
    """Refits to many draws. `observed` is the stack of the fits to the data itself."""

    def __init__(
        self, refitter: Refitter, own_fits: Sequence[tuple[Indices, Fit]] | None = None
    ) -> None:
        """`own_fits` are groups of units with their fits. By default, all units are fitted."""
        self._refitter = refitter
        self._known = own_fits or ()
        if own_fits is None:
            fits = [fit_to_data(refitter, np.arange(refitter.n_units))]
        else:
            fits = [fit for _, fit in own_fits]
        self.observed = _stack_of_fits(fits, refitter)
        self._own_warnings = [message for fit in fits for message in fit.warnings]

    def run(
        self,
        draw: Draw,
        count: int,
        *,
        summarise: Callable[[sparse.csr_array], Any] | None = None,
        random_state: Seed,
        n_jobs: int | None,
        progress: bool | str,
    ) -> Tally:
        """Refit to `count` draws. Keep their networks, or else what `summarise` makes of them."""
        keeps_networks = summarise is None
        _ensure_room(count, self.observed.nnz if keeps_networks else 0)
        task = _Task(draw, summarise, _as_seed(random_state), self._known)
        size = self._task_size()
        shares = (range(start, min(start + size, count)) for start in range(0, count, size))
        tally = Tally()
        with (
            collect_warnings() as strays,  # other libraries' fits on threads may muddle the filters
            start_pool(self._refitter, n_jobs, None) as pool,
            progress_bar(progress, count, "resamples") as bar,
        ):
            for part in pool.map(task, shares):
                if keeps_networks and not tally.n_drawn:  # resamples have more edges than the fit
                    _ensure_room(count, part.n_edges / part.n_drawn)
                tally.add(part)
                bar.update(part.n_drawn)
        tally.warnings += strays
        self._tell_of_trouble(tally)
        return tally

    def _task_size(self) -> int:
        if self._refitter.fits_stacks:
            for most_variables, size in _LONG_TASKS:
                if len(self._refitter.labels) <= most_variables:
                    return min(size, 1 + _UNITS_IN_A_TASK // self._refitter.n_units)
        return _SHORT_TASK

    def _tell_of_trouble(self, tally: Tally) -> None:
        """In one warning, or in an error if nothing could be fitted."""
        count = tally.n_drawn
        failures = Counter(tally.failures)
        if not tally.kept:
            raise ValueError(f"All {count} resamples failed: {_quote(failures)}")
        notes = [f"The fit to the data warned: {text}" for text in _by_kind(self._own_warnings)]
        if failures:
            notes.append(f"{failures.total()} of {count} resamples failed: {_quote(failures)}")
        if tally.warnings:
            quoted = _quote(_by_kind(tally.warnings))
            notes.append(f"Refits to the {count} resamples warned: {quoted}")
        if notes:
            warn_caller("\n".join(notes))


def fit_to_data(refitter: Refitter, units: Indices) -> Fit:
    """A fit that may not fail, as one to a resample may."""
    (fit,) = refitter.fit_all([units], None)
    if isinstance(fit, Exception):
        raise fit
    return fit


def split_networks(stack: sparse.csr_array, p: int) -> list[sparse.csr_array]:
    """A stack for each of the networks that every fit gave."""
    n_places = p * p
    if stack.shape[1] == n_places:
        return [stack]
    return [stack[:, start : start + n_places] for start in range(0, stack.shape[1], n_places)]


def _stack_of_fits(fits: Sequence[Fit], refitter: Refitter) -> sparse.csr_array:
    n_places = refitter.n_networks * len(refitter.labels) ** 2
    return build_stack([fit.places for fit in fits], [fit.weights for fit in fits], n_places)


def _ensure_room(count: int, edges_of_a_draw: float) -> None:
    subject = f"keeping {count} resamples"
    advice = "Draw fewer."
    if edges_of_a_draw:
        subject += f" of about {edges_of_a_draw:.0f} edges each"
        advice = "Draw fewer, or fit a sparser network."
    n_bytes = count * (_BYTES_OF_A_DRAW + _BYTES_OF_AN_EDGE * float(edges_of_a_draw))
    ensure_memory(int(n_bytes), subject, advice)


def _as_seed(random_state: Seed) -> int:
    if isinstance(random_state, np.random.RandomState):  # older NumPy's default_rng refuses one
        random_state = int(random_state.randint(2**31 - 1))
    return int(np.random.default_rng(random_state).integers(2**63))


def _by_kind(messages: Iterable[str]) -> Counter[str]:
    """Count messages that differ only in their numbers under the first of them."""
    first: dict[str, str] = {}
    return Counter(first.setdefault(_NUMBER.sub("", message), message) for message in messages)


def _quote(messages: Counter[str]) -> str:
    quoted = [f'{count} × "{text}"' for text, count in messages.most_common(_KINDS_QUOTED)]
    if len(messages) > _KINDS_QUOTED:
        quoted.append("and others")
    return "; ".join(quoted)
