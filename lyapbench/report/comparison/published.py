"""The authors' figures for the experiment that a record ran: the paper's, and the revised ones."""

from collections.abc import Mapping
from dataclasses import dataclass, field

from lyapbench.bench.records import Record
from lyapbench.problems.catalog import PUBLISHED_MAXMEM, Family, PublishedRow, RevisedRow, families

PAPER_SOURCES = ("paper", "generated")
PAPER_SOLVERS = ("compress", "two-pass", "restart")

Figure = float | str  # A capped figure is a string such as `>10000`.


@dataclass(frozen=True)
class Published:
    """This is one row of the authors' figures.

    `origin` is paper or revised. `figures` holds each quantity by solver, or by `solver/inner`.
    """

    origin: str
    figures: dict[str, Mapping[str, Figure]] = field(default_factory=dict)
    time_ratio: float | None = None

    def figure(self, quantity: str, solver: str, inner: str | None) -> Figure | None:
        by_solver = self.figures.get(quantity, {})
        return by_solver.get(f"{solver}/{inner}", by_solver.get(solver))

    def covers(self, solver: str, inner: str | None) -> bool:
        return any(self.figure(quantity, solver, inner) for quantity in self.figures if quantity != "k")


def family_of(record: Record) -> Family | None:
    return None if record.source in ("file", "function") else families().get(record.problem)


def published_for(record: Record) -> list[Published]:
    """Return the authors' rows, if they solved the same equation, with the same tol and budget."""
    family = _family_as_published(record)
    if family is None or record.lambda_min_factor != 1 or record.spectrum:
        return []
    found = []
    row = family.published_row(record.N)
    if row and record.tol == family.tol and record.source in PAPER_SOURCES:
        found.append(Published("paper", _figures(row), row.time_ratio))
    if (revised := family.revised_row(record.N)) and record.tol == revised.tol:
        compress, two_pass = (revised.seconds.get(solver) for solver in ("compress", "two-pass"))
        ratio = compress / two_pass if compress and two_pass else None
        found.append(Published("revised", _figures(revised) | {"solves": revised.solves}, ratio))
    return found


def published_for_misjudged(record: Record) -> list[Published]:
    family = _family_as_published(record)
    if family is None or record.tol != family.tol or record.spectrum:
        return []
    return [
        Published(
            "revised", {name: {"compress": getattr(row, name)} for name in ("k", "matvecs", "residual")}
        )
        for row in family.misjudged
        if (row.N, row.factor) == (record.N, record.lambda_min_factor)
    ]


def _family_as_published(record: Record) -> Family | None:
    as_published = (record.maxmem, record.column, record.columns) == (PUBLISHED_MAXMEM, 1, 1)
    return family_of(record) if as_published else None


def _figures(row: PublishedRow | RevisedRow) -> dict[str, Mapping[str, Figure]]:
    poles = {"compress": row.k, "two-pass": row.k}
    return {"k": poles, "matvecs": row.matvecs, "seconds": row.seconds, "residual": row.residual}
