"""Protects a solve from the OpenMP settings that clusters put in the environment."""

import ctypes
import os
from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any

from threadpoolctl import threadpool_info

_Task = ctypes.CFUNCTYPE(None, ctypes.c_void_p)


@contextmanager
def kept_affinity() -> Iterator[None]:
    """Give the calling thread its cores back after the block.

    Under OMP_PROC_BIND, an OpenMP runtime pins its caller to one core for good, as it loads or first runs.
    """
    cores = os.sched_getaffinity(0) if hasattr(os, "sched_getaffinity") else None
    try:
        yield
    finally:
        if cores is not None and cores != os.sched_getaffinity(0):
            os.sched_setaffinity(0, cores)


def runtimes_of_mkl() -> list[Any]:
    """Return the loaded OpenMP libraries that MKL may run on: Intel's if that is among them, and else all."""
    pools = [pool for pool in threadpool_info() if pool["user_api"] == "openmp"]
    intels = [pool for pool in pools if pool["prefix"] == "libiomp"]
    return [ctypes.CDLL(pool["filepath"]) for pool in intels or pools]


@contextmanager
def fixed_teams(runtimes: list[Any]) -> Iterator[None]:
    """Within this block, the OpenMP libraries `runtimes` do not shrink their teams on a busy machine."""
    were_dynamic = [runtime.omp_get_dynamic() for runtime in runtimes]
    for runtime in runtimes:
        runtime.omp_set_dynamic(0)
    try:
        yield
    finally:
        for runtime, was_dynamic in zip(runtimes, were_dynamic, strict=True):
            runtime.omp_set_dynamic(was_dynamic)


def granted_threads(runtimes: list[Any], wanted: int) -> int:
    """Return how many of `wanted` threads each of the OpenMP libraries `runtimes` gives a team.

    Many variables can limit a team, and no query reflects them all. So this starts a team and counts it,
    wherever the library has the entry point that GCC's ABI defines for that.
    """
    with kept_affinity(), fixed_teams(runtimes):
        for runtime in runtimes:
            wanted = min(wanted, runtime.omp_get_thread_limit())
            if wanted > 1 and hasattr(runtime, "GOMP_parallel"):
                arrivals: list[None] = []
                runtime.GOMP_parallel(_Task(arrivals.append), None, wanted, 0)
                wanted = len(arrivals)
    return wanted
