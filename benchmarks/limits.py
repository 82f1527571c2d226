"""The two hot kernels at N = 1,440,000, as shares of what this machine can do."""

import statistics
from concurrent.futures import ThreadPoolExecutor

import numba
import numpy as np
from timing import THREADS, interleaved, table, verdict

from lyapbench.arrays import Floats
from lyapbench.krylov.basis import Basis
from lyapbench.krylov.lanczos import Lanczos
from lyapbench.problems.equations import laplace_equation
from lyapbench.threads import blas_threads

_STEPS, _KEPT = 31, 88  # m and 2k of that row
_STREAM_LENGTH, _GEMM_ORDER = 40_000_000, 2000


@numba.njit(nogil=True)
def _triad(out: Floats, x: Floats, y: Floats) -> None:
    for i in range(len(out)):
        out[i] = x[i] + 3.0 * y[i]


def shares() -> str:
    equation = laplace_equation(2, 1200, "tuned", THREADS)
    N, workspace = equation.operator.size, equation.operator.workspace(_KEPT + _STEPS + 2)
    process, basis, kept = (
        Lanczos(equation.operator, workspace, equation.c, 1e-6),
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

    with ThreadPoolExecutor(THREADS) as pool:
        tasks = {
            "triad": lambda: list(pool.map(lambda arrays: _triad(*arrays), streams)),
            "steps": steps,
            "gemm": gemm,
            "compression": lambda: workspace.combine(basis.slots, weights, kept, accumulate=True),
        }
        seconds = interleaved(tasks, repeats=15)
    # A step, like the triad, reads two vectors and writes a third.
    work = {
        "triad": 24 * _STREAM_LENGTH,
        "steps": 24 * N * _STEPS,
        "gemm": 2 * _GEMM_ORDER**3,
        "compression": 2 * N * _STEPS * _KEPT,
    }
    rate = {name: work[name] / statistics.median(seconds[name]) / 1e9 for name in tasks}
    rows = []
    for title, kernel, limit, unit in [
        ("fused Lanczos step / stream triad", "steps", "triad", "GB/s"),
        ("compression / GEMM", "compression", "gemm", "Gflop/s"),
    ]:
        share = rate[kernel] / rate[limit]
        rates = [f"{rate[name]:.1f} {unit}" for name in (kernel, limit)]
        rows.append([title, *rates, f"{share:.0%}", "≥ 70%", verdict(share, 0.7)])
    return table(
        "Close to the limit", ["kernel / limit", "kernel", "limit", "share", "target", "verdict"], rows
    )
