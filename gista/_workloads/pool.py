"""Independent paths as joblib tasks, over data that each Dask worker receives once."""

from __future__ import annotations

from collections.abc import Callable, Iterable, Iterator, Sequence
from contextlib import ExitStack, contextmanager
from dataclasses import dataclass
from functools import partial
from typing import Any, TypeVar

from joblib import Parallel, delayed, effective_n_jobs
from joblib.parallel import get_active_backend
from numpy.typing import NDArray

from .._inputs.options import check_n_jobs
from .._inputs.penalties import PenaltyPattern
from .._runtime.threads import blas_limit

Result = TypeVar("Result")
Source = (
    NDArray[Any] | Callable[[], dict[str, NDArray[Any]]] | None
)  # an array, or how a worker gets it


@dataclass(frozen=True, eq=False)
class Job:
    """What all the tasks of one fit share."""

    matrix: Source
    weights: Source
    penalize_diagonal: bool
    n_threads: int | None

    def __call__(self, task: Callable[..., Result], item: Any) -> Result:
        matrix, weights = (
            source()["array"] if callable(source) else source
            for source in (self.matrix, self.weights)
        )
        return task(matrix, PenaltyPattern(weights, self.penalize_diagonal), item, self.n_threads)


@dataclass(frozen=True)
class Pool:
    job: Job
    size: int
    parallel: Parallel | None = None

    def map(self, task: Callable[..., Result], items: Sequence[Any]) -> Iterable[Result]:
        """Give ``task(matrix, penalty, item, n_threads)`` for each item, in order."""
        if self.parallel is None:
            return (self.job(task, item) for item in items)
        # Bare calls, or joblib would scatter their arguments on Dask and lose them with a worker.
        return self.parallel(delayed(partial(_run, self.job, task, item))() for item in items)


@contextmanager
def start_pool(
    matrix: NDArray[Any], penalty: PenaltyPattern, n_jobs: int | None, n_threads: int | None
) -> Iterator[Pool]:
    """Use joblib's active backend, with one thread a task unless `n_threads` says otherwise."""
    check_n_jobs(n_jobs)
    backend, _ = get_active_backend()
    client = getattr(backend, "client", None) if n_jobs != 1 else None
    size = 1 if n_jobs == 1 else effective_n_jobs(n_jobs)
    if size == 1:
        yield Pool(Job(matrix, penalty.weights, penalty.penalize_diagonal, n_threads), size)
        return

    with ExitStack() as stack:

        def share(array: NDArray[Any] | None) -> Source:
            if client is None or array is None:
                return array
            from .cluster import ship

            return stack.enter_context(ship(client, {"array": array}))

        job = Job(share(matrix), share(penalty.weights), penalty.penalize_diagonal, n_threads or 1)
        return_as = "generator" if backend.supports_return_generator else "list"
        yield Pool(job, size, stack.enter_context(Parallel(n_jobs, return_as=return_as)))


def _run(job: Job, task: Callable[..., Result], item: Any) -> Result:
    with blas_limit(job.n_threads or 1):
        return job(task, item)
