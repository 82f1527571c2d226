"""Harwell-Boeing and Rutherford-Boeing text: compressed columns in Fortran's fixed fields.

scipy.io.hb_read takes neither symmetric matrices nor right-hand sides, and few of the formats in use.
"""

import itertools
import math
import re
from collections.abc import Iterator
from contextlib import suppress
from dataclasses import dataclass
from functools import partial

import numpy as np
import scipy.sparse as sp

from lyapbench.arrays import Floats, Matrix
from lyapbench.errors import InputError
from lyapbench.io.formats.counted_entries import whole_matrix
from lyapbench.io.formats.sources import TOO_LARGE, Source, damaged
from lyapbench.io.formats.stored import Stored, Variable, complex_values
from lyapbench.io.formats.text import check_last_value, decode, parse_number
from lyapbench.machine.memory import require_memory

# The title is followed by the counts of lines, the type and size, the formats, and any right-hand sides.
_HEADER = re.compile(
    r"""^[ \t]*\d+(?:[ \t]+\d+){3,4}[ \t]*\n\s*
    (?P<type>[RCIPQ][SUHZR][AE])[ \t]+(?P<rows>\d+)[ \t]+(?P<columns>\d+)[ \t]+(?P<entries>\d+).*\n\s*
    (?P<formats>\(.*)\n
    (?:\s*(?P<storage>[FM])[A-Z ]{0,2}[ \t]*(?P<loads>\d+).*\n)?""",
    re.IGNORECASE | re.MULTILINE | re.VERBOSE,
)
_FORMAT = re.compile(r"\((?:[^()]|\([^()]*\))*\)")
# This matches Fortran formats such as (16I5), (1P,4D20.12) or (1X,3(1X,ES24.16E3)).
_FIELDS = re.compile(
    r"""\((?:(?P<indent>\d+)X,)?(?:(?P<scale>[+-]?\d+)P,?)?
    (?:(?P<groups>\d*)\((?:(?P<before>\d+)X,)?(?:(?P<inner_scale>[+-]?\d+)P,?)?)?
    (?P<repeat>\d*)(?P<kind>E[SN]?|[IDFG])(?P<width>[1-9]\d*)(?:\.(?P<decimals>\d+)(?:E\d+)?)?
    (?:,(?P<after>\d+)X)?\)+""",
    re.VERBOSE,
)
_NUMBER = re.compile(
    r"(?P<digits>[+-]?(?:\d+\.?\d*|\.\d+))(?:(?:[EDQ]|(?=[+-]))(?P<exponent>[+-]?\d+))?", re.IGNORECASE
)
_MIRROR_SIGNS = {"S": 1, "H": 1, "Z": -1}


@dataclass(frozen=True)
class _Format:
    indent: int
    per_line: int
    width: int
    scale: int  # With the scale 1P, a field without an exponent holds ten times the value.
    decimals: int  # A field without a point has this many implied decimals.


def harwell_boeing_variables(source: Source, start: str) -> list[Variable]:
    """List the matrix, and as B any right-hand sides that are stored in full. Another format gives none."""
    if not (header := _HEADER.search(start)):
        return []
    has_loads = (header["storage"] or "").upper() == "F" and int(header["loads"])
    return [Variable(name, partial(_load, source, name)) for name in (["", "B"] if has_loads else [""])]


def _load(source: Source, name: str) -> Stored:
    text, label = decode(source), source.label
    header = _HEADER.search(text)
    assert header is not None
    _check_type(header["type"].upper(), label)
    rows, columns, entries = (int(header[size]) for size in ("rows", "columns", "entries"))
    counts = [columns + 1, entries, entries] + [rows * int(header["loads"] or 0)] * bool(name)
    if sum(counts) > len(text):
        raise damaged(label, f"its header claims {sum(counts)} numbers, but it has {len(text)} characters")
    require_memory(100 * sum(counts) + 8 * rows, f"reading {label}", TOO_LARGE)
    formats = _FORMAT.findall(header["formats"])
    if len(formats) < len(counts):
        raise damaged(label, f"its header has {len(formats)} formats, not {len(counts)}")

    lines = (line for line in text[header.end() :].split("\n") if line.strip())
    parts = [
        _numbers(lines, count, _format(each, label), label)
        for count, each in zip(counts, formats, strict=False)
    ]
    check_last_value(text, label)
    if name:
        return Stored(parts[3].reshape(-1, rows).T, f"{label}:{name}", from_text=True)
    matrix = _compressed_columns(parts[0], parts[1], parts[2], (rows, columns), label)
    matrix = whole_matrix(matrix, _MIRROR_SIGNS.get(header["type"][1].upper(), 0), label)
    return Stored(matrix, label, from_text=True, is_from_ansys="ANSYS" in text[: header.end()].upper())


