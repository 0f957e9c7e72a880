"""Refusing work that would not fit in memory."""

from __future__ import annotations

from contextlib import suppress

from .cgroups import free_in_groups

_WORK_ARRAYS = 6
_NOT_WORTH_ASKING = 2**25


def available_bytes() -> float:
    """What this process can still allocate; infinite where the system does not say."""
    import psutil  # here, so that importing gista stays quick

    bounds = [free_in_groups()]
    with suppress(OSError, psutil.Error):  # a sandbox may hide /proc
        bounds.append(psutil.virtual_memory().available)
        if psutil.LINUX:
            process = psutil.Process()
            used = process.memory_info()
            for kind, size in ((psutil.RLIMIT_AS, used.vms), (psutil.RLIMIT_DATA, used.data)):
                if (cap := process.rlimit(kind)[0]) != psutil.RLIM_INFINITY:
                    bounds.append(cap - size)
    return max(min(bounds), 0)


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
