"""Options and value types that several commands share."""

import json
import math
import os
import sys
from collections.abc import Callable, Mapping
from functools import reduce
from pathlib import Path
from typing import TYPE_CHECKING, Any

import click

from lyapbench import defaults
from lyapbench.cli.launcher import leave_to_first_rank
from lyapbench.errors import InputError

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


FILE = click.Path(path_type=Path, readable=False)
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
result_json_option = click.option(
    "--json", "as_json", is_flag=True, help="Print the result as one line of JSON."
)
maxmem_option = click.option(
    "--maxmem", type=COUNT, default=defaults.MAXMEM, help="Vectors of length N that a solver may hold."
)
backend_option = click.option(
    "--backend", type=click.Choice(defaults.BACKENDS), default=defaults.BACKEND, help="Compiled, or NumPy."
)
threads_option = click.option("--threads", type=COUNT, help="Threads of a process.  [default: every core]")


def _distinct(ctx: click.Context, param: click.Parameter, values: tuple[str, ...]) -> Any:
    """Return None, the one value, or a tuple of several. A value that is given twice counts once."""
    distinct = tuple(dict.fromkeys(values))
    return distinct if len(distinct) > 1 else next(iter(distinct), None)


def _ports_option(letter: str, text: str) -> Callable[[Any], Any]:
    return click.option(
        f"--{letter}", letter, metavar="F", multiple=True, callback=_distinct, help=f"{text} Repeat to join."
    )


def refuse_repeats(command: click.Command, args: list[str], ctx: click.Context) -> None:
    """Refuse `args` if they give two different values to an option of `command` that takes one.

    Click would keep the last value without a word. So the arguments are first parsed by a copy of the command
    whose options all collect their values.
    """
    options = [param for param in command.params if isinstance(param, click.Option)]
    valued = [option for option in options if not (option.is_flag or option.count)]
    copy = click.Command(
        command.name,
        params=[
            click.Option([str(each.name), *each.opts], multiple=True, nargs=each.nargs) for each in valued
        ],
        context_settings={"ignore_unknown_options": True, "allow_extra_args": True},
    )
    given = copy.make_context(command.name, list(args), resilient_parsing=True).params
    for option in valued:
        texts = list(given.get(str(option.name)) or ())
        if option.multiple or len(texts) < 2:
            continue
        first, *others = (option.type_cast_value(ctx, text) for text in texts)
        for text, value in zip(texts[1:], others, strict=True):
            if value != first:
                leave_to_first_rank()
                raise InputError(
                    f"{max(option.opts, key=len)} is given as {texts[0]!r} and as {text!r}, but takes one "
                    "value. Leave one of them out."
                )


def stacked(*options: Callable[[Any], Any]) -> Callable[[Any], Any]:
    """Return one decorator that adds these options, which --help then lists in this order."""
    return lambda command: reduce(lambda added, option: option(added), reversed(options), command)


def solver_options(about_solver: str, counted: str) -> Callable[[Any], Any]:
    """Return the options that steer the library's solvers. `counted` ends the default of the cap."""
    return stacked(
        maxmem_option,
        click.option("--solver", "method", metavar="NAME", default=defaults.METHOD, help=about_solver),
        click.option("--inner", type=INNER, default=defaults.INNER, help="How shifted systems are solved."),
        click.option(
            "--backend",
            type=click.Choice(defaults.LIBRARY_BACKENDS),
            default=defaults.LIBRARY_BACKEND,
            help="Compiled, or NumPy; auto chooses by size.",
        ),
        threads_option,
        click.option(
            "--max-matvecs",
            type=COUNT,
            help=f"Limit on products with A.  [default: {defaults.MATVECS_PER_COLUMN} {counted}]",
        ),
    )


matrix_options = stacked(
    click.option("--A", "A", metavar="F", help="A file, FILE:VARIABLE, or a variable of the argument."),
    click.option("--E", "E", metavar="F", help="The mass matrix, likewise; 'none' for the identity."),
    _ports_option("B", "The inputs, likewise; FILE:name,name picks columns."),
    click.option("--mirror", is_flag=True, help="A and E are stored as one triangle."),
    click.option("--nodes", metavar="F", help="The node of each row of A, such as a .mapping or .dof file."),
    click.option("--count-from", type=click.Choice([0, 1]), help="The first row's number in lists."),
)
output_options = stacked(
    _ports_option("C", "The outputs, like --B; 'none' for B transposed."),
    click.option("--D", "D", metavar="F", help="The feedthrough, likewise; 'none' for zero."),
)
projection_options = stacked(
    click.option(
        "--insulated", is_flag=True, help="No heat leaves where a row of A sums to zero within its digits."
    ),
    click.option("--exact", is_flag=True, help="A's entries are exact, however few digits they have."),
    solver_options("What builds the basis; auto is adi.", "an input or output"),
)


def note(message: str) -> None:
    """Print a note to standard error, so that standard output holds results alone."""
    click.echo(message, err=True)


def terminal() -> "Console | None":
    """Return a console on standard error if that is a terminal. Only then is rich, which is slow, loaded."""
    if not (sys.stderr.isatty() or {"FORCE_COLOR", "TTY_COMPATIBLE"} & set(os.environ)):
        return None
    from rich.console import Console

    console = Console(stderr=True)
    return console if console.is_terminal else None


def json_line(result: Mapping[str, Any]) -> str:
    """Return the result as strict JSON, which has no infinity, so that null stands for it."""

    def finite(value: Any) -> Any:
        if isinstance(value, list | tuple):
            return list(map(finite, value))
        return None if isinstance(value, float) and not math.isfinite(value) else value

    return json.dumps({key: finite(value) for key, value in result.items()})
