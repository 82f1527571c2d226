"""One timed solve in this process: set up, solve, and grade the factor."""

import time
from collections.abc import Callable
from contextlib import AbstractContextManager, suppress
from dataclasses import dataclass, field, replace

from lyapbench import defaults
from lyapbench.bench.child import describe
from lyapbench.bench.measuring.peak_memory import PeakMemory
from lyapbench.bench.measuring.warm_up import warm_memory
from lyapbench.bench.planning.jobs import Job
from lyapbench.bench.plugins import OutOfMatvecs
from lyapbench.bench.reference.checked_solution import NO_REFERENCE, ErrorFigure, Reference
from lyapbench.equation.equation import Equation
from lyapbench.errors import InputError, NotEnoughMemory
from lyapbench.machine.ranks import ALONE, Ranks
from lyapbench.machine.threads import blas_threads
from lyapbench.problems.instances import Instance
from lyapbench.solvers.final_grade import final_grade
from lyapbench.solvers.request import Check, Request


@dataclass(frozen=True, kw_only=True)
class Sample:
    """A sample is what is known of one solve. One that is still going reads as if it timed out now."""

    status: str = "timeout"
    setup_s: float | None = None
    matvecs: int | None = None
    history: list[Check] = field(default_factory=list)
    seconds: float | None = None
    peak_vectors: float | None = None
    total_vectors: float | None = None
    method: str | None = None
    inner: str | None = None
    k: int | None = None
    solves: int | None = None
    rank: int | None = None
    residual: float | None = None
    unweighted_residual: float | None = None
    error_figure: ErrorFigure = field(default_factory=ErrorFigure)
    notes: list[str] = field(default_factory=list)
    error: str | None = None
    bad_input: bool = False  # The error was an InputError.
    too_large: bool = False  # The error was a refusal for lack of memory.

    def failed(self, error: BaseException) -> "Sample":
        return replace(
            self,
            status="failed",
            error=describe(error),
            bad_input=isinstance(error, InputError),
            too_large=isinstance(error, NotEnoughMemory),
        )


# This callback is told the phase that a solve is in, and what is known of it.
OnProgress = Callable[[str, Sample], None]
# A guard surrounds the solve alone. Its argument, which any thread may call, gives the sample so far.
Guard = Callable[[Callable[[], Sample]], AbstractContextManager[None]]


def measure(
    instance: Instance, job: Job, guard: Guard, reference: Reference = NO_REFERENCE, ranks: Ranks = ALONE
) -> Sample:
    """Set up, solve and grade `job` once, in a process that has had its `warm_up`.

    `guard` surrounds the solve, and `reference` gives the error of X. Collective.
    """
    A, E, B = instance.given(ranks)
    with PeakMemory() as setup_peak, blas_threads(1):
        ranks.gather(None)  # All ranks start together.
        started = time.perf_counter()
        equation = Equation(A, B, E, backend=job.backend, threads=job.threads, ranks=ranks)
        job.solver.set_up(equation)
        setup_s = max(ranks.gather(time.perf_counter() - started))
    history, answer = list[Check](), None

    def so_far() -> Sample:
        matvecs = None if job.solver.is_peer else equation.matvecs
        return Sample(setup_s=setup_s, matvecs=matvecs, history=list(history), notes=list(equation.notes))

    warm_memory(equation.rows * min(job.maxmem + 8, instance.N))
    with PeakMemory() as peak:
        ranks.gather(None)
        with guard(so_far):
            started = time.perf_counter()
            request = _request(instance, job, equation, history)
            with suppress(OutOfMatvecs):
                answer = job.solver.solve(request)
            seconds = time.perf_counter() - started

    seconds = max(ranks.gather(seconds))
    if seconds > job.timeout:
        return so_far()
    sample = replace(
        so_far(),
        seconds=seconds,
        peak_vectors=ranks.total(peak.bytes) / (8 * instance.N),
        total_vectors=ranks.total(peak.bytes_since(setup_peak)) / (8 * instance.N),
    )
    if answer is None:
        return replace(sample, status="max-matvecs")
    # These come before the grader overwrites the factor.
    rank, error_figure = len(answer.factor), reference.error_of(equation, answer.factor, job.tol)
    final = final_grade(request, answer, independently=True, true_error=error_figure.relative_error)
    return replace(
        sample,
        status=final.status,
        residual=final.residual,
        unweighted_residual=final.unweighted_residual,
        error_figure=error_figure,
        method=answer.method,
        inner=answer.inner,
        solves=answer.solves,
        rank=rank,
        k=answer.k,
        notes=final.notes,
    )


def _request(instance: Instance, job: Job, equation: Equation, history: list[Check]) -> Request:
    return Request(
        equation=equation,
        spectrum=job.spectrum(instance),
        tol=job.tol,
        maxmem=job.maxmem,
        max_matvecs=job.matvec_cap(instance),
        inner=job.inner or defaults.INNER,
        truncation=instance.truncation_factor * job.tol,
        history=history,
    )
