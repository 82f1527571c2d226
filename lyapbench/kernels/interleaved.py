"""Loops over interleaved blocks: arrays of 1, 4 or 8 columns in row-major order, with a multiple of 8 rows.

A block is walked in octets, so lane l always belongs to column l mod width. A number for each column is an
octet with that pattern too.
"""

from lyapbench.arrays import Floats, Indices
from lyapbench.kernels.compiler import helper, kernel
from lyapbench.kernels.simd import (
    Address,
    Lanes,
    at,
    even_lanes,
    fma,
    high_halves,
    join,
    load_octet,
    load_octet_like,
    load_quad,
    low_halves,
    odd_lanes,
    read_like,
    splat_octet,
    splat_quad,
    store,
    swap_halves,
    total,
)
from lyapbench.kernels.team import share
from lyapbench.kernels.vectors import row

_TILE = 2048  # A tile of a block has this many doubles, so that it stays in the first-level cache.


@helper
def address(array: Floats) -> Address:
    return at(array.ctypes.data, 0)


@helper
def by_row_like(like: float, vector: Address, offset: int, width: int) -> Lanes:
    """Return, for each lane of a block's octet at `offset`, the vector's entry in the same row."""
    if width == 1:
        return load_octet_like(like, vector, offset)
    if width == 4:
        first, second = read_like(like, vector, offset >> 2), read_like(like, vector, (offset >> 2) + 1)
        return join(splat_quad(first), splat_quad(second))
    return splat_octet(read_like(like, vector, offset >> 3))


@helper
def by_row(vector: Address, offset: int, width: int) -> Lanes:
    """Do `by_row_like` for a vector of doubles."""
    return by_row_like(0.0, vector, offset, width)


@helper
def by_column(sums: Lanes, width: int) -> Lanes:
    """Return in each lane the total over all lanes of the same column."""
    if width == 1:
        return splat_octet(total(sums))
    return sums + swap_halves(sums) if width == 4 else sums


@helper
def _transposed(a: Lanes, b: Lanes, c: Lanes, d: Lanes) -> tuple[Lanes, Lanes, Lanes, Lanes]:
    """Return the columns of the 4×4 matrix whose rows are these quads."""
    p, q, r, s = even_lanes(a, b), odd_lanes(a, b), even_lanes(c, d), odd_lanes(c, d)
    return low_halves(p, r), low_halves(q, s), high_halves(p, r), high_halves(q, s)


@helper
def _four_addresses(vectors: Indices, first: int) -> tuple[Address, Address, Address, Address]:
    """Return the four addresses in `vectors` from `first` on, with 0 for those past the end."""
    count = len(vectors) - first
    p, q = vectors[first] if count > 0 else 0, vectors[first + 1] if count > 1 else 0
    r, s = vectors[first + 2] if count > 2 else 0, vectors[first + 3] if count > 3 else 0
    return p, q, r, s


@helper
def _fetch(vector: Address, i: int) -> Lanes:
    """Return the vector's four entries from i on, or zeros if its address is 0."""
    return load_quad(vector, i) if vector else splat_quad(0.0)


@helper
def _deposit(vector: Address, i: int, quad: Lanes, accumulate: bool) -> None:
    """Write or add the quad to the vector's entries from i on, unless its address is 0."""
    if vector:
        store(vector, i, load_quad(vector, i) + quad if accumulate else quad)


