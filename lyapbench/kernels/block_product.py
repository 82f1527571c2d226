"""Products of a sparse matrix, stored in slices of 8 rows, with all columns of an interleaved block.

A matrix is (number of slices, starts, columns, values), the last three as addresses. `starts` has two uint32
a slice: where its octets of values begin, and where its columns do. A scattered slice has a column for each
value. In a banded one each row is the one above moved on by a column, so one column serves an octet.
"""

from typing import TypeAlias

import numpy as np

from lyapbench.arrays import Floats, Indices
from lyapbench.kernels.compiler import helper, kernel
from lyapbench.kernels.interleaved import address, by_row_like
from lyapbench.kernels.simd import (
    Address,
    Lanes,
    at_like,
    exact_fma,
    fma,
    gather_octet_like,
    join,
    load_octet,
    load_octet_like,
    load_quad_like,
    prefetch,
    read,
    read_index,
    read_like,
    rounded_like,
    splat_octet,
    splat_quad,
    store,
    widened,
)
from lyapbench.kernels.team import share

Slices: TypeAlias = tuple[int, Address, Address, Address]
# One slice is (values, columns, its first place among the columns, entries in a row, whether it is banded).
_Slice: TypeAlias = tuple[Address, Address, int, int, bool]
# out = scale·(a·Mx + c·load) + b·x + d·out has the blocks (out, x, scale, load) and the factors (a, c, b, d).
Operands: TypeAlias = tuple[Address, Address, Address, Address]
Factors: TypeAlias = tuple[float, float, float, float]

_AHEAD = 256  # The matrix is prefetched this many doubles ahead.
_SLICE_COST = 4  # A slice's work on the blocks costs as much as this many octets of values.
_NO_OFFSET = 1 << 40


@helper
def _bands(
    starts: Indices,
    columns: Indices,
    top: int,
    limit: int,
    most: int,
    cursors: Indices,
    out: Indices,
    place: int,
) -> int:
    """Return how many diagonals the slice from row `top` meets, and write their first columns to out[place:].

    The result is −1 if there are more than `most`, or if one leaves the columns from 0 to `limit`. Nothing is
    written if `place` is negative. `cursors` is scratch, with an entry for each row of the slice.
    """
    lanes, count = min(8, len(starts) - 1 - top), 0
    for lane in range(lanes):
        cursors[lane] = starts[top + lane]
    while True:
        lowest = _NO_OFFSET
        for lane in range(lanes):
            if cursors[lane] < starts[top + lane + 1]:
                lowest = min(lowest, columns[cursors[lane]] - lane)
        if lowest == _NO_OFFSET:
            return count
        if count == most or lowest < 0 or lowest + 8 > limit:
            return -1
        for lane in range(lanes):
            if cursors[lane] < starts[top + lane + 1] and columns[cursors[lane]] - lane == lowest:
                cursors[lane] += 1
        if place >= 0:
            out[place + count] = lowest
        count += 1


@kernel
def lay_out(
    thread: int,
    board: Floats,
    starts: Indices,
    columns: Indices,
    order: Indices,
    places: Indices,
    limit: int,
    cursors: Indices,
    slices: Indices,
    sliced_columns: Indices,
) -> None:
    """Fill in `sliced_columns` for the CSR pattern (starts, columns).

    A first call, with `sliced_columns` empty, writes each slice's sizes to slices[1:] instead. Row i is the
    pattern's row order[i], and its column j is stored as places[j]. A band must stay below column `limit`, so
    with limit = 0 no slice is banded. Padding repeats a column, and has the value zero. `cursors` is scratch,
    with a row for each thread.
    """
    filling = len(sliced_columns) > 0
    first, last = share(thread, board, len(slices) - 1, 8)
    for index in range(first, last):
        top, longest, place = 8 * index, 0, int(slices[index, 1]) if filling else -1
        lanes = max(min(8, len(order) - top), 0)
        for lane in range(lanes):
            longest = max(longest, starts[order[top + lane] + 1] - starts[order[top + lane]])
        bands = -1
        if limit and lanes and (not filling or _is_banded(slices, index)):
            most = longest + longest // 2
            bands = _bands(starts, columns, top, limit, most, cursors[thread], sliced_columns, place)
        if not filling:
            slices[index + 1, 0] = longest if bands < 0 else bands
            slices[index + 1, 1] = 8 * longest if bands < 0 else bands
        for lane in range(lanes if filling and bands < 0 else 0):
            start, stop = starts[order[top + lane]], starts[order[top + lane] + 1]
            for entry in range(longest):
                column = places[columns[min(start + entry, stop - 1)]] if stop > start else 0
                sliced_columns[place + 8 * entry + lane] = column


@helper
def _is_banded(slices: Indices, index: int) -> bool:
    return slices[index + 1, 0] - slices[index, 0] == slices[index + 1, 1] - slices[index, 1]


