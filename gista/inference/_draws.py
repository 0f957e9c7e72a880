"""The loop behind `bootstrap`, `stability` and `compare`: draw rows, refit, keep the edges.

A stack of networks is a sparse array with a row for each, and edge i < j in column ``i p + j``.
"""

from __future__ import annotations

import re
import warnings
from collections import Counter
from collections.abc import Callable, Iterable, Iterator, Sequence
from dataclasses import dataclass
from numbers import Integral
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np
from scipy import sparse

from .._engine.edges import partial_correlation
from .._engine.pool import start_pool
from .._inputs.cases import take
from .._inputs.frames import count_variables, labels_of
from .._inputs.matching import warn_if_reordered
from .._inputs.table import Table, check_weights
from .._runtime.errors import require, warn_caller
from .._runtime.progress import progress_bar
from .._types import Floats, Indices
from ._fitted import read_precision

if TYPE_CHECKING:
    from .._estimators.resampled import Refit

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
"""


@dataclass(frozen=True, eq=False)
class Refitter:
    """Fits an estimator to sets of rows: of a `Table` if it is gista's, or else of the caller's."""

    estimator: Any
    table: Any
    weights: Floats | None = None  # for the caller's table

    @classmethod
    def of(cls, estimator: Any, X: Any, sample_weight: Any) -> Refitter:
        if isinstance(estimator, type) or not hasattr(estimator, "fit"):
            raise TypeError(
                f"estimator must be an instance such as GraphicalLassoEBIC(), got {estimator!r}"
            )
        if getattr(estimator, "covariance", None) == "precomputed":
            raise ValueError("resampling needs the samples: leave out covariance='precomputed'.")
        if sample_weight is None and getattr(estimator, "_weighted", False):
            warn_caller(
                "The estimator was fitted with sample_weight, but is being refitted without, so "
                "the result describes another network. Pass the weights here too, as sample_weight."
            )
        # A subclass with a `fit` of its own must have that called.
        if hasattr(estimator, "_read") and estimator.fit.__module__.startswith("gista."):
            return cls(estimator, estimator._read(X, None, sample_weight))
        if sample_weight is None:
            return cls(estimator, X)
        warn_if_reordered(X, sample_weight, "sample_weight")
        return cls(estimator, X, check_weights(sample_weight, X.shape[0]))

    @property
    def stacks(self) -> bool:
        return isinstance(self.table, Table) and self.estimator._fits_stacks(self.table)

    def __call__(
        self, row_sets: Sequence[Indices], n_threads: int | None
    ) -> Iterator[Refit | Exception]:
        if not self.stacks:
            return map(self._fit, row_sets)
        from .._estimators.resampled import refit_stacks  # `centrality` needs no scikit-learn

        return refit_stacks(self.estimator, self.table, row_sets, n_threads)

    def _fit(self, rows: Indices) -> Refit | Exception:
        from .._estimators.resampled import Refit

        model = require("sklearn.base", "sklearn").clone(self.estimator, safe=False)
        with warnings.catch_warnings(record=True) as caught:
            warnings.simplefilter("always")
            try:
                if isinstance(self.table, Table):
                    model._fit(self.table.take(rows))
                else:
                    extra = {} if self.weights is None else {"sample_weight": self.weights[rows]}
                    model.fit(take(self.table, rows), **extra)
                precision = read_precision(model)[0]
                if not (
                    isinstance(self.table, Table)
                    or precision.shape[0] == count_variables(self.table)
                ):
                    raise ValueError("precision_ must have a row for each column of X")
            except MemoryError:
                raise
            except Exception as error:  # other libraries fail in ways of their own
                return error
        alpha = getattr(model, "alpha_", getattr(model, "alpha", None))
        messages = tuple(str(warning.message) for warning in caught)
        return Refit(precision.toarray(), alpha if isinstance(alpha, float) else np.nan, messages)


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
            for fit in own:
                networks.append(_edges(fit.precision))
                outcome.alphas.append(fit.alpha)
                outcome.warnings.extend(set(fit.warnings))
                p = len(fit.precision)
        if networks:
            stack = _stack(networks, p)
            outcome.summaries.append(stack if self.summarise is None else self.summarise(stack))
        return outcome


def _edges(precision: Floats) -> tuple[Indices, Floats]:
    weights = partial_correlation(precision).ravel()
    pairs = np.flatnonzero(weights != 0)
    pairs = pairs[np.less(*np.divmod(pairs, len(precision)))]
    return pairs, weights[pairs]


def _stack(networks: Sequence[tuple[Indices, Floats]], p: int) -> sparse.csr_array:
    pairs, weights = zip(*networks, strict=True)
    starts = np.cumsum([0, *map(len, pairs)])
    return sparse.csr_array(
        (np.concatenate(weights), np.concatenate(pairs), starts), shape=(len(networks), p * p)
    )


class Resampler:
    """An estimator and a table. `observed` stacks the fits to `row_sets`, by default all rows."""

    def __init__(
        self, estimator: Any, table: Any, sample_weight: Any, row_sets: Sequence[Indices] = ()
    ) -> None:
        self.refit = Refitter.of(estimator, table, sample_weight)
        self.n, self.p = table.shape[0], count_variables(table)
        self.task_size = _SHORT_TASK
        if self.refit.stacks and self.p <= _LONG_UP_TO:
            longest = _LONG_TASK if self.p <= 32 else _LONG_TASK // 4
            self.task_size = min(longest, 1 + _ROWS_IN_A_TASK // self.n)
        fits = list(self.refit(row_sets or [np.arange(self.n)], None))
        if errors := [fit for fit in fits if isinstance(fit, Exception)]:
            raise errors[0]
        sound = [fit for fit in fits if not isinstance(fit, Exception)]
        self.labels = labels_of(table) or tuple(range(self.p))
        self.observed = _stack([_edges(fit.precision) for fit in sound], self.p)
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
        task = Task(draw, summarise, seed)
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
            "labels": self.labels,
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
