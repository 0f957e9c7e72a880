"""Tasks on shared data, in this process or through joblib's threads, processes or Dask cluster."""

from __future__ import annotations

import sys
from collections.abc import Callable, Generator, Iterable, Iterator
from contextlib import ExitStack, contextmanager
from dataclasses import dataclass
from functools import partial
from typing import Any, Generic, TypeVar

from .._problem.options import check_n_jobs
from .._runtime.threads import blas_limit, thread_count

Shared = TypeVar("Shared")
T = TypeVar("T")


@dataclass(frozen=True, eq=False)
class Pool(Generic[Shared]):
    shared: Shared
    n_threads: int | None  # for each task
    size: int = 1
    parallel: Any = None  # joblib's, unless the caller is the only worker
    threaded: bool = True  # whether the workers are threads of this process
    client: Any = None  # Dask's, if they are on a cluster
    shipment: Any = None  # what a task then carries in place of `shared`

    def run(
        self, tasks: Iterable[Callable[[Shared], T]], count: int | None = None
    ) -> Generator[T, None, None]:
        """Yield each task's result, in order. A `count` of one is not worth a local worker."""
        if self.parallel is None or (count == 1 and self.client is None):
            yield from (task(self.shared) for task in tasks)
            return
        data = self.shipment or (self.shared,)
        # Bare calls, or joblib would scatter their arguments on Dask and lose them with a worker.
        yield from self.parallel(
            (partial(_call, task, data, self.n_threads or 1), (), {}) for task in tasks
        )

    def map(self, task: Callable[..., T], items: Iterable[Any]) -> Generator[T, None, None]:
        """Yield ``task(shared, item, n_threads)`` for each item, in order."""
        return self.run(partial(_on_item, task, item, self.n_threads) for item in items)


@contextmanager
def start_pool(
    shared: Shared, n_jobs: int | None, n_threads: int | None, *, or_threads: bool = False
) -> Iterator[Pool[Shared]]:
    """Use joblib's active backend, with one thread a task unless `n_threads` says otherwise.

    If that has one worker, the caller does the work; with `or_threads`, its threads share it.
    """
    check_n_jobs(n_jobs)
    # Unless joblib has been imported, no `parallel_config` can be asking for workers.
    if not or_threads and (n_jobs == 1 or (n_jobs is None and "joblib" not in sys.modules)):
        yield Pool(shared, n_threads)
        return
    from joblib import Parallel, effective_n_jobs, parallel_config

    if (size := effective_n_jobs(n_jobs)) == 1:
        if or_threads and (size := thread_count(n_threads)) > 1:
            with Parallel(size, backend="threading", return_as="generator") as parallel:
                yield Pool(shared, 1, size, parallel)
        else:
            yield Pool(shared, 1 if or_threads else n_threads)
        return
    with parallel_config() as config:  # with nothing to change, it gives the settings in force
        backend = config["backend"]
    client, shipment = getattr(backend, "client", None), None
    wants_threads = config["prefer"] == "threads" or config["require"] == "sharedmem"
    threaded = getattr(backend, "uses_threads", wants_threads)
    return_as = "generator" if getattr(backend, "supports_return_generator", True) else "list"
    with ExitStack() as stack:
        if client is not None:
            from .cluster import ship

            shipment = stack.enter_context(ship(client, shared))
        parallel = stack.enter_context(Parallel(n_jobs, return_as=return_as, batch_size=1))
        yield Pool(shared, n_threads or 1, size, parallel, threaded, client, shipment)


def _call(task: Callable[[Any], T], data: Any, n_threads: int) -> T:
    with blas_limit(n_threads):
        return task(data[0] if isinstance(data, tuple) else data.open())


def _on_item(task: Callable[..., T], item: Any, n_threads: int | None, shared: Any) -> T:
    return task(shared, item, n_threads)
