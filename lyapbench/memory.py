"""How much memory this machine can still give, so that work too large for it is refused up front."""

from pathlib import Path

import psutil

from lyapbench.errors import InputError

_CGROUP = Path("/sys/fs/cgroup")


def available_memory() -> int:
    """Bytes that can be allocated without swapping, within the container's limit if there is one."""
    available = int(psutil.virtual_memory().available)
    try:
        limit = int((_CGROUP / "memory.max").read_text())
    except (OSError, ValueError):  # no cgroup, or the word "max"
        return available
    return min(available, limit - int(psutil.Process().memory_info().rss))


def format_bytes(count: float) -> str:
    for unit in ("bytes", "kB", "MB", "GB", "TB"):
        if count < 999.5:
            return f"{count:.3g} {unit}"
        count /= 1000
    return f"{count:.3g} PB"


def require_memory(needed: float, purpose: str, remedy: str) -> None:
    """Raise InputError unless `needed` bytes are available for `purpose`."""
    available = available_memory()
    if needed > available:
        raise InputError(
            f"{purpose} needs {format_bytes(needed)} of memory, but {format_bytes(available)} is available. "
            f"{remedy}"
        )
