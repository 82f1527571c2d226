"""Lanczos steps with the 2D or 3D Dirichlet Laplacian, in one sweep over memory each.

A grid is a stack of layers: lines in 2D, planes in 3D. `grid` is (layers, lines per layer, side, axes), and
`ghosts` holds three layers: zeros, the one below the first, and the one above the last. A is `scale` times
the stencil S, which has 2·axes in the middle and −1 around it.
"""

import math
from typing import TypeAlias

from lyapbench.arrays import Floats, Indices
from lyapbench.kernels.compiler import helper, kernel
from lyapbench.kernels.simd import (
    LANES,
    Address,
    at,
    fma,
    keep_first,
    load,
    load_first,
    shift_in,
    splat,
    store,
    store_first,
    total,
)
from lyapbench.kernels.team import barrier, share, team_sums
from lyapbench.kernels.vectors import dot, record_step, row

Grid: TypeAlias = tuple[int, int, int, int]
Sums: TypeAlias = tuple[float, float, float]


@helper
def _sweep(
    thread: int,
    board: Floats,
    grid: Grid,
    ghosts: Floats,
    x: Address,
    y: Address,
    out: Address,
    weights: Sums,
) -> Sums:
    """Compute out = a·Sx + b·x + c·y for `weights` = (a, b, c), and return outᵀS·out, outᵀout and outᵀx.

    The first of these leaves the ghosts out. It needs only the neighbours that are already written, so the
    next α costs no sweep of its own.
    """
    layers, lines, side, axes = grid
    size, zeros = lines * side, row(ghosts, 0)
    around, centre, other = splat(-weights[0]), splat(2 * axes * weights[0] + weights[1]), splat(weights[2])
    couplings = squares = overlap = 0.0
    first, last = share(thread, board, layers, 1)
    for layer in range(first, last):
        coupling = square = along = splat(0.0)
        for line in range(lines):
            start = layer * size + line * side
            here, addend, target = at(x, start), at(y, start), at(out, start)
            below = at(here, -size) if layer > 0 else at(row(ghosts, 1), line * side)
            above = at(here, size) if layer < layers - 1 else at(row(ghosts, 2), line * side)
            behind = at(here, -side) if line > 0 else zeros
            ahead = at(here, side) if line < lines - 1 else zeros
            out_below = at(target, -size) if layer > first else zeros
            out_behind = at(target, -side) if line > 0 else zeros
            last_x = last_out = splat(0.0)
            i = 0
            while i + LANES < side:
                middle = load(here, i)
                neighbours = (shift_in(last_x, middle) + load(here, i + 1)) + (
                    load(below, i) + load(above, i)
                )
                written = load(out_below, i)
                if lines > 1:
                    neighbours = neighbours + (load(behind, i) + load(ahead, i))
                    written = written + load(out_behind, i)
                value = fma(around, neighbours, fma(centre, middle, other * load(addend, i)))
                store(target, i, value)
                coupling = fma(value, written + shift_in(last_out, value), coupling)
                square, along = fma(value, value, square), fma(value, middle, along)
                last_x, last_out = middle, value
                i += LANES
            rest = side - i
            middle = load_first(here, i, rest)
            neighbours = shift_in(last_x, middle) + load_first(here, i + 1, rest - 1)
            neighbours = neighbours + (load_first(below, i, rest) + load_first(above, i, rest))
            neighbours = neighbours + (load_first(behind, i, rest) + load_first(ahead, i, rest))
            written = load_first(out_below, i, rest) + load_first(out_behind, i, rest)
            value = fma(around, neighbours, fma(centre, middle, other * load_first(addend, i, rest)))
            value = keep_first(value, rest)
            store_first(target, i, value, rest)
            coupling = fma(value, written + shift_in(last_out, value), coupling)
            square, along = fma(value, value, square), fma(value, middle, along)
        couplings += total(coupling)
        squares += total(square)
        overlap += total(along)
    barrier(thread, board)
    if 0 < first < last:
        couplings += dot(out, at(out, -size), first * size, (first + 1) * size)
    return team_sums(thread, board, 2 * (axes * squares - couplings), squares, overlap)


@kernel
def sweep(
    thread: int, board: Floats, grid: Grid, ghosts: Floats, x: Floats, y: Floats, out: Floats, weights: Sums
) -> Sums:
    """Do `_sweep` on arrays."""
    addresses = at(x.ctypes.data, 0), at(y.ctypes.data, 0), at(out.ctypes.data, 0)
    return _sweep(thread, board, grid, ghosts, addresses[0], addresses[1], addresses[2], weights)


@kernel
def steps(
    thread: int,
    board: Floats,
    grid: Grid,
    ghosts: Floats,
    scale: float,
    vectors: Floats,
    slots: Indices,
    state: tuple[float, float, float, float],
    tridiagonal: Floats,
) -> tuple[int, float]:
    """Fill vectors[slots[2:]] with Lanczos vectors, and return the number of steps taken and the next α.

    `state` and `tridiagonal` are as in `sliced.steps`.
    """
    last_length, length, last_beta, alpha = state
    for step in range(len(slots) - 2):
        y, x, out = row(vectors, slots[step]), row(vectors, slots[step + 1]), row(vectors, slots[step + 2])
        weights = scale / length, -alpha / length, -last_beta / last_length
        energy, square, overlap = _sweep(thread, board, grid, ghosts, x, y, out, weights)
        beta = math.sqrt(square)
        if not record_step(thread, tridiagonal, step, alpha, beta, last_beta):
            return step + 1, math.nan
        alpha = scale * energy / square - overlap / length
        last_length, length, last_beta = length, beta, beta
    return len(slots) - 2, alpha
