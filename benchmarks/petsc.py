"""PETSc's multigrid against the diagonal, on two ranks. Run as a script, this is one of those ranks."""

import os
import shutil
import subprocess
import sys
import time
from functools import partial
from importlib.util import find_spec
from pathlib import Path
from typing import Any

import numpy as np
from scipy import sparse
from timing import given, ratio, spread, table, verdict

from lyapbench import solve_lyapunov
from lyapbench.arrays import Floats
from lyapbench.equation.equation import Equation
from lyapbench.equation.pencil_form import PencilForm
from lyapbench.errors import DownloadError
from lyapbench.library.arguments import ranks_of
from lyapbench.operators.conjugate_gradients import ConjugateGradients
from lyapbench.shifted.methods import inner_solver

_ROOT = Path(__file__).resolve().parents[1]
_TOL, _REFERENCE_TOL = 1e-6, 1e-9
# Problem, N, how many times as fast as the diagonal `auto` is to be, and the samples.
_TARGETS = [
    ("rail", 79_841, 2, 3),
    ("thermal", 25_872, 2, 5),
    ("heat3d", 2_197, 1 / 1.2, 9),
    ("heat3d", 15_625, 1 / 1.2, 5),
    ("heat3d", 50_653, 1 / 1.2, 3),
    ("heat3d", 226_981, 1 / 1.2, 1),
]
_GROWTH_SIZES, _MOST_GROWTH = (15_625, 1_030_301), 1.5
_SMALL_SHIFT, _REDUCTION = 1.0, 1e-8  # heat3d's λmin is 0.8
_WAYS = {"diagonal": "cg", "auto": "auto"}


def targets() -> str:
    folder = Path(sys.executable).parent if find_spec("petsc4py") else _ROOT / ".venv-petsc" / "bin"
    mpiexec = shutil.which("mpiexec", path=folder) or shutil.which("mpiexec")
    if not (mpiexec and (folder / "python").exists()):
        return "## petsc\n\nNot run: petsc4py is not installed. `make test-petsc` builds its environment.\n"
    command = [mpiexec, "-n", "2", str(folder / "python"), "-m", "mpi4py", __file__]
    settings = os.environ | {"PYTHONPATH": str(_ROOT)}
    return subprocess.run(command, env=settings, stdout=subprocess.PIPE, text=True, check=True).stdout


def _tables(comm: Any) -> str:
    times = [_times_row(comm, *target) for target in _TARGETS]
    ways = [f"{way}{figure}" for way in _WAYS for figure in (" (s)", "'s matvecs", "'s error")]
    few, many = (_steps(comm, N) for N in _GROWTH_SIZES)
    growth = [few, many, f"{many / few:.3g}", f"≤ {_MOST_GROWTH}", verdict(many / few, _MOST_GROWTH, True)]
    judged = ["ratio", "target", "verdict"]
    return "\n".join(
        [
            table(f"PETSc on two ranks, at tol {_TOL:.0e}", ["equation", *ways, *judged], times),
            table(
                f"Its steps on heat3d, to {_REDUCTION:.0e} at the shift {_SMALL_SHIFT:g}",
                [*(f"N = {N:,}" for N in _GROWTH_SIZES), *judged],
                [growth],
            ),
        ]
    )


def _rows_of(comm: Any, problem: str, N: int) -> list[Any]:
    A, E, B = given(problem, N)
    rows = slice(N * comm.rank // comm.size, N * (comm.rank + 1) // comm.size)
    return [sparse.csr_array(A)[rows], sparse.csr_array(E)[rows], B[rows]]


def _times_row(comm: Any, problem: str, N: int, goal: float, repeats: int) -> list[str]:
    try:
        A, E, B = _rows_of(comm, problem, N)
    except DownloadError:
        return [f"{problem} {N:,}", *[""] * 8, "not run: no data"]
    solve, solutions = partial(solve_lyapunov, A, B, E=E, comm=comm), {}
    reference = solve(tol=_REFERENCE_TOL).Z  # which also loads what the timed calls need
    seconds: dict[str, list[float]] = {way: [] for way in _WAYS}
    for way, inner in [*_WAYS.items()] * repeats:
        comm.Barrier()
        started = time.perf_counter()
        solutions[way] = solve(tol=_TOL, inner=inner)
        seconds[way].append(time.perf_counter() - started)
    cells = [f"{problem} {N:,}"]
    for way, solution in solutions.items():
        error = _error(comm, E, solution.Z, reference)
        cells += [spread(seconds[way]), f"{solution.matvecs:,}", f"{error:.1e}"]
    lead = ratio(seconds["diagonal"], seconds["auto"])
    return [*cells, f"{lead:.3g}", f"≥ {goal:.2g}", verdict(lead, goal)]


def _error(comm: Any, E: Any, Z: Floats, reference: Floats) -> float:
    """In an orthonormal basis of both factors, since their Gram matrices would cancel."""
    basis, factors = np.linalg.qr(np.vstack(comm.allgather(np.hstack([Z, reference]))))
    mass = basis.T @ np.vstack(comm.allgather(E @ basis))
    ours, exact = np.hsplit(np.linalg.cholesky(mass).T @ factors, [Z.shape[1]])
    return float(np.linalg.norm(ours @ ours.T - exact @ exact.T) / np.linalg.norm(exact @ exact.T))


def _steps(comm: Any, N: int) -> int:
    A, E, B = _rows_of(comm, "heat3d", N)
    form = PencilForm(Equation(A, B, E, ranks=ranks_of(comm)))
    pencil, weights = form.pencil, form.mass.weights
    matrix, load = pencil.shifted(_SMALL_SHIFT), pencil.pack(form.loads, pencil.block(1))
    cycle = inner_solver(form, "multigrid", None, 0)(_SMALL_SHIFT, matrix)
    iteration = ConjugateGradients(pencil, weights, 1)
    iteration.start(matrix, cycle, load, pencil.block(1), False)
    return iteration.run(1 / (_REDUCTION**2 * pencil.dots(load, load, weights)), 1000)[0]


if __name__ == "__main__":
    from mpi4py import MPI

    tables = _tables(MPI.COMM_WORLD)
    if MPI.COMM_WORLD.rank == 0:
        print(tables, end="")
