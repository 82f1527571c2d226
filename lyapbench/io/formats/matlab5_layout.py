"""A check of the tags inside a MAT v5 variable. SciPy's reader crashes the process on a wrong one."""

import struct
from collections.abc import Iterator

MATRIX, COMPRESSED = 14, 15
TAG_BYTES = 8
_DATA_TYPES = {1, 2, 3, 4, 5, 6, 7, 9, 12, 13, 16, 17, 18}
_SPARSE_CLASS = 5
# These are char, sparse and the numeric classes. The others hold further variables.
_PLAIN_CLASSES = range(4, 16)
_COMPLEX_FLAG = 0x800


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
