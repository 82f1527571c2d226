"""The words around the tables: what their rows share, how to read them, and which runs are missing."""

import math
from collections.abc import Callable, Iterable, Iterator

from lyapbench import defaults
from lyapbench.bench.records import Record
from lyapbench.report.comparison import cells
from lyapbench.report.comparison.conditions import NAMED, grouped
from lyapbench.report.comparison.experiments import Experiment
from lyapbench.report.comparison.runs import Run, in_solver_order
from lyapbench.report.tables.model import Section, Table

_UNREMARKABLE = ("columns 1", "threads ?", "ranks 1", "spectrum default", "lambda_min_factor 1")
_CREDITS = {
    "paper": "paper: Casulli, Hrobat and Kressner. Their times are from another machine.",
    "revised": "revised: the authors' revised experiments. Their times are from another machine.",
}
_REASON_LENGTH = 300  # A failure's message is cut to this many characters. The record keeps it whole.


def shared_conditions(experiment: Experiment) -> str:
    """Return the line above the tables, which names the conditions that all their rows share."""
    phrases = (experiment.cases[0].conditions.phrase(name) for name in NAMED if not experiment.varies(name))
    parts = [phrase for phrase in phrases if phrase not in _UNREMARKABLE]
    columns = {run.record.column for run in experiment.runs}
    if len(columns) == 1 and columns != {1}:
        parts.append(f"column {columns.pop()} of B")
    processors = {str(run.record.environment.get("cpu") or "") for run in experiment.runs}
    if len(processors) == 1:
        parts.extend(filter(None, processors))
    return ", ".join(parts)


def notes_on(experiment: Experiment, tables: list[Table], by_size: bool) -> Iterator[str]:
    """Yield the notes under `tables`. The paper's layout, `by_size`, has no column of memory or error."""
    shown = "".join(row.cell(header) for table in tables for row in table.rows for header in table.figures)
    if marks := [meaning for mark, meaning in cells.MARKS.items() if mark in shown]:
        yield " ".join(marks)
    yield _convention(experiment, by_size)
    if experiment.misjudged:
        yield "The solvers were told a lambda_min of this factor times the true one."
    if any(_is_weighted(run.record) for run in experiment.runs):
        worst = max(
            (run.record.unweighted_residual or 0 for run in experiment.runs if run.converged), default=0
        )
        reach = f"; unweighted, a converged run has up to {cells.scientific(worst)}" if worst else ""
        yield f"The residual and tol are in the norm weighted by the mass matrix E{reach}."
    by_setup = [
        run for run in experiment.runs if run.over_budget and (run.solver_vectors or 0) <= run.allowed_vectors
    ]
    if run := max(by_setup, key=lambda run: run.vectors or 0, default=None):
        yield (
            f"Set-up can put a run over budget: at N {run.record.N:,}, {run.name} holds "
            f"{run.vectors:.0f} vectors with it, and {run.solver_vectors:.0f} in the solve alone."
        )
    if not by_size:
        yield from _reasons(experiment, lambda run: ("Error not measured", run.record.no_reference))
    yield from _reasons(experiment, _failure)
    if experiment.varies("machine"):
        yield "Times from different machines do not compare."
    origins = {row.origin for case in experiment.cases for row in case.published}
    yield from (credit for origin, credit in _CREDITS.items() if origin in origins)
    if origins and experiment.family and experiment.family.footnote:
        yield experiment.family.footnote
    if experiment.paper and not origins:
        yield "The paper has no figures for these solvers at this N, tol and maxmem."


def left_out_section(left_out: Iterable[Record], records: Iterable[Record]) -> Section | None:
    """Return the section on the runs in `left_out` that have not been made since."""

    def name(run: Record) -> str:
        return run.solver if run.inner_asked in (None, defaults.INNER) else f"{run.solver}/{run.inner_asked}"

    def identity(run: Record) -> tuple[str, str, int, int, float, int, str, str]:
        return run.problem, run.source, run.N, run.columns, run.tol, run.maxmem, run.backend, name(run)

    def place_and_reason(run: Record) -> str:
        source = " (source morwiki)" if run.source == "morwiki" else ""
        return f"{run.problem}{source}, N {run.N:,}, tol {cells.tolerance(run.tol)}: {run.error}"

    newest = {identity(run): run for run in sorted(left_out, key=lambda run: run.created)}
    missing = (newest[each] for each in sorted(newest.keys() - set(map(identity, records))))
    notes = [
        f"{', '.join(in_solver_order(map(name, runs)))} on {text}"
        for text, runs in grouped(missing, place_and_reason).items()
    ]
    return Section("Left out", "", [], notes) if notes else None


def _convention(experiment: Experiment, by_size: bool) -> str:
    counted = "without" if experiment.paper else "with"
    if not by_size:
        unit = ", in vectors of 8N bytes" * any(run.vectors and not run.swamped for run in experiment.runs)
        return f"Time and memory are {counted} set-up. Memory is the peak{unit}."
    largest = experiment.cases[-1]
    peaks = ", ".join(f"{name} {run.vectors:.0f}" for name, run in largest.runs.items() if run.vectors)
    return (
        f"Times are {counted} set-up. Peak vectors at N {largest.conditions.N:,}: {peaks or 'not measured'}."
    )


def _is_weighted(record: Record) -> bool:
    weighted, plain = record.residual, record.unweighted_residual
    # Near the rounding level, two ways to compute one residual differ without any E.
    return bool(weighted and plain and not math.isclose(weighted, plain, rel_tol=1e-3, abs_tol=1e-12))


def _failure(run: Run) -> tuple[str, str | None]:
    failed = run.record.status == "failed"
    return f"{run.name} failed", (run.record.error or "no reason was recorded") if failed else None


def _reasons(experiment: Experiment, event: Callable[[Run], tuple[str, str | None]]) -> Iterator[str]:
    """Yield a note for each distinct event that has a reason, with the sizes at which it came about."""
    for (what, reason), runs in grouped(experiment.runs, event).items():
        if reason:
            sizes = " and ".join(dict.fromkeys(f"{run.record.N:,}" for run in runs))
            yield f"{what} (N {sizes}): {reason[:_REASON_LENGTH]}{' ...' * (len(reason) > _REASON_LENGTH)}"
