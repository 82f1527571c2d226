"""With one column, `auto` must be no slower than in the release before it was tuned for many.

Run as a script, this times a solve of each equation in a pickled file, with whichever lyapbench comes first
on the path.
"""

import json
import os
import pickle
import subprocess
import sys
import tarfile
import tempfile
from collections import defaultdict
from contextlib import suppress
from functools import partial
from pathlib import Path
from typing import Any

from timing import THREADS, given, interleaved, ratio_row, table

from lyapbench import solve_lyapunov
from lyapbench.errors import DownloadError

_ROOT = Path(__file__).resolve().parents[1]
sys.path.append(str(_ROOT / "tests"))
from meshes import MODELS  # noqa: E402

_BEFORE = "b958e64"
_PROBLEMS = [("laplace4d", 179_776), ("heat3d", 50_653), ("rail", 79_841), ("thermal", 25_872)]
_MESH_SIZE, _TURNS, _SAMPLES_IN_A_TURN = 30_000, 3, 2


def targets() -> str:
    equations = {name: build(_MESH_SIZE) for name, build in MODELS.items()}
    for problem, N in _PROBLEMS:
        with suppress(DownloadError):
            equations[f"{problem} {N:,}"] = given(problem, N)
    times: dict[str, dict[str, list[float]]] = {name: defaultdict(list) for name in equations}
    with tempfile.TemporaryDirectory() as folder:
        (saved := Path(folder, "equations.pickle")).write_bytes(pickle.dumps(equations))
        checkouts = [("now", _ROOT), (_BEFORE, Path(folder))] if _checked_out(folder) else []
        for version, checkout in checkouts * _TURNS:
            environment = os.environ | {"PYTHONPATH": str(checkout)}
            printed = subprocess.check_output([sys.executable, __file__, saved], env=environment)
            for name, samples in json.loads(printed).items():
                times[name][version] += samples
    rows = [ratio_row(name, "now", _BEFORE, times[name], 1.05, at_most=True) for name in equations]
    headers = ["equation", "ratio", "now (s)", "then (s)", "measured", "target", "verdict"]
    return table("One column at tol 1e-6, against an earlier release", headers, rows)


def _checked_out(folder: str) -> bool:
    """Put the earlier release into the folder, and say whether git had it."""
    archive = Path(folder, "release.tar")
    command = ["git", "archive", "--output", archive, _BEFORE, "lyapbench", "problems", "configs"]
    if subprocess.run(command, cwd=_ROOT, capture_output=True).returncode:
        return False
    with tarfile.open(archive) as files:
        files.extractall(folder, filter="data")
    return True


def _timed(equations: dict[str, tuple[Any, ...]]) -> dict[str, list[float]]:
    solves = {
        name: partial(solve_lyapunov, A, B, E=E, threads=THREADS) for name, (A, E, B) in equations.items()
    }
    return interleaved(solves, _SAMPLES_IN_A_TURN)


if __name__ == "__main__":
    print(json.dumps(_timed(pickle.loads(Path(sys.argv[1]).read_bytes()))))
