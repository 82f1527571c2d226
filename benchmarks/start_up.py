"""The whole command `lyapbench solve`, in units of importing NumPy and SciPy."""

import os
import subprocess
import sys
import tempfile
from contextlib import suppress
from pathlib import Path

from timing import TEST_DATA, THREADS, interleaved, ratio_row, table

from lyapbench.errors import DownloadError
from lyapbench.problems.catalog import family
from lyapbench.problems.data import obtain

_IMPORT = "import numpy, scipy.sparse, scipy.sparse.linalg, scipy.linalg"
_SMALL_RAIL = TEST_DATA / "formats" / "Rail371.mat"
_TARGETS = {"rail 371, empty cache": 3, "rail 79,841, empty cache": 35, "rail 79,841, cached": 7}


def targets() -> str:
    with tempfile.TemporaryDirectory() as scratch:

        def solve(*arguments: object, cache: str | None = None) -> None:
            output = Path(tempfile.mkdtemp(dir=scratch), "Z.npz")
            command = ["-m", "lyapbench", "solve", *arguments, "--threads", THREADS, "-o", output]
            _python(*command, NUMBA_CACHE_DIR=cache or tempfile.mkdtemp(dir=scratch))

        small, cold, cached = _TARGETS
        tasks = {"import": lambda: _python("-c", _IMPORT)}
        if _SMALL_RAIL.exists():
            tasks[small] = lambda: solve(_SMALL_RAIL)
        with suppress(DownloadError):
            large = obtain(family("rail").data_file("paper", 79_841), None), "--column", 1, "--tol", 1e-3
            tasks |= {cold: lambda: solve(*large), cached: lambda: solve(*large, cache=scratch)}
        times = interleaved(tasks, repeats=3)
    rows = [
        ratio_row(name, "command", "import", times | {"command": times.get(name, [])}, limit, at_most=True)
        for name, limit in _TARGETS.items()
    ]
    headers = ["whole command", "ratio", "command (s)", "import (s)", "measured", "target", "verdict"]
    return table(
        "Start-up against importing NumPy and SciPy; the large rail has one column and tol 1e-3",
        headers,
        rows,
    )


def _python(*arguments: object, **environment: str) -> None:
    command = [sys.executable, *map(str, arguments)]
    subprocess.run(command, env=os.environ | environment, check=True, capture_output=True)
