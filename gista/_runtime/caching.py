"""Attributes that are computed when first read."""

from __future__ import annotations

from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from functools import cached_property as cached_property
else:

    class cached_property(property):
        """Python 3.11's own holds one lock for all instances, and so for all threads.

        Threads that read at once may each compute a value, but all of them get the first.
        """

        def __get__(self, instance: Any, owner: type | None = None) -> Any:
            if instance is None or self.fget is None:
                return self
            name = self.fget.__name__
            cache = vars(instance).setdefault("_cache", {})
            if name in cache:
                return cache[name]
            return cache.setdefault(name, self.fget(instance))
