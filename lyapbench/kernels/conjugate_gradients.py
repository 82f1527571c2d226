"""Conjugate-gradient steps on all columns of an interleaved block, with a diagonal or a multigrid cycle.

A `Cycle` describes the V-cycle. Its table has a row for each grid, the finest first: the matrix, the
restriction to the next grid, the prolongation from it, the smoother's scale, and three blocks. The last grid
has its inverse in place of the matrix, as dense rows of doubles, or else only a Jacobi step. With an empty
table, the diagonal is the preconditioner.
"""

from typing import TypeAlias

from lyapbench.arrays import Floats, Indices
from lyapbench.kernels.block_product import Slices, own_slices, sweep
from lyapbench.kernels.compiler import helper, kernel, pasted
from lyapbench.kernels.interleaved import address, by_column, by_row, by_row_like
from lyapbench.kernels.simd import (
    Address,
    Lanes,
    at,
    fma,
    join,
    load_octet,
    load_octet_like,
    load_quad_like,
    negative_part,
    ratio,
    read_like,
    rounded_like,
    splat_octet,
    square_root,
    store,
    total,
    widened,
)
from lyapbench.kernels.team import barrier, share
from lyapbench.kernels.vectors import row

# A cycle is (table, one, unit, flush). The type of `one` is its precision, and its matrices were divided by
# `unit`. Adding and subtracting `flush` makes zeros of loads so small that they would slow the processor.
Cycle: TypeAlias = tuple[Indices, float, float, float]

MATRIX, RESTRICTION, PROLONGATION, SCALE, LOAD, GUESS, RESULT = 0, 4, 8, 12, 13, 14, 15
PARTS = 32  # Each thread has this many doubles for partial sums: two sets of two octets, used in turn.


@helper
def _matrix(levels: Indices, level: int, first: int) -> Slices:
    return levels[level, first], levels[level, first + 1], levels[level, first + 2], levels[level, first + 3]


@helper
def _own_parts(thread: int, board: Floats, parts: Floats) -> Address:
    """Return the address at which this thread leaves two octets for the next `_column_sums`."""
    return at(row(parts, thread), 16 * (int(board[thread, 0]) & 1))


@helper
def _column_sums(thread: int, board: Floats, parts: Floats, width: int) -> tuple[Lanes, Lanes]:
    """Wait for all threads, and return the sums by column of the two octets at their `_own_parts`."""
    place = 16 * (int(board[thread, 0]) & 1)
    barrier(thread, board)
    first = second = splat_octet(0.0)
    for other in range(len(board)):
        first = first + load_octet(row(parts, other), place)
        second = second + load_octet(row(parts, other), place + 8)
    return by_column(first, width), by_column(second, width)


@helper
def _row_of(like: float, block: Address, line: int, width: int) -> Lanes:
    """Return the block's row `line` as doubles, with each column's entry in all lanes of that column."""
    if width == 1:
        return widened(splat_octet(read_like(like, block, line)))
    if width == 4:
        quad = load_quad_like(like, block, 4 * line)
        return widened(join(quad, quad))
    return widened(load_octet_like(like, block, 8 * line))


@helper
def _solve_coarsest(thread: int, board: Floats, level: Indices, width: int, one: float) -> None:
    """Multiply the last grid's load by its inverse. That is ill-conditioned, and so done in doubles."""
    rows, length, inverse = level[MATRIX], level[MATRIX + 1], level[MATRIX + 2]
    start, stop = share(thread, board, length * width, 8)
    for offset in range(start, stop, 8):
        sums = splat_octet(0.0)
        for line in range(rows):
            entries = by_row(at(inverse, line * length), offset, width)
            sums = fma(entries, _row_of(one, level[LOAD], line, width), sums)
        store(level[RESULT], offset, rounded_like(one, sums))


@pasted
def _cycle(thread: int, board: Floats, levels: Indices, one: float, width: int, parts: Floats) -> Lanes:
    """Apply a V-cycle with one Jacobi step each way, and return the product result·load of each column.

    The finest grid already has its load and its first Jacobi step.
    """
    last, none, zero, minus = len(levels) - 1, at(0, 0), type(one)(0), type(one)(-1)
    for level in range(last):
        load, guess, spare = levels[level, LOAD], levels[level, GUESS], levels[level, RESULT]
        matrix, restriction = _matrix(levels, level, MATRIX), _matrix(levels, level, RESTRICTION)
        barrier(thread, board)
        sweep(thread, board, matrix, width, (spare, guess, none, load), (minus, one, zero, zero), none)
        barrier(thread, board)
        load, guess, scale = levels[level + 1, LOAD], levels[level + 1, GUESS], levels[level + 1, SCALE]
        sweep(thread, board, restriction, width, (load, spare, none, load), (one, zero, zero, zero), none)
        start, stop = own_slices(thread, board, restriction)
        for offset in range(8 * width * start, 8 * width * stop, 8):
            store(guess, offset, by_row_like(one, scale, offset, width) * load_octet_like(one, load, offset))
    barrier(thread, board)
    if levels[last, MATRIX]:
        _solve_coarsest(thread, board, levels[last], width, one)
    for level in range(last - 1, -1, -1):
        barrier(thread, board)
        guess, prolongation = levels[level, GUESS], _matrix(levels, level, PROLONGATION)
        operands = guess, levels[level + 1, RESULT], none, guess
        sweep(thread, board, prolongation, width, operands, (one, zero, zero, one), none)
        barrier(thread, board)
        operands = levels[level, RESULT], guess, levels[level, SCALE], levels[level, LOAD]
        overlap = none if level else _own_parts(thread, board, parts)
        sweep(
            thread, board, _matrix(levels, level, MATRIX), width, operands, (minus, one, one, zero), overlap
        )
    return _column_sums(thread, board, parts, width)[0]


