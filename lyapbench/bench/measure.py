"""One timed solve in this process: set up, solve, and grade the factor."""

import math
import time
from collections.abc import Callable
from contextlib import AbstractContextManager, suppress
from dataclasses import dataclass, field, replace

import numpy as np
from scipy.linalg.blas import dgemm

from lyapbench.bench.entrant import OutOfMatvecs
from lyapbench.bench.jobs import Job
from lyapbench.bench.peak_memory import PeakMemory
from lyapbench.krylov.residual import true_residual
from lyapbench.memory import available_memory
from lyapbench.problems.equations import Equation
from lyapbench.problems.instances import Instance
from lyapbench.ranks import ALONE, Ranks
from lyapbench.solvers.task import Check, Outcome, Task, status_of
from lyapbench.threads import blas_threads

_NO_RESULT = object()


@dataclass(frozen=True, kw_only=True)
class Sample:
    """What is known of one solve. One that is still going reads as if it timed out now."""

    status: str = "timeout"
    setup_s: float | None = None
    matvecs: int | None = None
    history: list[Check] = field(default_factory=list)
    seconds: float | None = None
    peak_vectors: float | None = None
    k: int | None = None
    rank: int | None = None
    residual: float | None = None
    notes: list[str] = field(default_factory=list)
    error: str | None = None
    bad_input: bool = False  # the error was an InputError


# Is told the phase that a solve is in, and what is known of it.
OnProgress = Callable[[str, Sample], None]
# Surrounds the solve alone. Its argument, which any thread may call, gives the sample so far.
Guard = Callable[[Callable[[], Sample]], AbstractContextManager[None]]


def measure(instance: Instance, job: Job, guard: Guard, ranks: Ranks = ALONE) -> Sample:
    equation = instance.equation(job.backend, job.threads, ranks)
    operator, history, result = equation.operator, list[Check](), _NO_RESULT

    def so_far() -> Sample:
        matvecs = operator.matvecs if job.solver.counts_matvecs else None
        return Sample(setup_s=equation.setup_s, matvecs=matvecs, history=list(history))

    with job.solver.prepared(equation) as solve:
        _warm_blas(job.threads)
        _warm_memory(operator.rows * min(job.maxmem + 8, instance.N))
        operator.matvecs = 0
        with PeakMemory() as peak:
            ranks.gather(None)  # all ranks start together
            with guard(so_far):
                started = time.perf_counter()
                task = _task(instance, job, equation, history)
                with suppress(OutOfMatvecs):
                    result = solve(task)
                seconds = time.perf_counter() - started

    seconds = max(ranks.gather(seconds))
    if seconds > job.timeout:
        return so_far()
    sample = replace(so_far(), seconds=seconds, peak_vectors=ranks.total(peak.bytes) / (8 * instance.N))
    if result is _NO_RESULT:
        return replace(sample, status="max-matvecs")
    return _graded(sample, job.solver.outcome(result, task), equation, job.tol)


def _task(instance: Instance, job: Job, equation: Equation, history: list[Check]) -> Task:
    return Task(
        operator=equation.operator,
        c=equation.c,
        spectrum=equation.spectrum,
        tol=job.tol,
        maxmem=job.maxmem,
        max_matvecs=job.max_matvecs,
        truncation=instance.truncation_factor * job.tol,
        history=history,
    )


def _graded(sample: Sample, outcome: Outcome, equation: Equation, tol: float) -> Sample:
    """A solver's word on its own residual is not taken."""
    with equation.operator.ranks.together():
        if not np.isfinite(outcome.factor).all():
            raise ArithmeticError("the factor holds NaN or Inf")
    residual = true_residual(equation.operator, outcome.factor, equation.c)
    if not math.isfinite(residual):
        raise ArithmeticError("the factor's residual overflows")
    status, rank = status_of(residual, tol, outcome.capped), len(outcome.factor)
    return replace(sample, status=status, residual=residual, rank=rank, k=outcome.k, notes=outcome.notes)


def _warm_memory(doubles: int) -> None:
    """Touch the budget once and free it. A virtual machine hands idle pages to its host, and is slow to get
    them back; the solve still pays its own page faults."""
    np.ones(min(doubles, available_memory() // 16))


def _warm_blas(threads: int) -> None:
    """NumPy's and SciPy's BLAS each start threads and fill buffers on their first large call."""
    square = np.ones((400, 400), order="F")
    with blas_threads(threads):
        dgemm(1.0, square, square @ square)
    if threads > 1:
        time.sleep(0.15)  # those threads spin for a while before they sleep, and would slow the solve
