"""MAT v4 files: variables one after the other, each behind five integers and its name."""

import io
import struct
from functools import partial
from typing import NamedTuple

from lyapbench.io.formats.sources import TOO_LARGE, Source, damaged
from lyapbench.io.formats.stored import Stored, Variable, not_a_matrix, require_dense_memory
from lyapbench.machine.memory import require_memory

_INTEGER_BYTES = 20
_LONGEST_NAME = 256
_ITEM_BYTES = (8, 4, 4, 2, 2, 1)  # The tens digit of the type code is the index into these sizes.
_DENSE, _TEXT, _SPARSE = range(3)  # The last digit of the type code is one of these.


class _Header(NamedTuple):
    name: str
    kind: int
    shape: tuple[int, int]  # For a sparse matrix, this is the shape of its list of entries.
    size: int  # The whole variable takes this many bytes.


def is_matlab4(head: bytes) -> bool:
    """Say whether a file's first bytes are the header of a MAT v4 variable."""
    return _header(head) is not None


def matlab4_variables(source: Source) -> list[Variable]:
    """List the variables of a MAT v4 file without loading them."""
    variables, start = [], 0
    with source.open() as stream:
        while start < source.size:
            stream.seek(start)
            header = _header(stream.read(_INTEGER_BYTES + _LONGEST_NAME))
            if header is None:
                raise damaged(source.label, f"no variable starts at byte {start}")
            if header.size > (left := source.size - start):
                raise damaged(
                    source.label, f"a variable claims {header.size} bytes, but only {left} are left"
                )
            label = f"{source.label}:{header.name}"
            if header.kind == _TEXT:
                variables.append(not_a_matrix(header.name, label, "a char array"))
            else:
                shape = header.shape if header.kind == _DENSE else None
                variables.append(
                    Variable(header.name, partial(_load, source, start, header, label), shape=shape)
                )
            start += header.size
    return variables


def _header(head: bytes) -> _Header | None:
    if len(head) < _INTEGER_BYTES:
        return None
    for byte_order, thousands in (("<", 0), (">", 1000)):
        code, rows, columns, is_complex, name_bytes = struct.unpack_from(byte_order + "5I", head)
        precision, kind = divmod(code - thousands, 10)
        name = head[_INTEGER_BYTES:][:name_bytes]
        is_named = len(name) == name_bytes and name.endswith(b"\0") and name[:1].isalpha()
        if is_named and 0 <= precision < len(_ITEM_BYTES) and kind <= _SPARSE and is_complex <= 1:
            size = _INTEGER_BYTES + name_bytes + rows * columns * _ITEM_BYTES[precision] * (1 + is_complex)
            return _Header(name.rstrip(b"\0").decode("latin1"), kind, (rows, columns), size)
    return None


def _load(source: Source, start: int, header: _Header, label: str) -> Stored:
    import scipy.io  # It is slow to load.

    require_memory(3 * header.size, f"reading {label}", TOO_LARGE)
    require_dense_memory(label, header.shape)
    with source.open() as stream:
        stream.seek(start)
        # SciPy looks for the header of a later version first, and refuses a file shorter than that.
        content = io.BytesIO(stream.read(header.size).ljust(128, b"\0"))
    return Stored(scipy.io.loadmat(content, variable_names=[header.name], spmatrix=False)[header.name], label)
