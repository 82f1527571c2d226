"""From settings to batches of jobs."""

from collections.abc import Callable, Iterable, Iterator, Sequence
from contextlib import AbstractContextManager, nullcontext
from dataclasses import replace
from functools import cache
from itertools import accumulate, product
from pathlib import Path

from lyapbench.bench.own_code import find_function
from lyapbench.bench.own_problem import names_function, own_instance
from lyapbench.bench.planning.config import Entry
from lyapbench.bench.planning.jobs import Batch, Job, require_budget
from lyapbench.bench.planning.settings import Settings
from lyapbench.bench.plugins import find_solver
from lyapbench.errors import InputError
from lyapbench.machine.threads import default_threads
from lyapbench.problems.instances import Instance, find_instances

Run = tuple[Instance, Job]
_MOST_RUNS = 100_000  # Even at a second each, these take more than a day.


def plan_run(settings: Settings) -> list[Batch]:
    """Return the batches that the options of `run` ask for."""
    _require_few_runs(settings.combinations)
    return _batches(_Planner().runs(settings, Path(), nullcontext))


def plan_suite(entries: list[Entry]) -> list[Batch]:
    """Return the batches of a suite. An error names the line of the config that caused it."""
    planner, runs = _Planner(), []
    for entry, count in zip(entries, accumulate(each.settings.combinations for each in entries), strict=True):
        with entry.blaming():
            _require_few_runs(count)
    for entry in entries:
        for instance, job in planner.runs(entry.settings, entry.folder, entry.blaming):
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


class _Planner:
    """Imports a user's function once, and calls it once for each size, however many entries name it."""

    def __init__(self) -> None:
        self._solver, self._function, self._own = (
            cache(find_solver),
            cache(find_function),
            cache(own_instance),
        )

    def runs(
        self, settings: Settings, folder: Path, blaming: Callable[[str], AbstractContextManager[object]]
    ) -> Iterator[Run]:
        with blaming("solvers"):
            solvers = [self._solver(name) for name in dict.fromkeys(settings.solvers)]
        with blaming("problem"):
            instances = self._instances(settings, folder)
        tols, factors = settings.tol or [instances[0].default_tol], settings.lambda_min_factor or [None]
        sweep = product(
            instances, *map(dict.fromkeys, (tols, settings.maxmem, factors, solvers, settings.inner))
        )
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
            # The default cap makes the same job, whether it is written out or not.
            if instance.column != "all":
                job = replace(job, max_matvecs=job.matvec_cap(instance))
            yield instance, job

    def _instances(self, settings: Settings, folder: Path) -> Sequence[Instance]:
        name, sizes, column = settings.problem, settings.N, settings.column
        if not (name and names_function(name, folder)):
            return find_instances(name, sizes, settings.source, column, settings.files, folder)
        function = self._function("problem", name)
        if not sizes or settings.source or settings.files:
            raise InputError(f"{name} is a function. Give it N, such as --N 1000, and no source or files.")
        return list(dict.fromkeys(self._own(name, function, N, column) for N in sizes))
