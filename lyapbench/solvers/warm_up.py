"""Keeps compilation, imports and first-call costs out of the timings."""

from typing import Any

import numpy as np
from scipy import sparse

from lyapbench.equation.equation import Equation
from lyapbench.operators.laplacian import Laplacian
from lyapbench.solvers.lanczos.process.projection import Projection
from lyapbench.solvers.lanczos.process.rational import rational_basis
from lyapbench.solvers.registry import SOLVERS
from lyapbench.solvers.request import Request
from lyapbench.solvers.solver import Solver


def warm_up(solver: Solver, A: Any, E: Any, backend: str) -> None:
    """Run, on a small equation, all the code that `solver` needs for matrices of the kinds of A and E."""
    solver.load()
    grid = Laplacian(A.axes if isinstance(A, Laplacian) else 2, 4, 1.0)
    matrix = grid.entries()
    mass = None if E is None else matrix + sparse.eye_array(matrix.shape[0], format="csr")
    B = np.arange(1.0, matrix.shape[0] + 1)[:, None]
    solvers = [solver] if solver.is_peer else [SOLVERS[name] for name in ("compress", "restart", "adaptive")]
    for sample, sample_mass in (grid if isinstance(A, Laplacian) else matrix, None), (matrix, mass):
        for each in solvers:
            equation = Equation(sample, B, sample_mass, backend=backend)
            each.solve(Request(equation=equation, maxmem=80, max_matvecs=200))
    # So small a problem is never compressed.
    small = Projection().extended(np.array([[2.0, 2.0], [1.0, 1.0]]))
    rational_basis(small, [small.last, small.start], np.ones(1), backend == "tuned")
