"""Options and value types that several commands share."""

import math
from pathlib import Path
from typing import Any

import click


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


COUNT = _Count()

sizes_option = click.option(
    "--N", "sizes", type=COUNT, multiple=True, help="Problem size; repeat for several.  [default: the first]"
)
source_option = click.option(
    "--source", metavar="NAME", help="Where the matrices come from: paper or morwiki.  [default: paper]"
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


def note(message: str) -> None:
    """Notes go to standard error, so that standard output holds results alone."""
    click.echo(message, err=True)
