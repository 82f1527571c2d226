"""`lyapbench reduce`: from the model in the user's files to a small state-space model."""

import math
from pathlib import Path
from typing import Any

import click

from lyapbench.cli.launcher import require_one_process
from lyapbench.cli.model_commands import computed, load_model, require_converged, summary, write_plot
from lyapbench.cli.options import (
    COUNT,
    FILE,
    json_line,
    matrix_options,
    output_options,
    projection_options,
    result_json_option,
)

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


@click.command("reduce")
@click.argument("path", metavar="[INPUT]", type=FILE, required=False)
@matrix_options
@output_options
@click.option("--order", type=COUNT, help="States to keep.")
@click.option(
    "--tol",
    metavar="T",
    type=float,
    help="Or the least order whose bound is at most T times the largest gain.  "
    "[default: 1e-4, and step responses right to 1%]",
)
@click.option("--match-dc", is_flag=True, help="Keep the steady state exact.")
@click.option("--basis", is_flag=True, help="Also save what lifts a reduced state to the whole field.")
@click.option("-o", "--out", type=FILE, required=True, help="A .mat or .npz file.")
@click.option("--plot", type=FILE, help="A .svg, .png or .pdf file: singular values and responses.")
@result_json_option
@projection_options
def command(path: Path | None, out: Path, plot: Path | None, as_json: bool, **settings: Any) -> None:
    """Reduce E x' = A x + B u, y = C x + D u by balanced truncation.

    INPUT is as for `solve`, and may also hold C and D. A may have either sign. The result has no E, and loads
    straight into ss(A, B, C, D).

    The exit code is 1 unless the status is converged; the model is saved all the same.
    """
    require_one_process("Start it without the launcher. For several ranks, use the library with comm=.")

    from lyapbench.models.reduce.model import order_and_tol, reduce_model
    from lyapbench.models.saved import MODEL_SUFFIXES, write_model
    from lyapbench.solvers.registry import library_solver

    library_solver(settings["method"], "solver")
    order_and_tol(settings["order"], settings["tol"])
    model = load_model(path, settings, out, MODEL_SUFFIXES, plot)
    small, facts = computed(reduce_model, model, model.C, model.D, **settings)
    outputs = model.outputs or model.inputs
    result = {name: getattr(small, name) for name in _SCALARS}
    result |= {"inputs": model.inputs, "outputs": outputs, "notes": facts["notes"]}
    write_model(out, {name: getattr(small, name) for name in _ARRAYS} | result | {"format_version": 1})
    if plot:
        from lyapbench.models.reduce.plot import reduction_figure

        write_plot(plot, reduction_figure(small, model.name, model.inputs, outputs))

    result |= facts | {
        "hankel_singular_values": small.hankel_singular_values.tolist(),
        "matvecs": small.matvecs,
        "output": str(out),
        "plot": plot and str(plot),
    }
    click.echo(json_line(result) if as_json else _summary(result))
    require_converged(small.status, small.notes, out, "a lower --order, a larger --tol, or `compact`")


def _summary(result: dict[str, Any]) -> str:
    def error(name: str) -> str:
        return f"{result[name]:.2e}, or {result[name] / result['largest_gain']:.1e} of the largest gain"

    lines = {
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
    }
    return summary(lines, result)
