"""The rows of the paper's layout: our cases, the authors' rows between them, and what tells them apart."""

from collections.abc import Callable, Iterable
from dataclasses import replace

from lyapbench.report.comparison import cells
from lyapbench.report.comparison.case_labels import condition_text, varying
from lyapbench.report.comparison.experiments import Case, Experiment
from lyapbench.report.comparison.published import Published
from lyapbench.report.comparison.run_figures import Run
from lyapbench.report.comparison.solver_names import split_name
from lyapbench.report.tables.layout import NO_FIGURE, Column, Table

_KEY_HEADERS = {"backend": ("run",), "lambda_min_factor": ("lambda_min", "factor")}
_OF_THE_EQUATION = ("N", "columns", "tol", "maxmem", "lambda_min_factor")


def key_column(name: str, texts: Iterable[str], spare: int = 0) -> Column:
    return Column(
        _KEY_HEADERS.get(name, (name,)), tuple(texts), name not in ("backend", "variant", "spectrum"), spare
    )


def solver_header(quantity: str, name: str) -> tuple[str, ...]:
    solver, inner = split_name(name)
    return (quantity, f"{solver}/", inner) if inner else (quantity, name)


def without_run_column(table: Table) -> Table:
    """Return the table with the authors' rows named under N, in the place of the size that they repeat."""
    size, *others = table.keys
    runs = next((key for key in others if key.header == _KEY_HEADERS["backend"]), None)
    if runs is None:
        return table
    texts = zip(size.cells, runs.cells, table.published, strict=True)
    size = replace(size, cells=tuple(f"({origin})" if published else N for N, origin, published in texts))
    return replace(table, keys=(size, *(key for key in others if key is not runs)))


class Rows:
    """There is a row for each case and, unless `ours_only`, one under it for each of its published rows."""

    def __init__(
        self, experiment: Experiment, ours_only: bool = False, cases: list[Case] | None = None
    ) -> None:
        self.experiment = experiment
        self._rows: list[tuple[Case, Published | None]] = [
            (case, row)
            for case in (experiment.cases if cases is None else cases)
            for row in (None, *(() if ours_only else case.published))
        ]

    def column(
        self,
        header: tuple[str, ...],
        measured: Callable[[Case], str],
        published: Callable[[Case, Published], str] = lambda case, row: "",
        numeric: bool = True,
        spare: int = 0,
    ) -> Column:
        texts = tuple(published(case, row) if row else measured(case) for case, row in self._rows)
        return Column(header, texts, numeric, spare)

    def per_solver(
        self, quantity: str, cell: Callable[[Run], str], published_as: str = "", spare: int = 0
    ) -> dict[str, Column]:
        """Return a column for each solver.

        `published_as` is the quantity's name among the authors' figures.
        """

        def column(name: str) -> Column:
            def published(case: Case, row: Published) -> str:
                solver, inner = split_name(name)
                used = case.runs[name].record.inner if name in case.runs else inner
                return cells.published(row, published_as, solver, used)

            def measured(case: Case) -> str:
                return cell(case.runs[name]) if name in case.runs else ""

            return self.column(solver_header(quantity, name), measured, published, spare=spare)

        return {name: column(name) for name in self.experiment.solvers}

    def table(
        self, title: str, columns: Iterable[Column], also: tuple[str, ...] = (), without: tuple[str, ...] = ()
    ) -> Table:
        """Return the table of `columns`.

        Its keys are N, the conditions that vary and, where there is room, those in `also`, but none in
        `without`.
        """
        published = tuple(row is not None for _, row in self._rows)
        needed = varying(self.experiment, also=("N", "backend") if any(published) else ("N",))
        keys = [
            self._key_column(name, spare=int(name not in needed))
            for name in varying(self.experiment, also=(*needed, *also))
            if name not in without
        ]
        return Table.of_figures(title, keys, columns, published)

    def _key_column(self, name: str, spare: int) -> Column:
        def text(case: Case, row: Published | None) -> str:
            if row and name not in _OF_THE_EQUATION:
                return row.origin if name == "backend" else NO_FIGURE
            return condition_text(self.experiment, case.conditions, name)

        return key_column(name, (text(*row) for row in self._rows), spare)
