"""`lyapbench report`: write one HTML page with tables and plots."""

from pathlib import Path

import click

from lyapbench.cli.options import note
from lyapbench.cli.table import solver_option
from lyapbench.errors import InputError
from lyapbench.io.destination import atomic_writer, ensure_writable_folder
from lyapbench.report.record_paths import chosen_records


@click.command("report")
@click.argument("paths", metavar="PATH...", nargs=-1, required=True, type=click.Path(path_type=Path))
@click.option(
    "-o", "--out", type=click.Path(path_type=Path), default="report.html", help="The page to write."
)
@click.option(
    "--plots", "plot_folder", metavar="DIR", type=click.Path(path_type=Path), help="Also save each plot here."
)
@click.option(
    "--plot-format",
    "plot_formats",
    type=click.Choice(("pdf", "svg", "png"), case_sensitive=False),
    multiple=True,
    help="Format of the saved plots; repeat for several.  [default: pdf]",
)
@solver_option
def command(
    paths: tuple[Path, ...],
    out: Path,
    plot_folder: Path | None,
    plot_formats: tuple[str, ...],
    solvers: tuple[str, ...],
) -> None:
    """Write one self-contained HTML page with tables and plots.

    Each PATH is a record, or a folder that is searched for records. Of repeated runs the newest counts.
    A subfolder called `published` is read only if you name it or there is nothing else.
    """
    if plot_formats and plot_folder is None:
        raise InputError("--plot-format needs a folder for the plots. Add --plots DIR.")
    # The suffix keeps a slip such as `-o results/*.json` from overwriting a record.
    if out.is_dir() or out.suffix.lower() not in (".html", ".htm"):
        raise InputError(f"{out} is not a name for an HTML file. Give -o one such as report.html.")
    records, left_out = chosen_records(paths, note, solvers)
    ensure_writable_folder(out.parent, "-o")
    if plot_folder is not None:
        ensure_writable_folder(plot_folder, "--plots")

    # These load matplotlib, which `--help` and bad input should not wait for.
    from lyapbench.report.page.html import Page
    from lyapbench.report.plots.saving import save_plots

    page = Page(records, left_out, boldest=solvers[0] if solvers else None)
    with atomic_writer(out) as stream:
        stream.write(page.html().encode())
    note(f"Wrote {click.format_filename(out)}.")
    if plot_folder is not None:
        saved = save_plots(page.plots, plot_folder, plot_formats or ("pdf",))
        note(f"Wrote {len(saved)} plot files in {click.format_filename(plot_folder)}.")
