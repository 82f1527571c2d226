"""With one column, `auto` must be no slower than in the release before it was tuned for many."""

import subprocess
import tarfile
import tempfile
from contextlib import suppress
from pathlib import Path

from timing import THREADS, ratio_row, run_record, table

_ROOT = Path(__file__).parents[1]
_BEFORE = "b958e64"
_EQUATIONS = [("laplace4d", 179_776), ("heat3d", 50_653), ("rail", 79_841), ("thermal", 25_872)]
_OPTIONS = "--solver", "auto", "--tol", 1e-6, "--threads", THREADS, "--repeats", 3, "--no-reference"
_TURNS = 2


def targets() -> str:
    rows = []
    with tempfile.TemporaryDirectory() as release:
        archive = Path(release, "release.tar")
        command = ["git", "archive", "--output", archive, _BEFORE, "lyapbench", "problems", "configs"]
        if has_release := subprocess.run(command, cwd=_ROOT, capture_output=True).returncode == 0:
            with tarfile.open(archive) as files:
                files.extractall(release, filter="data")
        for problem, N in _EQUATIONS:
            times: dict[str, list[float]] = {"now": [], _BEFORE: []}
            with suppress(RuntimeError):  # The problem's data are missing.
                for name, checkout in [("now", _ROOT), (_BEFORE, Path(release))] * _TURNS * has_release:
                    times[name] += run_record(problem, "--N", N, *_OPTIONS, checkout=checkout)["totals_s"]
            rows.append(ratio_row(f"{problem} {N:,}", "now", _BEFORE, times, 1.05, at_most=True))
    headers = ["equation", "ratio", "now (s)", "then (s)", "measured", "target", "verdict"]
    return table("One column at tol 1e-6, against an earlier release", headers, rows)
