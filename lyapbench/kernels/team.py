"""Threads that run one kernel side by side and meet at barriers inside it.

A team kernel takes `(thread, board, ...)`. The board has a row for each thread, which holds its count of
barriers passed, two sets of partial sums that are used in turn, and what it needs to sleep.
"""

import ctypes
import os
import threading
import time
from typing import Any

import numpy as np
from llvmlite import binding, ir
from numba import types

from lyapbench.arrays import Floats
from lyapbench.kernels.compiler import helper, kernel
from lyapbench.kernels.instructions import instruction
from lyapbench.kernels.simd import call, pointer
from lyapbench.machine.workers import Workers

_ROW = 32  # A row has this many doubles, so that two threads never write to the same cache line.
_ASLEEP, _SPINS, _LOCK, _ABANDONED = 16, 17, 18, 19  # These are places in a row of the board.
_SPINS_BEFORE_SLEEP = 200_000  # Spinning this often takes several times as long as waking up.
# Waking a thread costs about as much as this many multiply-adds on cached vectors.
_WORK_PER_THREAD = 250_000
_STEPS_PER_CALL = 16

_teams = threading.local()
_DOUBLE, _INT, _VOID = ir.DoubleType(), ir.IntType(64), ir.VoidType()

# Python's own locks work on every system, and without the GIL.
_new_lock = ctypes.PYFUNCTYPE(ctypes.c_void_p)(("PyThread_allocate_lock", ctypes.pythonapi))
_acquire = ctypes.PYFUNCTYPE(None, ctypes.c_void_p, ctypes.c_int)(("PyThread_acquire_lock", ctypes.pythonapi))
_release = ctypes.PYFUNCTYPE(None, ctypes.c_void_p)(("PyThread_release_lock", ctypes.pythonapi))
binding.add_symbol("lyapbench_acquire", ctypes.cast(_acquire, ctypes.c_void_p).value)
binding.add_symbol("lyapbench_release", ctypes.cast(_release, ctypes.c_void_p).value)


