"""One voice for a command that an MPI launcher has started several times."""

import click

from lyapbench.bench.launcher import launched_as
from lyapbench.errors import InputError


class OneVoiceCommand(click.Command):
    """Only the first rank reports bad usage."""

    def parse_args(self, ctx: click.Context, args: list[str]) -> list[str]:
        try:
            return super().parse_args(ctx, args)
        except click.UsageError:
            leave_to_first_rank()
            raise


def leave_to_first_rank() -> None:
    """The others exit with 0, or the launcher might kill the first rank before it has spoken."""
    if launched_as()[0] != 0:
        raise click.exceptions.Exit(0)


def require_one_process(remedy: str) -> None:
    if (count := launched_as()[1]) > 1:
        leave_to_first_rank()
        raise InputError(f"started under {count} MPI ranks, each of which would do the whole work. {remedy}")
