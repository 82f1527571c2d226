"""MAT v5 files, which MATLAB's `save -v6` and `-v7` write.

SciPy is handed one variable at a time, after its tags and zlib checksum are verified: it trusts what it
reads, and it cannot list a file that holds a MATLAB object.
"""

import io
import struct
import warnings
import zlib
from collections.abc import Iterator
from dataclasses import dataclass
from functools import partial
from typing import Any

import numpy as np
import scipy.sparse as sp

from lyapbench.io.formats.sources import TOO_LARGE, Source, damaged
from lyapbench.io.formats.stored import MATLAB_OBJECT, Stored, Variable, not_a_matrix, require_dense_memory
from lyapbench.machine.memory import require_memory

_HEADER_BYTES = 128
_START_BYTES = 4096  # This many bytes hold a variable's class, shape and name.

MATRIX, COMPRESSED = 14, 15
TAG_BYTES = 8
_DATA_TYPES = {1, 2, 3, 4, 5, 6, 7, 9, 12, 13, 16, 17, 18}
_SPARSE_CLASS = 5
# These are char, sparse and the numeric classes. The others hold further variables.
_PLAIN_CLASSES = range(4, 16)
_COMPLEX_FLAG = 0x800


@dataclass(frozen=True)
class _Element:
    """The place of one variable in the file, its tag included."""

    source: Source
    header: bytes
    start: int
    size: int
    compressed: bool

    def as_file(self, *, whole: bool) -> io.BytesIO:
        """Return an uncompressed MAT file that holds only this variable, or only its start unless `whole`."""
        if whole:
            require_memory(3 * self.size, f"reading {self.source.label}", TOO_LARGE)
        with self.source.open() as stream:
            stream.seek(self.start)
            content = stream.read(self.size if whole else min(self.size, _START_BYTES))
        if self.compressed:
            content = self._inflated(content[TAG_BYTES:], whole)
        if whole:
            check_variable(memoryview(content)[TAG_BYTES:], _byte_order(self.header))
        return io.BytesIO(self.header + content)

    def _inflated(self, packed: bytes, whole: bool) -> bytes:
        start = zlib.decompressobj().decompress(packed[:_START_BYTES], _START_BYTES)
        if not whole:
            return start
        size = TAG_BYTES + read_tag(start, _byte_order(self.header))[1]
        require_memory(3 * size, f"unpacking {self.source.label}", TOO_LARGE)
        unpacking = zlib.decompressobj()
        content = unpacking.decompress(packed, size + TAG_BYTES)
        # Octave overstates the size of some structs, so the stream's end and its checksum decide.
        if not unpacking.eof:
            raise damaged(self.source.label, f"a packed variable of {size} bytes has no proper end")
        return content


def is_matlab5(head: bytes) -> bool:
    """Say whether a file's first bytes have the version and byte order of MAT v5."""
    return head[124:128] in (b"\x00\x01IM", b"\x01\x00MI")


def matlab5_variables(source: Source) -> list[Variable]:
    """List the variables of a MAT v5 file. Only structs are loaded, so that their fields can be listed."""
    import scipy.io  # It is slow to load.

    variables: list[Variable] = []
    for element in _elements(source):
        try:
            [(name, shape, kind)] = scipy.io.whosmat(element.as_file(whole=False))
        except TypeError:  # An object such as ss or sparss has no shape, and only MATLAB can decode it.
            variables.append(not_a_matrix(MATLAB_OBJECT, source.label, "a MATLAB object"))
            continue
        label = f"{source.label}:{name}"
        load = partial(_load, element, name, label, () if kind in ("sparse", "logical") else shape)
        if kind in ("struct", "object"):
            variables.extend(_fields(load().values, name, source.label))
        elif kind in ("cell", "char", "function"):
            variables.append(not_a_matrix(name, label, f"a {kind} array"))
        elif not name.startswith("__"):
            variables.append(Variable(name, load, shape=shape))
    return variables


