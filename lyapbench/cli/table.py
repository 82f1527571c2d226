"""`lyapbench table`: print tables from saved records."""

from pathlib import Path

import click

from lyapbench.bench.records import require_records
from lyapbench.cli.options import note
from lyapbench.report.tables import FORMATS, render_tables


@click.command("table")
@click.argument("paths", metavar="PATH...", nargs=-1, required=True, type=click.Path(path_type=Path))
@click.option(
    "--format",
    "table_format",
    type=click.Choice(FORMATS, case_sensitive=False),
    default="text",
    help="LaTeX needs booktabs. CSV has one row for each run.",
)
@click.option("--paper", is_flag=True, help="Put the published figures beside ours.")
def command(paths: tuple[Path, ...], table_format: str, paper: bool) -> None:
    """Print tables from saved records.

    Each PATH is a record, or a folder that is searched for records. Of repeated runs the newest counts.
    """
    click.echo(render_tables(require_records(paths, note), table_format, paper))
