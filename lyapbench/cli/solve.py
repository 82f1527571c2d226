"""`lyapbench solve`: solve the equation in the user's files and save the factor."""

import math
from pathlib import Path
from typing import Any

import click

from lyapbench import defaults
from lyapbench.cli.launcher import require_one_process
from lyapbench.cli.model_commands import computed, load_model
from lyapbench.cli.options import (
    COLUMN,
    FILE,
    json_line,
    matrix_options,
    note,
    result_json_option,
    solver_options,
)

_FIGURES = "method", "backend", "status", "residual", "unweighted_residual", "relative_error", "k", "matvecs"


@click.command("solve")
@click.argument("path", metavar="[INPUT]", type=FILE, required=False)
@matrix_options
@click.option("--column", type=COLUMN, default="all", help="A column of B, counted from 1, or all.")
@click.option(
    "--tol",
    metavar="T",
    default=defaults.TOL,
    help="Bounds the residual and, for auto, adi and adaptive, the error of X.",
)
@solver_options("`lyapbench list` shows the others.", "a column")
@click.option("-o", "--out", type=FILE, required=True, help="A .npz, .mat or .mtx file.")
@result_json_option
def command(path: Path | None, column: Any, method: str, out: Path, as_json: bool, **settings: Any) -> None:
    """Solve A X E + E X A = B B^T, and save Z with X = Z Z^T to within tol.

    INPUT holds A, B and, if there is one, E: a .mat, .npz or .zip file, a folder, or the stem of name.A,
    name.E and name.B. If A is negative definite, the equation is A X E + E X A + B B^T = 0.

    The exit code is 1 if the tolerance is missed; the factor is saved all the same.
    """
    require_one_process("Start it without the launcher. For several ranks, use the library with comm=.")

    from lyapbench import solve_lyapunov
    from lyapbench.io.model.reader import positive_form
    from lyapbench.io.solution import FACTOR_SUFFIXES, write_solution
    from lyapbench.library.arguments import require_inner_options
    from lyapbench.solvers.registry import library_solver
    from lyapbench.solvers.request import require_limits

    require_inner_options(library_solver(method, "solver"), settings["inner"], None)
    require_limits(settings["tol"], settings["maxmem"], settings["max_matvecs"] or 1)
    model, negated = positive_form(load_model(path, settings, out, FACTOR_SUFFIXES, column=column))
    N, columns = model.B.shape
    equation = "A X + X A" if model.E is None else "A X E + E X A"
    equation += " + B B^T = 0" if negated else " = B B^T"
    note(f"Solving {equation} with N = {N} and {columns} column{'s' * (columns != 1)} in B.")
    solution, facts = computed(solve_lyapunov, model, method=method, unweighted=True, **settings)
    write_solution(
        out,
        solution.Z,
        status=solution.status,
        residual=solution.residual,
        relative_error=solution.relative_error,
    )
    result = facts | {name: getattr(solution, name) for name in _FIGURES}
    result |= {
        "equation": equation,
        "columns": columns,
        "inputs": model.inputs,
        "solver": method,
        "tol": settings["tol"],
        "maxmem": settings["maxmem"],
        "rank": solution.Z.shape[1],
        "output": str(out),
    }
    click.echo(json_line(result) if as_json else _summary(result, has_mass=model.E is not None))
    if not solution.converged:
        raise click.ClickException(
            f"{_miss(result)} tol = {settings['tol']:g} ({solution.status}). "
            f"The best factor is saved in {out}. Try {_remedy(method, solution.status)}."
        )


def _miss(result: dict[str, Any]) -> str:
    """Say which figure keeps the result from meeting tol."""
    residual, error, tol = result["residual"], result["relative_error"], result["tol"]
    if not residual <= tol:
        return f"the residual {residual:.2e} misses"
    if error is not None and tol < error < math.inf:
        return f"the error of X, about {error:.2e}, misses"
    is_guess = error is not None and result["status"] == "max-matvecs"
    return f"{'the error of X' if is_guess else f'the residual {residual:.2e}'} is too uncertain to meet"


def _remedy(solver: str, status: str) -> str:
    if status == "max-matvecs":
        return "a larger --max-matvecs"
    if solver == "adaptive":
        return f"a larger --tol or --maxmem, or --solver {defaults.METHOD}"
    return "a larger --tol" if solver in (defaults.METHOD, "adi") else f"--solver {defaults.METHOD}"


def _summary(result: dict[str, Any], has_mass: bool) -> str:
    residual, unweighted = (
        f"{result[key]:.2e}" if math.isfinite(result[key]) else "not finite"
        for key in ("residual", "unweighted_residual")
    )
    error = result["relative_error"]
    is_estimated = error is not None and math.isfinite(error)
    plain = "relative, in the Frobenius norm"
    norm = f"{plain} weighted by E^-1" if has_mass else plain
    chooser = "" if result["method"] == result["solver"] else f", chosen by {result['solver']}"
    lines = {
        "equation": result["equation"],
        "solver": result["method"] + chooser,
        "status": result["status"],
        "residual": f"{residual} (tol {result['tol']:g}), {norm}",
        **({"": f"{unweighted}, {plain} unweighted"} if has_mass else {}),
        "error": f"{error:.2e}, estimated, relative to X" if is_estimated else "not estimated",
        "matvecs": result["matvecs"],
        "time": f"{result['time_s']:.2f} s",
        "factor": f"Z is {result['N']} x {result['rank']}, with X ~ Z Z^T",
        "saved": result["output"],
    }
    return "\n".join(f"{name:<10}{value}" for name, value in lines.items())
