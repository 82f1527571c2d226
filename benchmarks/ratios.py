"""The speed targets, as ratios of median times."""

from pathlib import Path

from timing import THREADS, interleaved, ratio, spread, table, verdict

from lyapbench import solve_lyapunov
from lyapbench.bench.records import load_records
from lyapbench.problems.equations import laplace_equation, laplace_spectrum

_HEADERS = ["problem", "ratio", "slower (s)", "faster (s)", "measured", "target", "verdict"]
_PLAIN = "plain compress"
# Problem, N, the slower solver, the faster one, and the least ratio.
_TARGETS = [
    ("laplace4d", 179_776, _PLAIN, "compress", 6),
    ("laplace4d", 179_776, _PLAIN, "adaptive", 8),
    ("laplace4d", 179_776, "pymor-adi", "adaptive", 40),
    ("laplace4d", 179_776, "cholmod-adi", "adaptive", 8),
    ("laplace4d", 1_440_000, _PLAIN, "compress", 6),
    ("laplace4d", 1_440_000, _PLAIN, "adaptive", 8),
    ("laplace4d", 1_440_000, "cholmod-adi", "adaptive", 8),
    ("laplace6d", 125_000, "cholmod-adi", "adaptive", 30),
    ("thermal", 25_872, _PLAIN, "compress", 4),
    ("thermal", 25_872, _PLAIN, "adaptive", 5),
    ("thermal", 25_872, "pymor-adi", "adaptive", 5),
    ("thermal", 25_872, "cholmod-adi", "adaptive", 1),
    ("rail", 79_841, _PLAIN, "compress", 4),
    ("rail", 79_841, _PLAIN, "adaptive", 4),
    ("rail", 79_841, "pymor-adi", "adaptive", 1.5),
    *(
        (problem, N, f"plain {solver}", solver, 1)
        for problem, N in (("laplace4d", 4900), ("thermal", 4813), ("rail", 5177))
        for solver in ("compress", "two-pass", "adaptive")
    ),
]


def of_suite(folder: Path) -> str:
    times = {}
    for record in load_records([folder], print):
        name = f"plain {record.solver}" if record.backend == "plain" else record.solver
        times[record.problem, record.N, name] = record.times_s
    rows = [
        _row(
            f"{problem} {N:,}",
            slower,
            faster,
            [times.get((problem, N, name)) for name in (slower, faster)],
            target,
        )
        for problem, N, slower, faster, target in _TARGETS
    ]
    pair = [times.get(("laplace4d", 179_776, name)) for name in ("restart", "two-pass")]
    rows.append(_row("laplace4d 179,776", "restart", "two-pass", pair, 100, at_most=True))
    return table("The speed suite", _HEADERS, rows)


def of_library() -> str:
    A, _, c = laplace_equation(2, 424, "plain", THREADS).pencil()

    def solve(method: str, backend: str) -> None:
        options = {"spectrum": laplace_spectrum(2, 424), "threads": THREADS}
        if not solve_lyapunov(A, c, method=method, backend=backend, **options).converged:
            raise RuntimeError(f"{method} did not converge")

    times = interleaved(
        {
            _PLAIN: lambda: solve("compress", "plain"),
            "compress": lambda: solve("compress", "tuned"),
            "adaptive": lambda: solve("adaptive", "tuned"),
        },
        repeats=5,
    )
    rows = [
        _row("CSR 179,776", _PLAIN, name, [times[_PLAIN], times[name]], target)
        for name, target in (("compress", 4), ("adaptive", 5))
    ]
    return table("The whole call of `solve_lyapunov`, checks and residual included", _HEADERS, rows)


def _row(
    problem: str,
    slower: str,
    faster: str,
    times: list[list[float] | None],
    target: float,
    at_most: bool = False,
) -> list[str]:
    names, goal = [problem, f"{slower} / {faster}"], f"{'≤' if at_most else '≥'} {target}"
    if not (times[0] and times[1]):
        return [*names, "", "", "", goal, "not run"]
    measured = ratio(times[0], times[1])
    return [
        *names,
        spread(times[0]),
        spread(times[1]),
        f"{measured:.3g}",
        goal,
        verdict(measured, target, at_most),
    ]
