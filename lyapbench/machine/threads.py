"""Decides how many threads a solve uses, and limits the threads of BLAS."""

import math
import os
import platform
import threading
from collections.abc import Iterator
from contextlib import contextmanager
from functools import cache
from typing import Any

from lyapbench.machine.cgroups import cpu_quotas
from lyapbench.machine.ranks import ALONE, Ranks


def usable_cores() -> int:
    """Return how many cores this process may run on, within a container's quota."""
    return min([len(_allowed_cores()), *map(math.ceil, cpu_quotas())])


def core_share(ranks: Ranks = ALONE) -> int:
    """Return the number of usable cores, divided among the ranks that may run on them. Collective.

    A launcher that binds each rank to cores of its own has divided them already.
    """
    host, cores = platform.node(), _allowed_cores()
    sharing = sum(other == host and bool(cores & theirs) for other, theirs in ranks.gather((host, cores)))
    return max(1, usable_cores() // sharing)


def _allowed_cores() -> set[int]:
    return os.sched_getaffinity(0) if hasattr(os, "sched_getaffinity") else set(range(os.cpu_count() or 1))


def default_threads(ranks: Ranks = ALONE) -> int:
    """Return this rank's share of the cores, unless the environment asks for fewer threads. Collective."""
    cores = core_share(ranks)
    for name in ("NUMBA_NUM_THREADS", "OMP_NUM_THREADS"):
        wanted = os.environ.get(name, "").split(",")[0].strip()  # OpenMP lists a count for each level.
        if wanted.isdecimal() and int(wanted) > 0:
            return min(int(wanted), cores)
    return cores


@cache
def _blas_libraries() -> list[Any]:
    import scipy.linalg  # noqa: F401  (loads SciPy's own BLAS, so that it is found)
    from threadpoolctl import ThreadpoolController

    return ThreadpoolController().select(user_api="blas").lib_controllers


class _BlasLimit:
    """A context manager that sets the thread count of BLAS.

    That count belongs to the whole process, so of several solves at once, the last to end restores it.
    """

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
