"""The section that says which runs a suite left out, and why."""

from collections.abc import Iterable

from lyapbench import defaults
from lyapbench.bench.records import Record
from lyapbench.report.comparison.cells import tolerance
from lyapbench.report.comparison.conditions import grouped
from lyapbench.report.comparison.solver_names import in_solver_order
from lyapbench.report.tables.layout import Section


def left_out_section(left_out: Iterable[Record], records: Iterable[Record]) -> Section | None:
    """Return the section on the runs in `left_out` that have not been made since."""
    made = set(map(_identity, records))
    newest = {_identity(run): run for run in sorted(left_out, key=lambda run: run.created)}
    missing = (newest[identity] for identity in sorted(newest.keys() - made))
    remarks = tuple(
        f"{', '.join(in_solver_order(map(_name, runs)))} on {row}: {reason}"
        for (row, reason), runs in grouped(missing, lambda run: (_row(run), run.error or "")).items()
    )
    return Section("Left out", "", (), {}, dict.fromkeys(remarks, ())) if remarks else None


def _identity(run: Record) -> tuple[str, str, int, int, float, int, str, str]:
    return run.problem, run.source, run.N, run.columns, run.tol, run.maxmem, run.backend, _name(run)


def _name(run: Record) -> str:
    return run.solver if run.inner_asked in (None, defaults.INNER) else f"{run.solver}/{run.inner_asked}"


def _row(run: Record) -> str:
    source = " (source morwiki)" if run.source == "morwiki" else ""
    return f"{run.problem}{source}, N {run.N:,}, tol {tolerance(run.tol)}"
