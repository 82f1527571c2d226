"""What is done before the clock starts, so that no solver pays for being the first in its process."""

import time
from typing import Any

import numpy as np
from scipy import sparse
from scipy.linalg.blas import dgemm

from lyapbench import defaults
from lyapbench.bench.planning.jobs import Job
from lyapbench.bench.plugins import Plugin
from lyapbench.equation.equation import Equation
from lyapbench.machine import mapped_arrays
from lyapbench.machine.memory import available_bytes
from lyapbench.machine.ranks import Ranks
from lyapbench.machine.threads import blas_threads
from lyapbench.operators.entries import is_diagonal
from lyapbench.operators.factorisation.ordering import graph_of, nested_dissection
from lyapbench.operators.laplacian import Laplacian
from lyapbench.operators.plain.pencil import BLOCK
from lyapbench.problems.instances import Instance
from lyapbench.solvers.request import Request

# These are just enough for multigrid to coarsen the grid, and for Lanczos to compress its basis.
_SIDE, _TOL, _MAXMEM, _MATVECS = 32, 1e-5, 56, 2000
_PLAIN_SIDE = 6  # Without kernels, only imports are left to do.


def warm_up(instance: Instance, job: Job, ranks: Ranks) -> None:
    """Load the solver's code, by running it on a small equation of this kind. Collective."""
    job.solver.load()
    solver = job.solver.stand_in() if isinstance(job.solver, Plugin) else job.solver
    side = max(_SIDE if job.backend == "tuned" and not solver.is_peer else _PLAIN_SIDE, ranks.count)
    small = _like(instance, Laplacian(2, side, 1.0), ranks)
    # On a large equation, `auto` may come to any way of solving.
    inners = defaults.INNERS if job.inner == "auto" and ranks.count == 1 else [job.inner or defaults.INNER]
    for inner in inners:
        equation = Equation(*small, backend=job.backend, threads=job.threads, ranks=ranks)
        solver.solve(Request(equation=equation, tol=_TOL, maxmem=_MAXMEM, max_matvecs=_MATVECS, inner=inner))
    if solver.takes_inner or solver.is_peer:
        # Only large meshes get this ordering.
        nested_dissection(graph_of(Laplacian(2, _PLAIN_SIDE, 1.0).entries()))
    _warm_blas(job.threads)


def warm_memory(doubles: int) -> None:
    """Touch so many doubles once and free them. The solve still pays its own page faults.

    A virtual machine hands idle pages to its host, and is slow to get them back. The pages must not come from
    malloc, which would then keep larger blocks on the heap, so that a solver's peak depended on its budget.
    """
    mapped_arrays.zeros(1, min(doubles, available_bytes() // 16)).fill(1)


def _like(instance: Instance, grid: Laplacian, ranks: Ranks) -> tuple[Any, Any, Any]:
    """Return this rank's rows of A, B and E on the grid, of the same kinds as the instance's."""
    size, layers = grid.side**2, ranks.block(grid.side)
    rows = slice(layers.start * grid.side, layers.stop * grid.side)
    A = grid if instance.is_stencil else grid.entries(ranks)
    B = np.random.default_rng(0).random((size, min(instance.columns, BLOCK + 1)))[rows]
    if instance.matrices is None or instance.matrices[1] is None:
        return A, B, None
    mass = 8 * sparse.eye_array(size, format="csr")
    return A, B, (mass if is_diagonal(instance.matrices[1]) else mass + abs(grid.entries()))[rows]


def _warm_blas(threads: int) -> None:
    """NumPy's and SciPy's BLAS each start threads and fill buffers on their first large call."""
    square = np.ones((400, 400), order="F")
    with blas_threads(threads):
        dgemm(1.0, square, square @ square)
    if threads > 1:
        time.sleep(0.15)  # Those threads spin for a while before they sleep, and would slow the solve.
