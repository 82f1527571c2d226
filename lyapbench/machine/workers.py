"""Where the threads of a team run: on cores of their own, or on a busy machine all on the caller's."""

import ctypes
import os
import sys
import threading
import time
from concurrent.futures import ThreadPoolExecutor
from contextlib import suppress
from functools import cached_property

_JUDGED_AFTER = 0.02  # seconds of work; several of the system's time slices
_LEAST_CORES = 1.25  # threads that get no more than this are faster on one core, where none waits
_LONGEST_PAUSE = 1.0  # seconds


class Workers:
    """Threads that are kept off the caller's core and off each other's, as long as that pays.

    Linux tends to wake a thread on the core of its waker, where two threads that spin at barriers crawl. But
    one that shares its core with another program holds up all the others. They then take turns on one core,
    and try again after a pause that doubles.
    """

    def __init__(self, count: int) -> None:
        self._pools = [ThreadPoolExecutor(1, thread_name_prefix="lyapbench") for _ in range(count)]
        self._current_core = ctypes.PyDLL(None).sched_getcpu if sys.platform == "linux" else int
        self._placed_for = (-1, 0, False)
        self._elapsed = self._computed = self._pause = self._crowded_until = 0.0

    @property
    def are_crowded(self) -> bool:
        return time.perf_counter() < self._crowded_until

    def placed(self, count: int, on_one_core: bool) -> list[ThreadPoolExecutor]:
        situation = self._current_core(), count, on_one_core
        if sys.platform == "linux" and situation != self._placed_for:
            own, allowed = {situation[0]}, os.sched_getaffinity(0)
            others = sorted(allowed - own)
            for index, tid in enumerate(self._ids[:count]):
                apart = others[index::count] if len(others) >= count else allowed
                with suppress(OSError):
                    os.sched_setaffinity(tid, own if on_one_core else apart)
            self._placed_for = situation
        return self._pools[:count]

    def judge(self, elapsed: float, computed: float) -> None:
        """Take note of a run on several cores: its seconds, and those that all threads spent on a core."""
        self._elapsed += elapsed
        self._computed += computed
        if self._elapsed > _JUDGED_AFTER:
            crowded = self._computed < _LEAST_CORES * self._elapsed
            self._pause = min(2 * max(self._pause, _JUDGED_AFTER), _LONGEST_PAUSE) if crowded else 0.0
            self._crowded_until = time.perf_counter() + self._pause
            self._elapsed = self._computed = 0.0

    @cached_property
    def _ids(self) -> list[int]:
        return [pool.submit(threading.get_native_id).result() for pool in self._pools]
