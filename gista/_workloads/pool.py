"""Independent paths as tasks over one matrix and one penalty."""

from __future__ import annotations

from collections.abc import Callable, Iterable, Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass
from functools import partial
from typing import Any

import numpy as np

from .._inputs.penalties import PenaltyPattern
from .team import Arrays, T, Team, start_team


@dataclass(frozen=True, eq=False)
class Pool:
    matrix: np.ndarray
    penalty: PenaltyPattern
    n_threads: int | None
    team: Team | None  # None where the caller is the only worker

    @property
    def size(self) -> int:
        return 1 if self.team is None else self.team.size

    def map(self, task: Callable[..., T], items: Sequence[Any]) -> Iterable[T]:
        """Give ``task(matrix, penalty, item, n_threads)`` for each item, in order."""
        if self.team is None:
            return (task(self.matrix, self.penalty, item, self.n_threads) for item in items)
        shared = task, self.penalty.penalize_diagonal, self.team.threads
        return self.team.run(partial(_on_arrays, *shared, item) for item in items)


@contextmanager
def start_pool(
    matrix: np.ndarray, penalty: PenaltyPattern, n_jobs: int | None, n_threads: int | None
) -> Iterator[Pool]:
    weights = {} if penalty.weights is None else {"weights": penalty.weights}
    with start_team({"matrix": matrix, **weights}, n_jobs, n_threads) as team:
        yield Pool(matrix, penalty, n_threads, team)


def _on_arrays(
    task: Callable[..., T], penalize_diagonal: bool, n_threads: int, item: Any, arrays: Arrays
) -> T:
    penalty = PenaltyPattern(arrays.get("weights"), penalize_diagonal)
    return task(arrays["matrix"], penalty, item, n_threads)
