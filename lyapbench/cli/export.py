"""`lyapbench export`: a saved compact model in another format, or for one cooling."""

import time
from pathlib import Path
from typing import Any

import click

from lyapbench.cli.compact_results import require_converged_model, result_options, save_and_show
from lyapbench.cli.launcher import require_one_process
from lyapbench.cli.model_commands import check_outputs
from lyapbench.cli.options import FILE


@click.command("export")
@click.argument("path", metavar="MODEL", type=FILE)
@result_options
def command(path: Path, out: Path, plot: Path | None, as_json: bool, **options: Any) -> None:
    """Save a compact model as a SPICE subcircuit, a Foster table or state-space matrices.

    MODEL is a .npz or .mat file from `compact`. The mesh is not needed.

    The exit code is 1 unless the model's status is converged; it is saved all the same.
    """
    require_one_process("Start it without the launcher.")

    from lyapbench.models.compact.loading import load_model
    from lyapbench.models.compact.model import SUFFIXES

    started = time.perf_counter()
    model = load_model(path)
    check_outputs(out, SUFFIXES, plot, [path])
    facts = {"problem": path.stem, "time_s": time.perf_counter() - started}
    save_and_show(model, out, options, plot, as_json, facts)
    require_converged_model(model, path, out)