@helper
def _entry_of(column: int, entry: int, line: int, slices: Indices, sliced_columns: Indices) -> int:
    """Return the first entry of row `line`, from `entry` on, that lies in `column`."""
    index, lane = line >> 3, line & 7
    place = int(slices[index, 1])
    step, own, moved = (1, 0, lane) if _is_banded(slices, index) else (8, lane, 0)
    while read_index(sliced_columns.ctypes.data, place + step * entry + own) + moved != column:
        entry += 1
    return entry


@kernel
def find_diagonal(slices: Indices, sliced_columns: Indices, out: Indices) -> None:
    """Write to out[i] the place of the diagonal entry of row i among the sliced values."""
    for line in range(len(out)):
        out[line] = 8 * (slices[line >> 3, 0] + _entry_of(line, 0, line, slices, sliced_columns)) + (line & 7)


@kernel
def fill(
    thread: int,
    board: Floats,
    starts: Indices,
    columns: Indices,
    values: Floats,
    order: Indices,
    places: Indices,
    slices: Indices,
    sliced_columns: Indices,
    sliced_values: Floats,
) -> None:
    """Copy the CSR matrix (starts, columns, values) into `sliced_values`, which come filled with zeros.

    The columns of each of its rows must be a subsequence of those that `lay_out` stored, with the same
    `order` and `places`.
    """
    first, last = share(thread, board, len(order), 8)
    for line in range(first, last):
        top, entry = 8 * int(slices[line >> 3, 0]) + (line & 7), -1
        for source in range(starts[order[line]], starts[order[line] + 1]):
            entry = _entry_of(places[columns[source]], entry + 1, line, slices, sliced_columns)
            sliced_values[top + 8 * entry] = values[source]


@kernel
def narrow(thread: int, board: Floats, values: Floats, factor: float, out: Floats) -> None:
    """Write `factor` times the sliced `values` to `out`, which has single precision."""
    start, stop = share(thread, board, len(values), 8)
    for offset in range(start, stop, 8):
        scaled = splat_octet(factor) * load_octet(address(values), offset)
        store(address(out), offset, rounded_like(np.float32(0), scaled))


@helper
def _first_slice(thread: int, board: Floats, matrix: Slices) -> int:
    """Return where a thread's slices start, so that all threads get about as many entries."""
    count, starts = matrix[0], matrix[1]
    wanted = (read_index(starts, 2 * count) + _SLICE_COST * count) * thread // len(board)
    low, high = 0, count
    while low < high:
        middle = (low + high) // 2
        if read_index(starts, 2 * middle) + _SLICE_COST * middle < wanted:
            low = middle + 1
        else:
            high = middle
    return low


@helper
def own_slices(thread: int, board: Floats, matrix: Slices) -> tuple[int, int]:
    """Return the start and the end of this thread's range of slices."""
    return _first_slice(thread, board, matrix), _first_slice(thread + 1, board, matrix)


@helper
def _finish(
    sums: Lanes,
    offset: int,
    width: int,
    operands: Operands,
    factors: Factors,
    overlap: Address,
    products: Lanes,
) -> Lanes:
    """Store one octet of `sweep`'s result, from the octet `sums` of Mx. With `overlap`, add out·load."""
    out, x, scale, load = operands
    a, c, b, d = factors
    zero = type(a)(0)
    value = splat_octet(a) * sums
    if c:
        value = fma(splat_octet(c), load_octet_like(zero, load, offset), value)
    if scale:
        value = value * by_row_like(zero, scale, offset, width)
    if b:
        value = fma(splat_octet(b), load_octet_like(zero, x, offset), value)
    if d:
        value = fma(splat_octet(d), load_octet_like(zero, out, offset), value)
    store(out, offset, value)
    return (
        fma(widened(value), widened(load_octet_like(zero, load, offset)), products) if overlap else products
    )


@helper
def _slice(like: float, matrix: Slices, index: int) -> _Slice:
    """Return slice number `index` of a matrix whose values have the precision of `like`."""
    _, starts, columns, values = matrix
    first, place = read_index(starts, 2 * index), read_index(starts, 2 * index + 1)
    entries = read_index(starts, 2 * index + 2) - first
    banded = read_index(starts, 2 * index + 3) - place == entries
    return at_like(like, values, 8 * first), columns, place, entries, banded


@helper
def _one_column(zero: float, x: Address, part: _Slice) -> Lanes:
    """Return one slice's rows of Mx, for a block of one column."""
    values, columns, place, entries, banded = part
    sums = splat_octet(zero)
    if banded:
        for entry in range(entries):
            prefetch(at_like(zero, values, 8 * entry), _AHEAD)
            sums = fma(
                load_octet_like(zero, values, 8 * entry),
                load_octet_like(zero, x, read_index(columns, place + entry)),
                sums,
            )
    else:
        for entry in range(0, 8 * entries, 8):
            prefetch(at_like(zero, values, entry), _AHEAD)
            sums = fma(
                load_octet_like(zero, values, entry), gather_octet_like(zero, x, columns, place + entry), sums
            )
    return sums


