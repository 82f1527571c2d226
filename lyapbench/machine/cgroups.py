"""The limits that Linux's control groups put on this process."""

from collections.abc import Iterator
from pathlib import Path, PurePosixPath

_ROOT = Path("/sys/fs/cgroup")
_MEMBERSHIPS = Path("/proc/self/cgroup")


def memory_limits() -> Iterator[int]:
    """Yield the memory limit, in bytes, of each enclosing group that has one."""
    return (limit for (limit,) in _settings("memory", ["memory.max"], ["memory.limit_in_bytes"]))


def cpu_quotas() -> Iterator[float]:
    """Yield the CPU quota, in cores, of each enclosing group that has one."""
    settings = _settings("cpu", ["cpu.max"], ["cpu.cfs_quota_us", "cpu.cfs_period_us"])
    return (quota / period for quota, period in settings if quota > 0)


def _settings(controller: str, version_2: list[str], version_1: list[str]) -> Iterator[list[int]]:
    """Yield the numbers in a controller's files, for this process's group and for each above it.

    `version_2` and `version_1` name the files under the two versions of cgroups.
    """
    try:
        lines = _MEMBERSHIPS.read_text(encoding="utf-8", errors="surrogateescape").splitlines()
    except OSError:
        return
    for line in lines:
        _, controllers, group = line.split(":", 2)
        if not controllers:
            mount, names = _ROOT, version_2
        elif controller in controllers.split(","):
            # Controllers that share a hierarchy are mounted together, and each name links to it.
            mount = _ROOT / controllers if (_ROOT / controllers).is_dir() else _ROOT / controller
            names = version_1
        else:
            continue
        # A container may see only the end of the path, mounted as the root.
        path = PurePosixPath(group.lstrip("/"))
        for level in (path, *path.parents):
            try:
                yield [int(word) for name in names for word in (mount / level / name).read_bytes().split()]
            except (OSError, ValueError):  # The level does not exist, or its limit is the word "max".
                continue
