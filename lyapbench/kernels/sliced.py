"""Products and Lanczos steps with a sparse matrix stored in slices of LANES rows.

A matrix is (slices, columns, values). Row s of `slices` holds the kind of slice s, its number of entries per
row, and where those start in `columns` and in `values`.
"""

from typing import TypeAlias

from lyapbench.arrays import Floats, Indices
from lyapbench.kernels.compiler import helper, kernel
from lyapbench.kernels.simd import (
    LANES,
    Address,
    at,
    fma,
    gather,
    load,
    load_first,
    prefetch,
    read,
    read_index,
    splat,
    store,
    store_first,
    total,
)
from lyapbench.kernels.vectors import finish_step, record_step, row

Sliced: TypeAlias = tuple[Indices, Indices, Floats]

SCATTERED = 0  # Such a slice stores a column and a value for each entry of each row.
BANDED = 1  # Each row is the one above moved on by a column, so only the first row's columns are stored.
UNIFORM = 2  # Such a slice is banded, and its rows have equal values too.
_AHEAD = 256  # The matrix is prefetched this many entries ahead.
_SLICE_COST = 6 * LANES  # A slice's work on the vectors costs as much as this many stored numbers.


@kernel
def classify(starts: Indices, columns: Indices, values: Floats, slices: Indices) -> None:
    """Fill in the kind and the width of each slice of a CSR matrix."""
    rows = len(starts) - 1
    for index in range(len(slices)):
        top = index * LANES
        kind, width = UNIFORM if top + LANES <= rows else SCATTERED, starts[top + 1] - starts[top]
        for lane in range(1, min(LANES, rows - top)):
            start = starts[top + lane]
            if starts[top + lane + 1] - start != width:
                kind, width = SCATTERED, max(width, starts[top + lane + 1] - start)
            for entry in range(width if kind != SCATTERED else 0):
                if columns[start + entry] != columns[starts[top] + entry] + lane:
                    kind = SCATTERED
                elif values[start + entry] != values[starts[top] + entry]:
                    kind = min(kind, BANDED)
        slices[index, 0], slices[index, 1] = kind, width


@kernel
def fill(starts: Indices, columns: Indices, values: Floats, matrix: Sliced) -> None:
    """Copy a CSR matrix into its zeroed slices. Padding reads the row's own entry of x, with weight zero."""
    slices, sliced_columns, sliced_values = matrix
    for line in range(len(starts) - 1):
        index, lane = line // LANES, line % LANES
        kind = slices[index, 0]
        for entry in range(slices[index, 1]):
            source = starts[line] + entry
            present = source < starts[line + 1]
            if kind == SCATTERED:
                sliced_columns[slices[index, 2] + entry * LANES + lane] = columns[source] if present else line
            elif lane == 0:
                sliced_columns[slices[index, 2] + entry] = columns[source]
            if present:
                place = entry if kind == UNIFORM else entry * LANES + lane
                sliced_values[slices[index, 3] + place] = values[source]


@helper
def product(
    matrix: Sliced, out: Address, a: float, x: Address, b: float, y: Address, start: int, stop: int
) -> float:
    """Compute rows start:stop of out = a·Ax + b·y, and return their part of out·x."""
    slices, columns, values = matrix[0], at(matrix[1].ctypes.data, 0), at(matrix[2].ctypes.data, 0)
    first, second, overlap = splat(a), splat(b), splat(0.0)
    for top in range(start, stop, LANES):
        index = top // LANES
        kind, width, column, value = slices[index, 0], slices[index, 1], slices[index, 2], slices[index, 3]
        sums = splat(0.0)
        if kind == SCATTERED:
            for entry in range(0, width * LANES, LANES):
                prefetch(values, value + entry + _AHEAD)
                prefetch(columns, (column + entry + _AHEAD) >> 1)
                sums = fma(load(values, value + entry), gather(x, columns, column + entry), sums)
        elif kind == BANDED:
            for entry in range(width):
                sums = fma(
                    load(values, value + entry * LANES), load(x, read_index(columns, column + entry)), sums
                )
        else:
            for entry in range(width):
                sums = fma(
                    splat(read(values, value + entry)), load(x, read_index(columns, column + entry)), sums
                )
        rest = stop - top
        if rest >= LANES:
            sums = fma(first, sums, second * load(y, top))
            store(out, top, sums)
            overlap = fma(sums, load(x, top), overlap)
        else:
            sums = fma(first, sums, second * load_first(y, top, rest))
            store_first(out, top, sums, rest)
            overlap = fma(sums, load_first(x, top, rest), overlap)
    return total(overlap)


@helper
def _first_row(thread: int, board: Floats, slices: Indices, rows: int) -> int:
    """Return where a thread's rows start, so that all threads get about as many entries."""
    if thread == len(board):
        return rows
    wanted = (slices[-1, 2] + slices[-1, 3] + _SLICE_COST * len(slices)) * thread // len(board)
    low, high = 0, len(slices) - 1
    while low < high:
        middle = (low + high) // 2
        if slices[middle, 2] + slices[middle, 3] + _SLICE_COST * middle < wanted:
            low = middle + 1
        else:
            high = middle
    return low * LANES


@helper
def _rows(thread: int, board: Floats, slices: Indices, rows: int) -> tuple[int, int]:
    if rows == 0:
        return 0, 0
    return _first_row(thread, board, slices, rows), _first_row(thread + 1, board, slices, rows)


@kernel
def multiply(thread: int, board: Floats, matrix: Sliced, x: Floats, out: Floats) -> None:
    """Compute out = Ax."""
    start, stop = _rows(thread, board, matrix[0], len(out))
    source = at(x.ctypes.data, 0)
    product(matrix, at(out.ctypes.data, 0), 1.0, source, 0.0, source, start, stop)


@kernel
def steps(
    thread: int,
    board: Floats,
    matrix: Sliced,
    rows: int,
    vectors: Floats,
    slots: Indices,
    state: tuple[float, float, float, float],
    tridiagonal: Floats,
) -> int:
    """Fill vectors[slots[2:]] with Lanczos vectors of `rows` entries, and return the number of steps taken.

    `state` is an `operators.base.Recurrence`. The two rows of `tridiagonal` get α and β of each step.
    """
    last_length, length, last_beta, _ = state
    start, stop = _rows(thread, board, matrix[0], rows)
    for step in range(len(slots) - 2):
        y, x, w = row(vectors, slots[step]), row(vectors, slots[step + 1]), row(vectors, slots[step + 2])
        overlap = product(matrix, w, 1 / length, x, -last_beta / last_length, y, start, stop)
        alpha, beta = finish_step(thread, board, w, x, length, overlap, start, stop)
        if not record_step(thread, tridiagonal, step, alpha, beta, last_beta):
            return step + 1
        last_length, length, last_beta = length, beta, beta
    return len(slots) - 2
