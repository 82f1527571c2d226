"""Threads that run one kernel side by side and meet at barriers inside it.

A team kernel takes `(thread, board, ...)`. The board has a row a thread: its count of barriers passed, and
two sets of partial sums that are used in turn.
"""

import os
import sys
import threading
from typing import Any

import numpy as np
from llvmlite import ir

from lyapbench.arrays import Floats
from lyapbench.kernels.compiler import helper, instruction
from lyapbench.kernels.simd import call, pointer
from lyapbench.machine.threads import Workers

_ROW = 32  # doubles; keeps two threads' rows off one cache line
_SPINS_BEFORE_YIELD = 4000
# Waking a thread costs about as much as this many multiply-adds on cached vectors.
_WORK_PER_THREAD = 250_000
_STEPS_PER_CALL = 16

_teams = threading.local()


class Team:
    def __init__(self, threads: int) -> None:
        self.threads = threads
        self._workers = Workers(threads - 1)

    def size_for(self, work: float) -> int:
        """How many threads `work` multiply-adds are worth."""
        return max(1, min(self.threads, int(work // _WORK_PER_THREAD)))

    def size_for_steps(self, work: float) -> int:
        """The same for Lanczos steps of `work` each. Their number must not matter, for replays."""
        return self.size_for(_STEPS_PER_CALL * work)

    def run(self, size: int, kernel: Any, *arguments: Any) -> Any:
        """Run `kernel` on `size` threads, and return the first one's result."""
        board = np.zeros((size, _ROW))
        if size == 1:
            return kernel(0, board, *arguments)
        others = []
        try:
            for thread, worker in enumerate(self._workers.apart(size - 1), 1):
                others.append(worker.submit(kernel, thread, board, *arguments))
            return kernel(0, board, *arguments)
        except BaseException:
            # Ctrl-C: the threads that never start must not keep the others at a barrier.
            board[0, 0] = board[len(others) + 1 :, 0] = np.inf
            raise
        finally:
            for other in others:
                other.result()


def team(threads: int) -> Team:
    """The calling thread's team. Two solves must not share workers, and a forked child inherits none."""
    teams, key = vars(_teams), f"{os.getpid()}-{threads}"
    if key not in teams:
        teams[key] = Team(threads)
    return teams[key]


@instruction(ir.DoubleType(), ir.IntType(64), ir.IntType(64))
def _read_published(builder: Any, address: Any, offset: Any) -> Any:
    return builder.load_atomic(pointer(builder, address, offset), "acquire", 8)


@instruction(ir.VoidType(), ir.IntType(64), ir.IntType(64), ir.DoubleType())
def _publish(builder: Any, address: Any, offset: Any, value: Any) -> None:
    builder.store_atomic(value, pointer(builder, address, offset), "release", 8)


@instruction(ir.IntType(32))
def _yield_core(builder: Any) -> Any:
    return call(builder, "SwitchToThread" if sys.platform == "win32" else "sched_yield", ir.IntType(32))


@helper
def barrier(thread: int, board: Floats) -> None:
    """Wait for all threads. Yielding after a short spin keeps an oversubscribed machine moving."""
    passed = board[thread, 0] + 1
    _publish(board.ctypes.data, thread * _ROW, passed)
    for other in range(len(board)):
        spins = 0
        while _read_published(board.ctypes.data, other * _ROW) < passed:
            spins += 1
            if spins > _SPINS_BEFORE_YIELD:
                _yield_core()


@helper
def team_sums(thread: int, board: Floats, a: float, b: float, c: float) -> tuple[float, float, float]:
    """A barrier that also adds up three numbers, in the order of the threads."""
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
    """This thread's part of range(length), cut at multiples of `unit`."""
    units = (length + unit - 1) // unit
    start, stop = units * thread // len(board) * unit, units * (thread + 1) // len(board) * unit
    return min(start, length), min(stop, length)
