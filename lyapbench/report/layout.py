"""Tables as plain text cells, before any format has escaped or drawn them."""

import textwrap
from dataclasses import dataclass, replace
from itertools import compress, groupby

NO_FIGURE = "-"
_COLUMN_GAP = 2
_CELL_WIDTH = 16


@dataclass(frozen=True)
class Column:
    """`header` has one entry a line. Its first line names the quantity, which neighbours may share."""

    header: tuple[str, ...]
    cells: tuple[str, ...]
    numeric: bool = True

    @property
    def header_lines(self) -> list[str]:
        return [line for part in self.header for line in cell_lines(part)]

    @property
    def width(self) -> int:
        return max(len(line) for text in (*self.header, *self.cells) for line in cell_lines(text))


@dataclass(frozen=True)
class Table:
    """`keys` say what a row is, and `values` what was measured. `published` flags the paper's rows."""

    title: str
    keys: tuple[Column, ...]
    values: tuple[Column, ...]
    published: tuple[bool, ...]

    @property
    def columns(self) -> tuple[Column, ...]:
        return self.keys + self.values

    @property
    def header_rows(self) -> list[tuple[str, ...]]:
        """The headers line by line, resting on the rule below them."""
        headers = [column.header_lines for column in self.columns]
        height = max(map(len, headers))
        return list(zip(*([""] * (height - len(lines)) + lines for lines in headers), strict=True))

    @property
    def rows(self) -> list[tuple[str, ...]]:
        return list(zip(*(column.cells for column in self.columns), strict=True))

    @property
    def quantities(self) -> list[tuple[Column, ...]]:
        """The value columns, in groups of neighbours that show the same quantity."""
        return [tuple(group) for _, group in groupby(self.values, key=lambda column: column.header[0])]

    def panels(self, width: int) -> list["Table"]:
        """The table cut into parts at most `width` characters wide. Each repeats the keys."""

        def fits(values: tuple[Column, ...]) -> bool:
            return sum(column.width + _COLUMN_GAP for column in self.keys + values) - _COLUMN_GAP <= width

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

        title = f"{self.title} (continued)" if continued else self.title
        return Table(
            title, filled_rows(self.keys), filled_rows(values), tuple(compress(self.published, filled))
        )


@dataclass(frozen=True)
class Section:
    """All that is shown for one experiment."""

    title: str
    conditions: str
    tables: tuple[Table, ...]
    notes: tuple[str, ...]

    def panels(self, width: int) -> list[Table]:
        return [panel for table in self.tables for panel in table.panels(width)]


def printable(text: str) -> str:
    """One line, without the control characters that a terminal or a format would act on."""
    return "".join(character if character.isprintable() else "?" for character in " ".join(text.split()))


def cell_lines(text: str) -> list[str]:
    return textwrap.wrap(printable(text), _CELL_WIDTH) or [""]
