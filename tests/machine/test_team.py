"""Threads that spin, sleep or take turns on one core give the same bits."""

import itertools
import time

import numpy as np
import pytest
from spectra import laplacian

from lyapbench import solve_lyapunov
from lyapbench.kernels import team, vectors
from lyapbench.machine import workers


@pytest.mark.parametrize("threads", [2, 5])
@pytest.mark.parametrize(
    "options", [{"method": "two-pass"}, {"method": "adi", "inner": "multigrid"}], ids=["two-pass", "adi"]
)
def test_a_busy_machine_changes_no_bit(monkeypatch, options, threads):
    monkeypatch.setattr(team, "_WORK_PER_THREAD", 1)
    A, c, factors = laplacian(30), np.ones(900), []
    for pattern in [False], [True], [True, False, False]:
        crowded = itertools.cycle(pattern)
        monkeypatch.setattr(workers.Workers, "are_crowded", property(lambda self, turn=crowded: next(turn)))
        monkeypatch.setattr(team, "_SPINS_BEFORE_SLEEP", 300)
        factors.append(solve_lyapunov(A, c, tol=1e-4, threads=threads, **options).Z)
    assert all(np.array_equal(factor, factors[0]) for factor in factors)


def test_threads_that_got_one_core_take_turns_for_ever_longer_and_then_part_again(monkeypatch):
    now, placement = [100.0], workers.Workers()
    monkeypatch.setattr(workers.time, "perf_counter", lambda: now[0])

    def pause_after(cores):
        placement.record_run(0.05, 0.05 * cores)
        started = now[0]
        while placement.are_crowded:
            now[0] += 0.001
        return now[0] - started

    pauses = [pause_after(cores) for cores in (1.9, 1, 1, 1, 1, 1, 1, 1, 1.9, 1)]
    assert pauses == pytest.approx([0, 0.04, 0.08, 0.16, 0.32, 0.64, 1, 1, 0, 0.04], abs=0.002)


def test_an_interrupt_frees_the_threads_that_sleep_at_a_barrier():
    three, arguments = team.Team(3), (np.ones((2, 64)), np.zeros(1, dtype=np.int64), 1, np.zeros(1))
    assert three.run(3, vectors.subtract, *arguments) == 64

    def interrupted(thread, board):
        if thread == 0:
            time.sleep(0.05)
            raise KeyboardInterrupt
        vectors.subtract(thread, board, *arguments)

    with pytest.raises(KeyboardInterrupt):
        three.run(3, interrupted)
    assert three.run(3, vectors.subtract, *arguments) == 64
