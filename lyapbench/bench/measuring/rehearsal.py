"""What is done before the clock starts, so that no solver pays for being the first in its process."""

import time
from typing import Any

import numpy as np
from scipy import sparse
from scipy.linalg.blas import dgemm

from lyapbench.bench.planning.jobs import Job
from lyapbench.equation.equation import Equation
from lyapbench.machine.memory import available_bytes
from lyapbench.machine.threads import blas_threads
from lyapbench.operators.factorisation.cholesky import graph_of, nested_dissection
from lyapbench.operators.laplacian import Laplacian
from lyapbench.solvers.request import Request
from lyapbench.solvers.warm_up import warm_up

_GRID = Laplacian(2, 16, 1.0)  # just large enough for multigrid to coarsen it


def rehearse(job: Job, A: Any, E: Any) -> None:
    """Load the modules and kernels that the job needs for matrices of the kinds of A and E."""
    warm_up(job.solver, A, E, job.backend)
    if job.solver.takes_inner and job.backend == "tuned":
        _rehearse_shifted_solves(job)
    if job.solver.takes_inner or job.solver.is_peer:
        nested_dissection(graph_of(_GRID.entries()))  # which only large meshes get
    _warm_blas(job.threads)


def warm_memory(doubles: int) -> None:
    """Touch the budget once and free it. A virtual machine hands idle pages to its host, and is slow to get
    them back; the solve still pays its own page faults."""
    np.ones(min(doubles, available_bytes() // 16))


def _rehearse_shifted_solves(job: Job) -> None:
    A = _GRID.entries()
    E, B = A + 8 * sparse.eye_array(A.shape[0], format="csr"), np.ones(A.shape[0])
    for inner, mass in ("multigrid", E), ("cg", None), ("direct", None):
        job.solver.solve(Request(equation=Equation(A, B, mass, backend=job.backend), tol=1e-3, inner=inner))


def _warm_blas(threads: int) -> None:
    """NumPy's and SciPy's BLAS each start threads and fill buffers on their first large call."""
    square = np.ones((400, 400), order="F")
    with blas_threads(threads):
        dgemm(1.0, square, square @ square)
    if threads > 1:
        time.sleep(0.15)  # those threads spin for a while before they sleep, and would slow the solve
