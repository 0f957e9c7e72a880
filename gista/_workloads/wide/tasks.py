"""Form and solve the components, many small ones to a task."""

from __future__ import annotations

import time
from collections.abc import Generator
from dataclasses import dataclass, replace
from functools import partial
from math import inf
from typing import NamedTuple

import numpy as np

from ..._inputs.options import Options
from ..._pipeline.schedule import SHAVED, Outcome
from ..._pipeline.solve import solve_packed
from ..._runtime.threads import blas_limit, thread_count
from ..._solvers.warm_start import WarmStart
from .budget import component_bytes
from .centred import Centred
from .workers import Workers

_COVARIANCE_ENTRIES = 1 << 16
_SAMPLE_ENTRIES = 1 << 20


class Share(NamedTuple):
    """Components in descending order of size, and their variables one after another."""

    sizes: np.ndarray
    variables: np.ndarray


@dataclass(frozen=True)
class Settings:
    """What all the shares share, apart from the data."""

    alpha: float
    penalize_diagonal: bool
    options: Options
    deadline: float  # by the wall clock, the only one that machines have in common
    init: WarmStart | None


def make_shares(components: np.ndarray, n: int) -> list[Share]:
    """Group the components, largest first, in a way that the number of workers does not affect."""
    sizes = np.bincount(components)
    variables = np.lexsort((components, -sizes[components]))
    sizes = np.sort(sizes)[::-1].copy()
    load = sizes**2 / _COVARIANCE_ENTRIES + sizes * n / _SAMPLE_ENTRIES
    cuts = np.flatnonzero(np.diff(np.floor(np.cumsum(load)[:-1]), prepend=0)) + 1
    groups = np.split(variables, np.cumsum(sizes)[cuts - 1])
    return list(map(Share, np.split(sizes, cuts), groups))


def solve_shares(
    workers: Workers, shares: list[Share], settings: Settings
) -> Generator[Outcome, None, None]:
    """Yield each share's outcome. The shares share `tol` by their numbers of variables."""
    n, p = workers.columns.samples.shape

    def task(share: Share, n_threads: int | None) -> partial[Outcome]:
        tol = settings.options.tol * SHAVED * len(share.variables) / p
        options = settings.options._replace(tol=tol, callback=None, n_threads=n_threads)
        init = settings.init and settings.init.restrict(share.variables)
        return partial(_solve_share, share, replace(settings, options=options, init=init))

    small = []
    for share in shares:
        if component_bytes(int(share.sizes[0]), n) > workers.task_bytes:
            with blas_limit(thread_count(settings.options.n_threads)):
                outcome = task(share, settings.options.n_threads)(workers.columns)
            yield outcome
        else:
            small.append(share)
    yield from workers.run((task(share, workers.threads) for share in small), len(small))


def seconds_left(deadline: float) -> float | None:
    return max(deadline - time.time(), 0.0) if deadline < inf else None


def _solve_share(share: Share, settings: Settings, columns: Centred) -> Outcome:
    """Solve in the share's own numbering, so that a task carries only its part of `init`."""
    outcome = solve_packed(
        columns.covariances(share.variables, share.sizes),
        share.sizes,
        settings.alpha,
        settings.penalize_diagonal,
        settings.options._replace(max_time=seconds_left(settings.deadline)),
        init=settings.init,
    )
    for answer in outcome.answers:
        answer.variables = share.variables[answer.variables]
    return outcome
