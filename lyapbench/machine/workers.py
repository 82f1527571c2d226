"""Where the threads of a team run: on cores of their own, or on a busy machine all on the caller's."""

import ctypes
import os
import sys
import threading
import time
import weakref
from collections.abc import Callable
from contextlib import suppress
from queue import SimpleQueue
from typing import Any

_WINDOW = 0.02  # The use of the cores is measured over this many seconds, which are several time slices.
_LEAST_CORES = 1.25  # Threads that together get fewer cores than this are faster on one, where none waits.
_LONGEST_PAUSE = 1.0  # Threads on one core try to part again after this many seconds at most.


class Worker:
    """A thread that runs tasks from a queue.

    `ThreadPoolExecutor` will not do, since Ctrl-C within its `submit` can leave a lock held for ever.
    """

    def __init__(self) -> None:
        self._tasks: SimpleQueue[Any] = SimpleQueue()
        self.thread = threading.Thread(target=_serve, args=[self._tasks], name="lyapbench", daemon=True)
        self.thread.start()
        weakref.finalize(self, self._tasks.put, None)

    def submit(self, task: Callable[..., Any], *arguments: Any) -> Callable[[], Any]:
        """Queue `task(*arguments)`, and return a function that waits for its result."""
        outcome: SimpleQueue[Any] = SimpleQueue()
        self._tasks.put((task, arguments, outcome))

        def result() -> Any:
            if isinstance(value := outcome.get(), BaseException):
                raise value
            return value

        return result


def _serve(tasks: SimpleQueue[Any]) -> None:
    for task, arguments, outcome in iter(tasks.get, None):
        try:
            outcome.put(task(*arguments))
        except BaseException as error:
            outcome.put(error)
        del task, arguments  # They would otherwise keep long vectors alive until the next task.


class Workers:
    """Threads that are kept off the caller's core and off each other's, as long as that pays.

    Linux tends to wake a thread on the core of its waker, where two threads that spin at barriers crawl. But
    one that shares its core with another program holds up all the others. They then take turns on one core,
    and try again after a pause that doubles.
    """

    def __init__(self) -> None:
        self._workers: list[Worker] = []
        self._current_core = ctypes.PyDLL(None).sched_getcpu if sys.platform == "linux" else int
        self._placed_for = (-1, 0, False)
        self._elapsed = self._computed = self._pause = self._crowded_until = 0.0

    @property
    def are_crowded(self) -> bool:
        """Whether the threads should now take turns on one core, because other programs use the rest."""
        return time.perf_counter() < self._crowded_until

    def placed(self, count: int, on_one_core: bool) -> list[Worker]:
        """Return `count` workers, bound to cores of their own or, with `on_one_core`, to the caller's."""
        self._workers += [Worker() for _ in range(count - len(self._workers))]
        situation = self._current_core(), count, on_one_core
        if sys.platform == "linux" and situation != self._placed_for:
            own, allowed = {situation[0]}, os.sched_getaffinity(0)
            others = sorted(allowed - own)
            for index, worker in enumerate(self._workers[:count]):
                apart = others[index::count] if len(others) >= count else allowed
                with suppress(OSError):
                    os.sched_setaffinity(worker.thread.native_id or 0, own if on_one_core else apart)
            self._placed_for = situation
        return self._workers[:count]

    def record_run(self, elapsed: float, computed: float) -> None:
        """Note that a run on several cores took `elapsed` seconds, and `computed` seconds of CPU time."""
        self._elapsed += elapsed
        self._computed += computed
        if self._elapsed > _WINDOW:
            crowded = self._computed < _LEAST_CORES * self._elapsed
            self._pause = min(2 * max(self._pause, _WINDOW), _LONGEST_PAUSE) if crowded else 0.0
            self._crowded_until = time.perf_counter() + self._pause
            self._elapsed = self._computed = 0.0
