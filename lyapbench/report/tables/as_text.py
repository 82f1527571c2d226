"""Sections for a terminal."""

import textwrap
from collections.abc import Iterator, Sequence
from itertools import islice, zip_longest

from lyapbench.report.comparison.cells import printable
from lyapbench.report.tables.layout import Section, Table, cell_lines, header_rows

_LONGEST_PROSE = 110  # Longer lines are hard to read, however wide the terminal.


def render(sections: list[Section], width: int) -> str:
    return "\n\n\n".join(_section(section, width) for section in sections)


def _section(section: Section, width: int) -> str:
    def paragraphs(*texts: str) -> str:
        wrapper = textwrap.TextWrapper(min(width, _LONGEST_PROSE), "", "  ", break_on_hyphens=False)
        return "\n".join(wrapper.fill(printable(text)) for text in texts if text)

    def lines(table: Table) -> Iterator[str]:
        if table.title:
            yield paragraphs(table.title)
        yield from _head(table)
        for index, row in enumerate(table.rows):
            if heading := table.heading_before(index):
                yield paragraphs(heading)
            yield from (_line(table, parts) for parts in zip_longest(*map(cell_lines, row), fillvalue=""))

    title = paragraphs(section.title)
    blocks = [
        f"{title}\n{'=' * min(len(title), width)}\n{paragraphs(section.conditions)}".rstrip(),
        *("\n".join(lines(table)) for table in section.tables),
        *("\n".join([paragraphs(caption), *drawing]) for caption, drawing in section.text_plots),
        paragraphs(*section.notes),
    ]
    return "\n\n".join(filter(None, blocks))


def _head(table: Table) -> Iterator[str]:
    """A quantity that neighbours share stands once above them, on a line that shows how far it reaches."""
    widths, gap = iter(table.widths), " " * table.gap
    blocks = []
    for group in [*((column,) for column in table.keys), *table.quantities]:
        own = list(islice(widths, len(group)))
        shared = len(group) > 1
        lines = [
            gap.join(map(_aligned, row, own, (column.numeric for column in group)))
            for row in header_rows([column.header_lines[shared:] for column in group])
        ]
        quantity, span = group[0].header_lines[0], table.span(own)
        spanning = f" {quantity} ".center(span, "_") if len(quantity) + 2 < span else quantity.rjust(span)
        blocks.append([spanning, *lines] if shared else lines)
    for row in header_rows(blocks):
        yield gap.join(part.ljust(len(block[-1])) for part, block in zip(row, blocks, strict=True)).rstrip()
    yield _line(table, ["-" * width for width in table.widths])


def _line(table: Table, cells: Sequence[str]) -> str:
    aligned = map(_aligned, cells, table.widths, (column.numeric for column in table.columns))
    return (" " * table.gap).join(aligned).rstrip()


def _aligned(text: str, width: int, numeric: bool) -> str:
    return text.rjust(width) if numeric else text.ljust(width)
