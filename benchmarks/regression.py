"""The present code against the last release: python benchmarks/regression.py [PART ...]

The parts are one, many, reduce, million and restart. All run if none is named. Each version has a process of
its own, and the two take turns, so that a drift of the machine meets both.
"""

import json
import os
import pickle
import subprocess
import sys
import tarfile
import tempfile
import time
from collections.abc import Callable, Iterator, Sequence
from contextlib import ExitStack
from functools import partial
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
from timing import THREADS, figure_row, given, ratio_row, table, test_model

from lyapbench import reduce_model, solve_lyapunov
from lyapbench.bench.measuring.peak_memory import PeakMemory
from lyapbench.equation.equation import Equation
from lyapbench.errors import DownloadError
from lyapbench.solvers.registry import SOLVERS
from lyapbench.solvers.request import Request

_ROOT = Path(__file__).resolve().parents[1]
RELEASE = "c46deb3"
_MESH_SIZE, _ORDER, _SENSORS, _TOL = 30_000, 20, 5, 1e-6
_PARTS = ("one", "many", "reduce", "million", "restart")
_HEADERS = ["work", "ratio", "then (s)", "now (s)", "measured", "target", "verdict"]


class _Case(NamedTuple):
    """A row of the table: the `task` on the equation that `load` gives, which is timed `samples` times."""

    name: str
    task: str
    load: Callable[[], tuple[Any, ...]]
    samples: int
    target: float


def _cases(part: str) -> list[_Case]:
    def problems(task: str, column: Any, samples: int, target: float, *sizes: tuple[str, int]) -> list[_Case]:
        return [
            _Case(f"{name} {N:,}", task, partial(given, name, N, column), samples, target)
            for name, N in sizes
        ]

    if part == "one":
        sys.path.append(str(_ROOT / "tests"))
        from meshes import MODELS

        meshes = [_Case(name, "solve", partial(build, _MESH_SIZE), 5, 1.25) for name, build in MODELS.items()]
        return (
            problems("solve", 1, 5, 1.25, ("heat3d", 50_653), ("rail", 79_841), ("thermal", 25_872)) + meshes
        )
    if part == "many":
        files = [
            _Case(f"{name}.mat", "solve", partial(_from_file, name), 2, 1.4) for name in ("heaters", "chip")
        ]
        return (
            problems("solve", "all", 3, 1.4, ("rail", 20_209), ("rail", 79_841), ("thermal", 25_872)) + files
        )
    if part == "reduce":
        return problems("reduce", "all", 3, 1.6, ("rail", 79_841), ("thermal", 25_872), ("heat3d", 50_653))
    if part == "million":
        return problems("reduce", "all", 1, 1.6, ("heat3d", 1_030_301))
    return problems("restart", 1, 1, 1.5, ("laplace4d", 179_776))


def _from_file(name: str) -> tuple[Any, ...]:
    model = test_model(name)
    return model["K"], model["M"], model["B"]


def targets(parts: Sequence[str] = _PARTS) -> str:
    rows: list[list[str]] = []
    with ExitStack() as stack:
        saved = Path(stack.enter_context(tempfile.TemporaryDirectory()), "equation.pickle")
        if (release := checked_out()) is None:
            return f"## regression\n\nNot run: git does not have {RELEASE}.\n"
        versions = {
            name: stack.enter_context(_started(path)) for name, path in (("then", release), ("now", _ROOT))
        }
        for case in (case for part in parts for case in _cases(part)):
            try:
                A, E, B = case.load()
            except (DownloadError, OSError):
                rows.append(ratio_row(case.name, "then", "now", {}, case.target))
                continue
            saved.write_bytes(pickle.dumps((A, E, B)))
            rows += _rows(case, B.shape[1], versions, saved)
    return table(f"Whole calls at tol {_TOL:g}, against the release {RELEASE}", _HEADERS, rows)


