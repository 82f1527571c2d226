"""Sections as LaTeX tables that need booktabs and no other package."""

import re
import unicodedata

from lyapbench.report.layout import Column, Section, Table, body_rows, header_rows, printable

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
_SCIENTIFIC = re.compile(r"([\d.]+)e(-?\d+)")


def render(sections: list[Section]) -> str:
    floats = [
        _float(section, table, section.notes if table is section.tables[-1] else ())
        for section in sections
        for table in section.tables
    ]
    return "\n\n".join([r"% Needs \usepackage{booktabs}.", *floats])


def _float(section: Section, table: Table, notes: tuple[str, ...]) -> str:
    caption = ". ".join(filter(None, (section.title, table.title, section.conditions)))
    lines = [
        r"\begin{table}[htbp]",
        rf"\caption{{{_escaped(caption)}.}}",
        r"\smallskip\centering\footnotesize\setlength{\tabcolsep}{4pt}",
        "\n\\par\\medskip\n".join(map(_tabular, table.panels())),
    ]
    if notes:
        lines += [r"\par\medskip\raggedright", *(_escaped(note) + r"\par" for note in notes)]
    return "\n".join([*lines, r"\end{table}"])


def _tabular(columns: tuple[Column, ...]) -> str:
    alignment = "".join("r" if column.numeric else "l" for column in columns)
    head = [" & ".join(map(_escaped, row)) + r" \\" for row in header_rows(columns)]
    body = [" & ".join(map(_cell, row, columns)) + r" \\" for row in body_rows(columns)]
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
