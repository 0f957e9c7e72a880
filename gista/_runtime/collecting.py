"""Collecting the warnings of one thread, while other threads may be collecting theirs.

``warnings.catch_warnings`` swaps the settings of the whole process. When two threads overlap in
it, each gets the other's warnings, and the last to leave puts back the first one's recorder, which
then swallows every later warning. So all threads share one such block, which sorts the warnings.
"""

from __future__ import annotations

import os
import sys
import threading
import warnings
from collections.abc import Callable, Iterator
from contextlib import ExitStack, contextmanager
from contextvars import ContextVar
from typing import Any

# From Python 3.14 this flag gives each thread its own settings. Free-threaded builds set it.
_SETTINGS_PER_THREAD = bool(getattr(sys.flags, "context_aware_warnings", False))

_collected: ContextVar[list[str] | None] = ContextVar("collected warnings", default=None)


class _Sorter:
    """Stands in for ``warnings.showwarning``, and passes on what no one is collecting."""

    def __init__(self, show: Callable[..., None]) -> None:
        self.show = show

    def __call__(self, message: Warning | str, *details: Any, **options: Any) -> None:
        messages = _collected.get()
        if messages is None:
            self.show(message, *details, **options)
        else:
            messages.append(str(message))


class _SharedBlock:
    """A ``catch_warnings`` block that the first thread to enter opens, and the last closes."""

    def __init__(self) -> None:
        self.lock = threading.Lock()
        self.n_inside = 0
        self.closing = ExitStack()

    def __enter__(self) -> None:
        with self.lock:
            if self.n_inside == 0:
                self.closing.enter_context(warnings.catch_warnings(action="always"))
                warnings.showwarning = _Sorter(warnings.showwarning)
            self.n_inside += 1

    def __exit__(self, *error: object) -> None:
        with self.lock:
            self.n_inside -= 1
            if self.n_inside == 0:
                self.closing.close()

    def renew_lock(self) -> None:
        """The thread that held it at a fork does not exist in the child."""
        self.lock = threading.Lock()


_shared_block = _SharedBlock()
if hasattr(os, "register_at_fork"):
    os.register_at_fork(after_in_child=_shared_block.renew_lock)


@contextmanager
def collect_warnings() -> Iterator[list[str]]:
    """Keep this thread's warnings from the user. The list has their texts once the block ends."""
    messages: list[str] = []
    if _SETTINGS_PER_THREAD:
        with warnings.catch_warnings(record=True, action="always") as caught:
            yield messages
        messages.extend(str(warning.message) for warning in caught)
        return
    token = _collected.set(messages)
    try:
        with _shared_block:
            yield messages
    finally:
        _collected.reset(token)
