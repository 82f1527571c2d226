"""Long arrays on pages of their own, which take memory only from their first use until they are released.

A factor grows, shrinks and moves. On the heap, each of those steps would hold two copies of it.
"""

import mmap
from collections.abc import Callable
from contextlib import suppress
from typing import Any

import numpy as np

from lyapbench.arrays import Floats

_WORTH_A_MAPPING = 1 << 18  # An array of fewer bytes stays on the heap.
_WORTH_HUGE_PAGES = 1 << 22
# A huge page takes memory as a whole, and holds at most eight vectors of this length.
_SHORTEST_ON_HUGE_PAGES = 1 << 15
_MANY_HUGE_PAGES = 1 << 25  # In an array of so many bytes, a page that is half used does not matter.
_MOVED_AT_ONCE = 4


class _Pages(mmap.mmap):
    """A mapping that `zeros` made. The type tells it from a file that a user has mapped."""


def zeros(count: int, length: int, precision: type = np.float64) -> Floats:
    """Return `count` rows of `length` zeros of the type `precision`, whose memory `release` can give back."""
    size = np.dtype(precision).itemsize * count * length
    if size < _WORTH_A_MAPPING or not hasattr(mmap, "MADV_DONTNEED"):
        return np.zeros((count, length), precision)
    try:
        pages = _Pages(-1, size, flags=mmap.MAP_PRIVATE)
    except OSError as error:
        raise MemoryError(f"cannot map {size} bytes") from error
    if size >= (_WORTH_HUGE_PAGES if length >= _SHORTEST_ON_HUGE_PAGES else _MANY_HUGE_PAGES):
        with suppress(AttributeError, OSError):  # Only Linux has huge pages, and they may be turned off.
            pages.madvise(mmap.MADV_HUGEPAGE)
    return np.ndarray((count, length), precision, buffer=pages)


def release(rows: Floats) -> None:
    """Give back the whole pages of consecutive rows from `zeros`, whose values are then lost."""
    whole: Any = rows.base if isinstance(rows.base, np.ndarray) else rows
    if isinstance(whole.base, _Pages) and rows.size:
        start = rows.ctypes.data - whole.ctypes.data
        stop = start + rows.nbytes
        start, stop = start + -start % mmap.PAGESIZE, stop - stop % mmap.PAGESIZE
        if start < stop:
            whole.base.madvise(mmap.MADV_DONTNEED, start, stop - start)


def move(source: Floats, target: Floats, copy: Callable[[Floats, Floats], object] = np.copyto) -> Floats:
    """Copy `source` into `target` and return that, releasing the source's memory on the way.

    `copy(into, rows)` is called for a few rows at a time.
    """
    for start in range(0, len(source), _MOVED_AT_ONCE):
        rows = slice(start, min(start + _MOVED_AT_ONCE, len(source)))
        copy(target[rows], source[rows])
        release(source[: rows.stop])
    return target
