"""Tables as cells of plain text, before any format draws them."""

import textwrap
from collections.abc import Iterator
from dataclasses import dataclass, replace
from itertools import zip_longest
from typing import NamedTuple

from lyapbench.io.inert import printable
from lyapbench.report.comparison.conditions import grouped

TIME = "time (s)"
WORDS = ("solver", "run")  # The columns under these headers hold words, and the others numbers.
_CELL_WIDTH = len("rational-krylov/multigrid")


class Row(NamedTuple):
    """`cells` are by header. Rows with one `heading` stand together. A `published` row is the authors'."""

    cells: dict[str, str]
    heading: str = ""
    published: bool = False

    def cell(self, header: str) -> str:
        return printable(self.cells.get(header) or "-")


@dataclass(frozen=True)
class Table:
    """`keys` head the columns that say what a row is, and `figures` the others. A header may have lines."""

    title: str
    keys: list[str]
    figures: list[str]
    rows: list[Row]

    @classmethod
    def of(cls, title: str, keys: list[str], rows: list[Row]) -> "Table":
        """Return the table of every column in which we have a figure."""
        headers = dict.fromkeys(header for row in rows for header in row.cells if header not in keys)
        ours = [row for row in rows if not row.published]
        figures = [header for header in headers if any(row.cells.get(header) for row in ours)]
        return cls(title, keys, [], rows).keeping(figures)

    def keeping(self, figures: list[str]) -> "Table":
        """Return the table of these columns, without the rows that have nothing in them."""
        rows = [row for row in self.rows if any(map(row.cells.get, figures))]
        return replace(self, figures=figures, rows=rows)

    @property
    def headers(self) -> list[str]:
        return self.keys + self.figures

    @property
    def groups(self) -> dict[str, list[Row]]:
        return grouped(self.rows, lambda row: printable(row.heading))

    @property
    def head(self) -> list[tuple[str, ...]]:
        """The headers line by line, all resting on the rule below them."""
        upwards = (reversed(header.split("\n")) for header in self.headers)
        return list(zip_longest(*upwards, fillvalue=""))[::-1]

    @property
    def widths(self) -> list[int]:
        lines = [*self.head, *(line for row in self.rows for line in self.lines(row))]
        return [max(map(len, column)) for column in zip(*lines, strict=True)]

    def halves(self) -> list["Table"]:
        """Return a wide table as the paper would set it: the work above, and the times below."""
        cut = self.figures.index(TIME) if TIME in self.figures else 0
        if not cut:
            return [self]
        return [self.keeping(self.figures[:cut]), replace(self.keeping(self.figures[cut:]), title="")]

    def lines(self, row: Row) -> Iterator[tuple[str, ...]]:
        """Return the row's cells, on several lines if a name is long."""
        wrapped = (textwrap.wrap(row.cell(header), _CELL_WIDTH) for header in self.headers)
        return zip_longest(*wrapped, fillvalue="")


class Section(NamedTuple):
    """All that is shown for one experiment. `conditions` are those that its rows share."""

    title: str
    conditions: str
    tables: list[Table]
    notes: list[str]
