"""Checks that jobs can run here, and loads their matrices. `run` refuses what cannot; `suite` skips it."""

from pathlib import Path

from lyapbench.bench.planning.batches import plan_run
from lyapbench.bench.planning.jobs import Batch, Job, require_budget, require_room
from lyapbench.bench.planning.settings import Settings
from lyapbench.cli.downloads import obtain_with_progress
from lyapbench.cli.runner.scoreboard import Scoreboard, wrapped_note
from lyapbench.errors import DownloadError, InputError
from lyapbench.io.atomic import ensure_writable_folder
from lyapbench.machine.ranks import ALONE, Ranks
from lyapbench.problems.instances import Instance


def prepared_run(
    settings: Settings, ranks: Ranks = ALONE, *, data_dir: Path | None, out: Path
) -> list[Batch]:
    """All that can be checked is checked before anything long starts."""
    batches = _with_installed_solvers(plan_run(settings))
    for batch in batches:
        for job in batch.jobs:
            require_room(batch.instance, job, ranks)
            require_budget(batch.instance, job)
    ensure_writable_folder(out, "--out")
    batches = [_loaded(batch, data_dir) for batch in batches]
    for batch in batches:
        for job in batch.jobs:
            require_budget(batch.instance, job)  # a spectrum may have been computed since
    return batches


def prepared_row(batch: Batch, data_dir: Path | None, board: Scoreboard) -> Batch:
    """Those of a suite's jobs on one instance that can run here."""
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


def _loaded(batch: Batch, data_dir: Path | None) -> Batch:
    instance = batch.instance.loaded(lambda file: obtain_with_progress(file, data_dir))
    if instance.spectrum is None and any(job.lambda_min_factor for job in batch.jobs):
        wrapped_note(f"Computing λmin and λmax of {instance.label}.")
        instance = instance.with_spectrum()
    return Batch(instance, batch.jobs)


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
