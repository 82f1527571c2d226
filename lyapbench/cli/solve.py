"""`lyapbench solve`: solve the equation in the user's files and save the factor."""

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
    COLUMN,
    COUNT,
    INNER,
    library_backend_option,
    matrix_options,
    maxmem_option,
    note,
    threads_option,
)
from lyapbench.cli.progress import showing_progress
from lyapbench.errors import ConvergenceWarning


@click.command("solve", cls=OneVoiceCommand)
@click.argument("path", metavar="[INPUT]", type=click.Path(path_type=Path, readable=False), required=False)
@matrix_options
@click.option("--column", type=COLUMN, default="all", help="A column of B, counted from 1, or all.")
@click.option(
    "--tol",
    metavar="T",
    default=defaults.TOL,
    help="Bounds the residual and, for auto, adi and adaptive, the error of X.",
)
@maxmem_option
@click.option("--solver", metavar="NAME", default=defaults.METHOD, help="`lyapbench list` shows the others.")
@click.option("--inner", type=INNER, default=defaults.INNER, help="How shifted systems are solved.")
@library_backend_option
@threads_option
@click.option(
    "--max-matvecs",
    type=COUNT,
    help=f"Limit on products with A.  [default: {defaults.MATVECS_PER_COLUMN} a column]",
)
@click.option(
    "-o",
    "--out",
    type=click.Path(path_type=Path, readable=False),
    required=True,
    help="A .npz, .mat or .mtx file.",
)
@click.option("--json", "as_json", is_flag=True, help="Print the result as one line of JSON.")
def command(path: Path | None, column: Any, solver: str, out: Path, as_json: bool, **settings: Any) -> None:
    """Solve A X E + E X A = B B^T, and save Z with X = Z Z^T to within tol.

    INPUT holds A, B and, if there is one, E: a .mat, .npz or .zip file, a folder, or the stem of name.A,
    name.E and name.B. If A is negative definite, the equation is A X E + E X A + B B^T = 0.

    The exit code is 1 if the tolerance is missed; the factor is saved all the same.
    """
    require_one_process("Start it without the launcher. For several ranks, use the library with comm=.")

    from lyapbench import solve_lyapunov
    from lyapbench.cli.model_files import load_model, show_notes
    from lyapbench.io.model.reader import positive_form
    from lyapbench.io.solution import FACTOR_SUFFIXES, write_solution
    from lyapbench.library.arguments import require_inner_options
    from lyapbench.machine.code_cache import announcing
    from lyapbench.solvers.registry import library_solver
    from lyapbench.solvers.request import require_limits

    require_inner_options(library_solver(solver, "solver"), settings["inner"], None)
    require_limits(settings["tol"], settings["maxmem"], settings["max_matvecs"] or 1)
    model, negated = positive_form(load_model(path, settings, {"-o": (out, FACTOR_SUFFIXES)}, column))
    has_mass = model.E is not None
    (N, columns), equation = model.B.shape, _equation(has_mass=has_mass, negated=negated)
    note(f"Solving {equation} with N = {N} and {columns} column{'s' * (columns != 1)} in B.")

    started = time.perf_counter()
    with (
        warnings.catch_warnings(action="ignore", category=ConvergenceWarning),
        announcing(note),
        showing_progress(),
    ):
        solution = solve_lyapunov(model.A, model.B, E=model.E, method=solver, unweighted=True, **settings)
    seconds = time.perf_counter() - started
    show_notes(solution.notes)
    write_solution(
        out,
        solution.Z,
        status=solution.status,
        residual=solution.residual,
        relative_error=solution.relative_error,
    )

    result = {
        "problem": model.name,
        "equation": equation,
        "N": N,
        "columns": columns,
        "inputs": model.inputs,
        "mass": model.sources.get("E"),
        "solver": solver,
        "method": solution.method,
        "backend": solution.backend,
        "tol": settings["tol"],
        "maxmem": settings["maxmem"],
        "status": solution.status,
        "residual": _finite(solution.residual),
        "unweighted_residual": _finite(solution.unweighted_residual),
        "relative_error": _finite(solution.relative_error),
        "k": solution.k,
        "matvecs": solution.matvecs,
        "rank": solution.Z.shape[1],
        "time_s": seconds,
        "output": str(out),
        "checksum": model.checksum,
        "notes": [*model.notes, *solution.notes],
    }
    click.echo(json.dumps(result) if as_json else _summary(result, has_mass))
    if not solution.converged:
        raise click.ClickException(
            f"{_miss(result)} tol = {settings['tol']:g} ({solution.status}). "
            f"The best factor is saved in {out}. Try {_remedy(solver, solution.status)}."
        )


def _finite(value: float | None) -> float | None:
    return float(value) if value is not None and math.isfinite(value) else None


def _miss(result: dict[str, Any]) -> str:
    """Say which figure keeps the result from meeting tol."""
    residual, error, tol = result["residual"], result["relative_error"], result["tol"]
    if residual > tol:
        return f"the residual {residual:.2e} misses"
    if error is not None and error > tol:
        return f"the error of X, about {error:.2e}, misses"
    is_guess = error is not None and result["status"] == "max-matvecs"
    return f"{'the error of X' if is_guess else f'the residual {residual:.2e}'} is too uncertain to meet"


def _remedy(solver: str, status: str) -> str:
    if status == "max-matvecs":
        return "a larger --max-matvecs"
    if solver == "adaptive":
        return f"a larger --tol or --maxmem, or --solver {defaults.METHOD}"
    return "a larger --tol" if solver in (defaults.METHOD, "adi") else f"--solver {defaults.METHOD}"


def _equation(*, has_mass: bool, negated: bool) -> str:
    left = "A X E + E X A" if has_mass else "A X + X A"
    return f"{left} + B B^T = 0" if negated else f"{left} = B B^T"


def _summary(result: dict[str, Any], has_mass: bool) -> str:
    residual, unweighted = (
        "not finite" if result[key] is None else f"{result[key]:.2e}"
        for key in ("residual", "unweighted_residual")
    )
    error = result["relative_error"]
    plain = "relative, in the Frobenius norm"
    norm = f"{plain} weighted by E^-1" if has_mass else plain
    chooser = "" if result["method"] == result["solver"] else f", chosen by {result['solver']}"
    lines = {
        "equation": result["equation"],
        "solver": result["method"] + chooser,
        "status": result["status"],
        "residual": f"{residual} (tol {result['tol']:g}), {norm}",
        **({"": f"{unweighted}, {plain} unweighted"} if has_mass else {}),
        "error": f"{error:.2e}, estimated, relative to X" if error is not None else "not estimated",
        "matvecs": result["matvecs"],
        "time": f"{result['time_s']:.2f} s",
        "factor": f"Z is {result['N']} x {result['rank']}, with X ~ Z Z^T",
        "saved": result["output"],
    }
    return "\n".join(f"{name:<10}{value}" for name, value in lines.items())
