"""`lyapbench table`: print tables from saved records."""

import shlex
from pathlib import Path

import click

from lyapbench.cli.options import note
from lyapbench.report.record_paths import chosen_records, own_records, published_below
from lyapbench.report.tables import FORMATS

_PAPER = "paper"  # This suite has the rows of the paper's tables.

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
    Of a subfolder called `published`, your runs are followed by the paper's tables and a line for each
    other suite.
    """
    from lyapbench.report.tables.render import render_tables  # This loads SciPy, which `--help` should not.

    published = [folder for folder in published_below(paths) if any((folder / _PAPER).glob("*.json"))]
    if solvers or table_format == "csv" or not published:
        records, left_out = chosen_records(paths, note, solvers)
        click.echo(render_tables(records, table_format, paper, left_out))
        return
    # A document gets the tables of one source and nothing else, so there the remarks go to standard error.
    remark = click.echo if table_format == "text" else note
    own, left_out = own_records(paths, note)
    suites = sorted({file.parent for folder in published for file in folder.glob("*/*.json")})
    if own:
        click.echo(render_tables(own, table_format, paper, left_out))
        remark("")
    if table_format == "text" or not own:
        suites.remove(suite := published[0] / _PAPER)
        remark(f"The published runs of the paper's experiments, from {click.format_filename(suite)}:\n")
        records, left_out = own_records([suite], note)
        click.echo(render_tables(records, table_format, paper, left_out))
        remark("")
    if suites:
        remark("Other published suites:")
    for suite in suites:
        problems = ", ".join(sorted({record.problem for record in own_records([suite], note)[0]}))
        remark(f"lyapbench table {shlex.quote(click.format_filename(suite.as_posix()))}  # {problems}")
