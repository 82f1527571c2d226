"""How much memory this machine can still give, so that work too large for it is refused up front."""

import ctypes
import sys
from contextlib import suppress

import psutil

from lyapbench.errors import InputError
from lyapbench.machine.cgroups import memory_limits


def available_bytes() -> int:
    """Return how much this process can still allocate.

    It is to stay without swapping, and within the limits of its cgroups and of `ulimit`.
    """
    usage = psutil.Process().memory_info()
    room = [psutil.virtual_memory().available, *(limit - usage.rss for limit in memory_limits())]
    if sys.platform == "linux":  # The limits are not enforced on macOS, and Windows has none.
        import resource

        for kind, used in (resource.RLIMIT_AS, usage.vms), (resource.RLIMIT_DATA, usage.data):
            if (limit := resource.getrlimit(kind)[0]) != resource.RLIM_INFINITY:
                room.append(limit - used)
    return max(int(min(room)), 0)


def trim_heap() -> None:
    """Hand freed memory back to the system, where the allocator is glibc's."""
    with suppress(AttributeError, OSError, TypeError):
        ctypes.CDLL(None).malloc_trim(0)


def format_bytes(count: float) -> str:
    """Write a `count` of bytes with three digits and a unit, such as "1.25 GB"."""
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
