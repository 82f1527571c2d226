"""Products and Lanczos steps with L⁻¹AL⁻ᵀ, for a Cholesky factor stored in panels of four columns.

The unknowns form independent parts, one for each thread, and then the top of the elimination tree. A part is
a run of cells, which are subtrees that fit the cache, and then the rest above them. A cell goes through both
solves and the product while it is in the cache. Each part updates its own copy of the top's entries, which is
stored behind the vector.

A factor is (bounds, starts, rows, values, inverses, parts). Segment s holds the unknowns
bounds[s]:bounds[s+1], part p holds the segments parts[p]:parts[p+1], and the last segment is the top. Panel q
has the rows rows[starts[q]:starts[q+1]], an even number, with four values each. `inverses` holds the inverse
of its diagonal block twice, by columns and then by rows.
"""

from typing import TypeAlias

from lyapbench.arrays import Floats, Indices
from lyapbench.kernels.compiler import helper, kernel
from lyapbench.kernels.simd import (
    LANES,
    Address,
    Lanes,
    at,
    fma,
    load_quad,
    prefetch,
    read,
    read_index,
    splat_quad,
    store,
    total,
    write,
)
from lyapbench.kernels.sliced import Sliced, product
from lyapbench.kernels.team import barrier, share
from lyapbench.kernels.vectors import blend, finish_step, record_step, row

Panels: TypeAlias = tuple[Indices, Indices, Indices, Floats, Floats, Indices]

WIDTH = 4
_AHEAD = 384  # The factor is prefetched this many doubles ahead.


@kernel
def elimination_tree(starts: Indices, columns: Indices, parents: Indices, ancestors: Indices) -> None:
    """Write to `parents` the elimination tree of the CSR pattern (starts, columns), by Liu's algorithm.

    `parents` and the scratch array `ancestors` come filled with N, which marks a root.
    """
    for line in range(len(parents)):
        for entry in range(starts[line], starts[line + 1]):
            node = columns[entry]
            while node < line:
                following, ancestors[node] = ancestors[node], line
                if following == len(parents):
                    parents[node] = line
                node = following


@helper
def _times_block(block: Address, x: Address) -> Lanes:
    """Return the product of a 4×4 block, stored by columns, with four entries of x."""
    low = fma(load_quad(block, 0), splat_quad(read(x, 0)), load_quad(block, 4) * splat_quad(read(x, 1)))
    high = fma(load_quad(block, 8), splat_quad(read(x, 2)), load_quad(block, 12) * splat_quad(read(x, 3)))
    return low + high


