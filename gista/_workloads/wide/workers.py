"""Run tasks on the data through joblib: in threads, in processes or on a Dask cluster."""

from __future__ import annotations

from collections.abc import Callable, Generator, Iterable, Iterator
from contextlib import ExitStack, contextmanager
from dataclasses import dataclass
from functools import partial
from typing import TypeVar

import numpy as np
from joblib import Parallel, delayed, effective_n_jobs
from joblib.parallel import get_active_backend

from ..._runtime.memory import available_bytes
from ..._runtime.threads import blas_limit, thread_count
from .budget import component_bytes
from .centred import Centred

T = TypeVar("T")

# On one machine, larger components are solved in turn by the caller, with all its threads.
# That bounds the peak memory, and Ctrl-C leaves no long task running in a thread.
_LARGEST_FOR_THREAD = 256
_LARGEST_FOR_PROCESS = 1024


@dataclass(frozen=True)
class Workers:
    """Somewhere to call functions of the data."""

    columns: Centred
    fetch: Callable[[], dict[str, np.ndarray]]  # what a task carries in place of the data
    parallel: Parallel | None  # None where the caller is the only worker
    threads: int  # for each task
    task_bytes: float  # the memory that a task may take
    remote: bool = False

    def run(self, tasks: Iterable[Callable[[Centred], T]], count: int) -> Generator[T, None, None]:
        """Yield the results of about `count` tasks, in order."""
        if self.parallel is None or (count <= 1 and not self.remote):
            return (task(self.columns) for task in tasks)
        # A task takes no arguments, or joblib would scatter each on Dask and lose it with a worker.
        calls = (delayed(partial(_call, task, self.fetch, self.threads))() for task in tasks)
        return _each(self.parallel, calls)


@contextmanager
def start_workers(columns: Centred, n_jobs: int | None, n_threads: int | None) -> Iterator[Workers]:
    """Use joblib's active backend if it has several workers, and otherwise threads."""
    backend, _ = get_active_backend()
    client = getattr(backend, "client", None) if n_jobs != 1 else None
    count = 1 if n_jobs == 1 else effective_n_jobs(n_jobs)
    n = len(columns.samples)
    fetch = columns._asdict().copy
    with ExitStack() as stack:
        if count == 1:
            count = thread_count(n_threads)
            threads = Parallel(count, backend="threading", return_as="generator")
            parallel = stack.enter_context(threads) if count > 1 else None
            yield Workers(columns, fetch, parallel, 1, component_bytes(_LARGEST_FOR_THREAD, n))
            return
        return_as = "generator" if backend.supports_return_generator else "list"
        parallel = stack.enter_context(Parallel(n_jobs, return_as=return_as, batch_size=1))
        if client is not None:
            from ..cluster import ship, task_bytes

            shipment = stack.enter_context(ship(client, columns._asdict()))
            memory = task_bytes(client, columns.samples.nbytes)
            yield Workers(columns, shipment, parallel, n_threads or 1, memory, remote=True)
        else:
            threaded = getattr(backend, "uses_threads", False)
            largest = _LARGEST_FOR_THREAD if threaded else _LARGEST_FOR_PROCESS
            memory = min(component_bytes(largest, n), available_bytes() / (2 * count))
            yield Workers(columns, fetch, parallel, n_threads or 1, memory)


def _each(parallel: Parallel, calls: Iterable[object]) -> Generator[T, None, None]:
    yield from parallel(calls)


def _call(
    task: Callable[[Centred], T], fetch: Callable[[], dict[str, np.ndarray]], threads: int
) -> T:
    with blas_limit(threads):
        return task(Centred(**fetch()))