@helper
def _four_columns(part: _Slice, entry: int, top: int) -> tuple[int, int, int, int]:
    """Return the columns of entry number `entry` in the slice's four rows from `top` on."""
    _, columns, place, _, banded = part
    if banded:
        first = read_index(columns, place + entry) + top
        return first, first + 1, first + 2, first + 3
    place += 8 * entry + top
    first, second = read_index(columns, place), read_index(columns, place + 1)
    return first, second, read_index(columns, place + 2), read_index(columns, place + 3)


@helper
def _rows_of_quads(zero: float, x: Address, part: _Slice, top: int) -> tuple[Lanes, Lanes]:
    """Return the slice's four rows of Mx from `top` on, for a block of four columns."""
    values, _, _, entries, _ = part
    a = b = c = d = splat_quad(zero)
    for entry in range(entries):
        i, j, k, l = _four_columns(part, entry, top)
        four = at_like(zero, values, 8 * entry + top)
        prefetch(four, _AHEAD)
        a = fma(splat_quad(read_like(zero, four, 0)), load_quad_like(zero, x, 4 * i), a)
        b = fma(splat_quad(read_like(zero, four, 1)), load_quad_like(zero, x, 4 * j), b)
        c = fma(splat_quad(read_like(zero, four, 2)), load_quad_like(zero, x, 4 * k), c)
        d = fma(splat_quad(read_like(zero, four, 3)), load_quad_like(zero, x, 4 * l), d)
    return join(a, b), join(c, d)


@helper
def _rows_of_octets(zero: float, x: Address, part: _Slice, top: int) -> tuple[Lanes, Lanes, Lanes, Lanes]:
    """Return the slice's four rows of Mx from `top` on, for a block of eight columns."""
    values, _, _, entries, _ = part
    a = b = c = d = splat_octet(zero)
    for entry in range(entries):
        i, j, k, l = _four_columns(part, entry, top)
        four = at_like(zero, values, 8 * entry + top)
        a = fma(splat_octet(read_like(zero, four, 0)), load_octet_like(zero, x, 8 * i), a)
        b = fma(splat_octet(read_like(zero, four, 1)), load_octet_like(zero, x, 8 * j), b)
        c = fma(splat_octet(read_like(zero, four, 2)), load_octet_like(zero, x, 8 * k), c)
        d = fma(splat_octet(read_like(zero, four, 3)), load_octet_like(zero, x, 8 * l), d)
    return a, b, c, d


@kernel
def sweep(
    thread: int,
    board: Floats,
    matrix: Slices,
    width: int,
    operands: Operands,
    factors: Factors,
    overlap: Address,
) -> None:
    """Compute this thread's rows of out = scale·(a·Mx + c·load) + b·x + d·out, for blocks of `width` columns.

    `scale` has a number for each row, and the address 0 stands for none. The lanes of the product out·load go
    to the address `overlap` as doubles, unless that is 0. All else has the precision of the `factors`.
    """
    x, products, zero = operands[1], splat_octet(0.0), type(factors[0])(0)
    start, stop = own_slices(thread, board, matrix)
    for index in range(start, stop):
        part = _slice(zero, matrix, index)
        if width == 1:
            sums = _one_column(zero, x, part)
            products = _finish(sums, 8 * index, 1, operands, factors, overlap, products)
            continue
        for top in range(0, 8, 4):
            offset = (8 * index + top) * width
            if width == 4:
                a, b = _rows_of_quads(zero, x, part, top)
                products = _finish(a, offset, 4, operands, factors, overlap, products)
                products = _finish(b, offset + 8, 4, operands, factors, overlap, products)
            else:
                a, b, c, d = _rows_of_octets(zero, x, part, top)
                products = _finish(a, offset, 8, operands, factors, overlap, products)
                products = _finish(b, offset + 8, 8, operands, factors, overlap, products)
                products = _finish(c, offset + 16, 8, operands, factors, overlap, products)
                products = _finish(d, offset + 24, 8, operands, factors, overlap, products)
    if overlap:
        store(overlap, 0, products)


@kernel
def compensated_product(thread: int, board: Floats, matrix: Slices, x: Address, out: Address) -> None:
    """Compute out = Mx for blocks of 8 columns, as if in twice the precision (Ogita, Rump and Oishi)."""
    start, stop = own_slices(thread, board, matrix)
    zero = splat_octet(0.0)
    for index in range(start, stop):
        values, columns, place, entries, banded = _slice(0.0, matrix, index)
        for lane in range(8):
            step, own, moved = (1, 0, lane) if banded else (8, lane, 0)
            sums = errors = zero
            for entry in range(entries):
                value = splat_octet(read(values, 8 * entry + lane))
                factor = load_octet(x, 8 * (read_index(columns, place + step * entry + own) + moved))
                term = value * factor
                before, sums = sums, sums + term
                added = sums - before
                lost = (before - (sums - added)) + (term - added)
                errors = errors + (lost + exact_fma(value, factor, zero - term))
            store(out, 8 * (8 * index + lane), sums + errors)
