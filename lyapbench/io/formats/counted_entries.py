"""Matrix Market, and the entries of other formats whose header likewise states their count.

scipy.io.mmread stops at the first odd character of a value, so it takes 1.5D-03 for 1.5, and it allocates
whatever the header claims. Here NumPy's strict parser reads the entries.
"""

import re
from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np
import scipy.sparse as sp

from lyapbench.arrays import Floats, Matrix
from lyapbench.errors import InputError
from lyapbench.io.formats.sources import TOO_LARGE, damaged
from lyapbench.io.formats.stored import Stored, complex_values, shape_text
from lyapbench.io.formats.text import check_last_value, parse_number, plain_table
from lyapbench.io.formats.triangles import lists_a_pair_twice, mirrored
from lyapbench.machine.memory import require_memory

DATA_LINE = re.compile(r"^[ \t]*([^%#\s][^%#\n]*)", re.MULTILINE)

_BANNER = re.compile(
    r"^[ \t]*%+[ \t]*matrix ?market[ \t]+(?=matrix|vector)(.*)", re.IGNORECASE | re.MULTILINE
)
_MIRROR_SIGNS = {"general": 0, "symmetric": 1, "hermitian": 1, "skew-symmetric": -1}


@dataclass(frozen=True)
class Header:
    """What a file's header says about the entries that follow it."""

    shape: tuple[int, int]
    entries: int
    end: int  # The entries start at this place in the text.
    sparse: bool = True  # Each line has a row, a column and a value. Otherwise the values go by columns.
    mirror_sign: int = 0  # This is ±1 if one triangle stands for both.
    base: int = 1  # The rows are counted from this number.
    is_pattern: bool = False  # The lines of a pattern have no values.

    @property
    def width(self) -> int:
        """The count of numbers that make up one entry."""
        return 3 - self.is_pattern if self.sparse else 1


def read_entries(text: str, header: Header, label: str) -> Stored:
    """Read the matrix that follows `header` in `text`, and refuse a count that differs from the header's."""
    if header.sparse:
        purpose = f"{label}, which claims to be {shape_text(header.shape)},"
        require_memory(8 * max(header.shape), purpose, TOO_LARGE)
    width = header.width
    room = (len(text) - header.end) // (2 * width)
    if header.entries > room:
        raise damaged(
            label, f"its header claims {header.entries} entries, but it has room for at most {room}"
        )
    require_memory(40 * width * header.entries, f"{label}, which claims {header.entries} entries,", TOO_LARGE)
    numbers = _numbers(text, header, label)
    if numbers.size != width * header.entries:
        raise damaged(
            label, f"its header claims {header.entries} entries, but it holds {numbers.size // width}"
        )
    check_last_value(text, label)
    values = _sparse(numbers.reshape(-1, width), header, label) if header.sparse else _dense(numbers, header)
    return Stored(values, label, from_text=True, is_pattern=header.is_pattern)


def whole_matrix(matrix: Matrix, sign: int, label: str) -> Matrix:
    """Complete a stored triangle with aⱼᵢ = sign·aᵢⱼ. A `sign` of 0 says that the matrix is whole."""
    if not sign:
        return matrix
    if matrix.shape[0] != matrix.shape[1]:
        raise damaged(label, f"its header calls a {shape_text(matrix.shape)} matrix symmetric")
    if not lists_a_pair_twice(matrix):
        return mirrored(matrix, sign)
    lower, upper = sp.tril(matrix, -1), sp.triu(matrix, 1)
    # Some programs write both triangles under a symmetric banner; mirroring would double them.
    if abs(lower - sign * upper.T).max() > 1e-5 * abs(lower).max():
        raise InputError(
            f"{label} is marked as symmetric but lists both triangles, and they differ. "
            "Export one triangle only, or mark the matrix as general."
        )
    return matrix


def _numbers(text: str, header: Header, label: str) -> Floats:
    if not DATA_LINE.search(text, header.end):
        return np.empty(0)
    table = plain_table(text[header.end :], comments="%")
    if table is not None and (table.shape[1] == header.width or not header.sparse):
        return table.ravel()
    return np.fromiter(_numbers_line_by_line(text, header, label), np.float64)


