"""The paper's layout: a row for each size, a column for each solver, and a table for each kind of figure."""

from collections.abc import Callable
from dataclasses import replace

from lyapbench.report.comparison import cells, ranking
from lyapbench.report.comparison.experiments import Case, Experiment
from lyapbench.report.comparison.published import Published
from lyapbench.report.comparison.run_figures import Run
from lyapbench.report.comparison.solver_names import follows_paper, is_peer
from lyapbench.report.tables.layout import Column, Table
from lyapbench.report.tables.rows import Rows


def tables_by_size(experiment: Experiment) -> list[Table]:
    """Return the tables of work, time, speed-up and memory, as far as there are figures for them."""
    rows = Rows(experiment)
    tables = _work_table(rows), _time_table(rows), _speed_up_table(experiment), _memory_table(experiment)
    return [table for table in tables if table.values]


def misjudged_table(experiment: Experiment) -> Table:
    """Return a table with a row for each error in λmin.

    The authors ran only `compress`, so theirs are columns and not rows.
    """
    rows = Rows(experiment, ours_only=True)

    def authors(quantity: str, spare: int) -> Column:
        def cell(case: Case) -> str:
            return "".join(cells.published(row, quantity, "compress", None) for row in case.published)

        return rows.column((quantity, "revised"), cell, spare=spare)

    columns = [
        column
        for quantity, cell, spare in (
            ("k", cells.poles, 2),
            ("matvecs", cells.matvecs, 1),
            ("residual", cells.residual, 0),
        )
        for column in (*rows.per_solver(quantity, cell, spare=spare).values(), authors(quantity, spare))
    ]
    columns += rows.per_solver("error", cells.error).values()
    columns += rows.per_solver("time (s)", cells.seconds, spare=3).values()
    one_size = () if experiment.varies("N") else ("N",)
    return rows.table("True residual against the error in lambda_min", columns, without=one_size)


def plain_partner(experiment: Experiment, case: Case) -> dict[str, Run]:
    """For a tuned case, return the runs that differ from it only in having the plain back end."""
    wanted = replace(case.conditions, backend="plain")
    partners = (other.runs for other in experiment.cases if other.conditions == wanted)
    return next(partners, {}) if case.conditions.backend == "tuned" else {}


def _work_table(rows: Rows) -> Table:
    residuals = rows.per_solver("residual", cells.residual, "residual")
    if "compress" in residuals and "two-pass" in residuals:
        ours = Rows(rows.experiment, ours_only=True).per_solver("residual", cells.residual)
        if ours["compress"].cells == ours["two-pass"].cells:
            residuals["compress"] = replace(
                residuals["compress"], header=("residual", "compress", "two-pass")
            )
            del residuals["two-pass"]
    columns = [
        *_pole_columns(rows),
        *rows.per_solver("solves", cells.solves, "solves").values(),
        *rows.per_solver("matvecs", cells.matvecs, "matvecs").values(),
        *residuals.values(),
        *rows.per_solver("error", cells.error).values(),
        *rows.per_solver("unweighted", cells.unweighted_residual, spare=2).values(),
    ]
    graded = any(map(cells.error, rows.experiment.runs))
    title = "Matvecs, scaled residual and error" if graded else "Matvecs and scaled residual"
    return rows.table(title, columns, also=("tol",))


def _pole_columns(rows: Rows) -> list[Column]:
    """The solvers that choose k by the paper's formula share a column."""

    def shared_poles(case: Case) -> str:
        values = (cells.poles(run) for name, run in case.runs.items() if follows_paper(name))
        return "/".join(dict.fromkeys(filter(None, values)))

    def published_poles(case: Case, row: Published) -> str:
        return cells.published(row, "k", "compress", None)

    others = [
        replace(column, header=("shifts", name)) if is_peer(name) else column
        for name, column in rows.per_solver("k", cells.poles).items()
        if not follows_paper(name)
    ]
    sharing = [name for name in rows.experiment.solvers if follows_paper(name)]
    header = ("k", *sharing[:2]) if any(any(column.cells) for column in others) else ("k",)
    return [rows.column(header, shared_poles, published_poles), *others]


def _time_table(rows: Rows) -> Table:
    def seconds(run: Run) -> str:
        return f"{cells.seconds(run)} {cells.spread(run)}".strip()

    def published_ratio(case: Case, row: Published) -> str:
        return f"{row.time_ratio:.2f}" if row.time_ratio else ""

    paper = rows.experiment.paper
    peers = filter(is_peer, rows.experiment.solvers)
    ours = "auto" if "auto" in rows.experiment.solvers else "adaptive"
    columns = [
        *rows.per_solver("time (s)", seconds, "seconds").values(),
        rows.column(("ratio", "compress/", "two-pass"), _ratio("compress", "two-pass"), published_ratio),
        *(rows.column(("ratio", f"{peer}/", ours), _ratio(peer, ours), spare=3) for peer in peers),
        rows.column(("fastest", "converged"), _fastest, numeric=False),
        rows.column(("by", "factor"), _lead, spare=1),
        *([rows.column(("longest", "set-up (s)"), _longest_setup, spare=2)] if paper else []),
    ]
    return rows.table("Time of the solve alone" if paper else "Time, with set-up", columns)


def _ratio(numerator: str, denominator: str) -> Callable[[Case], str]:
    return lambda case: cells.time_ratio(case.runs.get(numerator), case.runs.get(denominator))


def _speed_up_table(experiment: Experiment) -> Table:
    paired = [case for case in experiment.cases if plain_partner(experiment, case)]
    rows = Rows(experiment, ours_only=True, cases=paired)

    def column(header: tuple[str, ...], baseline: str, solver: str) -> Column:
        return rows.column(
            header,
            lambda case: cells.time_ratio(
                plain_partner(experiment, case).get(baseline), case.runs.get(solver)
            ),
        )

    # A peer has no back end of ours, so its two times differ by noise alone.
    columns = [column(("plain/tuned", name), name, name) for name in experiment.solvers if not is_peer(name)]
    columns.append(column(("plain compress/", "tuned adaptive"), "compress", "adaptive"))
    return rows.table("Speed-up of the tuned back end", columns, without=("backend",))


def _memory_table(experiment: Experiment) -> Table:
    rows = Rows(experiment, ours_only=True)
    title = "Peak memory of the solve alone" if experiment.paper else "Peak memory"
    columns = rows.per_solver("memory", cells.memory).values()
    unit = "" if all(run.swamped for run in experiment.runs) else ", in vectors of 8N bytes"
    return rows.table(title + unit, columns, also=("maxmem",))


def _fastest(case: Case) -> str:
    if len(case.runs) < 2:
        return ""
    result = ranking.standing(case)
    if result.leader is None:
        return "none"
    return result.leader.name if result.is_decided else "undecided"


def _lead(case: Case) -> str:
    result = ranking.standing(case)
    return cells.time_ratio(result.runner_up, result.leader) if result.lead else ""


def _longest_setup(case: Case) -> str:
    times = [run.record.setup_s for run in case.runs.values() if run.record.setup_s is not None]
    return f"{max(times):.3f}" if times else ""