def _rows(case: _Case, columns: int, versions: dict[str, Any], saved: Path) -> Iterator[list[str]]:
    times: dict[str, list[float]] = {name: [] for name in versions}
    peaks = {}
    for _ in range(case.samples):
        for name, process in versions.items():
            print(json.dumps([case.task, str(saved)]), file=process.stdin, flush=True)
            seconds, peaks[name] = json.loads(process.stdout.readline())
            times[name].append(seconds)
    label = {
        "solve": f"solve_lyapunov, {case.name}, {columns} column{'s' * (columns > 1)}",
        "reduce": f"reduce to order {_ORDER}, {case.name}",
        "restart": f"1,000 matvecs of restart, {case.name}",
    }[case.task]
    yield ratio_row(label, "then", "now", times, case.target)
    if case.task == "reduce":
        yield figure_row(label, "peak of memory, now / then", peaks["now"] / peaks["then"], 1)


def checked_out() -> Path | None:
    """Return a folder with the release, or None if git lacks it. It is kept, and its kernels with it."""
    if not (folder := _ROOT / "build" / RELEASE).exists():
        with tempfile.NamedTemporaryFile(suffix=".tar") as archive:
            command = [
                "git",
                "archive",
                "--output",
                archive.name,
                RELEASE,
                "lyapbench",
                "problems",
                "configs",
            ]
            if subprocess.run(command, cwd=_ROOT, capture_output=True).returncode:
                return None
            with tarfile.open(archive.name) as files:
                files.extractall(folder, filter="data")
    return folder


def _started(checkout: Path) -> subprocess.Popen[str]:
    """Start a process that runs `_serve` with the lyapbench in `checkout`."""
    command, paths = "import regression; regression._serve()", f"{checkout}{os.pathsep}{_ROOT / 'benchmarks'}"
    return subprocess.Popen(
        [sys.executable, "-P", "-c", command],
        env=os.environ | {"PYTHONPATH": paths},
        stdin=subprocess.PIPE,
        stdout=subprocess.PIPE,
        text=True,
    )


def _serve() -> None:
    """For each line with a task and an equation's file, print the seconds and the bytes that it takes."""
    warm = set()
    for line in sys.stdin:
        name, saved = json.loads(line)
        task = {"solve": _solve, "reduce": _reduce, "restart": _restart}[name]
        if name not in warm:  # This loads the kernels, and the libraries that factorise.
            small = given("laplace4d" if name == "restart" else "heat3d", 15_625, "all")
            task(*small)
            if name == "solve":
                task(*small, inner="direct")
            warm.add(name)
        equation = pickle.loads(Path(saved).read_bytes())
        time.sleep(0.2)  # BLAS's threads in the other process go on spinning after their work.
        with PeakMemory() as peak:
            started = time.perf_counter()
            share = task(*equation)
            seconds = time.perf_counter() - started
        print(json.dumps([share * seconds, peak.bytes]), flush=True)


def _solve(A: Any, E: Any, B: Any, inner: str = "auto") -> float:
    """Solve, and return the share of the time that counts. So do the other tasks."""
    assert solve_lyapunov(A, B, E=E, tol=_TOL, threads=THREADS, inner=inner).converged
    return 1.0


def _reduce(A: Any, E: Any, B: Any) -> float:
    C = np.zeros((_SENSORS, len(B)))
    C[range(_SENSORS), np.random.default_rng(0).choice(len(B), _SENSORS, replace=False)] = 1
    assert reduce_model(A, B, C, E=E, order=_ORDER, threads=THREADS).converged
    return 1.0


def _restart(A: Any, E: Any, B: Any) -> float:
    request = Request(equation=Equation(A, B, E, threads=THREADS), tol=_TOL, truncation=1e-4 * _TOL)
    assert not SOLVERS["restart"].solve(request).capped
    return 1000 / request.matvecs


if __name__ == "__main__":
    if not set(sys.argv[1:]) <= set(_PARTS):
        sys.exit(__doc__)
    print(targets(sys.argv[1:] or _PARTS))