@helper
def _load_cycle(cycle: Cycle, r: Address, factors: Lanes, width: int, start: int, stop: int) -> None:
    """Make `factors` times the residual r the finest grid's load, and take the first Jacobi step."""
    levels, one, _, flush = cycle
    scale, load, guess = levels[0, SCALE], levels[0, LOAD], levels[0, GUESS]
    for offset in range(start, stop, 8):
        value = rounded_like(
            one, fma(factors, load_octet(r, offset), splat_octet(flush)) - splat_octet(flush)
        )
        store(load, offset, value)
        store(guess, offset, by_row_like(one, scale, offset, width) * value)


@helper
def _update_residual(
    r: Floats,
    image: Floats,
    alpha: Lanes,
    scale: Floats,
    weights: Floats,
    start: int,
    stop: int,
    sums: Address,
) -> None:
    """Subtract α·image from r. The products r·scale·r and r·weights·r go to the address `sums`."""
    rho = squares = splat_octet(0.0)
    for offset in range(start, stop, 8):
        residual = load_octet(address(r), offset) - alpha * load_octet(address(image), offset)
        store(address(r), offset, residual)
        rho = fma(by_row(address(scale), offset, r.shape[1]) * residual, residual, rho)
        squares = fma(by_row(address(weights), offset, r.shape[1]) * residual, residual, squares)
    store(sums, 0, rho)
    store(sums, 8, squares)


@kernel
def steps(
    thread: int,
    board: Floats,
    matrix: Slices,
    scale: Floats,
    cycle: Cycle,
    blocks: tuple[Floats, Floats, Floats, Floats],
    weights: Floats,
    importance: Floats,
    last_rho: Floats,
    most: int,
    parts: Floats,
    record: Floats,
) -> tuple[int, float]:
    """Take up to `most` steps on the solution x, until Σ importance·‖r‖² ≤ 1 over the columns.

    Return the number of steps, and that sum, or −1 in its place after negative curvature. The `blocks` are
    x, the residual r, the direction d and its image. The norm of r has the `weights` of the rows, and `scale`
    is about the inverse of the matrix's diagonal. `last_rho` and d carry over from call to call, and zeros
    start afresh. Row k of `record` gets three octets: ‖r‖² after k steps, and ρ and α of the next step.
    `parts` is scratch, with PARTS doubles for each thread.
    """
    (x, r, d, image), (levels, one, unit, _) = blocks, cycle
    width, none, multigrid = x.shape[1], at(0, 0), len(levels) > 0
    z, z_size = levels[0, RESULT] if multigrid else none, splat_octet(1.0)
    first, last = own_slices(thread, board, matrix)
    start, stop = 8 * width * first, 8 * width * last
    before, alpha, taken = load_octet(address(last_rho), 0), splat_octet(0.0), 0
    while True:
        _update_residual(r, image, alpha, scale, weights, start, stop, _own_parts(thread, board, parts))
        rho, squares = _column_sums(thread, board, parts, width)
        measure = total(squares * load_octet(address(importance), 0)) * width / 8
        if thread == 0:
            store(row(record, taken), 0, squares)
        if taken == most or not measure > 1:
            break
        if multigrid:  # The cycle gets each column with r·scale·r = 1, so that no units can overflow in it.
            z_size = square_root(rho * splat_octet(1 / unit))
            _load_cycle(cycle, address(r), ratio(splat_octet(1 / unit), z_size), width, start, stop)
            rho = rho * _cycle(thread, board, levels, one, width, parts)
        beta, before = ratio(rho, before), rho
        for offset in range(start, stop, 8):  # x takes the previous step here, where d is read anyway.
            direction = load_octet(address(d), offset)
            store(address(x), offset, fma(alpha, direction, load_octet(address(x), offset)))
            if multigrid:
                value = z_size * widened(load_octet_like(one, z, offset))
            else:
                value = by_row(address(scale), offset, width) * load_octet(address(r), offset)
            store(address(d), offset, fma(beta, direction, value))
        barrier(thread, board)
        operands = address(image), address(d), none, address(d)
        sweep(thread, board, matrix, width, operands, (1.0, 0.0, 0.0, 0.0), _own_parts(thread, board, parts))
        curvature = _column_sums(thread, board, parts, width)[0]
        taken += 1
        if total(negative_part(curvature)) + total(negative_part(rho)) < 0:
            return taken, -1.0
        alpha = ratio(rho, curvature)
        if thread == 0:
            store(row(record, taken - 1), 8, rho)
            store(row(record, taken - 1), 16, alpha)
    for offset in range(start, stop, 8):
        store(address(x), offset, fma(alpha, load_octet(address(d), offset), load_octet(address(x), offset)))
    if thread == 0:
        store(address(last_rho), 0, before)
    return taken, measure
