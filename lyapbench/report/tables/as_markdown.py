"""Sections as GitHub-flavoured Markdown."""

import re

from tabulate import tabulate

from lyapbench.report.comparison.cells import printable
from lyapbench.report.tables.layout import Section, Table

_INLINE_MARKUP = re.compile(r"[\\`*_\[\]<|&~$#@]|:(?=//)|(?<=www)\.")
_BLOCK_MARKUP = re.compile(r"^(\d*)([>+=.)-])")


def render(sections: list[Section]) -> str:
    blocks = []
    for section in sections:
        blocks += [f"## {_escaped(section.title)}", _paragraph(section.conditions)]
        for table in section.tables:
            blocks += [table.title and f"**{_escaped(table.title)}**", _table(table)]
        blocks.append("\n".join(f"- {_paragraph(note)}" for note in section.notes))
    return "\n\n".join(filter(None, blocks))


def _table(table: Table) -> str:
    return tabulate(
        [[_escaped(cell) for cell in row] for row in table.rows],
        headers=[_escaped(column.name) for column in table.columns],
        tablefmt="pipe",
        disable_numparse=True,
        colalign=["right" if column.numeric else "left" for column in table.columns],
    )


def _escaped(text: str) -> str:
    return _INLINE_MARKUP.sub(r"\\\g<0>", printable(text))


def _paragraph(text: str) -> str:
    return _BLOCK_MARKUP.sub(r"\1\\\2", _escaped(text))
