"""Sections as LaTeX tables that need booktabs and no other package."""

import re
import unicodedata
from collections import Counter
from collections.abc import Iterator
from itertools import compress

from lyapbench.report.comparison.cells import printable
from lyapbench.report.tables.layout import Column, Section, Table, header_rows

_SPECIALS = {
    **{character: "\\" + character for character in "#$%&_{}"},
    # A line break or a ligature would take these.
    **{character: "{" + character + "}" for character in "[]*`"},
    "\\": r"\textbackslash{}",
    "~": r"\textasciitilde{}",
    "^": r"\textasciicircum{}",
    "<": "$<$",
    ">": "$>$",
    "|": "$|$",
    "±": r"$\pm$",
    "²": "$^2$",
}
PAGE_WIDTH = 76  # This many characters of \footnotesize fit across the article class.
# LaTeX breaks no float across pages, and stops when too many wait for a place.
_ROWS_ON_PAGE = 36
_FLOATS_IN_QUEUE = 16
_SCIENTIFIC = re.compile(r"([\d.]+)e(-?\d+)")


def render(sections: list[Section]) -> str:
    blocks = [r"% Needs \usepackage{booktabs}."]
    labels = Counter[str]()
    for index, table in enumerate(table for section in sections for table in _floats(section, labels)):
        if index and index % _FLOATS_IN_QUEUE == 0:
            blocks.append(r"\clearpage")
        blocks.append(table)
    return "\n\n".join(blocks)


def _floats(section: Section, labels: Counter[str]) -> Iterator[str]:
    """Yield the section's floats. `labels` counts the labels in use, so that each float gets its own.

    A float may be pasted alone, so it explains its own marks and has the notes on the quantities that it
    shows. Notes on no quantity in particular stand under the first.
    """
    if not section.tables:
        notes = (rf"{{\raggedright {_escaped(note)}\par}}" for note in section.remarks)
        yield "\n".join([rf"\paragraph{{{_escaped(section.title)}}}", *notes])
    remarks = section.remarks
    shown = {column.header[0] for table in section.tables for column in table.columns}
    general = [note for note, quantities in remarks.items() if shown.isdisjoint(quantities)]
    for whole in section.tables:
        stem = f"{_slug(section.title.partition(': ')[0])}:{_slug(whole.title.partition(', in ')[0])}"
        for table in whole.cut(PAGE_WIDTH):
            title = ". ".join(filter(None, (section.title, table.title)))
            caption = "; ".join(filter(None, (title, section.conditions)))
            headers = {column.header[0] for column in table.columns}
            own = [note for note, quantities in remarks.items() if headers.intersection(quantities)]
            is_figure = [False] * len(table.keys) + [column.numeric for column in table.values]
            for start in range(0, len(table.rows), _ROWS_ON_PAGE):
                rows = table.rows[start : start + _ROWS_ON_PAGE]
                marks = section.explained(cell for row in rows for cell in compress(row, is_figure))
                labels[stem] += 1
                label = f"tab:{stem}" + f":{labels[stem]}" * (labels[stem] > 1)
                is_last = start + _ROWS_ON_PAGE >= len(table.rows)
                yield _float(caption, label, _tabular(table, rows), marks + own * is_last + general)
                general = []


def _slug(text: str) -> str:
    """Return `text` in the characters that are safe in a label."""
    return "-".join(re.findall("[a-z0-9]+", text.lower())) or "x"


def _float(caption: str, label: str, tabular: str, notes: list[str]) -> str:
    lines = [
        r"\begin{table}[htbp]",
        rf"\caption{{{_escaped(caption)}.}}",
        rf"\label{{{label}}}",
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
