"""Tables as plain text cells, and how they are made to fit a width, before any format draws them."""

import textwrap
from collections.abc import Iterable
from dataclasses import dataclass, replace
from functools import cached_property
from itertools import compress, groupby

from lyapbench.report.comparison.cells import printable

NO_FIGURE = "-"
_COLUMN_GAPS = (2, 1)
_CELL_WIDTH = len("rational-krylov/multigrid")


@dataclass(frozen=True)
class Column:
    """A column's `header` has one entry for each line.

    Its first line names the quantity, which neighbours may share.

    Where room is short, a column with `spare` above 0 is left out, the highest first.
    """

    header: tuple[str, ...]
    cells: tuple[str, ...]
    numeric: bool = True
    spare: int = 0

    @property
    def name(self) -> str:
        return " ".join(self.header).replace("/ ", "/")

    @cached_property
    def header_lines(self) -> list[str]:
        return [line for part in self.header for line in cell_lines(part)]

    @cached_property
    def width_below_quantity(self) -> int:
        return max(len(line) for text in (*self.header[1:], *self.cells) for line in cell_lines(text))

    @property
    def width(self) -> int:
        return max(self.width_below_quantity, *map(len, self.header_lines))


@dataclass(frozen=True)
class Table:
    """A table's `keys` say what a row is, and `values` what was measured.

    For each row, `published` says whether it holds the authors' figures. In a terminal, `headings` names each
    row's group, in the place of key columns.
    """

    title: str
    keys: tuple[Column, ...]
    values: tuple[Column, ...]
    published: tuple[bool, ...]
    headings: tuple[str, ...] = ()
    gap: int = _COLUMN_GAPS[0]

    @classmethod
    def of_figures(
        cls, title: str, keys: Iterable[Column], values: Iterable[Column], published: tuple[bool, ...]
    ) -> "Table":
        """A column with no figure of ours is left out, and an empty cell gets a dash."""
        filled = tuple(
            replace(column, cells=tuple(cell or NO_FIGURE for cell in column.cells))
            for column in values
            if any(cell and not flag for cell, flag in zip(column.cells, published, strict=True))
        )
        return cls(title, tuple(keys), filled, published)

    @property
    def columns(self) -> tuple[Column, ...]:
        return self.keys + self.values

    @property
    def rows(self) -> list[tuple[str, ...]]:
        return list(zip(*(column.cells for column in self.columns), strict=True))

    @property
    def quantities(self) -> list[tuple[Column, ...]]:
        """These are the value columns, in groups of neighbours that show the same quantity."""
        return [tuple(group) for _, group in groupby(self.values, key=lambda column: column.header[0])]

    @property
    def widths(self) -> list[int]:
        """These are the columns' widths, where a quantity that several share is named once above them all."""
        widths = [column.width for column in self.keys]
        for group in self.quantities:
            own = [column.width_below_quantity for column in group]
            own[0] += max(0, len(group[0].header_lines[0]) - self.span(own))
            widths += own if len(group) > 1 else [group[0].width]
        return widths

    def span(self, widths: list[int]) -> int:
        return sum(widths) + self.gap * (len(widths) - 1)

    def heading_before(self, row: int) -> str:
        starts_group = self.headings and (row == 0 or self.headings[row] != self.headings[row - 1])
        return self.headings[row] if starts_group else ""

    def fits(self, width: int | None) -> bool:
        return width is None or self.span(self.widths) <= width

    def thinned(self, width: int | None) -> "Table":
        """Return the table without as many spare columns as must go for it to fit in `width` characters."""
        for most in sorted({0, *(column.spare for column in self.columns)}, reverse=True):
            keys, values = (
                tuple(column for column in columns if column.spare <= most)
                for columns in (self.keys, self.values)
            )
            for gap in _COLUMN_GAPS:
                if (table := replace(self, keys=keys, values=values, gap=gap)).fits(width):
                    return table
        return table

    def flattened(self) -> "Table":
        return replace(self, values=tuple(replace(column, header=(column.name,)) for column in self.values))

    def panels(self, width: int | None) -> list["Table"]:
        """Return the table cut into parts at most `width` characters wide. Each part repeats the keys."""
        if width is None or self.fits(width):
            return [self]
        return self.cut(width)

    def cut(self, width: int) -> list["Table"]:
        """Return the parts for a format in which each column names its own quantity."""

        def fits(values: tuple[Column, ...]) -> bool:
            return self.span([column.width for column in self.keys + values]) <= width

        parts: list[tuple[Column, ...]] = [()]
        for quantity in self.quantities:
            # A quantity is compared across solvers, so it stays in one piece if any panel can hold it.
            for piece in [quantity] if fits(quantity) else [(column,) for column in quantity]:
                if parts[-1] and not fits(parts[-1] + piece):
                    parts.append(())
                parts[-1] += piece
        return [self._panel(values, continued=index > 0) for index, values in enumerate(parts)]

    def _panel(self, values: tuple[Column, ...], continued: bool) -> "Table":
        filled = [set(row) != {NO_FIGURE} for row in zip(*(column.cells for column in values), strict=True)]

        def filled_rows(columns: tuple[Column, ...]) -> tuple[Column, ...]:
            return tuple(replace(column, cells=tuple(compress(column.cells, filled))) for column in columns)

        title = f"{self.title} (continued)".strip() if continued else self.title
        published, headings = tuple(compress(self.published, filled)), tuple(compress(self.headings, filled))
        return Table(title, filled_rows(self.keys), filled_rows(values), published, headings, self.gap)


@dataclass(frozen=True)
class Section:
    """A section holds all that is shown for one experiment.

    `marks` explains each mark that its cells may carry.
    """

    title: str
    conditions: str
    tables: tuple[Table, ...]
    marks: dict[str, str]
    remarks: dict[str, tuple[str, ...]]  # Each has the quantities that it is about, or none if it is general.
    text_plots: tuple[tuple[str, list[str]], ...] = ()  # Each has a caption and lines.

    @property
    def notes(self) -> list[str]:
        columns = (column for table in self.tables for column in table.values if column.numeric)
        figures = (cell for column in columns for cell in column.cells)
        return [*self.explained(figures), *self.remarks]

    def explained(self, cells: Iterable[str]) -> list[str]:
        """Return the meaning of the marks that these cells carry."""
        shown = "".join(cells)
        return [f"{mark} {meaning}" for mark, meaning in self.marks.items() if mark in shown]


def cell_lines(text: str) -> list[str]:
    text = printable(text)
    return [text] if len(text) <= _CELL_WIDTH else textwrap.wrap(text, _CELL_WIDTH)


def header_rows(headers: list[list[str]]) -> list[tuple[str, ...]]:
    """Return headers of unequal height line by line, so that all rest on the rule below them."""
    height = max(map(len, headers))
    return list(zip(*([""] * (height - len(lines)) + lines for lines in headers), strict=True))
