"""Sections for a terminal 80 columns wide."""

import textwrap

from tabulate import tabulate

from lyapbench.report.layout import Section, Table, cell_lines, printable

PAGE_WIDTH = 80


def render(sections: list[Section]) -> str:
    return "\n\n\n".join(map(_section, sections))


def _section(section: Section) -> str:
    title = _paragraph(section.title)
    rule = "=" * min(len(title), PAGE_WIDTH)
    blocks = [f"{title}\n{rule}\n{_paragraph(section.conditions)}".rstrip()]
    blocks += [f"{table.title}\n{_table(table)}" for table in section.panels(PAGE_WIDTH)]
    if section.notes:
        blocks.append("\n".join(_paragraph(note, indent="  ") for note in section.notes))
    return "\n\n".join(blocks)


def _table(table: Table) -> str:
    # The headers go in as rows, because tabulate pads real headers and the width is needed.
    rules = tuple("-" * column.width for column in table.columns)
    body = [tuple("\n".join(cell_lines(cell)) for cell in row) for row in table.rows]
    return tabulate(
        [*table.header_rows, rules, *body],
        tablefmt="plain",
        disable_numparse=True,
        colalign=["right" if column.numeric else "left" for column in table.columns],
    )


def _paragraph(text: str, indent: str = "") -> str:
    return textwrap.fill(printable(text), PAGE_WIDTH, subsequent_indent=indent, break_on_hyphens=False)
