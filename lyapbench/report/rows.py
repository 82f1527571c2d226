"""The rows of a table: our cases, the paper's rows between them, and the columns that tell them apart."""

from collections.abc import Callable, Iterable
from dataclasses import replace

from lyapbench.problems.catalog import PublishedRow
from lyapbench.report import cells
from lyapbench.report.cases import Case, Conditions, Experiment
from lyapbench.report.layout import NO_FIGURE, Column, Table

CONDITION_NAMES = ("N", "tol", "maxmem", "threads", "ranks", "variant", "backend")


def condition_text(experiment: Experiment, conditions: Conditions, name: str) -> str:
    if name == "N":
        return f"{conditions.N:,}"
    if name == "tol":
        return cells.tolerance(conditions.tol)
    if name == "variant":
        return experiment.variants[conditions.variant]
    return str(getattr(conditions, name))


def distinguishing_text(experiment: Experiment, conditions: Conditions, without: tuple[str, ...] = ()) -> str:
    """N and the conditions that vary in the experiment, as in `N 5,177, maxmem 80`."""
    names = (name for name in CONDITION_NAMES if name == "N" or experiment.varies(name))
    return ", ".join(
        ("" if name == "backend" else f"{name} ") + condition_text(experiment, conditions, name)
        for name in names
        if name not in without
    )


class Rows:
    """With `paper`, each published row follows the last case that it can be compared with."""

    def __init__(self, experiment: Experiment, paper: bool, cases: list[Case] | None = None) -> None:
        self.experiment = experiment
        cases = experiment.cases if cases is None else cases
        last_comparable = {case.conditions.N: case for case in cases if paper and case.published}
        self._rows: list[tuple[Case, PublishedRow | None]] = []
        for case in cases:
            self._rows.append((case, None))
            if last_comparable.get(case.conditions.N) is case:
                self._rows.append((case, case.published))

    def column(
        self,
        header: tuple[str, ...],
        measured: Callable[[Case], str],
        published: Callable[[PublishedRow], str] = lambda row: "",
    ) -> Column:
        return Column(header, tuple(published(row) if row else measured(case) for case, row in self._rows))

    def table(
        self, title: str, columns: Iterable[Column], also: tuple[str, ...] = (), without: tuple[str, ...] = ()
    ) -> Table:
        """Keyed by N, the conditions that vary and `also`. A column with no figure of ours is left out."""
        published = tuple(row is not None for _, row in self._rows)
        shown = {"N", *also, *(["backend"] if any(published) else [])}
        shown.update(name for name in CONDITION_NAMES if self.experiment.varies(name))
        keys = tuple(self._key_column(name) for name in CONDITION_NAMES if name in shown - set(without))
        values = tuple(
            replace(column, cells=tuple(cell or NO_FIGURE for cell in column.cells))
            for column in columns
            if any(cell and not flag for cell, flag in zip(column.cells, published, strict=True))
        )
        return Table(title, keys, values, published)

    def _key_column(self, name: str) -> Column:
        def text(case: Case, row: PublishedRow | None) -> str:
            if row and name not in ("N", "tol", "maxmem"):
                return "paper" if name == "backend" else NO_FIGURE
            return condition_text(self.experiment, case.conditions, name)

        header = "run" if name == "backend" else name
        return Column((header,), tuple(text(*row) for row in self._rows), name not in ("backend", "variant"))