def _numbers_line_by_line(text: str, header: Header, label: str) -> Iterator[float]:
    """Parse each line in Python. That is slow, but takes rarer spellings and can name a bad line."""
    for line in DATA_LINE.finditer(text, header.end):
        words = line[1].split()
        # A comma in a dense file might as well stand between two values, but then their count is wrong.
        numbers = [number for word in words if (number := parse_number(word.replace(",", "."))) is not None]
        if len(numbers) != len(words) or (header.sparse and len(words) != header.width):
            place = text.count("\n", 0, line.start()) + 1
            if header.is_pattern and len(words) == 3:
                raise InputError(
                    f"{label} is marked as a pattern with no values, but has some. Mark it as 'real'."
                )
            expected = ("a number", "a row and a column", "a row, a column and a value")[header.width - 1]
            raise damaged(label, f"line {place} reads {line[1].strip()[:60]!r}, where {expected} should be")
        yield from numbers


def _dense(numbers: Floats, header: Header) -> Floats:
    if not header.mirror_sign:
        return numbers.reshape(header.shape, order="F")
    matrix = np.zeros(header.shape)
    columns, rows = np.triu_indices(header.shape[0], k=int(header.mirror_sign < 0))
    matrix[columns, rows] = header.mirror_sign * numbers
    matrix[rows, columns] = numbers
    return matrix


def _sparse(entries: Floats, header: Header, label: str) -> Matrix:
    places = entries[:, :2] - header.base
    outside = ~((places >= 0) & (places < header.shape) & (places == np.floor(places))).all(axis=1)
    if outside.any():
        row, column = entries[outside.argmax(), :2]
        raise InputError(
            f"{label} has an entry at row {row:.15g}, column {column:.15g}, outside its "
            f"{shape_text(header.shape)} matrix. The format counts from {header.base}; export the file again."
        )
    rows, columns = places.T.astype(np.int64)
    values = np.ones(len(entries)) if header.is_pattern else entries[:, 2]
    matrix = sp.coo_array((values, (rows, columns)), shape=header.shape)
    return whole_matrix(matrix, header.mirror_sign, label)


def read_matrix_market(text: str, label: str) -> Stored | None:
    """Return the matrix, with a symmetric one completed, or None if no banner is near the start."""
    banner = _BANNER.search(text, 0, 1 << 16)
    return read_entries(text, _matrix_market_header(text, banner, label), label) if banner else None


def _matrix_market_header(text: str, banner: re.Match[str], label: str) -> Header:
    _, layout, field, symmetry = [*banner[1].lower().split(), "", "", "", ""][:4]
    if field == "complex":
        raise complex_values(label)
    known_field = field in ("real", "double", "integer", "unsigned-integer", "pattern")
    if (
        layout not in ("coordinate", "array")
        or not known_field
        or (symmetry or "general") not in _MIRROR_SIGNS
    ):
        raise InputError(
            f"{label} has the unknown banner {banner[0].strip()[:80]!r}. "
            "Expected is one like '%%MatrixMarket matrix coordinate real general'."
        )
    sparse, mirror_sign = layout == "coordinate", _MIRROR_SIGNS[symmetry or "general"]
    size_line = DATA_LINE.search(text, banner.end())
    words = size_line[1].split() if size_line else []
    if (
        not size_line
        or len(words) != 2 + sparse
        or not all(re.fullmatch(r"\d{1,30}", word) for word in words)
    ):
        expected = "rows, columns and entries" if sparse else "rows and columns"
        raise damaged(label, f"the line with its {expected} reads {' '.join(words)[:60]!r}")
    rows, columns = int(words[0]), int(words[1])
    if mirror_sign and rows != columns:
        raise damaged(label, f"its header calls a {rows}×{columns} matrix {symmetry}")
    dense_entries = rows * (rows + mirror_sign) // 2 if mirror_sign else rows * columns
    entries = int(words[2]) if sparse else dense_entries
    return Header(
        (rows, columns), entries, size_line.end(), sparse, mirror_sign, is_pattern=field == "pattern"
    )
