"""From settings to batches of jobs."""

from collections.abc import Callable, Iterable, Iterator
from contextlib import AbstractContextManager, nullcontext
from dataclasses import replace
from functools import cache
from itertools import accumulate, product
from pathlib import Path

from lyapbench.bench.planning.config import Entry
from lyapbench.bench.planning.jobs import Batch, Job, require_budget
from lyapbench.bench.planning.settings import Settings
from lyapbench.bench.plugins import find_solver
from lyapbench.errors import InputError
from lyapbench.machine.threads import default_threads
from lyapbench.problems.instances import Instance, find_instances
from lyapbench.solvers.solver import Solver

Run = tuple[Instance, Job]
_MOST_RUNS = 100_000  # Even at a second each, these take more than a day.


def plan_run(settings: Settings) -> list[Batch]:
    """Return the batches that the options of `run` ask for."""
    _require_few_runs(settings.combinations)
    return _batches(_runs(settings, Path(), find_solver, nullcontext))


def plan_suite(entries: list[Entry]) -> list[Batch]:
    """Return the batches of a suite. An error names the line of the config that caused it."""
    find, runs = cache(find_solver), []
    for entry, count in zip(entries, accumulate(each.settings.combinations for each in entries), strict=True):
        with entry.blaming():
            _require_few_runs(count)
    for entry in entries:
        for instance, job in _runs(entry.settings, entry.folder, find, entry.blaming):
            with entry.blaming("lambda_min_factor"):
                job.spectrum(instance)
            with entry.blaming("maxmem"):
                require_budget(instance, job)
            runs.append((instance, job))
    return _batches(runs)


def _require_few_runs(count: int) -> None:
    if count > _MOST_RUNS:
        raise InputError(
            f"this makes {count:,} runs, and the limit is {_MOST_RUNS:,}. Every combination of the values is "
            "run, so sweep over fewer of them at once."
        )


def _batches(runs: Iterable[Run]) -> list[Batch]:
    """Runs on the same instance share a batch. A job that is named twice counts once."""
    planned: dict[Instance, dict[Job, Job]] = {}
    for instance, job in runs:
        jobs, once = planned.setdefault(instance, {}), replace(job, repeats=1)
        jobs[once] = max(jobs.get(once, job), job, key=lambda each: each.repeats)
    return [Batch(instance, list(jobs.values())) for instance, jobs in planned.items()]


def _runs(
    settings: Settings,
    folder: Path,
    find: Callable[[str], Solver],
    blaming: Callable[[str], AbstractContextManager[object]],
) -> Iterator[Run]:
    with blaming("solvers"):
        solvers = [find(name) for name in dict.fromkeys(settings.solvers)]
    with blaming("problem"):
        instances = find_instances(
            settings.problem,
            settings.N,
            settings.source,
            settings.column,
            settings.files,
            folder,
        )
    tols, factors = settings.tol or [instances[0].default_tol], settings.lambda_min_factor or [None]
    sweep = product(instances, *map(dict.fromkeys, (tols, settings.maxmem, factors, solvers, settings.inner)))
    for instance, tol, maxmem, factor, solver, inner in sweep:
        with blaming("run"):
            job = Job(
                solver=solver,
                tol=tol,
                maxmem=maxmem,
                inner=inner if solver.takes_inner else None,
                lambda_min_factor=None if factor == 1 and instance.is_stencil else factor,
                threads=settings.threads or default_threads(),
                backend=settings.backend,
                max_matvecs=settings.max_matvecs,
                timeout=settings.timeout,
                repeats=settings.repeats or 1,
                given_spectrum=settings.spectrum,
                may_repeat=settings.repeats is None,
            )
        if instance.column != "all":  # The default cap makes the same job, whether it is written out or not.
            job = replace(job, max_matvecs=job.matvec_cap(instance))
        yield instance, job
