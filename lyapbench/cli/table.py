"""`lyapbench table`: print tables from saved records."""

from pathlib import Path

import click

from lyapbench.cli.options import note
from lyapbench.report.record_paths import chosen_records
from lyapbench.report.tables import FORMATS

solver_option = click.option(
    "--solver",
    "solvers",
    metavar="NAME",
    multiple=True,
    help="Keep only this solver; repeat for several. Plots draw the first one boldest.",
)


@click.command("table")
@click.argument("paths", metavar="PATH...", nargs=-1, required=True, type=click.Path(path_type=Path))
@click.option(
    "--format",
    "table_format",
    type=click.Choice(FORMATS, case_sensitive=False),
    default="text",
    help="LaTeX needs booktabs. CSV has a row for each record.",
)
@click.option(
    "--paper", is_flag=True, help="Count the solve alone, as the paper does, and show the authors' figures."
)
@solver_option
def command(paths: tuple[Path, ...], table_format: str, paper: bool, solvers: tuple[str, ...]) -> None:
    """Print tables from saved records.

    Each PATH is a record, or a folder that is searched for records. Of repeated runs the newest counts.
    A subfolder called `published` is read only if you name it or there is nothing else.
    """
    records, left_out = chosen_records(paths, note, solvers)

    from lyapbench.report.tables.render import render_tables  # This loads SciPy, which `--help` should not.

    click.echo(render_tables(records, table_format, paper, left_out=left_out))