def _check_type(code: str, label: str) -> None:
    if code[0] == "C":
        raise complex_values(label)
    if code[0] in "PQ":
        raise InputError(f"{label} holds a sparsity pattern and no values. Export the matrix as RSA or RUA.")
    if code[2] == "E":
        raise InputError(
            f"{label} holds element matrices (Harwell-Boeing {code}). Export them assembled, as RSA or RUA."
        )


def _format(text: str, label: str) -> _Format:
    fields = _FIELDS.fullmatch(text.replace(" ", "").upper())
    if not fields:
        raise InputError(f"{label} has the Fortran format {text}, which is not read. Use one like (4E20.12).")
    indent, before, after, width = (int(fields[part] or 0) for part in ("indent", "before", "after", "width"))
    per_line = max(int(fields["groups"] or 1) * int(fields["repeat"] or 1), 1)
    # G writes no scale into a field without an exponent, although Fortran would read one there.
    scale = int(fields["scale"] or fields["inner_scale"] or 0) if fields["kind"] not in "IG" else 0
    decimals = int(fields["decimals"] or 0) if fields["kind"] != "I" else 0
    return _Format(indent, per_line, before + width + after, scale, decimals)


def _numbers(lines: Iterator[str], count: int, layout: _Format, label: str) -> Floats:
    """Read `count` numbers. Fields may touch, or have blanks between them and any width, as SciPy's do."""
    block = list(itertools.islice(lines, math.ceil(count / layout.per_line)))
    text = " ".join(block).upper().replace("D", "E")
    words = text.split()
    has_points = not layout.decimals or text.count(".") == count
    if len(words) == count and has_points and (not layout.scale or text.count("E") == count):
        with suppress(ValueError):
            return np.array(words, np.float64)
    numbers = [_value(word, layout) for word in words]
    if len(numbers) != count or None in numbers:
        words = list(itertools.islice(_fields(block, layout), count))
        numbers = [_value(word, layout) for word in words]
    if None in numbers:
        raise damaged(label, f"the field {words[numbers.index(None)]!r} is not a number")
    if len(numbers) < count:
        raise damaged(label, f"its header claims {count} numbers in a part that holds {len(numbers)}")
    return np.array(numbers, np.float64)


def _value(field: str, layout: _Format) -> float | None:
    number = _NUMBER.fullmatch(field)
    if not number:
        return parse_number(field)
    exponent = int(number["exponent"]) if number["exponent"] else -layout.scale
    return float(f"{number['digits']}e{exponent - ('.' not in field) * layout.decimals}")


def _fields(block: list[str], layout: _Format) -> Iterator[str]:
    for line in block:
        end = min(len(line.rstrip()), layout.indent + layout.per_line * layout.width)
        for start in range(layout.indent, end, layout.width):
            # Old compilers write a blank for the plus of an exponent.
            yield re.sub(r"(?<=[EDed]) ", "+", line[start : start + layout.width].strip())


def _compressed_columns(
    starts: Floats, rows: Floats, values: Floats, shape: tuple[int, int], label: str
) -> Matrix:
    if starts[0] != 1 or starts[-1] != len(values) + 1 or (np.diff(starts) < 0).any():
        raise damaged(label, f"its column pointers do not rise from 1 to {len(values) + 1}")
    if not ((rows >= 1) & (rows <= shape[0])).all():
        raise damaged(label, f"it has a row index outside 1 to {shape[0]}")
    return sp.csc_array((values, rows.astype(np.int64) - 1, starts.astype(np.int64) - 1), shape=shape)