@helper
def _forward(factor: Panels, segment: int, x: Address) -> None:
    """Eliminate one segment's columns of L from x."""
    bounds, starts, rows, values = factor[0], factor[1], factor[2].ctypes.data, factor[3].ctypes.data
    # This segment is in the cache, so the time goes to fetching the half of the next that is needed first.
    coming = WIDTH * starts[bounds[min(segment + 2, len(bounds) - 1)] // WIDTH]
    for panel in range(bounds[segment] // WIDTH, bounds[segment + 1] // WIDTH):
        solved = _times_block(at(factor[4].ctypes.data, 32 * panel), at(x, WIDTH * panel))
        store(x, WIDTH * panel, solved)
        for entry in range(starts[panel], starts[panel + 1], 2):
            coming -= WIDTH
            prefetch(values, coming)
            one, two = read_index(rows, entry), read_index(rows, entry + 1)
            write(x, one, read(x, one) - total(load_quad(values, WIDTH * entry) * solved))
            write(x, two, read(x, two) - total(load_quad(values, WIDTH * entry + WIDTH) * solved))


@helper
def _backward(factor: Panels, segment: int, b: Address, x: Address) -> None:
    """Solve one segment's rows of Lᵀx = b."""
    bounds, starts, rows, values = factor[0], factor[1], factor[2].ctypes.data, factor[3].ctypes.data
    for panel in range(bounds[segment + 1] // WIDTH - 1, bounds[segment] // WIDTH - 1, -1):
        even = odd = splat_quad(0.0)
        for line in range(0, 32, 8):
            prefetch(factor[4].ctypes.data, 32 * (panel - 4) + line)
        prefetch(rows, (starts[panel] - _AHEAD // WIDTH) >> 1)
        for entry in range(starts[panel + 1] - 2, starts[panel] - 2, -2):
            prefetch(values, WIDTH * entry - _AHEAD)
            one, two = (
                splat_quad(read(x, read_index(rows, entry))),
                splat_quad(read(x, read_index(rows, entry + 1))),
            )
            even = fma(load_quad(values, WIDTH * entry), one, even)
            odd = fma(load_quad(values, WIDTH * entry + WIDTH), two, odd)
        store(x, WIDTH * panel, load_quad(b, WIDTH * panel) - (even + odd))
        store(
            x, WIDTH * panel, _times_block(at(factor[4].ctypes.data, 32 * panel + 16), at(x, WIDTH * panel))
        )


@helper
def _transform(
    thread: int, board: Floats, matrix: Sliced, factor: Panels, x: Address, scratch: Floats
) -> None:
    """Compute scratch[1] = L⁻¹AL⁻ᵀx. The entries of x up to the next multiple of four must be finite."""
    bounds, parts = factor[0], factor[5]
    last = len(bounds) - 2
    top, end = bounds[last], bounds[last + 1]
    inner, outer = row(scratch, 0), row(scratch, 1)
    if thread == 0:
        _backward(factor, last, x, inner)
    barrier(thread, board)
    for part in range(thread, len(parts) - 1, len(board)):
        copy, rest = (part + 1) * (end - top), parts[part + 1] - 1
        for i in range(top, end):
            write(inner, copy + i, read(inner, i))
            write(outer, copy + i, 0.0)
        for i in range(bounds[rest], bounds[rest + 1]):
            write(outer, i, 0.0)
        _backward(factor, rest, x, inner)
        for segment in range(parts[part], rest + 1):
            if segment < rest:
                _backward(factor, segment, x, inner)
            weight, addend = (1.0, outer) if segment == rest else (0.0, inner)
            product(matrix, outer, 1.0, inner, weight, addend, bounds[segment], bounds[segment + 1])
            _forward(factor, segment, outer)
    barrier(thread, board)
    if thread == 0:
        product(matrix, outer, 1.0, inner, 0.0, inner, top, end)
        for part in range(len(parts) - 1):
            for i in range(top, end):
                write(outer, i, read(outer, i) + read(outer, (part + 1) * (end - top) + i))
        _forward(factor, last, outer)
    barrier(thread, board)


@kernel
def multiply(thread: int, board: Floats, matrix: Sliced, factor: Panels, scratch: Floats) -> None:
    """Compute scratch[1] = L⁻¹AL⁻ᵀ·scratch[0]."""
    _transform(thread, board, matrix, factor, row(scratch, 0), scratch)


@kernel
def steps(
    thread: int,
    board: Floats,
    matrix: Sliced,
    factor: Panels,
    scratch: Floats,
    vectors: Floats,
    slots: Indices,
    state: tuple[float, float, float, float],
    tridiagonal: Floats,
) -> int:
    """Fill vectors[slots[2:]] with Lanczos vectors of L⁻¹AL⁻ᵀ, and return the number of steps taken.

    `state` and `tridiagonal` are as in `sliced.steps`.
    """
    last_length, length, last_beta, _ = state
    start, stop = share(thread, board, factor[0][-1], LANES)
    for step in range(len(slots) - 2):
        y, x, w = row(vectors, slots[step]), row(vectors, slots[step + 1]), row(vectors, slots[step + 2])
        _transform(thread, board, matrix, factor, x, scratch)
        overlap = blend(w, 1 / length, row(scratch, 1), -last_beta / last_length, y, x, start, stop)
        alpha, beta = finish_step(thread, board, w, x, length, overlap, start, stop)
        if not record_step(thread, tridiagonal, step, alpha, beta, last_beta):
            return step + 1
        last_length, length, last_beta = length, beta, beta
    return len(slots) - 2
