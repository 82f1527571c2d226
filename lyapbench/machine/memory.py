"""How much memory this machine can still give, so that work too large for it is refused up front."""

import ctypes
import sys
from collections.abc import Iterator
from contextlib import suppress
from pathlib import Path, PurePosixPath

import psutil

from lyapbench.errors import InputError

_CGROUP_ROOT = Path("/sys/fs/cgroup")
_OWN_CGROUPS = Path("/proc/self/cgroup")


def available_bytes() -> int:
    """What this process can still allocate without swapping, and within its cgroups' limits and `ulimit`."""
    usage = psutil.Process().memory_info()
    room = [psutil.virtual_memory().available, *(limit - usage.rss for limit in _cgroup_limits())]
    if sys.platform == "linux":  # macOS does not enforce these limits, and Windows has none
        import resource

        for kind, used in (resource.RLIMIT_AS, usage.vms), (resource.RLIMIT_DATA, usage.data):
            if (limit := resource.getrlimit(kind)[0]) != resource.RLIM_INFINITY:
                room.append(limit - used)
    return max(int(min(room)), 0)


def _cgroup_limits() -> Iterator[int]:
    """The memory limits of this process's cgroup and of all above it, in version 2 and in version 1."""
    try:
        lines = _OWN_CGROUPS.read_text(encoding="utf-8", errors="surrogateescape").splitlines()
    except OSError:
        return
    for line in lines:
        _, controllers, group = line.split(":", 2)
        if not controllers:
            mount, name = _CGROUP_ROOT, "memory.max"
        elif "memory" in controllers.split(","):
            mount, name = _CGROUP_ROOT / controllers, "memory.limit_in_bytes"
        else:
            continue
        # A container may see only the end of the path, mounted as the root.
        path = PurePosixPath(group.lstrip("/"))
        for level in (path, *path.parents):
            try:
                yield int((mount / level / name).read_bytes())
            except (OSError, ValueError):  # no such level, or the word "max"
                continue


def trim_heap() -> None:
    """Hand freed memory back to the system, where the allocator is glibc's."""
    with suppress(AttributeError, OSError, TypeError):
        ctypes.CDLL(None).malloc_trim(0)


def format_bytes(count: float) -> str:
    for unit in ("bytes", "kB", "MB", "GB", "TB"):
        if count < 999.5:
            return f"{count:.3g} {unit}"
        count /= 1000
    return f"{count:.3g} PB"


def require_memory(needed: float, purpose: str, remedy: str) -> None:
    """Raise InputError unless `needed` bytes are available for `purpose`."""
    available = available_bytes()
    if needed > available:
        raise InputError(
            f"{purpose} needs {format_bytes(needed)} of memory, but {format_bytes(available)} is available. "
            f"{remedy}"
        )
