"""One table with a line for each solver: the layout for one size, and the paper's turned on its side."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass, replace

from lyapbench.report.comparison import cells, ranking
from lyapbench.report.comparison.experiments import Case, Experiment
from lyapbench.report.comparison.labels import condition_text, distinguishing_text, varying
from lyapbench.report.comparison.published import Published
from lyapbench.report.comparison.run_figures import PEERS, Run
from lyapbench.report.tables.by_size import plain_partner
from lyapbench.report.tables.layout import Column, Table
from lyapbench.report.tables.rows import key_column

_STATUS = ("status",)


@dataclass(frozen=True)
class _Line:
    """A run of ours or, with `published`, the authors' figures for it."""

    case: Case
    run: Run
    published: Published | None = None


def table_by_solver(experiment: Experiment, brief: bool, headed: bool = False) -> Table:
    """`brief` is for the run of one size. Cases are told apart by columns or, if `headed`, by headings."""
    lines = list(_lines(experiment))
    names = tuple(
        f"({line.published.origin})" if line.published else line.run.name_and_method for line in lines
    )
    keys = [] if headed else [_condition_column(experiment, lines, name) for name in _keys(experiment, brief)]
    table = Table.of_figures(
        "",
        [*keys, Column(("solver",), names, numeric=False)],
        _figures(experiment, lines, brief),
        tuple(line.published is not None for line in lines),
    )
    if not headed:
        return table
    return replace(table, headings=tuple(_heading(experiment, line.case) for line in lines))


def _lines(experiment: Experiment) -> Iterator[_Line]:
    for case in experiment.cases:
        for run in case.runs.values():
            yield _Line(case, run)
            yield from (
                _Line(case, run, row)
                for row in case.published
                if row.covers(run.record.solver, run.record.inner)
            )


def _keys(experiment: Experiment, brief: bool) -> list[str]:
    return varying(experiment, also=() if brief else ("N",))


def _condition_column(experiment: Experiment, lines: list[_Line], name: str) -> Column:
    """Only a case's first line names it, which sets the cases apart."""
    return key_column(
        name,
        (
            ""
            if above and above.case is line.case
            else condition_text(experiment, line.case.conditions, name)
            for above, line in zip([None, *lines], lines, strict=False)
        ),
    )


def _heading(experiment: Experiment, case: Case) -> str:
    label = distinguishing_text(experiment, case.conditions)
    winner, lead = ranking.fastest(case), ranking.lead(case)
    return f"# {label}: {winner.name} won by {lead}x" if winner and lead else f"# {label}"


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
        return "" if run.name in PEERS else cells.time_ratio(plain.get(run.name), run)

    status = column(_STATUS, lambda run: run.record.status, spare=0 if brief else 7)
    work = [
        column(("k",), cells.poles, "k", 0 if experiment.paper else 3),
        column(("solves",), cells.solves, "solves", 0 if experiment.paper else 4),
    ]
    return [
        replace(status, numeric=False),
        *([] if brief else work),
        column(("matvecs",), cells.matvecs, "matvecs"),
        column(("rank",), lambda run: cells.count(run.record.rank), spare=0 if brief else 6),
        column(("residual",), cells.residual, "residual"),
        column(("unweighted", "residual"), cells.unweighted_residual, spare=5),
        column(("time", "(s)"), cells.seconds, "seconds"),
        column(("spread",), cells.spread, spare=2),
        column(("vs.", "fastest"), relative, spare=0 if brief else 1),
        column(("plain/", "tuned"), speed_up, spare=2),
        column(_memory_header(experiment), cells.memory),
    ]


def _memory_header(experiment: Experiment) -> tuple[str, ...]:
    """It names the budget, where all lines have the same."""
    budgets = {
        f"{run.megabytes(run.record.maxmem):.2f} MB" if run.swamped else str(run.record.maxmem)
        for run in experiment.runs
    }
    return ("memory", f"of {budgets.pop()}") if len(budgets) == 1 else ("memory",)
