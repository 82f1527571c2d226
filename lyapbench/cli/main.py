"""The `lyapbench` command: finds a subcommand and turns errors into a message and an exit code."""

import atexit
import errno
import gc
import importlib
import io
import sys
from typing import Any

import click

from lyapbench.cli.launcher import leave_to_first_rank
from lyapbench.cli.options import refuse_repeats
from lyapbench.errors import DownloadError, InputError
from lyapbench.version import __version__

# The summaries stand here so that `--help` imports no command.
_SUMMARIES = {
    "run": "Run solvers on a problem and print the table.",
    "solve": "Solve your own equation and save the factor.",
    "reduce": "Reduce your own model to a small state-space model.",
    "compact": "Make a thermal model that is right at every time.",
    "export": "Save a compact model for SPICE, or as a Foster table.",
    "simulate": "Turn a table of losses into temperatures.",
    "suite": "Run a whole benchmark from a config; resumes.",
    "table": "Print tables from saved records.",
    "report": "Write an HTML page with tables and plots.",
    "list": "Show problems, sizes, solvers and data on disk.",
    "fetch": "Download a problem's data ahead of time.",
    "verify": "Check the paper's bounds against measured errors.",
}
_DISK_FULL = (errno.ENOSPC, errno.EDQUOT)


class _BadInput(click.ClickException):
    exit_code = 2


class _Commands(click.Group):
    def main(self, *args: Any, **kwargs: Any) -> Any:
        for stream in (sys.stdout, sys.stderr):  # Redirected output on Windows lacks most symbols.
            if isinstance(stream, io.TextIOWrapper):
                stream.reconfigure(errors="backslashreplace")
        atexit.register(gc.freeze)  # collecting SciPy's modules at the end takes a tenth of a second
        return super().main(*args, **kwargs)

    def list_commands(self, ctx: click.Context) -> list[str]:
        return list(_SUMMARIES)

    def get_command(self, ctx: click.Context, cmd_name: str) -> click.Command | None:
        if cmd_name not in _SUMMARIES:
            return None
        return importlib.import_module(f"lyapbench.cli.{cmd_name}").command

    def resolve_command(
        self, ctx: click.Context, args: list[str]
    ) -> tuple[str | None, click.Command | None, list[str]]:
        name, command, rest = super().resolve_command(ctx, args)
        if command and not ctx.resilient_parsing:
            refuse_repeats(command, rest, ctx)
        return name, command, rest

    def format_commands(self, ctx: click.Context, formatter: click.HelpFormatter) -> None:
        with formatter.section("Commands"):
            formatter.write_dl(list(_SUMMARIES.items()))

    def invoke(self, ctx: click.Context) -> Any:
        try:
            return super().invoke(ctx)
        except click.UsageError:
            leave_to_first_rank()
            raise
        except InputError as error:
            raise _BadInput(str(error)) from error
        except BrokenPipeError:
            raise  # click ends quietly, as `| head` expects
        except DownloadError as error:
            raise click.ClickException(str(error)) from error
        except OSError as error:
            remedy = ". Free some space, or write to another disk." * (error.errno in _DISK_FULL)
            raise click.ClickException(
                f"{error if error.filename else error.strerror or error}{remedy}"
            ) from error
        except MemoryError as error:
            raise click.ClickException("out of memory. Try a smaller problem or --maxmem.") from error
        except KeyboardInterrupt:
            click.echo("\nInterrupted.", err=True)
            ctx.exit(130)


@click.group(cls=_Commands, context_settings={"help_option_names": ["-h", "--help"], "show_default": True})
@click.version_option(__version__, prog_name="lyapbench")
def main() -> None:
    """Solve and benchmark large symmetric Lyapunov equations under a memory budget."""
