"""Text that a finite-element program writes in a layout of its own. Each reader declines any other text.

These are Abaqus's *CLOAD lists, one for each load case; what FreeFEM writes with `file << A`; PETSc's
vectors and its viewer format ascii_matlab, which keep all digits; and Ansys's .mapping.
"""

import math
import re
from dataclasses import replace

import numpy as np

from lyapbench.io.formats.counted_entries import DATA_LINE, Header, read_entries
from lyapbench.io.formats.delimited import read_delimited
from lyapbench.io.formats.sources import damaged
from lyapbench.io.formats.stored import Stored, complex_values
from lyapbench.io.formats.text import parse_number

_CLOAD_LIST = re.compile(r"^[ \t]*\*CLOAD\b(.*)\n((?:(?![ \t]*\*[A-Z]).*\n)*)", re.IGNORECASE | re.MULTILINE)
_CLOAD_COMMENT = re.compile(r"^[ \t]*\*\*.*", re.MULTILINE)
_CLOAD_LABELS = {2: ("row",), 3: ("node", "dof")}

_FREEFEM_BANNER = re.compile(r"^[ \t]*#\s*(HashMatrix Matrix \(COO\)|Sparse Matrix \(Morse\))", re.MULTILINE)
_ARRAY_SIZE = re.compile(r"\s*(\d+(?: \d+)?)(\t?) *\n(?=[^\S\n]*\S)")
_COMPLEX = re.compile(r"\([^\s,()]+,[^\s,()]+\)")

_PETSC_MATRIX = re.compile(
    r"%\s*Size =\s*(\d+)\s+(\d+)\s*%\s*Nonzeros =\s*(\d+)\s*zzz = zeros\(.*,(\d)\);?\s*zzz = \["
)
_PETSC_DENSE = re.compile(r"%\s*Size =\s*(\d+)\s+(\d+)\s*\S+ = zeros\(\1, ?\2\);?\s*\S+ = \[")
_PETSC_VECTOR = re.compile(r"\s*%?Vec Object:")
_PETSC_RANK = re.compile(r"^Process \[\d+\]", re.MULTILINE)

_MAPPING_HEADER = re.compile(r"^\s*Matrix\s+Eqn\s+Node\s+DOF\b", re.IGNORECASE | re.MULTILINE)
_MAPPING_LABEL = re.compile(r"[A-Z]\w*")
# These are the numbers that Abaqus and CalculiX give to the same dofs.
_DOFS = {"UX": 1, "UY": 2, "UZ": 3, "ROTX": 4, "ROTY": 5, "ROTZ": 6, "TEMP": 11}


def read_abaqus_loads(text: str, label: str) -> Stored | None:
    """Return one table with a column for each *CLOAD list, or None if the text has no such list."""
    if not _CLOAD_LIST.search(text, 0, 4096):
        return None
    cases = []
    for options, lines in _CLOAD_LIST.findall(text + "\n"):
        if (lines := _CLOAD_COMMENT.sub("", lines)).strip():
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
        names=(*_CLOAD_LABELS[widths.pop()], *names),
        base=1,
    )


def read_freefem(text: str, label: str) -> Stored | None:
    """Return the matrix or array that FreeFEM wrote, or None if the text is not FreeFEM's."""
    if banner := _FREEFEM_BANNER.search(text, 0, 4096):
        return read_entries(text, _freefem_header(text, banner, label), label)
    size = _ARRAY_SIZE.match(text)
    return _freefem_array(text, size, label) if size else None


def _freefem_header(text: str, banner: re.Match[str], label: str) -> Header:
    line = DATA_LINE.search(text, banner.end())
    words = line[1].split() if line else []
    is_morse = "Morse" in banner[1]
    if not line or len(words) < (4 if is_morse else 5) or not all(map(str.isdecimal, words)):
        raise damaged(label, f"the line with its size reads {' '.join(words)[:60]!r}")
    if _COMPLEX.search(text, line.end(), line.end() + 200):
        raise complex_values(label)
    rows, columns, *rest = map(int, words)
    entries, is_half, base = (rest[1], rest[0], 1) if is_morse else rest[:3]
    return Header((rows, columns), entries, line.end(), mirror_sign=int(is_half > 0), base=base)


def _freefem_array(text: str, size: re.Match[str], label: str) -> Stored | None:
    """Read an array, which is its size and then its values: five to a line, or a matrix row to a line."""
    shape = [int(length) for length in size[1].split()]
    has_tabs = bool(size[2]) and text[size.end()] == "\t"
    # Where an editor has taken the tabs, only the longer second line tells the size from a first row.
    if not has_tabs and len(text[size.end() :].partition("\n")[0].split()) <= len(shape):
        return None
    numbers = [parse_number(word) for word in text[size.end() :].split()]
    if None not in numbers and len(numbers) == math.prod(shape):
        return Stored(np.array(numbers).reshape(shape[0], -1), label, from_text=True)
    if not has_tabs:
        return None
    if _COMPLEX.search(text):
        raise complex_values(label)
    held = sum(number is not None for number in numbers)
    raise damaged(label, f"its first line claims {math.prod(shape)} numbers, but it holds {held}")


def read_petsc(text: str, label: str) -> Stored | None:
    """Return the matrix or vector that PETSc wrote, or None if the text is not PETSc's."""
    if _PETSC_VECTOR.match(text):
        return read_delimited(_PETSC_RANK.sub("", _bracketed(text, label) if "= [" in text else text), label)
    if dense := _PETSC_DENSE.search(text, 0, 4096):
        shape = int(dense[2]), int(dense[1])  # PETSc writes by rows, so the transpose is read.
        stored = read_entries(
            _bracketed(text, label), Header(shape, math.prod(shape), dense.end(), False), label
        )
        return replace(stored, values=stored.values.T)
    matrix = _PETSC_MATRIX.search(text, 0, 4096)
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


def read_ansys_mapping(text: str, label: str) -> Stored | None:
    """Return the node and the dof of each row, or None if the text is no such file."""
    if not (header := _MAPPING_HEADER.search(text, 0, 4096)):
        return None
    dofs = dict(_DOFS)  # Any other label gets a number of its own.
    numbers = _MAPPING_LABEL.sub(
        lambda name: str(dofs.setdefault(name[0], 100 + len(dofs))), text[header.end() :]
    )
    table = read_delimited(numbers, label)
    if table.values.shape[1] != 3:
        raise damaged(label, "each line must have an equation, a node and a dof")
    return replace(table, values=table.values[table.values[:, 0].argsort(), 1:], names=("node", "dof"))
