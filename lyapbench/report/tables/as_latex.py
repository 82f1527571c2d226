"""Sections as LaTeX tables that need booktabs and no other package."""

import re
import unicodedata
from collections.abc import Iterator

from lyapbench.report.comparison.cells import printable
from lyapbench.report.tables.layout import Column, Section, Table, header_rows

_SPECIALS = {
    **{character: "\\" + character for character in "#$%&_{}"},
    **{character: "{" + character + "}" for character in "[]*`"},  # `\\` and ligatures would take these
    "\\": r"\textbackslash{}",
    "~": r"\textasciitilde{}",
    "^": r"\textasciicircum{}",
    "<": "$<$",
    ">": "$>$",
    "|": "$|$",
    "±": r"$\pm$",
    "²": "$^2$",
}
_PAGE_WIDTH = 76  # characters of \footnotesize across the article class
# LaTeX breaks no float across pages, and stops when too many wait for a place.
_ROWS_ON_PAGE = 36
_FLOATS_IN_QUEUE = 16
_SCIENTIFIC = re.compile(r"([\d.]+)e(-?\d+)")


def render(sections: list[Section]) -> str:
    blocks = [r"% Needs \usepackage{booktabs}."]
    for index, table in enumerate(table for section in sections for table in _floats(section)):
        if index and index % _FLOATS_IN_QUEUE == 0:
            blocks.append(r"\clearpage")
        blocks.append(table)
    return "\n\n".join(blocks)


def _floats(section: Section) -> Iterator[str]:
    """Each explains its own marks, since it may be pasted alone. The other notes follow the first."""
    remarks = [*section.verdicts, *section.remarks]
    if not section.tables:
        yield "\n".join(
            [rf"\paragraph{{{_escaped(section.title)}}}", *(_escaped(note) + r"\par" for note in remarks)]
        )
    for table in (panel for whole in section.tables for panel in whole.panels(_PAGE_WIDTH)):
        caption = "; ".join(filter(None, (f"{section.title}. {table.title}", section.conditions)))
        for start in range(0, len(table.rows), _ROWS_ON_PAGE):
            rows = table.rows[start : start + _ROWS_ON_PAGE]
            figures = (cell for row in rows for cell in row[len(table.keys) :])
            yield _float(caption, _tabular(table, rows), section.explained(figures) + remarks)
            remarks = []


def _float(caption: str, tabular: str, notes: list[str]) -> str:
    lines = [
        r"\begin{table}[htbp]",
        rf"\caption{{{_escaped(caption)}.}}",
        r"\smallskip\centering\footnotesize\setlength{\tabcolsep}{3.5pt}",
        tabular,
    ]
    if notes:
        lines += [r"\par\medskip\raggedright", *(_escaped(note) + r"\par" for note in notes)]
    return "\n".join([*lines, r"\end{table}"])


def _tabular(table: Table, rows: list[tuple[str, ...]]) -> str:
    alignment = "".join("r" if column.numeric else "l" for column in table.columns)
    headers = header_rows([column.header_lines for column in table.columns])
    head = [" & ".join(map(_escaped, row)) + r" \\" for row in headers]
    body = [" & ".join(map(_cell, row, table.columns)) + r" \\" for row in rows]
    opening = rf"\begin{{tabular}}{{{alignment}}}"
    return "\n".join([opening, r"\toprule", *head, r"\midrule", *body, r"\bottomrule", r"\end{tabular}"])


def _cell(text: str, column: Column) -> str:
    return _SCIENTIFIC.sub(_power_of_ten, _escaped(text)) if column.numeric else _escaped(text)


def _power_of_ten(number: re.Match[str]) -> str:
    mantissa, exponent = number.groups()
    factor = "" if mantissa == "1" else mantissa + r"{\times}"
    return f"${factor}10^{{{exponent}}}$"


def _escaped(text: str) -> str:
    escaped = "".join(map(_character, unicodedata.normalize("NFC", printable(text))))
    return re.sub("-(?=-)", "-{}", escaped)


def _character(character: str) -> str:
    """pdflatex stops at a character that its default fonts lack, so those are spelled by code point."""
    if character.isascii() or character in _SPECIALS:
        return _SPECIALS.get(character, character)
    if character <= "ÿ" and character.isalpha() and character not in "ÐðÞþ":
        return character
    return f"(U+{ord(character):04X})"
