"""Refusing work that would not fit in memory."""

from __future__ import annotations

import math
import os

from .cgroups import free_in_groups, read_number

_WORK_ARRAYS = 6
_NOT_WORTH_ASKING = 2**25


def _free_under_process_limits() -> list[float]:
    if os.name != "posix":
        return []
    import resource

    free = []
    for kind, field in ((resource.RLIMIT_AS, "VmSize"), (resource.RLIMIT_DATA, "VmData")):
        cap = resource.getrlimit(kind)[0]
        if cap != resource.RLIM_INFINITY:
            free.append(cap - 1024 * read_number("/proc/self/status", rf"^{field}:\s*(\d+)"))
    return free


def available_bytes() -> float:
    """What this process can still allocate; infinite where the system does not say."""
    free = 1024 * read_number("/proc/meminfo", r"^MemAvailable:\s*(\d+)")
    if math.isnan(free) and "SC_PHYS_PAGES" in getattr(os, "sysconf_names", ()):
        free = os.sysconf("SC_PHYS_PAGES") * os.sysconf("SC_PAGE_SIZE")
    bounds = [free, free_in_groups(), *_free_under_process_limits()]
    return max(min((bound for bound in bounds if not math.isnan(bound)), default=math.inf), 0)


def solve_bytes(size: int) -> int:
    """What solving one component may need beyond its covariance."""
    return _WORK_ARRAYS * 8 * int(size) ** 2


def format_bytes(n_bytes: float) -> str:
    for unit in ("bytes", "KiB", "MiB", "GiB"):
        if n_bytes < 1024:
            return f"{n_bytes:.1f} {unit}"
        n_bytes /= 1024
    return f"{n_bytes:.1f} TiB"


def has_room(n_bytes: int) -> bool:
    return n_bytes <= _NOT_WORTH_ASKING or n_bytes <= available_bytes()


def ensure_memory(n_bytes: int, subject: str, advice: str) -> None:
    if n_bytes > _NOT_WORTH_ASKING and n_bytes > (available := available_bytes()):
        raise MemoryError(
            f"{subject} needs {format_bytes(n_bytes)} of memory, "
            f"but {format_bytes(available)} is available. {advice}"
        )