@kernel
def pack(thread: int, board: Floats, vectors: Indices, block: Floats) -> None:
    """Copy the vectors at the addresses `vectors` into the block's first columns, and zero the others."""
    start, stop = share(thread, board, len(block), 8)
    width, out = block.shape[1], address(block)
    for top in range(start, stop, _TILE // 8):
        for first in range(0, width, 4):
            p, q, r, s = _four_addresses(vectors, first)
            for i in range(top, min(top + _TILE // 8, stop), 4):
                place, a = at(out, i * width + first), _fetch(p, i)
                if width > 1:
                    a, b, c, d = _transposed(a, _fetch(q, i), _fetch(r, i), _fetch(s, i))
                    store(place, width, b)
                    store(place, 2 * width, c)
                    store(place, 3 * width, d)
                store(place, 0, a)


@kernel
def unpack(
    thread: int, board: Floats, block: Floats, factor: float, vectors: Indices, accumulate: bool
) -> None:
    """Write `factor` times the block's first columns to the addresses `vectors`, or add with `accumulate`."""
    start, stop = share(thread, board, len(block), 8)
    width, source, factors = block.shape[1], address(block), splat_quad(factor)
    for top in range(start, stop, _TILE // 8):
        for first in range(0, len(vectors), 4):
            p, q, r, s = _four_addresses(vectors, first)
            for i in range(top, min(top + _TILE // 8, stop), 4):
                place = at(source, i * width + first)
                a = load_quad(place, 0)
                if width > 1:
                    b, c = load_quad(place, width), load_quad(place, 2 * width)
                    a, b, c, d = _transposed(a, b, c, load_quad(place, 3 * width))
                    _deposit(q, i, factors * b, accumulate)
                    _deposit(r, i, factors * c, accumulate)
                    _deposit(s, i, factors * d, accumulate)
                _deposit(p, i, factors * a, accumulate)


@kernel
def dots(thread: int, board: Floats, x: Floats, y: Floats, weights: Address, parts: Floats) -> None:
    """Write to parts[thread] this thread's part of each column's Σ weights·x·y. The address 0 means ones."""
    start, stop = share(thread, board, x.size, 8)
    width, sums = x.shape[1], splat_octet(0.0)
    for offset in range(start, stop, 8):
        left = load_octet(address(x), offset)
        if weights:
            left = left * by_row(weights, offset, width)
        sums = fma(left, load_octet(address(y), offset), sums)
    store(row(parts, thread), 0, by_column(sums, width))


@kernel
def blend(
    thread: int, board: Floats, out: Floats, a: float, x: Floats, scale: Address, b: float, y: Floats
) -> None:
    """Compute out = a·scale·x + b·y, where `scale` has a number for each row. The address 0 means ones."""
    start, stop = share(thread, board, x.size, 8)
    for offset in range(start, stop, 8):
        value = splat_octet(a) * load_octet(address(x), offset)
        if scale:
            value = value * by_row(scale, offset, x.shape[1])
        if b:
            value = fma(splat_octet(b), load_octet(address(y), offset), value)
        store(address(out), offset, value)


@helper
def _four_rows(vectors: Floats, first: int) -> tuple[Address, Address, Address, Address]:
    """Return the addresses of four vectors from `first` on. The last stands in for missing ones."""
    last = len(vectors) - 1
    p, q = row(vectors, first), row(vectors, min(first + 1, last))
    r, s = row(vectors, min(first + 2, last)), row(vectors, min(first + 3, last))
    return p, q, r, s


@helper
def _inner_tile(
    vectors: Floats, first: int, block: Address, width: int, start: int, stop: int, sums: Address
) -> None:
    p, q, r, s = _four_rows(vectors, first)
    a, b, c, d = load_octet(sums, 0), load_octet(sums, 8), load_octet(sums, 16), load_octet(sums, 24)
    for offset in range(start, stop, 8):
        value = load_octet(block, offset)
        a, b = fma(by_row(p, offset, width), value, a), fma(by_row(q, offset, width), value, b)
        c, d = fma(by_row(r, offset, width), value, c), fma(by_row(s, offset, width), value, d)
    store(sums, 0, a)
    store(sums, 8, b)
    store(sums, 16, c)
    store(sums, 24, d)


@kernel
def inner(thread: int, board: Floats, vectors: Floats, blocks: Indices, width: int, parts: Floats) -> None:
    """Add to the octet parts[thread, k, j] this thread's lanes of vectors[j] times block k.

    `blocks` holds the addresses of blocks of `width` columns. In `parts`, j counts up to a multiple of 4.
    """
    first, last = share(thread, board, vectors.shape[1] * width, 8)
    tile = _TILE * width // 2
    for start in range(first, last, tile):
        stop = min(start + tile, last)
        for j in range(0, len(vectors), 4):
            for k in range(len(blocks)):
                sums = at(address(parts), ((thread * len(blocks) + k) * parts.shape[2] + j) * 8)
                if width == 1:
                    _inner_tile(vectors, j, blocks[k], 1, start, stop, sums)
                elif width == 4:
                    _inner_tile(vectors, j, blocks[k], 4, start, stop, sums)
                else:
                    _inner_tile(vectors, j, blocks[k], 8, start, stop, sums)


@helper
def _combine_tile(
    vectors: Floats, first: int, weights: Floats, out: Address, width: int, start: int, stop: int
) -> None:
    p, q, r, s = _four_rows(vectors, first)
    factors = row(weights, first)
    a, b, c, d = (
        load_octet(factors, 0),
        load_octet(factors, 8),
        load_octet(factors, 16),
        load_octet(factors, 24),
    )
    for offset in range(start, stop, 8):
        value = fma(by_row(p, offset, width), a, load_octet(out, offset))
        value = fma(by_row(r, offset, width), c, fma(by_row(q, offset, width), b, value))
        store(out, offset, fma(by_row(s, offset, width), d, value))


@kernel
def combine(
    thread: int, board: Floats, vectors: Floats, weights: Floats, block: Floats, accumulate: bool
) -> None:
    """Set `block` to Σ vectors[j]·weights[j], or add that to it with `accumulate`.

    Each row of `weights` is an octet, and rows of zeros pad their number to a multiple of 4.
    """
    first, last = share(thread, board, block.size, 8)
    width, out = block.shape[1], address(block)
    for start in range(first, last, _TILE):
        stop = min(start + _TILE, last)
        for offset in range(start, start if accumulate else stop, 8):
            store(out, offset, splat_octet(0.0))
        for j in range(0, len(vectors), 4):
            if width == 1:
                _combine_tile(vectors, j, weights, out, 1, start, stop)
            elif width == 4:
                _combine_tile(vectors, j, weights, out, 4, start, stop)
            else:
                _combine_tile(vectors, j, weights, out, 8, start, stop)
