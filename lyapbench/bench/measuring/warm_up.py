"""What is done before the clock starts, so that no solver pays for being the first in its process."""

import time
from collections.abc import Hashable
from dataclasses import replace
from typing import Any, Literal

import numpy as np
import psutil
from scipy import sparse
from scipy.linalg.blas import dgemm

from lyapbench import defaults
from lyapbench.bench.planning.jobs import Job
from lyapbench.bench.plugins import Plugin
from lyapbench.equation.equation import Equation
from lyapbench.machine import mapped_arrays
from lyapbench.machine.memory import available_bytes
from lyapbench.machine.ranks import ALONE, Ranks
from lyapbench.machine.threads import blas_threads
from lyapbench.operators.entries import is_diagonal
from lyapbench.operators.factorisation.fill import graph_of, nested_dissection
from lyapbench.operators.laplacian import Laplacian
from lyapbench.operators.plain.pencil import BLOCK
from lyapbench.problems.instances import Instance
from lyapbench.solvers.final_grade import final_grade
from lyapbench.solvers.request import Answer, Request

# These are just enough for multigrid to coarsen the grid, and for Lanczos to compress its basis.
_SIDE, _TOL, _MAXMEM, _MATVECS = 32, 1e-5, 56, 2000
_TINY_SIDE = 6  # This is enough to import modules and to touch pages.
_BLAS_SIDE = 400  # A product of this size fills the buffers of BLAS.
_BLAS_SPINS = 0.15  # After their work, the threads of BLAS spin for up to this many seconds.

# This process has the code for these `_kind`s of run, and a fork of it has too.
_loaded: set[Hashable] = set()


def is_loaded(instance: Instance, job: Job) -> bool:
    return _kind(instance, job) in _loaded


def load_code(instance: Instance, job: Job, ranks: Ranks = ALONE) -> None:
    """Load the code of the solver and the grader, by running them on small equations of this kind.

    They run on one thread, so that this process can still fork. Collective.
    """
    if is_loaded(instance, job):
        return
    job.solver.load()
    # On a large equation, `auto` may come to any way of solving.
    inners = (
        defaults.INNERS
        if job.inner == "auto" and ranks.count == 1 and not instance.has_functions
        else [job.inner]
    )
    side = _SIDE if job.backend == "tuned" and not job.solver.is_peer else _TINY_SIDE
    with blas_threads(1):
        for inner in inners:
            request, answer = _solve_small(instance, replace(job, threads=1, inner=inner), side, ranks)
        if ranks.count == 1 and job.backend == "tuned":  # Otherwise each fork would load these kernels.
            final_grade(request, answer, independently=True)
            _solve_small(instance, replace(job, threads=1), _TINY_SIDE, ranks)
        if job.solver.takes_inner or job.solver.is_peer:
            # Only large meshes get this ordering.
            nested_dissection(graph_of(Laplacian(2, _TINY_SIDE, 1.0).entries()))
    _loaded.add(_kind(instance, job))


def warm_up(instance: Instance, job: Job, ranks: Ranks = ALONE) -> None:
    """Make this process ready for a sample. Collective.

    A fork has the code, but no threads, and takes a fault on each page that it first runs or writes.
    """
    load_code(instance, job, ranks)
    _warm_blas(min(instance.N, _BLAS_SIDE), job.threads)
    asleep_at = time.monotonic() + _BLAS_SPINS
    if ranks.count == 1:
        _solve_small(instance, job, _TINY_SIDE, ranks)
    if psutil.Process().num_threads() > 1:
        time.sleep(max(asleep_at - time.monotonic(), 0))


def warm_memory(doubles: int) -> None:
    """Touch so many doubles once and free them. The solve still pays its own page faults.

    A virtual machine hands idle pages to its host, and is slow to get them back. The pages must not come from
    malloc, which would then keep larger blocks on the heap, so that a solver's peak depended on its budget.
    """
    mapped_arrays.zeros(1, min(doubles, available_bytes() // 16)).fill(1)


def _kind(instance: Instance, job: Job) -> Hashable:
    """Return all that decides which code the small equations load."""
    columns = min(instance.columns, BLOCK + 1)
    return (
        job.solver,
        job.backend,
        job.inner,
        instance.is_stencil,
        instance.has_functions,
        _mass_kind(instance),
        columns,
    )


def _mass_kind(instance: Instance) -> Literal["identity", "diagonal", "sparse"]:
    if instance.matrices is None or instance.matrices[1] is None:
        return "identity"
    return "diagonal" if sparse.issparse(E := instance.matrices[1]) and is_diagonal(E) else "sparse"


def _solve_small(instance: Instance, job: Job, side: int, ranks: Ranks) -> tuple[Request, Answer]:
    solver = job.solver.stand_in() if isinstance(job.solver, Plugin) else job.solver
    small = _like(instance, Laplacian(2, max(side, ranks.count), 1.0), ranks)
    equation = Equation(*small, backend=job.backend, threads=job.threads, ranks=ranks)
    inner = job.inner or defaults.INNER
    request = Request(equation=equation, tol=_TOL, maxmem=_MAXMEM, max_matvecs=_MATVECS, inner=inner)
    return request, solver.solve(request)


def _like(instance: Instance, grid: Laplacian, ranks: Ranks) -> tuple[Any, Any, Any]:
    """Return this rank's rows of A, B and E on the grid, of the same kinds as the instance's."""
    size, layers = grid.side**2, ranks.block(grid.side)
    rows = slice(layers.start * grid.side, layers.stop * grid.side)
    A = grid if instance.is_stencil else grid.entries(ranks)
    A = grid.entries(ranks).dot if instance.has_functions else A
    B = np.random.default_rng(0).random((size, min(instance.columns, BLOCK + 1)))[rows]
    if (kind := _mass_kind(instance)) == "identity":
        return A, B, None
    mass = 8 * sparse.eye_array(size, format="csr")
    return A, B, (mass if kind == "diagonal" else mass + abs(grid.entries()))[rows]


def _warm_blas(side: int, threads: int) -> None:
    """NumPy's and SciPy's BLAS each start threads and fill buffers on their first large call."""
    square = np.ones((side, side), order="F")
    with blas_threads(threads):
        dgemm(1.0, square, square @ square)
