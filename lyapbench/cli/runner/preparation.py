"""Checks that jobs can run here, and loads their matrices. `run` refuses what cannot; `suite` skips it."""

from dataclasses import replace
from pathlib import Path

from lyapbench.bench.child import call_in_child, describe
from lyapbench.bench.planning.batches import plan_run
from lyapbench.bench.planning.jobs import Batch, Job, require_budget, require_room
from lyapbench.bench.planning.settings import Settings
from lyapbench.cli.downloads import obtain_with_progress
from lyapbench.cli.runner.scoreboard import Scoreboard, wrapped_note
from lyapbench.equation.equation import Equation
from lyapbench.errors import DownloadError, InputError
from lyapbench.io.atomic import ensure_writable_folder
from lyapbench.machine.ranks import ALONE, Ranks
from lyapbench.problems.instances import Instance
from lyapbench.problems.true_spectrum import computed_spectrum
from lyapbench.solvers.zolotarev import Interval


def prepared_run(
    settings: Settings, ranks: Ranks = ALONE, *, data_dir: Path | None, out: Path
) -> list[Batch]:
    """Plan and load the batches of `run`. All that can be checked is checked before anything long starts."""
    batches = _with_installed_solvers(plan_run(settings))
    for batch in batches:
        for job in batch.jobs:
            require_room(batch.instance, job, ranks)
            require_budget(batch.instance, job)
    ensure_writable_folder(out, "--out")
    batches = [_loaded(batch, data_dir, ranks) for batch in batches]
    for batch in batches:
        for job in batch.jobs:
            require_budget(batch.instance, job)  # A spectrum may have been computed since.
    return batches


def prepared_row(batch: Batch, data_dir: Path | None, board: Scoreboard) -> Batch:
    """Return those of a suite's jobs on one instance that can run here."""
    jobs = []
    for job in batch.jobs:
        if obstacle := _obstacle(batch.instance, job):
            board.skip(batch.instance, [job], obstacle)
        else:
            jobs.append(job)
    try:
        return _loaded(Batch(batch.instance, jobs), data_dir) if jobs else Batch(batch.instance, [])
    except (DownloadError, InputError, OSError) as error:
        board.skip(batch.instance, jobs, str(error))
        return Batch(batch.instance, [])


def _loaded(batch: Batch, data_dir: Path | None, ranks: Ranks = ALONE) -> Batch:
    """Return the batch with its matrices and, if a job misjudges λmin, with the true spectrum."""
    instance = batch.instance.loaded(lambda file: obtain_with_progress(file, data_dir))
    needing = [job for job in batch.jobs if job.lambda_min_factor and not job.given_spectrum]
    if instance.spectrum is not None or not needing or instance.failure:
        return Batch(instance, batch.jobs)
    wrapped_note(f"Computing λmin and λmax of {instance.label}.")
    try:
        # The runs are forked from this process, and would not inherit threads that the solves start here.
        spectrum = (
            _spectrum(instance, needing[0])
            if ranks.count > 1
            else call_in_child(_spectrum, instance, needing[0])
        )
    except Exception as error:
        raise InputError(
            f"λmin cannot be computed: {describe(error)} To give it, use --spectrum LOW HIGH."
        ) from error
    return Batch(replace(instance, spectrum=spectrum), batch.jobs)


def _spectrum(instance: Instance, job: Job) -> Interval:
    if instance.has_functions:
        raise InputError("A or E is a function.")
    A, E, B = instance.given()
    return computed_spectrum(Equation(A, B, E, backend=job.backend, threads=job.threads))


def _with_installed_solvers(batches: list[Batch]) -> list[Batch]:
    obstacles = {job.solver: job.solver.obstacle() for job in batches[0].jobs}
    for solver, obstacle in obstacles.items():
        if obstacle:
            wrapped_note(f"Skipped {solver.name}: {obstacle}")
    if all(obstacles.values()):
        raise InputError("no solver is left to run. `lyapbench list` shows those that are installed.")
    return [Batch(each.instance, [job for job in each.jobs if not obstacles[job.solver]]) for each in batches]


def _obstacle(instance: Instance, job: Job) -> str | None:
    try:
        require_room(instance, job)
    except InputError as error:
        return str(error)
    return job.solver.obstacle()
