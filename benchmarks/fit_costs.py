"""Fits the constants of lyapbench/machine/fitted.py on this machine: python benchmarks/fit_costs.py [SIZE...]

It prints each beside the one in use, and changes no file. Those of a package that is not installed stay
as they are. It needs an idle machine for two minutes.
"""

import math
import sys
import time
import warnings
from collections import defaultdict
from collections.abc import Callable
from pathlib import Path
from typing import Any

import numpy as np
from scipy import sparse
from scipy.optimize import least_squares
from timing import THREADS, table

from lyapbench import ConvergenceWarning, solve_lyapunov
from lyapbench.equation.equation import Equation
from lyapbench.equation.pencil_form import PencilForm
from lyapbench.machine import fitted
from lyapbench.machine.threads import blas_threads
from lyapbench.operators.conjugate_gradients import ConjugateGradients, Preconditioner
from lyapbench.operators.factorisation.fill import estimated_fill
from lyapbench.operators.factorisation.libraries import factoriser
from lyapbench.operators.factorisation.superlu import sparse_cholesky
from lyapbench.operators.laplacian import Laplacian
from lyapbench.shifted import costs
from lyapbench.shifted.multigrid import Multigrid

sys.path.append(str(Path(__file__).parents[1] / "tests"))
from meshes import MODELS

_MESHES = "shuffled", "contrast", "quadratic", "bricks", "elastic_plate", "elastic_beam"
_SIZES = 2_000, 10_000, 40_000
_STEPS, _LANCZOS_CAP = 10, 1000
_PULL = 0.2  # towards the constant in use, which then stays where the samples say nothing of it
# Each model's constants, in an order in which a model needs only those before it.
_CONSTANTS = {
    "step": "STEP STEP_PER_NONZERO STEP_PER_NONZERO_AND_COLUMN STEP_PER_ROW_AND_COLUMN",
    "cycle": "CYCLE CYCLE_NONZEROS",
    "shift": "NEW_SHIFT",
    "hierarchy": "HIERARCHY HIERARCHY_PER_NONZERO",
    "adi": "ADI_SHIFTS ADI_POSITIVE ADI_DENSE OUT_OF_CACHE CACHED_NONZEROS",
    "lanczos steps": "LANCZOS_STEPS",
    "lanczos": "LANCZOS_STEP LANCZOS_PER_ROW COMPRESSION_PER_ROW_AND_DIGIT LANCZOS_PER_NONZERO",
    "fill": "ENTRIES_PER_SQUARE FLOPS_PER_CUBE LEVELS_PER_COPY",
    "direct": "CALL",
}

# For each model: what it predicts with the constants as they stand, and what was measured.
Samples = dict[str, list[tuple[Callable[[], float], float]]]


def nanoseconds(task: Callable[[], Any], repeats: int = 2) -> float:
    times = []
    for _ in range(repeats):
        started = time.perf_counter_ns()
        task()
        times.append(time.perf_counter_ns() - started)
    return min(times)


def sample_iterations(samples: Samples, A: Any, E: Any, columns: int) -> None:
    form = PencilForm(Equation(A, np.ones(A.shape[0]), E, threads=THREADS))
    pencil, size = form.pencil, (form.pattern.size, A.shape[0], columns)
    iteration, grids = ConjugateGradients(pencil, form.mass.weights, columns), Multigrid(form)
    load = pencil.pack(
        np.random.default_rng(0).standard_normal((columns, pencil.length)), pencil.block(columns)
    )
    load[pencil.rows :] = 0

    def step(preconditioner: Preconditioner) -> float:
        iteration.start(pencil.A, preconditioner, load, pencil.block(columns), False)
        return nanoseconds(lambda: iteration.run(np.full(columns, 1e100), _STEPS)) / _STEPS

    samples["step"].append((lambda: costs.step(*size), step(Preconditioner(1 / form.stiffness_diagonal))))
    samples["cycle"].append((lambda: costs.cycle_step(*size), step(grids.shift_to(0.0, pencil.A))))
    samples["shift"].append((lambda: fitted.NEW_SHIFT, nanoseconds(lambda: pencil.shifted(1.0))))
    samples["hierarchy"].append((lambda: costs.hierarchy(size[0]), nanoseconds(lambda: Multigrid(form))))


