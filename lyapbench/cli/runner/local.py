"""`run` and `suite` on one machine, with a process for each solve.

`run` refuses what cannot run here, and `suite` skips it.
"""

from collections.abc import Sequence
from contextlib import closing
from dataclasses import replace
from pathlib import Path

import click

from lyapbench.bench.child import call_in_child, describe
from lyapbench.bench.measuring.interleaving import with_close_races_repeated
from lyapbench.bench.measuring.sample import Sample
from lyapbench.bench.measuring.warm_parents import BatchSampler, load_built_in_solvers
from lyapbench.bench.planning.batches import plan_run
from lyapbench.bench.planning.jobs import Batch, Job, require_budget, require_room
from lyapbench.bench.planning.settings import Settings
from lyapbench.bench.recording import run_key
from lyapbench.bench.records import Record
from lyapbench.bench.reference.checked_solution import NO_REFERENCE, mapped_reference
from lyapbench.cli.downloads import obtain_with_progress
from lyapbench.cli.runner.scoreboard import Scoreboard, wrapped_note
from lyapbench.equation.equation import Equation
from lyapbench.errors import DownloadError, InputError
from lyapbench.io.destination import ensure_writable_folder
from lyapbench.machine.ranks import ALONE, Ranks
from lyapbench.problems.instances import Instance
from lyapbench.problems.true_spectrum import computed_spectrum
from lyapbench.solvers.zolotarev import Interval


def run_locally(batches: list[Batch], with_error: bool, out: Path, as_json: bool) -> None:
    """Run the batches for `run`.

    Bad input ends the command, unless a user's function made it, which may do better at another size.
    A factorisation that is too large costs only its own run.
    """
    with closing(Scoreboard(out, as_json)) as board:
        for batch in batches:
            board.begin(batch)
            _measure(batch, with_error, board, ends_on_bad_input=batch.instance.source != "function")
    if not board.records:
        raise InputError("no run can be made on this machine, for the reasons above.")
    if board.any_failed:
        raise click.exceptions.Exit(1)


def run_suite(
    batches: list[Batch],
    finished: dict[str, Record],
    data_dir: Path | None,
    with_error: bool,
    out: Path,
    as_json: bool,
) -> None:
    """Run the batches for `suite`.

    The `finished` runs are kept, and those that cannot run here are skipped.
    """
    with closing(Scoreboard(out, as_json)) as board:
        for batch in batches:
            board.begin(batch)
            ready = _prepared_row(_unfinished(batch, finished, board), data_dir, board)
            _measure(ready, with_error, board, ends_on_bad_input=False)
    if board.any_failed:
        raise click.exceptions.Exit(1)


def _unfinished(batch: Batch, finished: dict[str, Record], board: Scoreboard) -> Batch:
    """Return the jobs that have no record yet. The records of the other jobs go on the board."""
    missing = []
    for job in batch.jobs:
        if record := finished.get(run_key(batch.instance, job)):
            board.records.append(record)
        else:
            missing.append(job)
    if done := len(batch.jobs) - len(missing):
        wrapped_note(f"{done} of {len(batch.jobs)} runs are already done.", "  ")
    return Batch(batch.instance, missing)


def _measure(batch: Batch, with_error: bool, board: Scoreboard, *, ends_on_bad_input: bool) -> None:
    """Time the jobs, and put them on the board. One that is refused for lack of memory is skipped."""
    able = []
    for job in batch.jobs:
        if batch.instance.failure:
            board.finish(batch.instance, job, [Sample(status="failed", error=batch.instance.failure)])
        elif job.solver.is_peer and batch.instance.has_functions:
            board.skip(
                batch.instance, [job], "it needs the entries of A and E, and the problem gives a function."
            )
        else:
            able.append(job)
    if not able:
        return
    batch = Batch(batch.instance, able)
    board.await_step("loading the solvers")
    load_built_in_solvers(batch)
    reference = NO_REFERENCE
    if with_error:
        board.await_step("computing the reference")
        reference = mapped_reference(batch.instance, batch.jobs)

    def take(job: Job, repeat: int, upcoming: Sequence[Job]) -> Sample:
        return sampler.take(job, upcoming, board.progress(job, repeat))

    with closing(BatchSampler(batch, reference)) as sampler:
        for job, samples in with_close_races_repeated(batch.jobs, take):
            if samples[-1].too_large:
                board.skip(batch.instance, [job], str(samples[-1].error))
            elif samples[-1].bad_input and ends_on_bad_input:
                raise InputError(samples[-1].error)
            else:
                board.finish(batch.instance, job, samples)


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


def _prepared_row(batch: Batch, data_dir: Path | None, board: Scoreboard) -> Batch:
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
