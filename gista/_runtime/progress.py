"""Progress bars: always, never, or once work has lasted and someone is there to see it."""

from __future__ import annotations

import sys
from collections.abc import Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from time import perf_counter
from typing import Any

_PATIENCE = 2.0  # seconds
_inside_another = ContextVar("inside another bar", default=False)


class Bar:
    """tqdm is slow to import, so it is loaded only when there is something to show."""

    def __init__(self, delay: float | None, total: int | None, description: str) -> None:
        self._due = None if delay is None else perf_counter() + delay
        self._total, self._description, self._done = total, description, 0.0
        self._shown: Any = None
        self.update(0)

    def update(self, n: float = 1, /) -> None:
        self._done += n
        if self._shown is not None:
            self._shown.update(n)
        elif self._due is not None and perf_counter() >= self._due:
            from tqdm.auto import tqdm

            self._shown = tqdm(total=self._total, desc=self._description, initial=int(self._done))

    def close(self, finished: bool) -> None:
        if self._shown is not None:
            if finished and self._total:  # a search may need fewer solves than it allowed for
                self._shown.total = self._shown.n
            self._shown.close()


def _is_watched() -> bool:
    """Whether this is a terminal or a notebook, and not a worker of either."""
    processes = sys.modules.get("multiprocessing")
    if _inside_another.get() or (processes and processes.parent_process()):
        return False
    shell = getattr(sys.modules.get("IPython"), "get_ipython", lambda: None)()
    return hasattr(shell, "kernel") or bool(getattr(sys.stderr, "isatty", bool)())


@contextmanager
def progress_bar(progress: bool | str, total: int | None, description: str) -> Iterator[Bar]:
    if isinstance(progress, str):
        if progress != "auto":
            raise ValueError(f"progress must be 'auto', True or False, got {progress!r}.")
        delay = _PATIENCE if _is_watched() else None
    else:
        delay = 0 if progress else None
    bar, token, finished = Bar(delay, total, description), _inside_another.set(True), False
    try:
        yield bar
        finished = True
    finally:
        _inside_another.reset(token)
        bar.close(finished)
