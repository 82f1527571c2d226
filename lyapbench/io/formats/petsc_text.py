"""PETSc's text that keeps all digits: the viewer format ascii_matlab, and vectors."""

import math
import re
from dataclasses import replace

from lyapbench.io.formats.counted_entries import Header, read_entries
from lyapbench.io.formats.delimited import read_delimited
from lyapbench.io.formats.sources import damaged
from lyapbench.io.formats.stored import Stored, complex_values

_MATRIX = re.compile(
    r"%\s*Size =\s*(\d+)\s+(\d+)\s*%\s*Nonzeros =\s*(\d+)\s*zzz = zeros\(.*,(\d)\);?\s*zzz = \["
)
_DENSE = re.compile(r"%\s*Size =\s*(\d+)\s+(\d+)\s*\S+ = zeros\(\1, ?\2\);?\s*\S+ = \[")
_VECTOR = re.compile(r"\s*%?Vec Object:")
_RANK = re.compile(r"^Process \[\d+\]", re.MULTILINE)


def read_petsc(text: str, label: str) -> Stored | None:
    """Return the matrix or vector that PETSc wrote, or None if the text is not PETSc's."""
    if _VECTOR.match(text):
        return read_delimited(_RANK.sub("", _bracketed(text, label) if "= [" in text else text), label)
    if dense := _DENSE.search(text, 0, 4096):
        shape = int(dense[2]), int(dense[1])  # PETSc writes by rows, so the transpose is read.
        stored = read_entries(
            _bracketed(text, label), Header(shape, math.prod(shape), dense.end(), False), label
        )
        return replace(stored, values=stored.values.T)
    matrix = _MATRIX.search(text, 0, 4096)
    if not matrix:
        return None
    rows, columns, _, width = map(int, matrix.groups())
    if width > 3:
        raise complex_values(label)
    body = _bracketed(text, label)
    # The stated count leaves out a zero that PETSc may add to fix the size.
    entries = len(body[matrix.end() :].split()) // 3
    return read_entries(body, Header((rows, columns), entries, matrix.end()), label)


def _bracketed(text: str, label: str) -> str:
    """Return the text up to the closing bracket of its only array."""
    body, bracket, rest = text.partition("];")
    if not bracket or "= [" in rest:
        raise damaged(label, "it holds more than one array" if bracket else "its closing bracket is missing")
    return body
