"""`lyapbench reduce`: from the model in the user's files to a small state-space model."""

import json
import math
import time
import warnings
from pathlib import Path
from typing import Any

import click

from lyapbench import defaults
from lyapbench.cli.launcher import OneVoiceCommand, require_one_process
from lyapbench.cli.options import (
    COUNT,
    INNER,
    library_backend_option,
    matrix_options,
    maxmem_option,
    note,
    output_options,
    threads_option,
)
from lyapbench.cli.progress import showing_progress
from lyapbench.errors import ConvergenceWarning

_FILE = click.Path(path_type=Path, readable=False)
_PLOT_SUFFIXES = (".svg", ".png", ".pdf")
_ARRAYS = ("A", "B", "C", "D", "hankel_singular_values", "basis")
_SCALARS = (
    "status",
    "order",
    "h2_norm",
    "largest_gain",
    "error_bound",
    "checked_error",
    "dc_error",
    "slowest_time_constant",
    "accurate_from",
    "field_error",
)


@click.command("reduce", cls=OneVoiceCommand)
@click.argument("path", metavar="[INPUT]", type=_FILE, required=False)
@matrix_options
@output_options
@click.option("--order", type=COUNT, help="States to keep.")
@click.option(
    "--tol",
    metavar="T",
    type=float,
    help="Or the least order whose bound is at most T times the largest gain.  [default: 1e-4]",
)
@click.option("--match-dc", is_flag=True, help="Keep the steady state exact.")
@click.option("--basis", is_flag=True, help="Also save what lifts a reduced state to the whole field.")
@click.option("-o", "--out", type=_FILE, required=True, help="A .mat or .npz file.")
@click.option("--plot", type=_FILE, help="A .svg, .png or .pdf file: singular values and responses.")
@click.option("--json", "as_json", is_flag=True, help="Print the result as one line of JSON.")
@maxmem_option
@click.option("--solver", metavar="NAME", default=defaults.METHOD, help="What builds the basis; auto is adi.")
@click.option("--inner", type=INNER, default=defaults.INNER, help="How shifted systems are solved.")
@library_backend_option
@threads_option
@click.option(
    "--max-matvecs",
    type=COUNT,
    help=f"Limit on products with A.  [default: {defaults.MATVECS_PER_COLUMN} an input or output]",
)
def command(
    path: Path | None, solver: str, out: Path, plot: Path | None, as_json: bool, **settings: Any
) -> None:
    """Reduce E x' = A x + B u, y = C x + D u by balanced truncation.

    INPUT is as for `solve`, and may also hold C and D. A may have either sign. The result has no E, and loads
    straight into ss(A, B, C, D).

    The exit code is 1 unless the status is converged; the model is saved all the same.
    """
    require_one_process("Start it without the launcher. For several ranks, use the library with comm=.")

    from lyapbench.cli.model_files import load_model, show_notes
    from lyapbench.io.destination import destination_writer
    from lyapbench.io.reduced_model import MODEL_SUFFIXES, write_reduced_model
    from lyapbench.library.reduce import order_and_tol, reduce_model
    from lyapbench.machine.code_cache import announcing
    from lyapbench.solvers.registry import library_solver

    library_solver(solver, "solver")
    order_and_tol(settings["order"], settings["tol"])
    plots = {"--plot": (plot, _PLOT_SUFFIXES)} if plot else {}
    model = load_model(path, settings, {"-o": (out, MODEL_SUFFIXES), **plots})

    started = time.perf_counter()
    with (
        warnings.catch_warnings(action="ignore", category=ConvergenceWarning),
        announcing(note),
        showing_progress(),
    ):
        small = reduce_model(model.A, model.B, model.C, model.D, E=model.E, method=solver, **settings)
    seconds = time.perf_counter() - started
    show_notes(small.notes)
    outputs = model.outputs or model.inputs
    result = {name: getattr(small, name) for name in _SCALARS} | {
        "inputs": model.inputs,
        "outputs": outputs,
        "notes": [*model.notes, *model.warnings.values(), *small.notes],
    }
    write_reduced_model(out, {name: getattr(small, name) for name in _ARRAYS} | result)
    if plot:
        from lyapbench.report.plots.of_reduction import reduction_figure
        from lyapbench.report.plots.saving import figure_bytes

        figure = reduction_figure(small, model.name, model.inputs, outputs)
        with destination_writer(plot) as stream:
            stream.write(figure_bytes(figure, plot.suffix.lower()[1:]))

    result |= {
        "hankel_singular_values": small.hankel_singular_values.tolist(),
        "problem": model.name,
        "N": len(model.B),
        "mass": model.sources.get("E"),
        "matvecs": small.matvecs,
        "time_s": seconds,
        "output": str(out),
        "plot": plot and str(plot),
        "checksum": model.checksum,
    }
    # JSON has no infinity, so null stands for a model whose step responses are never right.
    never = {"accurate_from": None} if small.accurate_from == math.inf else {}
    click.echo(json.dumps(result | never) if as_json else _summary(result))
    if not small.converged:
        remedy = (
            "a larger --max-matvecs" if small.status == "max-matvecs" else "a lower --order or a larger --tol"
        )
        raise click.ClickException(
            f"{small.notes[-1]} ({small.status}). The best model is saved in {out}. Try {remedy}."
        )


def _summary(result: dict[str, Any]) -> str:
    def error(name: str) -> str:
        return f"{result[name]:.2e}, or {result[name] / result['largest_gain']:.1e} of the largest gain"

    lines = {
        "status": result["status"],
        "order": f"{result['order']}, from {result['N']}",
        "largest gain": f"{result['largest_gain']:.4g}",
        "error bound": error("error_bound"),
        "checked error": error("checked_error"),
        "steady-state error": error("dc_error"),
        "slowest time constant": f"{result['slowest_time_constant']:.4g}",
        "steps right to 1%": f"from t = {late:.3g} on"
        if (late := result["accurate_from"]) < math.inf
        else "never",
        **({} if result["field_error"] is None else {"steady field error": f"{result['field_error']:.1e}"}),
        "time": f"{result['time_s']:.2f} s",
        "saved": " and ".join(filter(None, (result["output"], result["plot"]))),
    }
    return "\n".join(f"{name:<23}{value}" for name, value in lines.items())
