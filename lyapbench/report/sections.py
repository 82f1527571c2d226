"""Which tables an experiment gets, and what stands in their columns."""

import statistics
from collections.abc import Callable, Iterable
from dataclasses import replace

from lyapbench.bench.records import Record
from lyapbench.problems.catalog import PublishedRow
from lyapbench.report import cells
from lyapbench.report.cases import PEERS, Case, Experiment
from lyapbench.report.layout import Column, Section, Table
from lyapbench.report.notes import footnotes, shared_conditions
from lyapbench.report.rows import Rows

_TIME_RATIOS = (("compress", "two-pass"), *((peer, "adaptive") for peer in PEERS))
# These choose k by the paper's formula, so they share its column.
_PROTOCOL_SOLVERS = ("compress", "two-pass", "reference", "lanczos")


def section_of(experiment: Experiment, paper: bool) -> Section:
    rows, own_rows = Rows(experiment, paper), Rows(experiment, paper=False)
    candidates = (_work_table(rows), _time_table(rows), _speed_up_table(experiment), _memory_table(own_rows))
    tables = tuple(table for table in candidates if table.values)
    return Section(experiment.title, shared_conditions(experiment), tables, footnotes(experiment, paper))


def _work_table(rows: Rows) -> Table:
    matvecs = _per_solver(rows, "matvecs", cells.matvecs, lambda row, name: str(row.matvecs.get(name, "")))
    residuals = _per_solver(rows, "residual", cells.residual, _published_residual)
    if "compress" in residuals and "two-pass" in residuals:
        shared = residuals["compress"]
        if shared.cells == residuals["two-pass"].cells:
            residuals["compress"] = replace(shared, header=("residual", "compress", "two-pass"))
            del residuals["two-pass"]
    columns = [*_pole_columns(rows), *matvecs.values(), *residuals.values()]
    return rows.table("Matvecs and scaled residual", columns, also=("tol",))


def _pole_columns(rows: Rows) -> list[Column]:
    def protocol_poles(case: Case) -> str:
        values = (cells.poles(case.runs[name]) for name in _PROTOCOL_SOLVERS if name in case.runs)
        return "/".join(dict.fromkeys(filter(None, values)))

    solvers = rows.experiment.solvers
    others = [name for name in solvers if name not in _PROTOCOL_SOLVERS]
    columns = [
        rows.column(("shifts" if name in PEERS else "k", name), _of(name, cells.poles)) for name in others
    ]
    sharing = [name for name in solvers if name in _PROTOCOL_SOLVERS]
    header = ("k", *sharing[:2]) if any(any(column.cells) for column in columns) else ("k",)
    return [rows.column(header, protocol_poles, lambda row: str(row.k)), *columns]


def _time_table(rows: Rows) -> Table:
    times = _per_solver(rows, "time (s)", cells.seconds, lambda row, name: str(row.seconds.get(name, "")))
    columns = [*times.values(), *(_ratio_column(rows, *pair) for pair in _TIME_RATIOS)]
    columns.append(replace(rows.column(("fastest", "converged"), _fastest), numeric=False))
    columns.append(rows.column(("set-up", "(s)"), _setup_seconds))
    return rows.table("Time", columns)


def _ratio_column(rows: Rows, numerator: str, denominator: str) -> Column:
    return rows.column(
        ("ratio", f"{numerator}/", denominator),
        lambda case: cells.time_ratio(case.runs.get(numerator), case.runs.get(denominator)),
        lambda row: f"{row.time_ratio:.2f}" if numerator == "compress" else "",
    )


def _speed_up_table(experiment: Experiment) -> Table:
    plain = {
        case.conditions.apart_from("backend"): case.runs
        for case in experiment.cases
        if case.conditions.backend == "plain"
    }
    paired = [
        case
        for case in experiment.cases
        if case.conditions.backend == "tuned" and case.conditions.apart_from("backend") in plain
    ]
    rows = Rows(experiment, paper=False, cases=paired)

    def column(header: tuple[str, ...], baseline: str, solver: str) -> Column:
        return rows.column(
            header,
            lambda case: cells.time_ratio(
                plain[case.conditions.apart_from("backend")].get(baseline), case.runs.get(solver)
            ),
        )

    # A peer has no back end of ours, so its two times differ by noise alone.
    columns = [column(("plain/tuned", name), name, name) for name in experiment.solvers if name not in PEERS]
    columns.append(column(("plain compress/", "tuned adaptive"), "compress", "adaptive"))
    return rows.table("Speed-up of the tuned back end", columns, without=("backend",))


def _memory_table(rows: Rows) -> Table:
    columns = _per_solver(rows, "vectors", cells.peak_vectors).values()
    return rows.table("Peak memory, in vectors of 8N bytes", columns, also=("maxmem",))


def _per_solver(
    rows: Rows,
    quantity: str,
    measured: Callable[[Record], str],
    published: Callable[[PublishedRow, str], str] = lambda row, solver: "",
) -> dict[str, Column]:
    def column(solver: str) -> Column:
        return rows.column((quantity, solver), _of(solver, measured), lambda row: published(row, solver))

    return {solver: column(solver) for solver in rows.experiment.solvers}


def _of(solver: str, cell: Callable[[Record], str]) -> Callable[[Case], str]:
    return lambda case: cell(case.runs[solver]) if solver in case.runs else ""


def _published_residual(row: PublishedRow, solver: str) -> str:
    return cells.scientific(row.residual[solver]) if solver in row.residual else ""


def _fastest(case: Case) -> str:
    if len(case.runs) < 2:
        return ""
    times = {
        name: run.time_s
        for name, run in case.runs.items()
        if run.status == "converged" and run.time_s is not None
    }
    return min(times, key=times.__getitem__, default="none")


def _setup_seconds(case: Case) -> str:
    """The solvers of a row build the same operator, except the peers, which factor inside their solve."""

    def samples(runs: Iterable[Record]) -> list[float]:
        return [run.setup_s for run in runs if run.setup_s is not None]

    times = samples(run for run in case.runs.values() if run.solver not in PEERS) or samples(
        case.runs.values()
    )
    return f"{statistics.median(times):.3f}" if times else ""
