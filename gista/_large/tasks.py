"""Form and solve the components, many small ones to a task."""

from __future__ import annotations

from collections.abc import Generator
from contextlib import nullcontext
from dataclasses import replace
from functools import partial
from typing import NamedTuple

import numpy as np

from .._engine.schedule import SHAVED
from .._models.plain.components import Outcome
from .._models.plain.solve import solve_packed
from .._problem.products import ProductCovariance
from .._runtime.memory import available_bytes
from .._runtime.threads import blas_limit, thread_count
from .budget import GIANT, component_bytes, float32_bytes, task_bytes
from .float32 import Float32Solver
from .patches import DomainDecomposition
from .settings import Settings
from .split import Split

_COVARIANCE_ENTRIES = 1 << 16
_SAMPLE_ENTRIES = 1 << 20


class Share(NamedTuple):
    """Components in descending order of size, and their variables one after another."""

    sizes: np.ndarray
    variables: np.ndarray


def make_shares(components: np.ndarray, n: int) -> list[Share]:
    """Group the components, largest first, in a way that the number of workers does not affect."""
    sizes = np.bincount(components)
    variables = np.lexsort((components, -sizes[components]))
    sizes = np.sort(sizes)[::-1].copy()
    load = sizes**2 / _COVARIANCE_ENTRIES + sizes * n / _SAMPLE_ENTRIES
    cuts = np.flatnonzero(np.diff(np.floor(np.cumsum(load)[:-1]), prepend=0)) + 1
    cuts = np.union1d(cuts, np.flatnonzero(sizes[:-1] >= GIANT) + 1)  # each giant stands alone
    groups = np.split(variables, np.cumsum(sizes)[cuts - 1])
    return list(map(Share, np.split(sizes, cuts), groups))


def solve_shares(split: Split, settings: Settings) -> Generator[Outcome, None, None]:
    """Yield each share's outcome. They divide `tol` by their numbers of variables."""
    pool = split.pool
    n, p = pool.shared.samples.shape

    def own(share: Share, n_threads: int | None) -> Settings:
        tol = settings.options.tol * SHAVED * len(share.variables) / p
        options = settings.options._replace(tol=tol, callback=None, n_threads=n_threads)
        init = settings.init and settings.init.restrict(share.variables)
        return replace(settings, options=options, init=init)

    small, n_threads, task_room = [], settings.options.n_threads, task_bytes(pool)
    for share in make_shares(split.components, n):
        outcome, size = None, int(share.sizes[0])
        is_large = component_bytes(size, n) > task_room
        with blas_limit(thread_count(n_threads)) if is_large or size >= GIANT else nullcontext():
            if size >= GIANT:
                outcome = _solve_giant(share.variables, split, own(share, n_threads), is_large)
            if outcome is None and is_large:
                outcome = _solve_share(share, own(share, n_threads), pool.shared)
        if outcome is None:
            small.append(share)
        else:
            yield outcome
    tasks = (partial(_solve_share, share, own(share, pool.n_threads)) for share in small)
    yield from pool.run(tasks, len(small))


def _solve_giant(
    variables: np.ndarray, split: Split, settings: Settings, is_large: bool
) -> Outcome | None:
    """With a sparse W if it decays, or else in float32. None leaves it to the ordinary solver."""
    columns, p, budget = split.pool.shared, len(variables), split.budget
    free = available_bytes()
    ordinary_fits = not is_large or component_bytes(p, budget.n) <= free
    float32_fits = budget.float32 and float32_bytes(p, budget.n) <= free
    if split.links is not None:
        decomposition = DomainDecomposition(
            columns, variables, split.links, settings, float32_fits or ordinary_fits
        )
        if (answer := decomposition.solve(split.progress)) is not None:
            return Outcome([answer], [], decomposition.stopped)
        del decomposition
    if float32_fits:
        return Float32Solver(columns, variables, settings, ordinary_fits).solve(split.progress)
    if not ordinary_fits:
        raise split.refusal()
    return None


def _solve_share(share: Share, settings: Settings, columns: ProductCovariance) -> Outcome:
    """Solve in the share's own numbering, so that a task carries only its part of `init`."""
    outcome = solve_packed(
        columns.covariances(share.variables, share.sizes),
        share.sizes,
        settings.alpha,
        settings.penalize_diagonal,
        settings.options,
        init=settings.init,
    )
    for answer in outcome.answers:
        answer.variables = share.variables[answer.variables]
    return outcome
