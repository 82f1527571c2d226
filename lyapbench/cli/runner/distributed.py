"""`run --mpi`: all ranks solve, and the first one plans, prints and saves."""

from collections.abc import Callable, Sequence
from functools import partial
from pathlib import Path
from typing import TYPE_CHECKING

import click
from msgspec.structs import replace

from lyapbench.bench.child import describe
from lyapbench.bench.measuring.interleaving import interleaved
from lyapbench.bench.measuring.sample import Sample
from lyapbench.bench.planning.jobs import Batch, Job
from lyapbench.bench.planning.settings import Settings
from lyapbench.bench.reference.checked_solution import NO_REFERENCE, Reference, reference_for
from lyapbench.cli.launcher import launched_as, leave_to_first_rank, refuse_ranks
from lyapbench.cli.options import note
from lyapbench.cli.runner.scoreboard import Scoreboard, wrapped_note
from lyapbench.errors import InputError
from lyapbench.machine.ranks import Ranks
from lyapbench.machine.threads import core_share, default_threads
from lyapbench.problems.instances import Instance
from lyapbench.solvers.registry import SOLVERS

if TYPE_CHECKING:
    from lyapbench.bench.measuring.on_ranks import World


def run_on_ranks(
    settings: Settings,
    prepare: Callable[[Settings, Ranks], list[Batch]],
    with_error: bool,
    out: Path,
    as_json: bool,
) -> None:
    """Run `settings` on all ranks. `prepare` plans and loads the batches on the first. Collective."""
    world = _join_world()
    ranks = world.ranks
    board = Scoreboard(out, as_json, ranks.count)
    try:
        _require_able(settings.solvers)
        settings = replace(settings, threads=_threads(settings.threads, ranks))
        for batch in ranks.from_root(partial(prepare, settings, ranks)):
            if batch.instance.failure:
                raise InputError(batch.instance.failure)
            if batch.instance.has_functions:
                raise InputError("under --mpi, a problem must return A and E as matrices, not as functions.")
            ranks.from_root(partial(board.begin, batch))
            reference = _reference(batch, board, ranks) if with_error else NO_REFERENCE
            take = partial(_take_sample, world, board, batch.instance, reference)
            for job, samples in interleaved(batch.jobs, take):
                ranks.from_root(partial(board.finish, batch.instance, job, samples))
    except (Exception, KeyboardInterrupt) as error:
        _end_all(world, board, error)
    board.close()


def _join_world() -> "World":
    try:
        from lyapbench.bench.measuring.on_ranks import World
    except (ImportError, RuntimeError) as error:  # mpi4py raises the second if it finds no MPI library.
        leave_to_first_rank()
        raise InputError(
            f"--mpi cannot load MPI ({str(error).splitlines()[0]}). Install lyapbench's extra `mpi`, and "
            "load your cluster's MPI or `pip install mpich`."
        ) from error
    world = World()
    if world.ranks.count == 1 < launched_as()[1]:
        refuse_ranks(
            f"the launcher started {launched_as()[1]} ranks, but MPI sees only one. Use the mpiexec that "
            "belongs to the MPI library which mpi4py loads."
        )
    return world


def _require_able(names: tuple[str, ...]) -> None:
    able = [name for name, solver in SOLVERS.items() if solver.under_mpi]
    for name in names:
        if name not in able:
            raise InputError(f"the solver {name!r} does not run under --mpi. Choose from: {', '.join(able)}.")


def _threads(asked: int | None, ranks: Ranks) -> int:
    """Return the number of threads, which is the same on all ranks. Collective."""
    threads = min(ranks.gather(min(asked, core_share(ranks)) if asked else default_threads(ranks)))
    if ranks.rank == 0 and threads < (asked or 0):
        wrapped_note(f"--threads {asked} became {threads}, each rank's share of the cores.")
    return threads


def _reference(batch: Batch, board: Scoreboard, ranks: Ranks) -> Reference:
    """Compute the reference, of which each rank keeps its own rows. Collective."""
    ranks.from_root(partial(board.await_step, "computing the reference"))
    return reference_for(batch.instance, batch.jobs, ranks)


def _take_sample(
    world: "World",
    board: Scoreboard,
    instance: Instance,
    reference: Reference,
    job: Job,
    repeat: int,
    upcoming: Sequence[Job],
) -> Sample:
    def on_stuck(sample: Sample) -> None:
        board.finish(instance, job, [sample])
        board.close()
        note("Error: a rank did not stop at the timeout, so all ranks are ended.")

    show = board.progress(job, repeat) if world.ranks.rank == 0 else lambda phase, sample: None
    return world.measure(instance, job, reference, show, on_stuck)


def _end_all(world: "World", board: Scoreboard, error: BaseException) -> None:
    """End the command on all ranks.

    The lowest failed rank prints the error. Ranks that did not fail are waiting for it, and must be aborted.
    """
    rank, failed = world.ranks.rank, world.fellow_failures()
    interrupted, everywhere = isinstance(error, KeyboardInterrupt), len(failed) == world.ranks.count
    exit_code = 130 if interrupted else 2 if isinstance(error, InputError) else 1
    speaks = rank == min(failed)
    try:
        if speaks:
            board.close()
            place = "" if everywhere else f" on rank {rank}"
            note("Interrupted." if interrupted else f"Error{place}: {describe(error)}")
    finally:
        if not everywhere:
            world.abort(exit_code, wait=not speaks)
    raise click.exceptions.Exit(exit_code if speaks else 0)
