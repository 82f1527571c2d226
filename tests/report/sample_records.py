"""Made-up records, shaped like real ones."""

from lyapbench.bench.records import Record

ENVIRONMENT = {
    "machine": "0a1b2c3d4e5f",
    "cpu": "Example CPU 3000",
    "cores": 2,
    "memory_bytes": 8 * 2**30,
    "os": "Linux",
    "python": "3.11.7",
    "threads": 2,
    "ranks": 1,
    "blas": "openblas 0.3.30",
    "blas_kernel": "Haswell",
    "packages": {"numpy": "2.3.0", "scipy": "1.16.0", "numba": "0.62.0"},
    "lyapbench": "0.1.0",
    "input_checksum": "sha256:" + "ab" * 32,
}
SIX_SOLVERS = ("compress", "two-pass", "restart", "adaptive", "pymor-adi", "cholmod-adi")


def record(solver="compress", *, time_s=2.0, matvecs=658, environment=None, **changes):
    history = [
        {
            "matvecs": (matvecs or 0) * step // 6,
            "seconds": (time_s or 0) * step / 6,
            "estimate": 0.5 * 10.0**-step,
        }
        for step in range(1, 7)
    ]
    defaults = {
        "problem": "laplace4d",
        "source": "generated",
        "N": 179776,
        "backend": "tuned",
        "tol": 1e-6,
        "maxmem": 120,
        "status": "converged",
        "k": 35,
        "rank": 35,
        "times_s": [] if time_s is None else [time_s],
        "setup_s": 0.25,
        "residual": 5.3e-7,
        "peak_vectors": 121.4,
        "method": solver,
        "history": history,
        "created": "2026-01-01T00:00:00+00:00",
    }
    environment = ENVIRONMENT | (environment or {})
    fields = defaults | changes
    totals = {
        "total_s": None if time_s is None else time_s + (fields["setup_s"] or 0),
        "total_vectors": fields["peak_vectors"],
    }
    return Record(solver=solver, time_s=time_s, matvecs=matvecs, environment=environment, **totals | fields)


def paper_row(**changes):
    return [
        record("compress", **changes),
        record("two-pass", time_s=2.5, matvecs=1316, **changes),
        record("restart", time_s=90.0, matvecs=7202, k=None, residual=9.9e-7, peak_vectors=260.0, **changes),
    ]


def failed(solver, error, **changes):
    nothing = dict.fromkeys(("time_s", "matvecs", "k", "rank", "residual", "peak_vectors", "setup_s"))
    return record(solver, status="failed", error=error, history=[], **nothing, **changes)


def six_solvers(N, scale=1.0, **changes):
    records = []
    for index, solver in enumerate(SIX_SOLVERS):
        time_s = scale * (1.0, 1.3, 80.0, 0.7, 45.0, 6.0)[index]
        figures = {
            "matvecs": (658, 1316, 7202, 640, None, None)[index],
            "k": (35, 35, None, 36, 41, 18)[index],
            "peak_vectors": (122, 121, 260, 123, 1900, 310)[index],
            "times_s": [0.9 * time_s, time_s, 1.15 * time_s],
        }
        records.append(record(solver, N=N, time_s=time_s, **figures, **changes))
    return records


def ten_variants(N=179776, scale=1.0, **changes):
    """A row of the revised experiments. `auto` is the fastest, and `compress` the smallest."""
    variants = [
        ("compress", None),
        ("auto", "multigrid"),
        ("adi", "multigrid"),
        *(("rational-krylov", inner) for inner in ("direct", "cg", "multigrid")),
        *(("extended-krylov", inner) for inner in ("direct", "cg")),
        ("multishift-cg", None),
        ("cholmod-adi", "direct"),
    ]
    return [
        record(
            solver,
            N=N,
            inner=inner,
            method="adi" if solver == "auto" else solver,
            time_s=scale * (2.0, 1.0, 1.1, 1.7, 9.0, 3.0, 3.3, 28.0, 4.5, 2.4)[index],
            setup_s=0.0,
            matvecs=(658, 310, 310, 20, 6400, 420, 46, 21000, 729, None)[index],
            solves=20 if inner else None,
            peak_vectors=(61, 72, 73, 420, 80, 95, 210, 110, 115, 160)[index],
            **changes,
        )
        for index, (solver, inner) in enumerate(variants)
    ]


