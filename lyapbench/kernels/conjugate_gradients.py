"""Conjugate-gradient steps on all columns of an interleaved block, with a diagonal or a multigrid cycle.

`levels` has a row for each grid, the finest first: the matrix, the restriction to the next grid, the
prolongation from it, the smoother's scale, and three blocks. The last grid's matrix is the inverse. With
one grid only, its scale is the preconditioner.
"""

from lyapbench.arrays import Floats, Indices
from lyapbench.kernels.block_product import Slices, own_slices, sweep
from lyapbench.kernels.compiler import helper, kernel, pasted
from lyapbench.kernels.interleaved import address, by_column, by_row
from lyapbench.kernels.simd import (
    Address,
    Lanes,
    at,
    fma,
    load_octet,
    negative_part,
    ratio,
    splat_octet,
    store,
    total,
)
from lyapbench.kernels.team import barrier
from lyapbench.kernels.vectors import row

MATRIX, RESTRICTION, PROLONGATION, SCALE, LOAD, GUESS, RESULT, LEVEL_ENTRIES = 0, 4, 8, 12, 13, 14, 15, 16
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


@pasted
def _cycle(thread: int, board: Floats, levels: Indices, width: int, parts: Floats) -> Lanes:
    """Apply a V-cycle with one Jacobi step each way, and return the product result·load of each column.

    `_update_residual` has already made the finest grid's first Jacobi step.
    """
    last, none = len(levels) - 1, at(0, 0)
    for level in range(last):
        load, guess, spare = levels[level, LOAD], levels[level, GUESS], levels[level, RESULT]
        matrix, restriction = _matrix(levels, level, MATRIX), _matrix(levels, level, RESTRICTION)
        sweep(thread, board, matrix, width, (spare, guess, none, load), (-1.0, 1.0, 0.0, 0.0), none)
        barrier(thread, board)
        load, guess, scale = levels[level + 1, LOAD], levels[level + 1, GUESS], levels[level + 1, SCALE]
        sweep(thread, board, restriction, width, (load, spare, none, load), (1.0, 0.0, 0.0, 0.0), none)
        start, stop = own_slices(thread, board, restriction)
        for offset in range(8 * width * start, 8 * width * stop, 8):
            store(guess, offset, by_row(scale, offset, width) * load_octet(load, offset))
        barrier(thread, board)
    operands = levels[last, RESULT], levels[last, LOAD], none, levels[last, LOAD]
    sweep(thread, board, _matrix(levels, last, MATRIX), width, operands, (1.0, 0.0, 0.0, 0.0), none)
    for level in range(last - 1, -1, -1):
        barrier(thread, board)
        guess = levels[level, GUESS]
        operands = guess, levels[level + 1, RESULT], none, guess
        sweep(
            thread, board, _matrix(levels, level, PROLONGATION), width, operands, (1.0, 0.0, 0.0, 1.0), none
        )
        barrier(thread, board)
        operands = levels[level, RESULT], guess, levels[level, SCALE], levels[level, LOAD]
        overlap = _own_parts(thread, board, parts)
        sweep(thread, board, _matrix(levels, level, MATRIX), width, operands, (-1.0, 1.0, 1.0, 0.0), overlap)
    return _column_sums(thread, board, parts, width)[0]


@helper
def _update_residual(
    levels: Indices, width: int, alpha: Lanes, weights: Address, start: int, stop: int, sums: Address
) -> None:
    """Subtract α·Md from r, where Md is in the finest grid's result block.

    The products r·scale·r and r·weights·r go to the address `sums`, and scale·r becomes the smoother's first
    guess.
    """
    scale, r, guess, image = levels[0, SCALE], levels[0, LOAD], levels[0, GUESS], levels[0, RESULT]
    rho = squares = splat_octet(0.0)
    for offset in range(start, stop, 8):
        residual = load_octet(r, offset) - alpha * load_octet(image, offset)
        store(r, offset, residual)
        scaled = by_row(scale, offset, width) * residual
        if guess:
            store(guess, offset, scaled)
        rho = fma(scaled, residual, rho)
        squares = fma(by_row(weights, offset, width) * residual, residual, squares)
    store(sums, 0, rho)
    store(sums, 8, squares)


@kernel
def steps(
    thread: int,
    board: Floats,
    levels: Indices,
    x: Floats,
    d: Floats,
    weights: Floats,
    importance: Floats,
    last_rho: Floats,
    most: int,
    parts: Floats,
    record: Floats,
) -> tuple[int, float]:
    """Take up to `most` steps on the solution x, until Σ importance·‖r‖² ≤ 1 over the columns.

    Return the number of steps, and that sum, or −1 in its place after negative curvature. The residual r is
    the finest grid's load, and its norm has the `weights` of the rows. `last_rho` and the direction d carry
    over from call to call, and zeros start afresh. Row k of `record` gets three octets: ‖r‖² after k steps,
    and ρ and α of the next step. `parts` is scratch, with PARTS doubles for each thread.
    """
    width, matrix, none = x.shape[1], _matrix(levels, 0, MATRIX), at(0, 0)
    scale, r, z, multigrid = levels[0, SCALE], levels[0, LOAD], levels[0, RESULT], len(levels) > 1
    first, last = own_slices(thread, board, matrix)
    start, stop = 8 * width * first, 8 * width * last
    before, alpha, taken = load_octet(address(last_rho), 0), splat_octet(0.0), 0
    while True:
        _update_residual(
            levels, width, alpha, address(weights), start, stop, _own_parts(thread, board, parts)
        )
        rho, squares = _column_sums(thread, board, parts, width)
        measure = total(squares * load_octet(address(importance), 0)) * width / 8
        if thread == 0:
            store(row(record, taken), 0, squares)
        if taken == most or not measure > 1:
            break
        if multigrid:
            rho = _cycle(thread, board, levels, width, parts)
        beta, before = ratio(rho, before), rho
        for offset in range(start, stop, 8):  # x takes the previous step here, where d is read anyway.
            direction = load_octet(address(d), offset)
            store(address(x), offset, fma(alpha, direction, load_octet(address(x), offset)))
            value = (
                load_octet(z, offset) if multigrid else by_row(scale, offset, width) * load_octet(r, offset)
            )
            store(address(d), offset, fma(beta, direction, value))
        barrier(thread, board)
        operands = z, address(d), none, address(d)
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
