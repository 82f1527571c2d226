"""On laplace4d the error was always far below tol, so watching it must cost next to nothing."""

import subprocess
import tarfile
import tempfile
from pathlib import Path

from timing import THREADS, ratio_row, run_record, table

_ROOT = Path(__file__).parents[1]
_BEFORE = "12c8cba"  # the last release that stopped on the residual alone
_RUN = "laplace4d", "--N", 179_776, "--solver", "auto", "--threads", THREADS, "--repeats", 3
_TURNS = 3


def targets() -> str:
    times: dict[str, list[float]] = {"now": [], _BEFORE: []}
    with tempfile.TemporaryDirectory() as release:
        archive = Path(release, "release.tar")
        command = ["git", "archive", "--output", archive, _BEFORE, "lyapbench", "problems", "configs"]
        if subprocess.run(command, cwd=_ROOT, capture_output=True).returncode == 0:
            with tarfile.open(archive) as files:
                files.extractall(release, filter="data")
            for _ in range(_TURNS):
                times["now"] += run_record(*_RUN, "--no-reference", checkout=_ROOT)["totals_s"]
                times[_BEFORE] += run_record(*_RUN, checkout=Path(release))["totals_s"]
    headers = ["equation", "ratio", "now (s)", "then (s)", "measured", "target", "verdict"]
    row = ratio_row("laplace4d 179,776, auto", "now", _BEFORE, times, 1.05, at_most=True)
    return table("The price of watching the error", headers, [row])
