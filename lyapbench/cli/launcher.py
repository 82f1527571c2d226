"""Finds out whether an MPI launcher has started the command several times, so that it answers only once."""

import os

import click

from lyapbench.errors import InputError

# These give the rank and the number of ranks under Open MPI, MPICH or Intel MPI, MVAPICH, and Slurm's srun.
_VARIABLES = (
    ("OMPI_COMM_WORLD_RANK", "OMPI_COMM_WORLD_SIZE"),
    ("PMI_RANK", "PMI_SIZE"),
    ("MV2_COMM_WORLD_RANK", "MV2_COMM_WORLD_SIZE"),
    ("SLURM_PROCID", "SLURM_STEP_NUM_TASKS"),
)


def launched_as() -> tuple[int, int]:
    """Return this process's rank and the number of ranks, without loading MPI."""
    for names in _VARIABLES:
        rank, count = (os.environ.get(name, "") for name in names)
        if rank.isdecimal() and count.isdecimal() and (int(rank) > 0 or not _may_be_a_shell(names[0])):
            return int(rank), int(count)
    return 0, 1


def _may_be_a_shell(variable: str) -> bool:
    """Return whether `variable` may stem from an interactive Slurm shell, where a command runs only once.

    Such a shell is the first task of its step, so it has the variables of rank 0.
    """
    has_terminal = "SLURM_PTY_PORT" in os.environ
    if variable == "SLURM_PROCID":
        return has_terminal or "PMIX_RANK" not in os.environ
    # srun sets PMI's variables too, for a shell as for any task. Only mpiexec adds the local rank.
    return variable == "PMI_RANK" and has_terminal and "MPI_LOCALRANKID" not in os.environ


def leave_to_first_rank() -> None:
    """End all other ranks with code 0, or the launcher might kill the first before it has spoken."""
    if launched_as()[0] != 0:
        raise click.exceptions.Exit(0)


def refuse_ranks(message: str) -> None:
    """End all ranks, and let the first show `message` as an error."""
    rank, _ = launched_as()
    by_srun_alone = not any(name in os.environ for name, _ in _VARIABLES[:-1])
    if rank == 1 and by_srun_alone and _may_be_a_shell("SLURM_PROCID"):
        # The first task takes itself for a shell, and goes on alone.
        click.echo(f"Only the first task works: {message}", err=True)
    leave_to_first_rank()
    raise InputError(message)


def require_one_process(remedy: str) -> None:
    """Refuse to run under several ranks, with a message that ends in `remedy`."""
    if (count := launched_as()[1]) > 1:
        refuse_ranks(f"started under {count} MPI ranks, each of which would do the whole work. {remedy}")