def misjudged_sweep(factors=(1, 4, 8)):
    residuals = {factor: 4e-8 * 10 ** (abs(factor - 4) * (0.8 if factor > 4 else 0.4)) for factor in factors}
    return [
        run
        for factor, residual in residuals.items()
        for status in ["converged" if residual <= 1e-6 else "tol-missed"]
        for run in (
            record("compress", lambda_min_factor=factor, residual=residual, status=status),
            record("adaptive", lambda_min_factor=factor, residual=9.2e-7, k=None),
        )
    ]


def tol_sweep(N=79841, **changes):
    """At one tol the peer is the fastest but the least exact, and at equal error `auto` wins."""
    runs = {  # for each tol, the error and the time
        "compress": {1e-3: (5e-2, 6.0), 1e-5: (4e-4, 9.0)},
        "auto": {1e-3: (6e-4, 0.5), 1e-6: (7e-7, 0.9)},
        "cholmod-adi": {1e-3: (0.3, 0.3), 1e-5: (2e-3, 1.2), 1e-6: (8e-4, 1.5), 1e-9: (3e-7, 2.7)},
    }
    return [
        record(
            solver,
            problem="rail",
            source="paper",
            N=N,
            tol=tol,
            residual=0.9 * tol,
            relative_error=error,
            time_s=seconds,
            setup_s=0.0,
            peak_vectors=100 + 10 * seconds,
            method="adi" if solver == "auto" else solver,
            **changes,
        )
        for solver, by_tol in runs.items()
        for tol, (error, seconds) in by_tol.items()
    ]


def large_study():
    """About a hundred runs: three problems, both back ends, a sweep over maxmem, and every status."""
    rail = {"problem": "rail", "source": "paper", "tol": 1e-3}
    thermal = {"problem": "thermal", "source": "paper", "tol": 1e-3}
    records = []
    for N in (179776, 360000, 719104, 1440000):
        scale = (N / 179776) ** 1.5
        records += six_solvers(N, scale)
        records += [record(name, N=N, backend="plain", time_s=6.5 * scale) for name in SIX_SOLVERS[:2]]
    for maxmem in (80, 100, 160, 240, 320):
        for solver, cost in (("compress", 1), ("two-pass", 2), ("adaptive", 0.9)):
            figures = {
                "time_s": cost * (0.6 + 40 / maxmem),
                "matvecs": int(cost * 658),
                "peak_vectors": maxmem + 2,
            }
            records.append(record(solver, maxmem=maxmem, **figures))
    for N in (4813, 13551, 25872):
        records += six_solvers(N, N / 20000, **thermal)
        records.append(
            record("restart", N=N, status="max-matvecs", matvecs=9998, time_s=N / 400, k=None, **thermal)
        )
    for N in (5177, 20209):
        records += six_solvers(N, N / 10000, **rail)
    return [
        *records,
        record("compress", N=79841, status="tol-missed", residual=1.1e-3, time_s=9.0, **rail),
        record("two-pass", N=79841, status="tol-missed", residual=1.1e-3, time_s=17.0, **rail),
        record(
            "restart", N=79841, status="timeout", residual=None, time_s=300.0, matvecs=5120, k=None, **rail
        ),
        record("adaptive", N=79841, time_s=11.0, **rail),
        failed("pymor-adi", "out of memory", N=79841, **rail),
    ]


AWKWARD_NAMES = (
    "<script>alert(1)</script>",
    r"\input{x} 50% $a_b^c$ #&~",
    "a|b *c* [d](e) `f` &amp;",
    "=1+1",
    "[wärme]--模型",
    "_red\x1b[31m\nline\udcff",
)


def awkward_records():
    """Users' text, with every format's special characters, wherever a record can hold it."""
    return [
        run
        for name in AWKWARD_NAMES
        for shared in [{"problem": name, "source": "file", "environment": {"cpu": name}, "notes": [name]}]
        for run in (record(name, **shared), failed("restart", name, **shared))
    ]
