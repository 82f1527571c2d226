"""How many threads to use, where they run, and keeping BLAS's own threads out of the way."""

import ctypes
import math
import os
import platform
import sys
import threading
from collections.abc import Iterator
from concurrent.futures import ThreadPoolExecutor
from contextlib import contextmanager, suppress
from functools import cache, cached_property
from pathlib import Path
from typing import Any

from lyapbench.machine.ranks import ALONE, Ranks


def usable_cores() -> int:
    """The cores this process may run on, within a container's quota."""
    cores = len(_allowed_cores())
    with suppress(OSError, ValueError):  # no cgroup, or the word "max"
        quota, period = Path("/sys/fs/cgroup/cpu.max").read_text().split()
        cores = min(cores, math.ceil(int(quota) / int(period)))
    return cores


def core_share(ranks: Ranks = ALONE) -> int:
    """The usable cores, divided among the ranks that may run on them. Collective.

    A launcher that binds each rank to cores of its own has divided them already.
    """
    host, cores = platform.node(), _allowed_cores()
    sharing = sum(other == host and bool(cores & theirs) for other, theirs in ranks.gather((host, cores)))
    return max(1, usable_cores() // sharing)


def _allowed_cores() -> set[int]:
    return os.sched_getaffinity(0) if hasattr(os, "sched_getaffinity") else set(range(os.cpu_count() or 1))


def default_threads(ranks: Ranks = ALONE) -> int:
    """This rank's share of the cores, unless the environment asks for fewer. Collective."""
    cores = core_share(ranks)
    for name in ("NUMBA_NUM_THREADS", "OMP_NUM_THREADS"):
        wanted = os.environ.get(name, "")
        if wanted.isdigit() and int(wanted) > 0:
            return min(int(wanted), cores)
    return cores


class Workers:
    """Threads that are kept off the caller's core, and off each other's.

    Linux tends to wake a thread on the core of its waker, where two threads that meet at barriers crawl.
    """

    def __init__(self, count: int) -> None:
        self._pools = [ThreadPoolExecutor(1, thread_name_prefix="lyapbench") for _ in range(count)]
        self._placed_for = (-1, 0)
        self._current_core = ctypes.PyDLL(None).sched_getcpu if sys.platform == "linux" else None

    def apart(self, count: int) -> list[ThreadPoolExecutor]:
        pools = self._pools[:count]
        if (
            self._current_core is not None
            and (situation := (self._current_core(), count)) != self._placed_for
        ):
            allowed = os.sched_getaffinity(0)
            others = sorted(allowed - {situation[0]})
            for index, tid in enumerate(self._ids[:count]):
                with suppress(OSError):
                    os.sched_setaffinity(tid, others[index::count] if len(others) >= count else allowed)
            self._placed_for = situation
        return pools

    @cached_property
    def _ids(self) -> list[int]:
        return [pool.submit(threading.get_native_id).result() for pool in self._pools]


@cache
def _blas_libraries() -> list[Any]:
    import scipy.linalg  # noqa: F401  (loads SciPy's own BLAS, so that it is found)
    from threadpoolctl import ThreadpoolController

    return ThreadpoolController().select(user_api="blas").lib_controllers


class _BlasLimit:
    """BLAS's thread count belongs to the process, so the last of several solves restores it."""

    def __init__(self) -> None:
        self._lock = threading.Lock()
        self._holders = 0
        self._original: list[int] = []

    @contextmanager
    def __call__(self, count: int) -> Iterator[None]:
        libraries = _blas_libraries()
        with self._lock:
            before = [library.num_threads for library in libraries]
            if not self._holders:
                self._original = before
            self._holders += 1
            self._set([count] * len(libraries))
        try:
            yield
        finally:
            with self._lock:
                self._holders -= 1
                self._set(before if self._holders else self._original)

    @staticmethod
    def _set(counts: list[int]) -> None:
        for library, count in zip(_blas_libraries(), counts, strict=True):
            library.set_num_threads(count)


# A solve runs under blas_threads(1), since threads slow 100×100 factorisations down many times over.
# Work on long vectors raises the limit again.
blas_threads = _BlasLimit()
