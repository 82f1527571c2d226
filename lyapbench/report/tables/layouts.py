"""The tables of an experiment: a row for each run, or the paper's layout with a column for each solver."""

from collections.abc import Callable, Iterator
from dataclasses import replace

from lyapbench.report.comparison import cells
from lyapbench.report.comparison.conditions import grouped
from lyapbench.report.comparison.experiments import Case, Experiment, at_equal_error
from lyapbench.report.comparison.published import PAPER_SOLVERS, Published
from lyapbench.report.comparison.runs import Run, is_peer
from lyapbench.report.tables import notes
from lyapbench.report.tables.model import TIME, Row, Section, Table

_RATIO = "time ratio\ncompress/two-pass"
# The first of these conditions that varies has a column, under this header. The others stand in headings.
_SWEPT = {"lambda_min_factor": "factor", "tol": "tol", "maxmem": "maxmem"}


def section_of(experiment: Experiment, as_printed: bool = False) -> Section:
    """Return the tables and notes of `experiment`.

    Beside the authors' figures, the paper's solvers get its layout if there are several cases. With
    `as_printed`, they get it for a single case too.
    """
    as_in_paper = experiment.paper and not experiment.misjudged and has_papers_solvers(experiment)
    by_size = as_in_paper and (as_printed or len(experiment.cases) > 1)
    if by_size:
        tables = _as_in_paper(experiment)
    else:
        tables = [_by_solver(experiment), _at_equal_error(experiment), _speed_up(experiment)]
    tables = [table for table in tables if table.rows]
    conditions = notes.shared_conditions(experiment)
    return Section(experiment.title, conditions, tables, list(notes.notes_on(experiment, tables, by_size)))


def has_papers_solvers(experiment: Experiment) -> bool:
    """Return whether `compress` and `two-pass` ran, and no solver that the paper lacks."""
    return {"compress", "two-pass"} <= set(experiment.solvers) <= set(PAPER_SOLVERS)


def _by_solver(experiment: Experiment) -> Table:
    swept = [name for name in _SWEPT if experiment.varies(name)][:1]
    to_two_pass = has_papers_solvers(experiment)
    count = "k" if to_two_pass or experiment.paper or experiment.misjudged else "rank"
    ratio = "time / two-pass" if to_two_pass else "time / fastest"

    def rows(case: Case) -> Iterator[Row]:
        heading = experiment.label(case.conditions, also=(), without=swept)
        keys = {_SWEPT[name]: case.conditions.text(name) for name in swept}
        base = case.runs.get("two-pass") if to_two_pass else case.fastest
        for run in case.runs.values():
            record = run.record
            figures = {
                count: str(getattr(record, count) or ""),
                "solves": str(record.solves or ""),
                "matvecs": cells.matvecs(run),
                "residual": cells.residual(run),
                "error": cells.error(run),
                TIME: cells.seconds(run),
                ratio: cells.time_ratio(run, base) if len(case.runs) > 1 and not experiment.misjudged else "",
                "memory": cells.memory(run),
            }
            yield Row({"solver": run.name_and_method} | keys | figures, heading)
            for row in case.published:
                if row.covers(record.solver, record.inner):
                    theirs = {
                        header: _published(row, quantity, record.solver, record.inner)
                        for header in figures
                        for quantity in ["seconds" if header == TIME else header]
                    }
                    theirs[ratio] = _published_ratio(row) if to_two_pass and run.name == "compress" else ""
                    yield Row({"solver": f"({row.origin})"} | keys | theirs, heading, published=True)

    keys = ["solver", *(_SWEPT[name] for name in swept)]
    return Table.of("", keys, [row for case in experiment.cases for row in rows(case)])


def _at_equal_error(experiment: Experiment) -> Table:
    rows = [
        Row(
            {
                "solver": run.name_and_method,
                "tol": cells.tolerance(run.record.tol),
                "error": cells.error(run),
                TIME: cells.seconds(run),
                "time / fastest": cells.time_ratio(run, case.fastest),
                "memory": cells.memory(run),
            },
            experiment.label(case.conditions, also=("tol",)),
        )
        for case in at_equal_error(experiment)
        for run in case.runs.values()
    ]
    title = "At equal error: solvers with swept tols, each at the loosest that suffices"
    return Table.of(title, ["solver", "tol"], rows)


def _speed_up(experiment: Experiment) -> Table:
    runs = {case.conditions: case.runs for case in experiment.cases}
    rows = [
        Row(
            {"solver": name, "time of plain / tuned": cells.time_ratio(plain.get(name), run)},
            experiment.label(conditions, also=(), without=("backend",)),
        )
        for conditions, tuned in runs.items()
        if conditions.backend == "tuned" and (plain := runs.get(replace(conditions, backend="plain")))
        for name, run in tuned.items()
        if not is_peer(name)  # A peer has no back end of ours, so its two times differ by noise alone.
    ]
    return Table.of("Speed-up of the tuned back end", ["solver"], rows)


def _as_in_paper(experiment: Experiment) -> list[Table]:
    """Return the table of work and that of time. At each size, the authors' rows follow ours."""

    def ours(case: Case, quantity: str, cell: Callable[[Run], str]) -> dict[str, str]:
        return {
            f"{quantity}\n{name}": cell(case.runs[name]) if name in case.runs else ""
            for name in PAPER_SOLVERS
        }

    def theirs(row: Published, quantity: str, header: str) -> dict[str, str]:
        return {f"{header}\n{name}": _published(row, quantity, name, None) for name in PAPER_SOLVERS}

    work, time = [], []
    for cases in grouped(experiment.cases, lambda case: case.conditions.apart_from("backend")).values():
        heading = experiment.label(cases[0].conditions, without=("N", "backend"))
        size = {"N": cases[0].conditions.text("N")}
        for case in cases:
            keys = size | {"run": case.conditions.backend}
            poles = "/".join(dict.fromkeys(str(run.record.k) for run in case.runs.values() if run.record.k))
            figures = ours(case, "matvecs", cells.matvecs) | ours(case, "residual", cells.residual)
            work.append(Row(keys | {"k": poles} | figures, heading))
            ratio = cells.time_ratio(case.runs.get("compress"), case.runs.get("two-pass"))
            time.append(Row(keys | ours(case, TIME, cells.seconds) | {_RATIO: ratio}, heading))
        for row in (row for case in cases for row in case.published):
            keys = size | {"run": row.origin}
            figures = theirs(row, "matvecs", "matvecs") | theirs(row, "residual", "residual")
            if any(figures.values()):
                work.append(
                    Row(keys | {"k": _published(row, "k", "compress", None)} | figures, heading, True)
                )
            time.append(
                Row(keys | theirs(row, "seconds", TIME) | {_RATIO: _published_ratio(row)}, heading, True)
            )
    return [Table.of("", ["N", "run"], rows) for rows in (work, time)]


def _published(row: Published, quantity: str, solver: str, inner: str | None) -> str:
    figure = row.figure(quantity, solver, inner)
    if figure is None:
        return ""
    return cells.scientific(float(figure)) if quantity == "residual" else str(figure)


def _published_ratio(row: Published) -> str:
    return cells.significant(row.time_ratio, 2) if row.time_ratio else ""
