"""The limits of Linux's control groups, as containers, Slurm and systemd set them.

A limit on any group above the process's own binds it too. Both versions' files are read.
"""

from __future__ import annotations

import math
import re
from pathlib import Path, PurePosixPath

_PROCESS = Path("/proc/self")


def read_text(path: str | Path) -> str:
    """A file of the system's; empty where there is none."""
    try:
        return Path(path).read_text(errors="surrogateescape")
    except OSError:
        return ""


def read_number(path: str | Path, pattern: str = r"^(\d+)", default: float = math.nan) -> float:
    match = re.search(pattern, read_text(path), re.MULTILINE)
    return float(match[1]) if match else default


def _folders(controller: str) -> list[Path]:
    """The process's group and those above it, as far as they are mounted."""
    groups = {
        name: PurePosixPath(group)
        for names, group in re.findall(r"^\d+:(.*?):(.*)", read_text(_PROCESS / "cgroup"), re.M)
        for name in names.split(",")
    }
    mounts = r"^\S+ \S+ \S+ (\S+) (\S+) .*- cgroup(2?) \S+ (\S+)"
    folders = []
    for root, mount, unified, options in re.findall(
        mounts, read_text(_PROCESS / "mountinfo"), re.M
    ):
        if unified or controller in options.split(","):
            group = groups.get("" if unified else controller, PurePosixPath())
            root, mount = _unescape(root), _unescape(mount)
            # A container may have only its own branch mounted.
            visible = group.is_relative_to(root) and ".." not in group.parts
            below = group.relative_to(root) if visible else PurePosixPath()
            folders += [Path(mount, level) for level in (below, *below.parents)]
    return folders


def _unescape(field: str) -> str:
    return re.sub(r"\\([0-7]{3})", lambda match: chr(int(match[1], 8)), field)


def free_in_groups() -> float:
    """The bytes left under the tightest memory limit. Cached files give way, so do not count."""
    free = math.inf
    for folder in _folders("memory"):
        usage = folder / "memory.stat"
        limit = min(
            read_number(folder / "memory.max", default=math.inf),
            read_number(folder / "memory.limit_in_bytes", default=math.inf),
            read_number(usage, r"^hierarchical_memory_limit (\d+)", math.inf),
        )
        if limit < 2**60:  # version 1 writes "none" as a huge number
            unified = (folder / "memory.max").exists()
            kinds = ("anon", "shmem") if unified else ("total_rss", "total_shmem")
            used = sum(read_number(usage, rf"^{kind} (\d+)", 0) for kind in kinds)
            free = min(free, limit - used)
    return free


def cpu_quota() -> int | None:
    """The processors' worth of time that the tightest quota gives, rounded up."""
    shares = [
        read_number(folder / quota) / read_number(folder / period, r"(\d+)$")
        for folder in _folders("cpu")
        for quota, period in (("cpu.max", "cpu.max"), ("cpu.cfs_quota_us", "cpu.cfs_period_us"))
    ]
    return min((math.ceil(share) for share in shares if share > 0), default=None)
