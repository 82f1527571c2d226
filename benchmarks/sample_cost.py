"""What the benchmark costs beside its solves, against the last release. The two versions take turns."""

import json
import os
import subprocess
import sys
import tempfile
import time
from collections import defaultdict
from pathlib import Path

from regression import RELEASE, checked_out
from timing import THREADS, ratio_row, table

_ROOT = Path(__file__).resolve().parents[1]
_TURNS, _FURTHER_REPEATS = 2, 8
_RUN = ("run", "laplace4d", "--N", 10_000, "--threads", THREADS)
_SOLVERS = ("--solver", "compress", "--solver", "two-pass", "--solver", "auto")


def targets() -> str:
    release = checked_out()
    versions = {"then": release, "now": _ROOT} if release else {}
    beside_solve: dict[str, list[float]] = defaultdict(list)
    smoke: dict[str, list[float]] = defaultdict(list)
    with tempfile.TemporaryDirectory() as folder:
        config = Path(folder, "smoke.toml")
        shipped = (_ROOT / "configs" / "smoke.toml").read_text("utf-8")
        config.write_text(f"repeats = 1\nthreads = {THREADS}\n{shipped}", "utf-8")
        for checkout in versions.values():
            _command(checkout, "suite", config)  # This fills the caches of kernels and of data.
        for version, checkout in [*versions.items()] * _TURNS:
            beside_solve[version].append(_cost_of_a_sample(checkout))
            smoke[version].append(_command(checkout, "suite", config)[0])
    rows = [
        ratio_row("a sample beside its solve, laplace4d 10,000", "then", "now", beside_solve, 8),
        ratio_row("suite smoke, with one sample for each run", "then", "now", smoke, 2),
    ]
    headers = ["work", "ratio", "then (s)", "now (s)", "measured", "target", "verdict"]
    return table(f"The benchmark's own cost, against {RELEASE}", headers, rows)


def _cost_of_a_sample(checkout: Path) -> float:
    """Return the seconds that a further sample adds to a command beyond its solve, grading included."""
    (short, few), (long, many) = (
        _command(checkout, *_RUN, *_SOLVERS, "--repeats", repeats) for repeats in (1, 1 + _FURTHER_REPEATS)
    )
    return ((long - sum(many)) - (short - sum(few))) / (len(many) - len(few))


def _command(checkout: Path, *arguments: object) -> tuple[float, list[float]]:
    """Run the checkout's lyapbench, and return its seconds and those of all its samples."""
    with tempfile.TemporaryDirectory() as out:
        command = [sys.executable, "-P", "-m", "lyapbench", *map(str, arguments), "--json", "--out", out]
        environment = os.environ | {"PYTHONPATH": str(checkout)}
        started = time.perf_counter()
        printed = subprocess.run(command, env=environment, capture_output=True, check=True).stdout
        seconds = time.perf_counter() - started
    return seconds, [sample for line in printed.splitlines() for sample in json.loads(line)["totals_s"]]
