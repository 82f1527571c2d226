"""Whole calls of `auto` and of the faster direct peer, each at the loosest tol that reaches an error."""

import sys
import time
from collections.abc import Callable
from functools import partial
from itertools import takewhile
from pathlib import Path
from typing import Any, NamedTuple

from timing import THREADS, given, interleaved, ratio, spread, table, verdict

from lyapbench import solve_lyapunov
from lyapbench.arrays import Floats
from lyapbench.bench.planning.jobs import Job
from lyapbench.bench.reference.checked_solution import reference_for
from lyapbench.equation.equation import Equation
from lyapbench.errors import DownloadError
from lyapbench.problems.instances import Instance
from lyapbench.solvers.registry import SOLVERS
from lyapbench.solvers.request import Request

sys.path.append(str(Path(__file__).parents[1] / "tests"))
from meshes import MODELS

# Each entry has a problem, its N, the error of X, and how many times as fast `auto` is to be.
_TARGETS = [
    ("heat3d", 50_653, 1e-6, 20),
    ("rail", 79_841, 1e-3, 3),
    ("rail", 79_841, 1e-6, 3),
    ("thermal", 25_872, 1e-3, 4),
]
_OTHER_SIZE, _OTHER_ERROR = 30_000, 1e-6
_PEERS = ("pardiso-adi", "cholmod-adi")
# A solver's tol is one of these multiples of the error. The search starts at the first tight one, and goes on
# to the loose ones if that is enough.
_TIGHT_TOLS, _LOOSE_TOLS = (3, 1, 0.3, 0.1, 0.01, 0.001), (10, 30, 100, 300)
_OUT_OF_THE_RACE = 1.4  # A peer that once took this many times as long as the other is not timed again.
HEADERS = [
    "equation",
    "error",
    "auto's tol",
    "auto (s)",
    "peer",
    "its tol",
    "peer (s)",
    "ratio",
    "target",
    "verdict",
]


class _Entrant(NamedTuple):
    tol: float
    seconds: float


def targets() -> str:
    rows = []
    for problem, N, error, target in _TARGETS:
        try:
            rows.append(race_row(f"{problem} {N:,}", given(problem, N), error, target, repeats=5))
        except DownloadError:
            rows.append(without_figures(f"{problem} {N:,}", "not run: no data"))
    others = [
        race_row(name, build(_OTHER_SIZE), _OTHER_ERROR, 1, repeats=3) for name, build in MODELS.items()
    ]
    return "\n".join(
        [
            table("At equal error, against the faster direct peer", HEADERS, rows),
            table(f"The same on other meshes of about {_OTHER_SIZE:,} unknowns", HEADERS, others),
        ]
    )


def race_row(
    title: str,
    model: tuple[Any, ...],
    error: float,
    target: float,
    repeats: int,
    peers: tuple[str, ...] = _PEERS,
) -> list[str]:
    """Time `auto` against the fastest of the peers, each at the loosest tol that reaches this error of X."""
    error_of = _grader(model, error)
    names = ["auto", *(name for name in peers if not SOLVERS[name].obstacle())]
    entrants = {name: entrant for name in names if (entrant := _loosest(name, model, error, error_of))}
    if "auto" not in entrants or len(entrants) == 1:
        return without_figures(
            title, f"{'no peer' if 'auto' in entrants else 'auto never'} reaches the error"
        )
    fastest = min(entrant.seconds for name, entrant in entrants.items() if name != "auto")
    tasks = {
        name: partial(solve, name, model, tol)
        for name, (tol, seconds) in entrants.items()
        if name == "auto" or seconds < _OUT_OF_THE_RACE * fastest
    }
    times = interleaved(tasks, repeats, is_warm=True)
    peer = min(times.keys() - {"auto"}, key=lambda name: ratio(times[name], times["auto"]))
    lead = ratio(times[peer], times["auto"])
    ours, theirs = ([f"{entrants[name].tol:.0e}", spread(times[name])] for name in ("auto", peer))
    return [title, f"{error:.0e}", *ours, peer, *theirs, f"{lead:.3g}", f"≥ {target}", verdict(lead, target)]


def without_figures(title: str, reason: str) -> list[str]:
    return [title, *[""] * (len(HEADERS) - 2), reason]


def _grader(model: tuple[Any, ...], error: float) -> Callable[[Floats], float | None]:
    A, E, B = model
    instance = Instance("model", "file", len(B), "", matrices=(A, E, B))
    reference = reference_for(instance, [Job(solver=SOLVERS["auto"], tol=error, threads=THREADS)])
    equation = Equation(A, B, E, threads=THREADS)
    free = slice(None) if equation.free is None else equation.free
    return lambda Z: reference.error_of(equation, Z[free].T, error).relative_error


def _loosest(
    name: str, model: tuple[Any, ...], error: float, error_of: Callable[[Floats], float | None]
) -> _Entrant | None:
    def attempt(factor: float) -> _Entrant | None:
        started = time.perf_counter()
        Z = solve(name, model, factor * error)
        seconds, reached = time.perf_counter() - started, error_of(Z)
        return _Entrant(factor * error, seconds) if reached is not None and reached <= error else None

    if first := attempt(_TIGHT_TOLS[0]):
        return [first, *takewhile(bool, map(attempt, _LOOSE_TOLS))][-1]
    return next(filter(None, map(attempt, _TIGHT_TOLS[1:])), None)


def solve(name: str, model: tuple[Any, ...], tol: float) -> Floats:
    A, E, B = model
    if name == "auto":
        return solve_lyapunov(A, B, E=E, tol=tol, threads=THREADS).Z
    equation = Equation(A, B, E, threads=THREADS)
    return equation.to_caller(SOLVERS[name].solve(Request(equation=equation, tol=tol)).factor)