def sample_engines(samples: Samples, A: Any, E: Any, B: Any, tol: float) -> None:
    masses, digits, rows = E.diagonal(), -math.log(tol), len(B)
    positive = sparse.triu(A, 1).maximum(0).sum() * 2 / A.trace()

    def solve(**options: Any) -> Any:
        return solve_lyapunov(A, B, E=masses, tol=tol, backend="tuned", threads=THREADS, **options)

    measured = nanoseconds(lambda: solve(method="adi"))
    samples["adi"].append((lambda: costs.adi(A.nnz, rows, B.shape[1], digits, positive), measured))
    steps = solve(method="adaptive", max_matvecs=_LANCZOS_CAP).matvecs
    measured = nanoseconds(lambda: solve(method="adaptive", max_matvecs=_LANCZOS_CAP), 1) / steps
    samples["lanczos"].append((lambda: costs.lanczos_step(A.nnz, rows, digits), measured))


def sample_lanczos_steps(samples: Samples, size: int, tol: float) -> None:
    side = math.isqrt(size)
    condition = 1 / math.tan(math.pi / (2 * side + 2)) ** 2
    steps = solve_lyapunov(
        Laplacian(2, side, 1.0).entries(), np.ones(side**2), tol=tol, method="adaptive"
    ).matvecs
    samples["lanczos steps"].append((lambda: costs.lanczos_steps(condition, -math.log(tol)), steps))


def sample_factor(samples: Samples, A: Any, E: Any) -> None:
    heights = np.diff(sparse_cholesky(A)[0].indptr).astype(float)
    samples["fill"].append((lambda: estimated_fill(A).entries, heights.sum()))
    samples["fill"].append((lambda: estimated_fill(A).flops, heights @ heights))
    fill, loads = estimated_fill(A), np.ones((4, A.shape[0]))
    first = nanoseconds(lambda: factoriser(A, E, fill, THREADS).factorise(1, 1))
    factors = factoriser(A, E, fill, THREADS)
    again, solve = nanoseconds(lambda: factors.factorise(1, 1)), factors.factorise(1, 1)
    samples["direct"] += [
        (lambda: costs.analysis(fill) + costs.factorisation(fill), first),
        (lambda: costs.factorisation(fill), again),
        (lambda: costs.direct_solve(fill, 1), nanoseconds(lambda: solve(loads[:1]))),
        (lambda: costs.direct_solve(fill, 4), nanoseconds(lambda: solve(loads))),
    ]


def fit(model: str, samples: Samples) -> list[list[str]]:
    """Least squares on the logarithms. The constants keep their fitted values for the later models."""
    homes = {name: (vars(fitted), name) for name in _CONSTANTS[model].split()}
    if model == "direct":
        for package, own in fitted.LIBRARIES.items():
            homes |= {f"{package}: {key}": (vars(own), key) for key in vars(own) if key != "bytes_per_entry"}

    def values() -> dict[str, float]:
        return {name: home[key] for name, (home, key) in homes.items()}

    old = values()

    def misfits(logarithms: np.ndarray) -> np.ndarray:
        for (name, (home, key)), logarithm in zip(homes.items(), logarithms, strict=True):
            home[key] = old[name] * math.exp(logarithm)
        return np.array([math.log(predict() / measured) for predict, measured in samples[model]])

    start = np.zeros(len(old))
    before = misfits(start)
    after = misfits(least_squares(lambda x: np.append(misfits(x), _PULL * x), start).x)
    off = [f"{math.exp(np.sqrt(np.mean(misfit**2))):.2f}" for misfit in (before, after)]
    return [[name, f"{old[name]:.3g}", f"{new:.3g}", *off] for name, new in values().items()]


def main(sizes: list[int]) -> None:
    warnings.simplefilter("ignore", ConvergenceWarning)
    samples: Samples = defaultdict(list)
    for size in sizes:
        for mesh in _MESHES:
            A, E, B = MODELS[mesh](size)
            with blas_threads(1):
                for columns in 1, 4:
                    sample_iterations(samples, A, E, columns)
                sample_factor(samples, A, E)
            for tol in 1e-3, 1e-6:
                sample_engines(samples, A, E, B, tol)
        sample_lanczos_steps(samples, size, 1e-6)
    rows = [row for model in _CONSTANTS for row in fit(model, samples)]
    print(table("Cost models", ["constant", "in use", "fitted", "model was off by", "and is off by"], rows))


if __name__ == "__main__":
    main([int(size) for size in sys.argv[1:]] or list(_SIZES))
