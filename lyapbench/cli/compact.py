"""`lyapbench compact`: from the thermal model in the user's files to a compact one."""

from dataclasses import replace
from pathlib import Path
from typing import Any

import click

from lyapbench import defaults
from lyapbench.cli.compact_results import named_option, result_options, save_and_show, save_options
from lyapbench.cli.launcher import require_one_process
from lyapbench.cli.model_commands import computed, load_model, require_converged
from lyapbench.cli.options import FILE, matrix_options, output_options, projection_options
from lyapbench.errors import InputError


@click.command("compact")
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
@projection_options
def command(
    path: Path | None,
    films: dict[str, tuple[str, float, float]],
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

    from lyapbench.models.arguments import require_tol
    from lyapbench.models.compact.build import compact_model, time_range
    from lyapbench.models.compact.model import SUFFIXES, holds_matrices, require_savable
    from lyapbench.models.films import film_ranges
    from lyapbench.solvers.registry import library_solver

    library_solver(settings["method"], "solver")
    time_range(settings["times"])
    require_tol(settings["tol"])
    ranges, options = film_ranges(films), save_options(settings)
    require_savable(out, ranges, **options)
    if settings["basis"] and out.suffix.lower() in SUFFIXES and not holds_matrices(out):
        raise InputError(f"{out} cannot hold a basis. Save the model as .npz or .mat, or leave out --basis.")
    settings["films"] = {name: film[0] for name, film in films.items()}
    full = load_model(path, settings, out, SUFFIXES, plot)
    if full.D is not None:
        raise InputError(
            f"the model has a feedthrough D ({full.sources['D']}), but a compact model is y = Cx. Use "
            "`lyapbench reduce`, which keeps D, or give --D none and add Du to the outputs yourself."
        )

    read = {name: film._replace(matrix=full.films[name]) for name, film in ranges.items()}
    model, facts = computed(compact_model, full, full.C, films=read, **settings)
    model = replace(model, inputs=full.inputs, outputs=full.outputs or full.inputs, notes=facts["notes"])
    save_and_show(model, out, options, plot, as_json, facts)
    require_converged(model.status, model.notes, out, "a larger --tol or narrower --times")