class Team:
    """Up to `threads` threads, the caller's among them, that run team kernels."""

    def __init__(self, threads: int) -> None:
        self.threads = threads
        self._workers = Workers()
        self._locks = _taken_locks(threads)

    def size_for(self, work: float) -> int:
        """Return how many threads are worth waking for `work` multiply-adds."""
        return max(1, min(self.threads, int(work // _WORK_PER_THREAD)))

    def size_for_steps(self, work: float) -> int:
        """Return how many threads are worth waking for Lanczos steps of `work` multiply-adds each.

        The number of steps must not matter, so that a second pass repeats the first bit for bit.
        """
        return self.size_for(_STEPS_PER_CALL * work)

    def run(self, size: int, function: Any, *arguments: Any) -> Any:
        """Run a team kernel on `size` threads, and return the first one's result."""
        board = np.zeros((size, _ROW))
        if size == 1:
            return function(0, board, *arguments)
        crowded, locks = self._workers.are_crowded, self._locks[:size]
        board[:, _SPINS] = 0 if crowded else _SPINS_BEFORE_SLEEP
        board.view(np.uint64)[:, _LOCK] = locks

        def part(thread: int) -> tuple[Any, float]:
            before = time.thread_time()
            return function(thread, board, *arguments), time.thread_time() - before

        workers, started = self._workers.placed(size - 1, crowded), time.perf_counter()
        try:
            others = [worker.submit(part, thread) for thread, worker in enumerate(workers, 1)]
            result, computed = part(0)
            computed += sum(other()[1] for other in others)
        except BaseException:
            # After Ctrl-C, threads that never start must not keep the others at a barrier.
            board[:, _ABANDONED] = 1
            for lock in locks:
                _acquire(lock, 0)
                _release(lock)
            self._locks = _taken_locks(self.threads)
            for worker in workers:
                worker.submit(int)()  # No thread may go on writing to memory that is about to be freed.
            raise
        if not crowded:
            self._workers.record_run(time.perf_counter() - started, computed)
        return result


def _taken_locks(count: int) -> list[int]:
    locks = [_new_lock() for _ in range(count)]
    for lock in locks:
        _acquire(lock, 0)
    return locks


def team(threads: int) -> Team:
    """Return the calling thread's team. Two solves must not share workers, and a fork inherits none."""
    teams, key = vars(_teams), f"{os.getpid()}-{threads}"
    if key not in teams:
        teams[key] = Team(threads)
    return teams[key]


@instruction(types.float64, types.int64, types.int64)
def _read_published(builder: Any, address: Any, offset: Any) -> Any:
    return builder.load_atomic(pointer(builder, address, offset), "seq_cst", 8)


@instruction(types.float64, types.int64, types.int64, types.float64)
def _publish(builder: Any, address: Any, offset: Any, value: Any) -> Any:
    """Store `value` atomically, and return the value that was there before."""
    place, bits = pointer(builder, address, offset, _INT), builder.bitcast(value, _INT)
    return builder.bitcast(builder.atomic_rmw("xchg", place, bits, "seq_cst"), _DOUBLE)


@instruction(types.void, types.int64, types.int64)
def _sleep(builder: Any, address: Any, offset: Any) -> None:
    lock = builder.load(pointer(builder, address, offset, _INT))
    call(builder, "lyapbench_acquire", _VOID, lock, ir.IntType(32)(1))


@instruction(types.void, types.int64, types.int64)
def _wake(builder: Any, address: Any, offset: Any) -> None:
    call(builder, "lyapbench_release", _VOID, builder.load(pointer(builder, address, offset, _INT)))


@kernel
def barrier(thread: int, board: Floats) -> None:
    """Wait for all threads, at first spinning and then asleep. The last one wakes the others."""
    rows, own = board.ctypes.data, thread * _ROW
    passed, spins, other, slept = board[thread, 0] + 1, int(board[thread, _SPINS]), 0, False
    _publish(rows, own, passed)
    while other < len(board):
        if _read_published(rows, other * _ROW) >= passed:
            other += 1
        elif spins > 0:
            spins -= 1
        elif _read_published(rows, own + _ABANDONED):
            return
        else:
            _publish(rows, own + _ASLEEP, 1.0)
            # If the other thread has come meanwhile, stay awake, unless a call to wake up is on its way.
            if _read_published(rows, other * _ROW) < passed or not _publish(rows, own + _ASLEEP, 0.0):
                _sleep(rows, own + _LOCK)
                slept = True
    for row in range(0, 0 if slept else board.size, _ROW):
        if _read_published(rows, row + _ASLEEP) and _publish(rows, row + _ASLEEP, 0.0):
            _wake(rows, row + _LOCK)


@helper
def team_sums(thread: int, board: Floats, a: float, b: float, c: float) -> tuple[float, float, float]:
    """Wait for all threads, and return the sums of their a, b and c, added in the order of the threads."""
    place = 1 + 3 * (int(board[thread, 0]) & 1)
    board[thread, place], board[thread, place + 1], board[thread, place + 2] = a, b, c
    barrier(thread, board)
    a = b = c = 0.0
    for other in range(len(board)):
        a += board[other, place]
        b += board[other, place + 1]
        c += board[other, place + 2]
    return a, b, c


@helper
def team_sum(thread: int, board: Floats, value: float) -> float:
    return team_sums(thread, board, value, 0.0, 0.0)[0]


@helper
def share(thread: int, board: Floats, length: int, unit: int) -> tuple[int, int]:
    """Return the start and the end of this thread's part of range(length), cut at multiples of `unit`."""
    units = (length + unit - 1) // unit
    start, stop = units * thread // len(board) * unit, units * (thread + 1) // len(board) * unit
    return min(start, length), min(stop, length)
