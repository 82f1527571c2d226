"""`lyapbench compact`: from the thermal model in the user's files to a compact one."""

import time
from dataclasses import replace
from pathlib import Path
from typing import Any

import click

from lyapbench import defaults
from lyapbench.cli.compact_results import named_option, result_options, save_and_show, save_options
from lyapbench.cli.launcher import OneVoiceCommand, require_one_process
from lyapbench.cli.options import matrix_options, output_options
from lyapbench.cli.small_models import FILE, destinations, require_converged, solver_options, working
from lyapbench.errors import InputError


@click.command("compact", cls=OneVoiceCommand)
@click.argument("path", metavar="[INPUT]", type=FILE, required=False)
@matrix_options
@output_options
@named_option(
    "--film",
    "films",
    type=(str, str, float, float),
    metavar="NAME MATRIX LOW HIGH",
    help="A cooled surface: its matrix, like --A, and the range of its coefficient. Repeat for several.",
)
@click.option("--times", type=(float, float), metavar="FIRST LAST", help="Times that matter.  [default: all]")
@click.option(
    "--tol", metavar="T", type=float, default=defaults.COMPACT_TOL, help="Relative error of step responses."
)
@click.option("--basis", is_flag=True, help="Also save what lifts a state to the whole field.")
@result_options
@solver_options
def command(
    path: Path | None,
    films: dict[str, tuple[str, float, float]],
    solver: str,
    out: Path,
    plot: Path | None,
    as_json: bool,
    **settings: Any,
) -> None:
    """Make a compact thermal model of E x' = -(K + sum of h F) x + B u, y = C x.

    Its step responses are right to tol at every time, for every film coefficient h in its range. INPUT is as
    for `reduce`, but its A and E may also be called K and M. K may have either sign.

    The exit code is 1 unless the status is converged; the model is saved all the same.
    """
    require_one_process("Start it without the launcher.")

    from lyapbench.cli.model_files import load_model, show_notes
    from lyapbench.models.arguments import require_tol
    from lyapbench.models.compact.build import compact_model, time_range
    from lyapbench.models.compact.model import SUFFIXES, holds_matrices, require_savable
    from lyapbench.models.films import film_ranges
    from lyapbench.solvers.registry import library_solver

    library_solver(solver, "solver")
    time_range(settings["times"])
    require_tol(settings["tol"])
    ranges, options = film_ranges(films), save_options(settings)
    require_savable(out, ranges, **options)
    if settings["basis"] and out.suffix.lower() in SUFFIXES and not holds_matrices(out):
        raise InputError(f"{out} cannot hold a basis. Save the model as .npz or .mat, or leave out --basis.")
    settings["films"] = {name: film[0] for name, film in films.items()}
    full = load_model(path, settings, destinations(out, SUFFIXES, plot))
    if full.D is not None:
        raise InputError(
            f"the model has a feedthrough D ({full.sources['D']}), but a compact model is y = Cx. Use "
            "`lyapbench reduce`, which keeps D, or give --D none and add Du to the outputs yourself."
        )

    started = time.perf_counter()
    with working():
        read = {name: film._replace(matrix=full.films[name]) for name, film in ranges.items()}
        model = compact_model(full.A, full.B, full.C, E=full.E, films=read, method=solver, **settings)
    seconds = time.perf_counter() - started
    show_notes(model.notes)
    notes = [*full.notes, *model.notes]
    model = replace(model, inputs=full.inputs, outputs=full.outputs or full.inputs, notes=notes)
    facts = {"N": len(full.B), "mass": full.sources.get("E"), "checksum": full.checksum, "time_s": seconds}
    save_and_show(model, full.name, out, options, plot, as_json, facts)
    require_converged(model.status, model.notes, out, "a larger --tol or narrower --times")
