"""The hot kernels on a million unknowns and more, as shares of what this machine can do."""

import statistics
from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor

import numba
import numpy as np
from timing import THREADS, given, interleaved, table, verdict

from lyapbench.arrays import Floats
from lyapbench.equation.equation import Equation
from lyapbench.equation.pencil_form import PencilForm
from lyapbench.machine.threads import blas_threads
from lyapbench.operators.conjugate_gradients import ConjugateGradients, Preconditioner
from lyapbench.problems.equations import laplace_equation
from lyapbench.solvers.lanczos.process.basis import Basis
from lyapbench.solvers.lanczos.process.recurrence import Lanczos

_STEPS, _KEPT = 31, 88  # m and 2k of that row
_STREAM_LENGTH, _GEMM_ORDER = 40_000_000, 2000


@numba.njit(nogil=True)
def _triad(out: Floats, x: Floats, y: Floats) -> None:
    for i in range(len(out)):
        out[i] = x[i] + 3.0 * y[i]


def _conjugate_gradients(columns: int) -> tuple[Callable[[], object], int]:
    """Steps on heat3d with the diagonal, and the bytes that they move."""
    A, E, B = given("heat3d", 1_030_301, "all")
    form = PencilForm(Equation(A, B[:, :columns], E, threads=THREADS))
    pencil, diagonal = form.pencil, Preconditioner(1 / form.stiffness_diagonal)
    iteration = ConjugateGradients(pencil, form.mass.weights, columns)
    load, x = pencil.pack(form.loads, pencil.block(columns)), pencil.block(columns)

    def steps() -> None:
        iteration.start(pencil.A, diagonal, load, x, from_x=False)
        iteration.run(np.full(columns, 1e100), _STEPS)

    # A step reads the matrix's values and three row weights, and reads or writes a block ten times.
    return steps, _STEPS * (pencil.A.values.nbytes + 3 * 8 * pencil.rows + 10 * x.nbytes)


def shares() -> str:
    operator, (c,) = laplace_equation(2, 1200, "tuned", THREADS).standard_form()
    N, workspace = operator.size, operator.workspace(_KEPT + _STEPS + 2)
    process, basis, kept = (
        Lanczos(operator, workspace, c, 1e-6),
        Basis(workspace),
        workspace.take(_KEPT),
    )
    rng, streams = np.random.default_rng(0), np.ones((THREADS, 3, _STREAM_LENGTH // THREADS))
    weights, square = rng.random((_STEPS, _KEPT)), rng.random((_GEMM_ORDER, _GEMM_ORDER))

    def steps() -> None:
        basis.clear()
        process.advance(_STEPS, basis)

    def gemm() -> None:
        with blas_threads(THREADS):
            square @ square

    (one, one_bytes), (four, four_bytes) = _conjugate_gradients(1), _conjugate_gradients(4)
    with ThreadPoolExecutor(THREADS) as pool:
        tasks = {
            "triad": lambda: list(pool.map(lambda arrays: _triad(*arrays), streams)),
            "steps": steps,
            "one": one,
            "four": four,
            "gemm": gemm,
            "compression": lambda: workspace.combine(basis.slots, weights, kept, accumulate=True),
        }
        seconds = interleaved(tasks, repeats=15)
    # A step, like the triad, reads two vectors and writes a third.
    work = {
        "triad": 24 * _STREAM_LENGTH,
        "steps": 24 * N * _STEPS,
        "one": one_bytes,
        "four": four_bytes,
        "gemm": 2 * _GEMM_ORDER**3,
        "compression": 2 * N * _STEPS * _KEPT,
    }
    rate = {name: work[name] / statistics.median(seconds[name]) / 1e9 for name in tasks}
    rows = []
    for title, kernel, limit, unit in [
        ("fused Lanczos step / stream triad", "steps", "triad", "GB/s"),
        ("conjugate-gradient step / stream triad", "one", "triad", "GB/s"),
        ("the same with four columns", "four", "triad", "GB/s"),
        ("compression / GEMM", "compression", "gemm", "Gflop/s"),
    ]:
        share = rate[kernel] / rate[limit]
        rates = [f"{rate[name]:.1f} {unit}" for name in (kernel, limit)]
        rows.append([title, *rates, f"{share:.0%}", "≥ 70%", verdict(share, 0.7)])
    return table(
        "Close to the limit", ["kernel / limit", "kernel", "limit", "share", "target", "verdict"], rows
    )
