"""Sections as LaTeX floats that fit an `article` page, and need booktabs and no other package."""

import re
import textwrap
import unicodedata
from collections import Counter
from collections.abc import Iterator, Sequence

from lyapbench.io.inert import printable
from lyapbench.report.tables.model import WORDS, Section, Table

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
    "²": "$^2$",
}
# A page holds this many characters of \footnotesize across, and this many such lines in one float.
_PAGE_WIDTH, _PAGE_LINES = 80, 54
_TABLE_WIDTH = 88  # Names and the points of numbers are narrow, so a table holds more.
_ROWS_IN_TABULAR = 34
_FLOATS_IN_QUEUE = 16  # LaTeX stops when too many floats wait for a place.
_SCIENTIFIC = re.compile(r"([\d.]+)e(-?\d+)")


def render(sections: list[Section]) -> str:
    """Return a float for each section, or as many as a long one has pages."""
    blocks, labels = [r"% Needs \usepackage{booktabs}."], Counter[str]()
    for section in sections:
        if not section.tables:
            notes = (rf"{{\raggedright {_escaped(note)}\par}}" for note in section.notes)
            blocks.append("\n".join([rf"\paragraph{{{_escaped(section.title)}}}", *notes]))
            continue
        caption = "; ".join(filter(None, (section.title, section.conditions)))
        stem = "-".join(re.findall("[a-z0-9]+", section.title.partition(": ")[0].lower())) or "x"
        for page, body in enumerate(_pages(section, _PAGE_LINES - 2 * _line_count(caption))):
            labels[stem] += 1
            lines = [
                r"\begin{table}[htbp]",
                rf"\caption{{{_escaped(caption)}{' (continued)' * (page > 0)}.}}",
                rf"\label{{tab:{stem}{f':{labels[stem]}' * (labels[stem] > 1)}}}",
                r"\smallskip\centering\footnotesize\setlength{\tabcolsep}{3pt}",
                *body,
                r"\end{table}",
            ]
            blocks += ["\n".join(lines), *[r"\clearpage"] * (labels.total() % _FLOATS_IN_QUEUE == 0)]
    return "\n\n".join(blocks)


def _pages(section: Section, room: int) -> Iterator[list[str]]:
    """Yield the source of each float. A tabular has a line of source for each line that it takes, or more."""
    blocks = [
        (len(lines), lines) for table in section.tables for part in _parts(table) for lines in _tabulars(part)
    ]
    for note in section.notes:  # Notes stay with the last tabular, as long as a page holds both.
        height, lines = _line_count(note), [rf"{{\raggedright {_escaped(note)}\par}}"]
        if blocks[-1][0] + height <= room:
            height, lines = blocks[-1][0] + height, blocks.pop()[1] + lines
        blocks.append((height, lines))
    page: list[str] = []
    used = 0
    for height, lines in blocks:
        if page and used + height > room:
            yield page
            page, used = [], 0
        page, used = page + lines, used + height
    yield page


def _parts(table: Table) -> list[Table]:
    # A power of ten takes about three characters more than `e-7`, and a gap between columns one and a half.
    powers = sum(any(_SCIENTIFIC.search(row.cell(header)) for row in table.rows) for header in table.headers)
    fits = sum(table.widths) + 3 * powers + 1.5 * len(table.headers) <= _TABLE_WIDTH
    return [table] if fits else table.halves()


def _tabulars(table: Table) -> Iterator[list[str]]:
    def line(texts: Sequence[str]) -> str:
        cells = zip(table.headers, map(_escaped, texts), strict=True)
        return " & ".join(
            text if header in WORDS else _SCIENTIFIC.sub(_power_of_ten, text) for header, text in cells
        )

    def tabular(body: list[str]) -> list[str]:
        alignment = "".join("l" if header in WORDS else "r" for header in table.headers)
        title = [_escaped(table.title) + r"\par\smallskip"] if table.title else []
        head = [line(texts) + r" \\" for texts in table.head]
        opening, end = rf"\begin{{tabular}}{{@{{}}{alignment}@{{}}}}\toprule", r"\end{tabular}\par\medskip"
        return [*title, opening, *head, r"\midrule", *(each + r" \\" for each in body), r"\bottomrule" + end]

    body: list[str] = []
    for heading, rows in table.groups.items():
        above = [
            rf"\multicolumn{{{len(table.headers)}}}{{@{{}}l}}{{\itshape {_escaped(part)}}}"
            for part in textwrap.wrap(heading, _PAGE_WIDTH - 10)
        ]
        for row in rows:
            lines = list(map(line, table.lines(row)))
            if body and len(body) + len(lines) > _ROWS_IN_TABULAR and not row.published:
                yield tabular(body)
                body = []
            body += above + lines if row is rows[0] or not body else lines
    yield tabular(body)


def _line_count(text: str) -> int:
    return len(text) // _PAGE_WIDTH + 1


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
