"""`run` and `suite` on one machine, with a process for each solve."""

from collections.abc import Sequence
from contextlib import closing
from pathlib import Path

import click

from lyapbench.bench.measuring.interleaving import with_close_races_repeated
from lyapbench.bench.measuring.sample import Sample
from lyapbench.bench.measuring.warm_parents import BatchSampler, load_built_in_solvers
from lyapbench.bench.planning.jobs import Batch, Job
from lyapbench.bench.recording import run_key
from lyapbench.bench.records import Record
from lyapbench.bench.reference.checked_solution import NO_REFERENCE, mapped_reference
from lyapbench.cli.runner.preparation import prepared_row
from lyapbench.cli.runner.scoreboard import Scoreboard, wrapped_note
from lyapbench.errors import InputError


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
            ready = prepared_row(_unfinished(batch, finished, board), data_dir, board)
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
