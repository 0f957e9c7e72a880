"""joblib's workers, with arrays that every task reads and each Dask worker receives once."""

from __future__ import annotations

from collections.abc import Callable, Generator, Iterable, Iterator
from contextlib import ExitStack, contextmanager
from dataclasses import dataclass
from functools import partial
from typing import Any, TypeVar

import numpy as np
from joblib import Parallel, delayed, effective_n_jobs, parallel_config

from .._inputs.options import check_n_jobs
from .._runtime.fallback import note_work
from .._runtime.threads import blas_limit

T = TypeVar("T")
Arrays = dict[str, np.ndarray]


@dataclass(frozen=True)
class Team:
    parallel: Parallel
    size: int
    fetch: Callable[[], Arrays]  # what a task carries in place of the arrays
    threads: int  # for each task
    threaded: bool  # whether the workers are threads of this process
    client: Any = None  # Dask's, if they are on a cluster

    def run(self, tasks: Iterable[Callable[[Arrays], T]]) -> Generator[T, None, None]:
        """Yield each task's result, in order."""
        # Bare calls, or joblib would scatter their arguments on Dask and lose them with a worker.
        yield from self.parallel(
            delayed(partial(_call, task, self.fetch, self.threads))() for task in tasks
        )


@contextmanager
def start_team(
    arrays: Arrays, n_jobs: int | None, n_threads: int | None, batch_size: int | str = "auto"
) -> Iterator[Team | None]:
    """Use joblib's active backend, with one thread a task unless `n_threads` says otherwise.

    Gives None if the backend has just one worker.
    """
    check_n_jobs(n_jobs)
    size = effective_n_jobs(n_jobs)
    if size == 1:
        yield None
        return
    note_work(sum(array.size * array.shape[-1] for array in arrays.values()))
    with parallel_config() as config:  # with nothing to change, it gives the settings in force
        backend = config["backend"]
    client = getattr(backend, "client", None)
    wants_threads = config["prefer"] == "threads" or config["require"] == "sharedmem"
    threaded = getattr(backend, "uses_threads", wants_threads)
    return_as = "generator" if getattr(backend, "supports_return_generator", True) else "list"
    with ExitStack() as stack:
        fetch: Callable[[], Arrays] = arrays.copy
        if client is not None:
            from .cluster import ship

            fetch = stack.enter_context(ship(client, arrays))
        parallel = stack.enter_context(Parallel(n_jobs, return_as=return_as, batch_size=batch_size))
        yield Team(parallel, size, fetch, n_threads or 1, threaded, client)


def _call(task: Callable[[Arrays], T], fetch: Callable[[], Arrays], threads: int) -> T:
    with blas_limit(threads):
        return task(fetch())