def matlab5_contents(source: Source) -> list[Variable]:
    """List the variables of a MAT v5 file as SciPy loads them, text and cell arrays included."""
    import scipy.io

    return [
        Variable(name, partial(_load, element, name, source.label, ()))
        for element in _elements(source)
        for name, *_ in scipy.io.whosmat(element.as_file(whole=False))
    ]


def _byte_order(header: bytes) -> str:
    return "<" if header.endswith(b"IM") else ">"


def _elements(source: Source) -> Iterator[_Element]:
    with source.open() as stream:
        header = stream.read(_HEADER_BYTES)
        start = _HEADER_BYTES
        while tag := stream.read(TAG_BYTES):
            kind, size = read_tag(tag, _byte_order(header)) if len(tag) == TAG_BYTES else (0, 0)
            if kind not in (MATRIX, COMPRESSED):
                raise damaged(source.label, f"no variable starts at byte {start}")
            left = source.size - start - TAG_BYTES
            if size > left:
                raise damaged(source.label, f"a variable claims {size} bytes, but only {left} are left")
            yield _Element(source, header, start, TAG_BYTES + size, kind == COMPRESSED)
            start = stream.seek(start + TAG_BYTES + size)


def _load(element: _Element, name: str, label: str, dense_shape: tuple[int, ...]) -> Stored:
    import scipy.io

    require_dense_memory(label, dense_shape)
    # A variable that SciPy warns of is refused later, by its type.
    with warnings.catch_warnings(action="ignore"):
        content = scipy.io.loadmat(element.as_file(whole=True), spmatrix=False)
    return Stored(content[name], label)


def _fields(value: Any, name: str, file_label: str) -> Iterator[Variable]:
    label = f"{file_label}:{name}"
    if sp.issparse(value) or (isinstance(value, np.ndarray) and value.dtype.kind in "biufc"):
        yield Variable(name, lambda: Stored(value, label), shape=value.shape)
    elif isinstance(value, np.ndarray) and value.dtype.names:
        for number, record in enumerate(value.ravel(order="F"), start=1):
            prefix = name if value.size == 1 else f"{name}({number})"
            for field in value.dtype.names:
                yield from _fields(record[field], f"{prefix}.{field}", file_label)
    else:
        is_cell = type(value) is np.ndarray and value.dtype == object
        yield not_a_matrix(name, label, "a cell array" if is_cell else "text or an object")


def read_tag(content: bytes | memoryview, byte_order: str) -> tuple[int, int]:
    """Return the type and the size in bytes of the element that starts `content`."""
    return struct.unpack_from(byte_order + "II", content)


def check_variable(body: memoryview, byte_order: str) -> None:
    """Raise ValueError unless `body`, a variable without its own tag, is made of sound parts."""
    parts = list(_parts(body, byte_order))
    if not parts:  # An empty field of a struct has no parts.
        return
    (flags,) = struct.unpack_from(byte_order + "I", parts[0][1])
    array_class = flags & 0xFF
    is_plain = array_class in _PLAIN_CLASSES
    # The parts are flags, shape, name and values. A sparse matrix has two more, and a complex one another.
    if is_plain and len(parts) < 4 + 2 * (array_class == _SPARSE_CLASS) + bool(flags & _COMPLEX_FLAG):
        raise ValueError("a variable lacks some of its parts")
    for kind, content in parts:
        if kind == MATRIX and not is_plain:
            check_variable(content, byte_order)
        elif kind not in _DATA_TYPES:
            raise ValueError(f"a variable has a part of the unknown type {kind}")


def _parts(body: memoryview, byte_order: str) -> Iterator[tuple[int, memoryview]]:
    while len(body) >= TAG_BYTES:
        kind, size = read_tag(body, byte_order)
        if kind >> 16:  # Up to four bytes are packed into the tag itself.
            yield kind & 0xFFFF, body[4:TAG_BYTES]
            size = 0
        elif kind != MATRIX and size > len(body) - TAG_BYTES:
            raise ValueError(f"a variable claims {size} bytes, but holds {len(body) - TAG_BYTES}")
        else:
            yield kind, body[TAG_BYTES : TAG_BYTES + size]
        body = body[TAG_BYTES + size + -size % 8 :]
