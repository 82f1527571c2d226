"""What FreeFEM writes with `file << A`: a sparse matrix in one of two layouts, or an array."""

import math
import re

import numpy as np

from lyapbench.io.formats.counted_entries import DATA_LINE, Header, read_entries
from lyapbench.io.formats.sources import damaged
from lyapbench.io.formats.stored import Stored, complex_values
from lyapbench.io.formats.text import parse_number

_BANNER = re.compile(r"^[ \t]*#\s*(HashMatrix Matrix \(COO\)|Sparse Matrix \(Morse\))", re.MULTILINE)
_ARRAY_SIZE = re.compile(r"\s*(\d+(?: \d+)?)(\t?) *\n(?=[^\S\n]*\S)")
_COMPLEX = re.compile(r"\([^\s,()]+,[^\s,()]+\)")


def read_freefem(text: str, label: str) -> Stored | None:
    """Return the matrix or array that FreeFEM wrote, or None if the text is not FreeFEM's."""
    if banner := _BANNER.search(text, 0, 4096):
        return read_entries(text, _header(text, banner, label), label)
    size = _ARRAY_SIZE.match(text)
    return _array(text, size, label) if size else None


def _header(text: str, banner: re.Match[str], label: str) -> Header:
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


def _array(text: str, size: re.Match[str], label: str) -> Stored | None:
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
