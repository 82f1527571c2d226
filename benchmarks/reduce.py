"""The targets of `reduce_model`: python benchmarks/reduce.py [solves] [pymor] [million]

Whole calls to order 20, with all inputs and five point sensors. The last two parts are slow, and run once.
"""

import resource
import sys
import time
from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import ProcessPoolExecutor
from functools import partial
from multiprocessing import get_context
from typing import Any

import numpy as np
from threadpoolctl import threadpool_limits
from timing import RATIO_HEADERS, THREADS, figure_row, given, interleaved, ratio_row, table

from lyapbench import ReducedModel, compact_model, reduce_model, solve_lyapunov
from lyapbench.errors import DownloadError

_MODELS = ("rail", 20_209, 15), ("thermal", 25_872, 50), ("heat3d", 15_625, 150)  # and the lead over pyMOR
_LARGE = 1_030_301
_ORDER, _SENSORS = 20, 5
_PARTS = ("solves", "pymor", "million")


def _model(problem: str, N: int) -> tuple[Any, ...]:
    A, E, B = given(problem, N, "all")
    C = np.zeros((_SENSORS, N))
    C[range(_SENSORS), np.random.default_rng(0).choice(N, _SENSORS, replace=False)] = 1
    return A, E, B, C


def _reduce(A: Any, E: Any, B: Any, C: Any) -> ReducedModel:
    small = reduce_model(A, B, C, E=E, order=_ORDER, threads=THREADS)
    if not (small.converged and small.order == _ORDER):
        raise RuntimeError(f"no reduced model: {small.notes}")
    return small


def _two_solves(A: Any, E: Any, B: Any, C: Any) -> None:
    for loads in B, C.T:
        solve_lyapunov(A, loads, E=E, tol=1e-8, threads=THREADS)


def _pymor(A: Any, E: Any, B: Any, C: Any) -> Any:
    from pymor.core.logger import set_log_levels
    from pymor.models.iosys import LTIModel
    from pymor.reductors.bt import BTReductor

    set_log_levels({"pymor": "ERROR"})
    with threadpool_limits(THREADS):
        full = LTIModel.from_matrices(-A.tocsc(), B, C, E=E.tocsc())
        BTReductor(full).reduce(_ORDER)
        return full.hsv()[:_ORDER]


def _once(task: Callable[[], Any]) -> tuple[list[float], Any]:
    started = time.perf_counter()
    result = task()
    return [time.perf_counter() - started], result


def _small_rows(problem: str, N: int, lead: float, parts: Sequence[str]) -> Iterator[list[str]]:
    name, model = f"{problem} {N:,}", _model(problem, N)
    times = interleaved({"reduce": partial(_reduce, *model), "two solves": partial(_two_solves, *model)}, 2)
    yield ratio_row(name, "reduce", "two solves", times, 1, at_most=True)
    if "pymor" in parts:
        times["pyMOR"], theirs = _once(partial(_pymor, *model))
        yield ratio_row(name, "pyMOR", "reduce", times, lead)
        ours = _reduce(*model).hankel_singular_values[:_ORDER]
        yield figure_row(name, "Hankel singular values, off pyMOR's", np.abs(ours / theirs - 1).max(), 0.01)


def _peak_bytes() -> int:
    return resource.getrusage(resource.RUSAGE_SELF).ru_maxrss * (1 if sys.platform == "darwin" else 1024)


def _large_rows(N: int) -> list[list[str]]:
    """For a process of its own, whose peak holds Python, the model and its assembly too."""
    _reduce(*_model("heat3d", 15_625))  # loads the kernels
    name, (A, E, B, C), times = f"heat3d {N:,}", _model("heat3d", N), {}
    times["reduce"], _ = _once(partial(_reduce, A, E, B, C))
    peak = _peak_bytes()
    times["compact"], _ = _once(partial(compact_model, A, B, C, E=E, times=(1e-7, 1e3), threads=THREADS))
    peak_of_both = _peak_bytes()
    times["one solve"], _ = _once(partial(solve_lyapunov, A, B, E=E, threads=THREADS))
    return [
        ratio_row(name, "reduce", "one solve", times, 5, at_most=True),
        figure_row(name, "peak of the process, in GB", peak / 1e9, 6),
        ratio_row(name, "compact", "reduce", times, 1, at_most=True),
        figure_row(name, "peak of the process after compact too, in GB", peak_of_both / 1e9, 6),
    ]


def targets(parts: Sequence[str] = _PARTS) -> str:
    rows: list[list[str]] = []
    for problem, N, lead in _MODELS if {"solves", "pymor"} & set(parts) else ():
        try:
            rows += _small_rows(problem, N, lead, parts)
        except (DownloadError, ModuleNotFoundError):
            rows.append([f"{problem} {N:,}", *[""] * 5, "not run"])
    if "million" in parts:
        # A spawned process would inherit this one's peak, which is pyMOR's.
        with ProcessPoolExecutor(1, get_context("forkserver")) as pool:
            rows += pool.submit(_large_rows, _LARGE).result()
    return table("Model reduction", RATIO_HEADERS, rows)


if __name__ == "__main__":
    if not set(sys.argv[1:]) <= set(_PARTS):
        sys.exit(__doc__)
    print(targets(sys.argv[1:] or _PARTS))
