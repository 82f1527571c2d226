"""Abaqus's *CLOAD lists: node, dof and value, or row and value. Each load case has a list of its own."""

import re

import numpy as np

from lyapbench.io.formats.delimited import read_delimited
from lyapbench.io.formats.sources import damaged
from lyapbench.io.formats.stored import Stored, complex_values

_LIST = re.compile(r"^[ \t]*\*CLOAD\b(.*)\n((?:(?![ \t]*\*[A-Z]).*\n)*)", re.IGNORECASE | re.MULTILINE)
_COMMENT = re.compile(r"^[ \t]*\*\*.*", re.MULTILINE)
_LABELS = {2: ("row",), 3: ("node", "dof")}


def read_abaqus_loads(text: str, label: str) -> Stored | None:
    """Return one table with a column for each *CLOAD list, or None if the text has no such list."""
    if not _LIST.search(text, 0, 4096):
        return None
    cases = []
    for options, lines in _LIST.findall(text + "\n"):
        if (lines := _COMMENT.sub("", lines)).strip():
            values = read_delimited(lines.replace(",", ", "), label).values
            if "IMAG" not in options.upper():
                cases.append(values)
            elif values[:, -1].any():
                raise complex_values(label)
    widths = {case.shape[1] for case in cases}
    if widths not in ({2}, {3}):
        raise damaged(label, "its *CLOAD lines must be node, dof and value, or row and value")
    entries = np.vstack(cases)
    unknowns, rows = np.unique(entries[:, :-1], axis=0, return_inverse=True)
    loads = np.zeros((len(unknowns), len(cases)))
    np.add.at(loads, (rows.ravel(), np.repeat(range(len(cases)), list(map(len, cases)))), entries[:, -1])
    names = [f"load{number}" for number in range(1, len(cases) + 1)] if len(cases) > 1 else ["load"]
    return Stored(
        np.c_[unknowns, loads],
        label,
        from_text=True,
        is_table=True,
        names=(*_LABELS[widths.pop()], *names),
        base=1,
    )
