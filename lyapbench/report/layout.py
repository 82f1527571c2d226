"""Tables as plain text cells, before any format has escaped or drawn them."""

import textwrap
from dataclasses import dataclass, replace
from itertools import compress, groupby

PAGE_WIDTH = 80
COLUMN_GAP = 2
NO_FIGURE = "-"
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

    def panels(self) -> list[tuple[Column, ...]]:
        """The table cut into parts that fit the page. Each repeats the keys."""
        panels = [self.keys]
        for _, neighbours in groupby(self.values, key=lambda column: column.header[0]):
            quantity = tuple(neighbours)
            # A quantity is compared across solvers, so it stays in one piece if any panel can hold it.
            pieces = [quantity] if _fits(self.keys + quantity) else [(column,) for column in quantity]
            for piece in pieces:
                if panels[-1] != self.keys and not _fits(panels[-1] + piece):
                    panels.append(self.keys)
                panels[-1] += piece
        return [_without_empty_rows(panel, len(self.keys)) for panel in panels]


@dataclass(frozen=True)
class Section:
    """All that is shown for one experiment."""

    title: str
    conditions: str
    tables: tuple[Table, ...]
    notes: tuple[str, ...]


def printable(text: str) -> str:
    """One line, without the control characters that a terminal or a format would act on."""
    return "".join(character if character.isprintable() else "?" for character in " ".join(text.split()))


def cell_lines(text: str) -> list[str]:
    return textwrap.wrap(printable(text), _CELL_WIDTH) or [""]


def header_rows(columns: tuple[Column, ...]) -> list[tuple[str, ...]]:
    """The headers line by line, resting on the rule below them."""
    headers = [column.header_lines for column in columns]
    height = max(map(len, headers))
    return list(zip(*([""] * (height - len(lines)) + lines for lines in headers), strict=True))


def body_rows(columns: tuple[Column, ...]) -> list[tuple[str, ...]]:
    return list(zip(*(column.cells for column in columns), strict=True))


def _without_empty_rows(columns: tuple[Column, ...], key_count: int) -> tuple[Column, ...]:
    filled = [set(row) != {NO_FIGURE} for row in body_rows(columns[key_count:])]
    return tuple(replace(column, cells=tuple(compress(column.cells, filled))) for column in columns)


def _fits(columns: tuple[Column, ...]) -> bool:
    return sum(column.width + COLUMN_GAP for column in columns) - COLUMN_GAP <= PAGE_WIDTH
