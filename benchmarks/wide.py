"""The targets for a B with many columns: whole calls at an error of 1e-6 in X, against `pardiso-adi`."""

from collections.abc import Iterator
from concurrent.futures import ProcessPoolExecutor
from contextlib import suppress
from functools import partial
from multiprocessing import get_context
from typing import Any

import numpy as np
from chip import chip
from equal_error import HEADERS, race_row, solve, without_figures
from timing import RATIO_HEADERS, THREADS, figure_row, given, interleaved, ratio_row, table, test_model

from lyapbench import defaults, reduce_model, solve_lyapunov
from lyapbench.bench.measuring.peak_memory import PeakMemory
from lyapbench.errors import DownloadError
from lyapbench.operators.factorisation.fill import estimated_fill
from lyapbench.shifted.costs import factor_bytes
from lyapbench.solvers.request import SPARE_VECTORS

_ERROR, _PEER = 1e-6, "pardiso-adi"
_MODELS = {
    "rail 20,209": (partial(given, "rail", 20_209, "all"), 1.5),
    "rail 79,841": (partial(given, "rail", 79_841, "all"), 1.5),
    "thermal 25,872": (partial(given, "thermal", 25_872, "all"), 1.5),
    "heaters.mat": (lambda: _from_test_data("heaters"), 1),
    "chip.mat": (lambda: _from_test_data("chip"), 1),
    "generated chip": (partial(chip, 50), 1),
}
_FEW_COLUMNS = 5


def targets() -> str:
    races, others = [], []
    for name, (load, lead) in _MODELS.items():
        try:
            model = load()
        except (DownloadError, OSError):
            races.append(without_figures(name, "not run: no data"))
            continue
        races.append(race_row(f"{name}, {model[2].shape[1]} columns", model, _ERROR, lead, 3, (_PEER,)))
        if model[2].shape[1] > 4 * _FEW_COLUMNS:
            others += _scaling_rows(name, *model)
    with suppress(OSError):
        A, E, B = model = _from_test_data("chip")
        tasks = {"reduce": partial(reduce_model, A, B, E=E, threads=THREADS)}
        times = interleaved(
            tasks | {"the peer's solve": partial(solve, _PEER, model, _ERROR)}, 2, is_warm=True
        )
        others.append(ratio_row("chip.mat", "reduce", "the peer's solve", times, 3, at_most=True))
    return "\n".join(
        [
            table("Many columns, at equal error against pardiso-adi", HEADERS, races),
            table("The cost of a column, memory in vectors, and reduce", RATIO_HEADERS, others),
        ]
    )


def _from_test_data(name: str) -> tuple[Any, ...]:
    model = test_model(name)
    return model["K"], model["M"], model["B"]


def _scaling_rows(name: str, A: Any, E: Any, B: Any) -> Iterator[list[str]]:
    few = B[:, np.linspace(0, B.shape[1] - 1, _FEW_COLUMNS).astype(int)]
    parts = {f"a column among {part.shape[1]}": part for part in (B, few)}
    tasks = {label: partial(solve, "auto", (A, E, part), _ERROR) for label, part in parts.items()}
    times = {
        label: [sample / parts[label].shape[1] for sample in samples]
        for label, samples in interleaved(tasks, 2, is_warm=True).items()
    }
    yield ratio_row(name, *parts, times, 2, at_most=True)
    with ProcessPoolExecutor(1, get_context("forkserver")) as pool:
        used, limit = pool.submit(_vectors, A, E, B).result()
    yield figure_row(name, f"peak of {used:.0f} / bound of {limit:.0f}", used / limit, 1)


def _vectors(A: Any, E: Any, B: Any) -> tuple[float, float]:
    """Return the peak and its bound: maxmem + 8 + 3·rank + twice A and E + any factor's estimated size."""
    for inner in "multigrid", "direct":  # This loads all the code.
        solve_lyapunov(A, B[:, :9], E=E, tol=0.3, inner=inner, threads=THREADS)
    with PeakMemory() as peak:
        solution = solve_lyapunov(A, B, E=E, tol=_ERROR, threads=THREADS)
    matrices = sum(M.data.nbytes + M.indices.nbytes + M.indptr.nbytes for M in (A, E))
    factor = factor_bytes(estimated_fill(E)) * any("factorised" in note for note in solution.notes)
    limit = defaults.MAXMEM + SPARE_VECTORS + 3 * solution.Z.shape[1] + (2 * matrices + factor) / (8 * len(B))
    return peak.bytes / (8 * len(B)), limit
