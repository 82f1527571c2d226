"""Options and value types that several commands share."""

import math
import os
import sys
from collections.abc import Callable
from pathlib import Path
from typing import TYPE_CHECKING, Any

import click

from lyapbench import defaults

if TYPE_CHECKING:
    from rich.console import Console


class _Count(click.ParamType):
    """A positive whole number, written as 180000, 180_000, 180,000 or 1.8e5."""

    name = "n"

    def convert(self, value: Any, param: click.Parameter | None, ctx: click.Context | None) -> int:
        head, *groups = str(value).split(",")
        try:
            number = float(head + "".join(groups)) if all(len(group) == 3 for group in groups) else math.nan
        except ValueError:
            number = math.nan
        if not (number >= 1 and number.is_integer()):
            self.fail(f"{value!r} is not a positive whole number such as 120, 180_000 or 1.8e5.", param, ctx)
        return int(number)


class _Column(_Count):
    name = "j|all"

    def convert(self, value: Any, param: click.Parameter | None, ctx: click.Context | None) -> Any:
        if str(value).strip().lower() == "all":
            return "all"
        try:
            return super().convert(value, param, ctx)
        except click.BadParameter:
            self.fail(f"{value!r} is neither a positive whole number nor 'all'.", param, ctx)


COUNT = _Count()
COLUMN = _Column()
INNER = click.Choice(defaults.INNERS)

sizes_option = click.option(
    "--N", "sizes", type=COUNT, multiple=True, help="Problem size; repeat for several.  [default: the first]"
)
source_option = click.option(
    "--source",
    metavar="NAME",
    help="Whose files, paper or morwiki; or csr for a stored Laplacian.  [default: paper]",
)
data_dir_option = click.option(
    "--data-dir",
    type=click.Path(path_type=Path),
    help="Folder of the data files.  [default: $LYAPBENCH_DATA, else the user's cache]",
)
out_option = click.option(
    "--out", type=click.Path(path_type=Path), metavar="DIR", default="results", help="Folder for the records."
)
json_option = click.option(
    "--json", "as_json", is_flag=True, help="Print one JSON record a line, and no table."
)
maxmem_option = click.option(
    "--maxmem", type=COUNT, default=defaults.MAXMEM, help="Vectors of length N that a solver may hold."
)
backend_option = click.option(
    "--backend", type=click.Choice(defaults.BACKENDS), default=defaults.BACKEND, help="Compiled, or NumPy."
)
library_backend_option = click.option(
    "--backend",
    type=click.Choice(defaults.LIBRARY_BACKENDS),
    default=defaults.LIBRARY_BACKEND,
    help="Compiled, or NumPy; auto chooses by size.",
)
threads_option = click.option("--threads", type=COUNT, help="Threads of a process.  [default: every core]")


def matrix_options(command: Callable[..., None]) -> Callable[..., None]:
    """The options that say where the user's matrices are, and how they are stored."""
    options = (
        click.option("--A", "A", metavar="F", help="A file, FILE:VARIABLE, or a variable of the argument."),
        click.option("--E", "E", metavar="F", help="The mass matrix, likewise; 'none' for the identity."),
        click.option("--B", "B", metavar="F", help="The inputs, likewise; FILE:name,name picks columns."),
        click.option("--mirror", is_flag=True, help="A and E are stored as one triangle."),
    )
    for option in reversed(options):
        command = option(command)
    return command


def output_options(command: Callable[..., None]) -> Callable[..., None]:
    """The options that say where C and D of y = C x + D u are."""
    command = click.option("--D", "D", metavar="F", help="The feedthrough, likewise; 'none' for zero.")(
        command
    )
    return click.option("--C", "C", metavar="F", help="The outputs, like --B; 'none' for Bᵀ.")(command)


def note(message: str) -> None:
    """Notes go to standard error, so that standard output holds results alone."""
    click.echo(message, err=True)


def terminal() -> "Console | None":
    """Standard error, if it is a terminal. Otherwise rich, which is slow to load, is left alone."""
    if not (sys.stderr.isatty() or {"FORCE_COLOR", "TTY_COMPATIBLE"} & set(os.environ)):
        return None
    from rich.console import Console

    console = Console(stderr=True)
    return console if console.is_terminal else None
