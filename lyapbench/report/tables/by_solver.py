"""One table with a line for each solver: the layout for one size, and the paper's turned on its side."""

from collections.abc import Callable, Iterable, Iterator
from dataclasses import dataclass, replace
from itertools import pairwise

from lyapbench.report.comparison import cells, ranking
from lyapbench.report.comparison.case_labels import condition_text, phrase, varying
from lyapbench.report.comparison.equal_error import at_equal_error, tol_sweeps
from lyapbench.report.comparison.experiments import Case, Experiment
from lyapbench.report.comparison.published import Published
from lyapbench.report.comparison.run_figures import Run
from lyapbench.report.comparison.solver_names import is_peer
from lyapbench.report.tables.by_size import plain_partner
from lyapbench.report.tables.layout import NO_FIGURE, Column, Table
from lyapbench.report.tables.rows import key_column

_STATUS = ("status",)
_RELATIVE = ("vs.", "fastest")
# A table of many tols keeps to work and precision, and leaves these columns out.
_NOT_BY_TOL = ("status", "k", "solves", "unweighted", "vs.")


@dataclass(frozen=True)
class _Line:
    """A line shows a run of ours or, with `published`, the authors' figures for it."""

    case: Case
    run: Run
    published: Published | None = None


def table_by_solver(experiment: Experiment, brief: bool, headed: bool) -> Table:
    """Return one table with a row for each run. `brief` is for one size, which then stands above it.

    Cases are told apart by key columns or, if `headed`, by headings, which take no width.
    """
    lines = [line for case in experiment.cases for line in _lines(case)]
    conditions = varying(experiment, () if brief else ("N",))
    return _table(
        experiment, "", lines, conditions, headed, [_solver_column(lines)], _figures(experiment, lines, brief)
    )


def tables_by_tol(experiment: Experiment, headed: bool) -> list[Table]:
    """Return two tables for runs at several tols: each solver's runs, and the comparison at equal error."""
    sweeps = tol_sweeps(experiment.cases)
    every_run = [
        _Line(case, case.runs[name])
        for sweep in sweeps
        for name in experiment.solvers
        for case in sweep
        if name in case.runs
    ]
    chosen = [line for sweep in sweeps for case in at_equal_error(sweep) for line in _lines(case)]
    conditions = [name for name in varying(experiment) if name != "tol"]

    def table(title: str, lines: list[_Line], keys: list[str], figures: Iterable[Column]) -> Table:
        tols = key_column("tol", (cells.tolerance(line.run.record.tol) for line in lines))
        own = [*_key_columns(experiment, lines, keys), _solver_column(lines), tols]
        return _table(experiment, title, lines, conditions, headed, own, figures)

    figures = (
        column
        for column in _figures(experiment, every_run, brief=False)
        if column.header[0] not in _NOT_BY_TOL
    )
    return [
        table("Each tol", every_run, [], figures),
        table("At equal error", chosen, ["tol"], _figures_at_equal_error(experiment, chosen)),
    ]


def _table(
    experiment: Experiment,
    title: str,
    lines: list[_Line],
    conditions: list[str],
    headed: bool,
    keys: list[Column],
    figures: Iterable[Column],
) -> Table:
    """Return the table of `lines`, which shows the `conditions` as headings or as its first columns."""
    published = tuple(line.published is not None for line in lines)
    if not (headed and conditions):
        return Table.of_figures(
            title, [*_key_columns(experiment, lines, conditions), *keys], figures, published
        )
    labels = (
        ", ".join(phrase(experiment, line.case.conditions, name) for name in conditions) for line in lines
    )
    table = Table.of_figures(title, keys, figures, published)
    return replace(table, headings=tuple(f"# {label}" for label in labels))


def _lines(case: Case) -> Iterator[_Line]:
    for run in case.runs.values():
        yield _Line(case, run)
        yield from (
            _Line(case, run, row) for row in case.published if row.covers(run.record.solver, run.record.inner)
        )


def _solver_column(lines: list[_Line]) -> Column:
    names = (f"({line.published.origin})" if line.published else line.run.name_and_method for line in lines)
    return Column(("solver",), tuple(names), numeric=False)


