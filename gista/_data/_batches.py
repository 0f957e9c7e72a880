"""Form and solve the components, many small ones to a task."""

from __future__ import annotations

import time
from collections.abc import Generator
from dataclasses import dataclass, replace
from functools import partial
from math import inf
from typing import NamedTuple

import numpy as np

from .._components import Outcome
from .._input import Options
from .._solve import solve_packed
from .._start import Start
from .._threads import blas_limit, thread_count
from ._columns import Columns
from ._memory import component_bytes
from ._workers import Workers

_COVARIANCE_ENTRIES = 1 << 16
_SAMPLE_ENTRIES = 1 << 20


class Batch(NamedTuple):
    """Components in descending order of size, and their variables one after another."""

    sizes: np.ndarray
    variables: np.ndarray


@dataclass(frozen=True)
class Settings:
    """What all the batches share, apart from the data."""

    alpha: float
    penalize_diagonal: bool
    options: Options
    deadline: float  # by the wall clock, the only one that machines have in common
    init: Start | None


def make_batches(components: np.ndarray, n: int) -> list[Batch]:
    """Group the components, largest first, in a way that the number of workers does not affect."""
    sizes = np.bincount(components)
    variables = np.lexsort((components, -sizes[components]))
    sizes = np.sort(sizes)[::-1].copy()
    load = sizes**2 / _COVARIANCE_ENTRIES + sizes * n / _SAMPLE_ENTRIES
    cuts = np.flatnonzero(np.diff(np.floor(np.cumsum(load)[:-1]), prepend=0)) + 1
    groups = np.split(variables, np.cumsum(sizes)[cuts - 1])
    return list(map(Batch, np.split(sizes, cuts), groups))


def solve_batches(
    workers: Workers, batches: list[Batch], settings: Settings
) -> Generator[Outcome, None, None]:
    """Yield each batch's outcome. The batches share `tol` by their numbers of variables."""
    n, p = workers.columns.samples.shape

    def task(batch: Batch, n_threads: int | None) -> partial[Outcome]:
        # Shaved, so that rounding cannot take the shares' sum over tol.
        tol = settings.options.tol * (1 - 1e-9) * len(batch.variables) / p
        options = settings.options._replace(tol=tol, callback=None, n_threads=n_threads)
        init = settings.init and settings.init.restrict(batch.variables)
        return partial(_solve_batch, batch, replace(settings, options=options, init=init))

    small = []
    for batch in batches:
        if component_bytes(int(batch.sizes[0]), n) > workers.task_bytes:
            with blas_limit(thread_count(settings.options.n_threads)):
                outcome = task(batch, settings.options.n_threads)(workers.columns)
            yield outcome
        else:
            small.append(batch)
    yield from workers.run((task(batch, workers.threads) for batch in small), len(small))


def seconds_left(deadline: float) -> float | None:
    return max(deadline - time.time(), 0.0) if deadline < inf else None


def _solve_batch(batch: Batch, settings: Settings, columns: Columns) -> Outcome:
    """Solve in the batch's own numbering, so that a task carries only its part of `init`."""
    outcome = solve_packed(
        columns.covariances(batch.variables, batch.sizes),
        batch.sizes,
        settings.alpha,
        settings.penalize_diagonal,
        settings.options._replace(max_time=seconds_left(settings.deadline)),
        init=settings.init,
    )
    for piece in outcome.pieces:
        piece.variables = batch.variables[piece.variables]
    return outcome
