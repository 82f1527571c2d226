"""Workbooks of Excel and LibreOffice. Each sheet becomes the same table as its CSV."""

import zipfile
from functools import partial
from typing import Any

from lyapbench.errors import InputError
from lyapbench.io.formats.delimited import read_delimited
from lyapbench.io.formats.sources import Source
from lyapbench.io.formats.stored import Stored, Variable
from lyapbench.io.formats.text import plain_text


def is_old_workbook(head: bytes) -> bool:
    """Say whether a file's first bytes are those of .xls."""
    return head.startswith(b"\xd0\xcf\x11\xe0")


def is_workbook(members: list[zipfile.ZipInfo]) -> bool:
    """Say whether a zip archive has the members of .xlsx, .xlsb or .ods."""
    return any(each.filename in ("xl/workbook.xml", "xl/workbook.bin", "content.xml") for each in members)


def workbook_variables(source: Source) -> list[Variable]:
    """List the sheets that are not empty."""
    import pandas  # It is slow to load.

    with source.open() as stream:
        sheets = pandas.read_excel(
            stream, sheet_name=None, header=None, dtype=object, na_filter=False, engine="calamine"
        )
    filled = {name: cells for name, cells in sheets.items() if cells.size}
    return [
        Variable(name, partial(_table, cells, source.label + f":{name}" * (len(filled) > 1)), is_sheet=True)
        for name, cells in filled.items()
    ]


def _table(cells: Any, label: str) -> Stored:
    # With a semicolon after each cell, a comma or a blank never passes for the gap between two columns.
    text = cells.to_csv(sep=";", header=False, index=False, lineterminator=";\n")
    table = read_delimited(plain_text(text), label)
    if table.empty:
        raise InputError(
            f"{label}: the column {table.empty[0]!r} has no values. If it has formulas, have a spreadsheet "
            "program calculate and save them. Otherwise, fill in zeros or remove the column."
        )
    return table