def _key_columns(experiment: Experiment, lines: list[_Line], names: list[str]) -> list[Column]:
    """Only the first of the lines with the same conditions names them, which sets the groups apart."""
    rows = [[condition_text(experiment, line.case.conditions, name) for name in names] for line in lines]
    shown = [[""] * len(names) if row == above else row for above, row in pairwise([[], *rows])]
    headers = [
        "at error" if name == "tol" and lines[0].case.conditions.equal_error else name for name in names
    ]
    return list(map(key_column, headers, zip(*shown, strict=True)))


def _figures_at_equal_error(experiment: Experiment, lines: list[_Line]) -> list[Column]:
    def relative(line: _Line) -> str:
        if line.run not in line.case.finishers:
            return "missed"
        return cells.time_ratio(line.run, ranking.fastest(line.case))

    runs = [line.run for line in lines]
    return [
        Column(("error",), tuple(map(cells.error, runs))),
        Column(("time", "(s)"), tuple(map(cells.seconds, runs))),
        Column(("spread",), tuple(map(cells.spread, runs)), spare=1),
        Column(_RELATIVE, tuple(map(relative, lines))),
        Column(_memory_header(experiment), tuple(map(cells.memory, runs))),
    ]


def _figures(experiment: Experiment, lines: list[_Line], brief: bool) -> list[Column]:
    def column(
        header: tuple[str, ...], cell: Callable[[Run], str], published_as: str = "", spare: int = 0
    ) -> Column:
        def text(line: _Line) -> str:
            record = line.run.record
            if line.published:
                return cells.published(line.published, published_as, record.solver, record.inner)
            said_by_status = brief and record.status == "failed" and header != _STATUS
            return "" if said_by_status else cell(line.run)

        return Column(header, tuple(map(text, lines)), spare=spare)

    case_of = {id(line.run): line.case for line in lines}

    def relative(run: Run) -> str:
        case = case_of[id(run)]
        return cells.time_ratio(run, ranking.fastest(case)) if brief or len(case.runs) > 1 else ""

    def speed_up(run: Run) -> str:
        plain = plain_partner(experiment, case_of[id(run)])
        return "" if is_peer(run.name) else cells.time_ratio(plain.get(run.name), run)

    def error(run: Run) -> str:
        return cells.error(run) or NO_FIGURE * bool(run.no_reference)

    # In a brief table, rank and status give way to the error alone. Marks tell every status but `failed`.
    for_error = int(any(map(error, experiment.runs)))
    any_failed = any(run.record.status == "failed" for run in experiment.runs)
    status = column(
        _STATUS, lambda run: run.record.status, spare=for_error * (not any_failed) if brief else 7
    )
    work = [
        column(("k",), cells.poles, "k", 0 if experiment.paper else 3),
        column(("solves",), cells.solves, "solves", 0 if experiment.paper else 4),
    ]
    return [
        replace(status, numeric=False),
        *([] if brief else work),
        column(("matvecs",), cells.matvecs, "matvecs"),
        column(("rank",), lambda run: cells.count(run.record.rank), spare=1 if brief else 6),
        column(("residual",), cells.residual, "residual"),
        column(("error",), error),
        column(("unweighted", "residual"), cells.unweighted_residual, spare=5),
        column(("time", "(s)"), cells.seconds, "seconds"),
        column(("spread",), cells.spread, spare=2),
        column(_RELATIVE, relative, spare=0 if brief else 1),
        column(("plain/", "tuned"), speed_up, spare=2),
        column(_memory_header(experiment), cells.memory),
    ]


def _memory_header(experiment: Experiment) -> tuple[str, ...]:
    """Return the header of the memory column, which names the budget if all lines have the same."""
    budgets = {
        f"{run.megabytes(run.record.maxmem):.2f} MB" if run.swamped else str(run.record.maxmem)
        for run in experiment.runs
    }
    quantity = "peak memory" if any(run.swamped for run in experiment.runs) else "peak vectors"
    return (quantity, f"(budget {budgets.pop()})") if len(budgets) == 1 else tuple(quantity.split())
