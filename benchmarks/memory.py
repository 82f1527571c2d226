"""The memory of `auto` with iterative solves, against its promise."""

from timing import THREADS, run_record, table, verdict

from lyapbench.solvers.request import SPARE_VECTORS

_EQUATIONS = [
    ("heat3d", 50_653, 1, 1e-6),
    ("heat3d", 103_823, "all", 1e-6),
    ("rail", 79_841, 1, 1e-3),
    ("rail", 79_841, 1, 1e-6),
    ("rail", 20_209, "all", 1e-6),
    ("thermal", 25_872, 1, 1e-3),
    ("thermal", 25_872, 1, 1e-6),
]


def targets() -> str:
    rows = []
    for problem, N, column, tol in _EQUATIONS:
        options = "--N", N, "--column", column, "--tol", tol, "--threads", THREADS, "--max-matvecs", 10**6
        try:
            record = run_record(problem, *options, "--solver", "auto", "--no-reference")
        except RuntimeError as error:
            rows.append([f"{problem} {N:,}", *[""] * 6, f"not run: {str(error).splitlines()[-1]}"])
            continue
        used = record["total_vectors"]
        ranks = record["rank"] * (1 if record["columns"] == 1 else 3)
        limit = record["maxmem"] + SPARE_VECTORS + ranks + 2 * record["matrix_vectors"]
        facts = record["columns"], f"{tol:.0e}", record["inner"], record["rank"]
        rows.append(
            [f"{problem} {N:,}", *facts, round(used), round(limit), verdict(used, limit, at_most=True)]
        )
    headers = ["equation", "columns", "tol", "inner", "rank", "vectors", "limit", "verdict"]
    title = "Memory, against maxmem + 8 + the rank (thrice with several columns) + twice the size of A and E"
    return table(title, headers, rows)
