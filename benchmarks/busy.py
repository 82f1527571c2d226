"""Two threads against one, while busy processes leave a single core free."""

import subprocess
import sys
from contextlib import suppress
from functools import partial

from timing import THREADS, given, interleaved, ratio_row, table

from lyapbench import solve_lyapunov
from lyapbench.errors import DownloadError
from lyapbench.machine.threads import usable_cores

_CASES = [("rail", 79_841, "adi"), ("rail", 20_209, "compress"), ("laplace4d", 179_776, "adaptive")]
_TARGET = 1.3


def targets() -> str:
    busy = [subprocess.Popen([sys.executable, "-c", "while True: pass"]) for _ in range(usable_cores() - 1)]
    try:
        rows = [_row(*case) for case in _CASES]
    finally:
        for process in busy:
            process.kill()
            process.wait()
    headers = ["equation", "ratio", "threads (s)", "one thread (s)", "measured", "target", "verdict"]
    return table("On a busy machine, at tol 1e-3", headers, rows)


def _row(problem: str, N: int, method: str) -> list[str]:
    several, times = f"{THREADS} threads", {}
    with suppress(DownloadError):
        A, E, B = given(problem, N)
        solve = partial(solve_lyapunov, A, B, E=E, method=method, tol=1e-3)
        times = interleaved({several: partial(solve, threads=THREADS), "one": partial(solve, threads=1)}, 3)
    return ratio_row(f"{problem} {N:,}, {method}", several, "one", times, _TARGET, at_most=True)


if __name__ == "__main__":
    print(targets())
