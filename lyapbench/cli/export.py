"""`lyapbench export`: a saved compact model in another format, or for one cooling."""

import time
from pathlib import Path

import click

from lyapbench.cli.compact_results import require_savable, result_options, save_and_show
from lyapbench.cli.launcher import OneVoiceCommand, require_one_process
from lyapbench.cli.small_models import FILE, destinations


@click.command("export", cls=OneVoiceCommand)
@click.argument("path", metavar="MODEL", type=FILE)
@result_options
def command(path: Path, at: dict[str, float], out: Path, plot: Path | None, as_json: bool) -> None:
    """Save a compact model as a SPICE subcircuit, a Foster table or state-space matrices.

    MODEL is a .npz or .mat file from `compact`. The mesh is not needed.

    The exit code is 1 unless the model's status is converged; it is saved all the same.
    """
    require_one_process("Start it without the launcher.")

    from lyapbench.io.destination import check_destination
    from lyapbench.models.compact.loading import load_model
    from lyapbench.models.compact.saving import SUFFIXES

    started = time.perf_counter()
    model = load_model(path)
    require_savable(model.films, at, out)
    for option, (file, suffixes) in destinations(out, SUFFIXES, plot).items():
        check_destination(file, suffixes, [path], option)
    model = model.at(**at) if at else model
    save_and_show(model, path.stem, out, plot, as_json, {"time_s": time.perf_counter() - started})
    if not model.converged:
        raise click.ClickException(
            f"the model in {path} has missed its tol. It is saved in {out} all the same. Build it again with "
            "a larger --tol or --max-matvecs."
        )
