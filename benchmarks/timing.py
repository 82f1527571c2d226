"""Interleaved timings, and how they are printed."""

import json
import os
import statistics
import subprocess
import sys
import tempfile
import time
from collections.abc import Callable, Sequence
from pathlib import Path
from typing import Any

from scipy import sparse
from scipy.io import loadmat
from tabulate import tabulate

from lyapbench.problems.columns import Column
from lyapbench.problems.data import obtain
from lyapbench.problems.instances import find_instances

THREADS = 2
RATIO_HEADERS = ["model", "ratio", "first (s)", "second (s)", "measured", "target", "verdict"]
TEST_DATA = Path(os.environ.get("LYAPBENCH_TEST_DATA", Path(__file__).parents[2] / "shared" / "data"))


def given(problem: str, N: int, column: Column = 1, source: str | None = None) -> tuple[Any, ...]:
    """Return A, E and B of a problem. Raise DownloadError where its file cannot be had."""
    (instance,) = find_instances(problem, [N], source=source, column=column)
    return instance.loaded(lambda file: obtain(file, None)).given()


def test_model(name: str) -> dict[str, Any]:
    """Return the variables of a model among the test data, with K, M and a dense B, or raise OSError."""
    variables = loadmat(TEST_DATA / "models" / f"{name}.mat", spmatrix=False)
    K, M, B = variables.get("K", variables.get("A")), variables.get("M", variables.get("E")), variables["B"]
    B = B.toarray() if sparse.issparse(B) else B
    return variables | {"K": sparse.csr_array(K), "M": sparse.csr_array(M), "B": B}


def interleaved(
    tasks: dict[str, Callable[[], Any]], repeats: int, is_warm: bool = False
) -> dict[str, list[float]]:
    """Return `repeats` samples of each task's seconds, for which the tasks take turns.

    An untimed round comes first, unless `is_warm` says that this process has already run their code.
    """
    seconds: dict[str, list[float]] = {name: [] for name in tasks}
    for _ in range(repeats + (not is_warm)):
        for name, task in tasks.items():
            time.sleep(0.2)  # BLAS's threads go on spinning after their work
            started = time.perf_counter()
            task()
            seconds[name].append(time.perf_counter() - started)
    return {name: samples[-repeats:] for name, samples in seconds.items()}


def run_record(*arguments: object) -> dict[str, Any]:
    """Return the record of one `lyapbench run` with these arguments."""
    with tempfile.TemporaryDirectory() as folder:
        command = [sys.executable, "-m", "lyapbench", "run", *map(str, arguments)]
        done = subprocess.run([*command, "--json", "--out", folder], capture_output=True, text=True)
    if done.returncode:
        raise RuntimeError(done.stderr.strip())
    return json.loads(done.stdout)


def spread(samples: Sequence[float]) -> str:
    return f"{statistics.median(samples):.3g} ({min(samples):.3g} to {max(samples):.3g})"


def ratio(slower: Sequence[float], faster: Sequence[float]) -> float:
    return statistics.median(slower) / statistics.median(faster)


def verdict(measured: float, target: float, at_most: bool = False) -> str:
    if measured <= target if at_most else measured >= target:
        return "met"
    return f"missed by {abs(measured / target - 1):.0%}"


def figure_row(name: str, what: str, figure: float, most: float) -> list[str]:
    """Return a row for the table of `ratio_row`, for a figure that is no ratio of times."""
    return [name, what, "", "", f"{figure:.3g}", f"≤ {most:.3g}", verdict(figure, most, at_most=True)]


def ratio_row(
    problem: str, first: str, second: str, times: dict[str, list[float]], target: float, at_most: bool = False
) -> list[str]:
    names, wanted = [problem, f"{first} / {second}"], f"{'≤' if at_most else '≥'} {target}"
    if not (times.get(first) and times.get(second)):
        return [*names, "", "", "", wanted, "not run"]
    measured = ratio(times[first], times[second])
    return [
        *names,
        spread(times[first]),
        spread(times[second]),
        f"{measured:.3g}",
        wanted,
        verdict(measured, target, at_most),
    ]


def table(title: str, headers: Sequence[str], rows: Sequence[Sequence[object]]) -> str:
    return f"## {title}\n\n{tabulate(rows, headers, 'github', disable_numparse=True)}\n"
