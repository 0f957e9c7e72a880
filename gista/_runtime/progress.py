"""Progress bars, shown only on request."""

from __future__ import annotations

from contextlib import AbstractContextManager, nullcontext
from typing import Protocol

from .errors import require


class Bar(Protocol):
    def update(self, n: float = 1, /) -> object: ...


class _Silent:
    def update(self, n: float = 1, /) -> None:
        pass


def progress_bar(enabled: bool, total: int | None, description: str) -> AbstractContextManager[Bar]:
    if not enabled:
        return nullcontext(_Silent())
    return require("tqdm.auto", "progress").tqdm(total=total, desc=description)
