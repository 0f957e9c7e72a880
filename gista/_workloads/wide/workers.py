"""Run tasks on the data through joblib: in threads, in processes or on a Dask cluster."""

from __future__ import annotations

from collections.abc import Callable, Generator, Iterable, Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from functools import partial

from joblib import Parallel

from ..._runtime.memory import available_bytes
from ..._runtime.threads import thread_count
from ..team import Arrays, T, Team, start_team
from .budget import component_bytes
from .centred import Centred

# On one machine, larger components are solved in turn by the caller, with all its threads.
# That bounds the peak memory, and Ctrl-C leaves no long task running in a thread.
_LARGEST_FOR_THREAD = 256
_LARGEST_FOR_PROCESS = 1024


@dataclass(frozen=True)
class Workers:
    """Somewhere to call functions of the data."""

    columns: Centred
    team: Team
    task_bytes: float  # the memory that a task may take

    @property
    def threads(self) -> int:
        return self.team.threads

    @property
    def remote(self) -> bool:
        return self.team.client is not None

    def run(self, tasks: Iterable[Callable[[Centred], T]], count: int) -> Generator[T, None, None]:
        """Yield the results of about `count` tasks, in order."""
        if min(count, self.team.size) <= 1 and not self.remote:
            return (task(self.columns) for task in tasks)
        return self.team.run(partial(_on_columns, task) for task in tasks)


@contextmanager
def start_workers(columns: Centred, n_jobs: int | None, n_threads: int | None) -> Iterator[Workers]:
    """Use joblib's active backend if it has several workers, and otherwise threads."""
    arrays, n = columns._asdict(), len(columns.samples)
    with start_team(arrays, n_jobs, n_threads, batch_size=1) as team:
        if team is None:
            size = thread_count(n_threads)
            with Parallel(size, backend="threading", return_as="generator") as parallel:
                team = Team(parallel, size, arrays.copy, threads=1, threaded=True)
                yield Workers(columns, team, component_bytes(_LARGEST_FOR_THREAD, n))
        elif team.client is not None:
            from ..cluster import task_bytes

            yield Workers(columns, team, task_bytes(team.client, columns.samples.nbytes))
        else:
            largest = _LARGEST_FOR_THREAD if team.threaded else _LARGEST_FOR_PROCESS
            memory = min(component_bytes(largest, n), available_bytes() / (2 * team.size))
            yield Workers(columns, team, memory)


def _on_columns(task: Callable[[Centred], T], arrays: Arrays) -> T:
    return task(Centred(**arrays))
