"""Loops over one or two long vectors."""

import math

from lyapbench.arrays import NEAR_BREAKDOWN, Floats, Indices
from lyapbench.kernels.compiler import helper, kernel
from lyapbench.kernels.simd import LANES, Address, at, fma, load, load_first, splat, store, store_first, total
from lyapbench.kernels.team import share, team_sum


@helper
def row(vectors: Floats, slot: int) -> Address:
    """Return the address of vectors[slot]."""
    return at(vectors.ctypes.data, slot * vectors.shape[1])


@helper
def dot(x: Address, y: Address, start: int, stop: int) -> float:
    """Return the inner product of x[start:stop] and y[start:stop]."""
    even = odd = splat(0.0)
    i = start
    while i + 2 * LANES <= stop:
        even = fma(load(x, i), load(y, i), even)
        odd = fma(load(x, i + LANES), load(y, i + LANES), odd)
        i += 2 * LANES
    while i < stop:
        even = fma(load_first(x, i, stop - i), load_first(y, i, stop - i), even)
        i += LANES
    return total(even + odd)


@helper
def blend(
    out: Address, a: float, x: Address, b: float, y: Address, z: Address, start: int, stop: int
) -> float:
    """Compute entries start:stop of out = a·x + b·y, and return their part of out·z. Vectors may coincide."""
    first, second, product = splat(a), splat(b), splat(0.0)
    i = start
    while i + LANES <= stop:
        value = fma(first, load(x, i), second * load(y, i))
        store(out, i, value)
        product = fma(value, load(z, i), product)
        i += LANES
    value = fma(first, load_first(x, i, stop - i), second * load_first(y, i, stop - i))
    store_first(out, i, value, stop - i)
    return total(fma(value, load_first(z, i, stop - i), product))


@helper
def finish_step(
    thread: int, board: Floats, w: Address, x: Address, length: float, overlap: float, start: int, stop: int
) -> tuple[float, float]:
    """Orthogonalise w against the Lanczos vector x, of norm `length`, and return α and β = ‖w‖.

    `overlap` is this thread's part of w·x, and start:stop are its rows.
    """
    alpha = team_sum(thread, board, overlap) / length
    return alpha, math.sqrt(team_sum(thread, board, blend(w, 1.0, w, -alpha / length, x, w, start, stop)))


@helper
def record_step(
    thread: int, tridiagonal: Floats, step: int, alpha: float, beta: float, last_beta: float
) -> bool:
    """Store α and β. Return False near a breakdown, or at a value that is not finite."""
    if thread == 0:
        tridiagonal[0, step], tridiagonal[1, step] = alpha, beta
    return NEAR_BREAKDOWN * (abs(alpha) + last_beta) < beta < math.inf


@kernel
def overlaps(thread: int, board: Floats, vectors: Floats, slots: Indices, target: int, parts: Floats) -> None:
    """Write to parts[thread, j] this thread's part of vectors[target]·vectors[slots[j]]."""
    start, stop = share(thread, board, vectors.shape[1], LANES)
    for j in range(len(slots)):
        parts[thread, j] = dot(row(vectors, slots[j]), row(vectors, target), start, stop)


@kernel
def subtract(
    thread: int, board: Floats, vectors: Floats, slots: Indices, target: int, weights: Floats
) -> float:
    """Subtract Σ weights[j]·vectors[slots[j]] from vectors[target], and return its new squared norm."""
    start, stop = share(thread, board, vectors.shape[1], LANES)
    w = row(vectors, target)
    # This runs backwards, since `overlaps` left the last vectors in the cache.
    for j in range(len(slots) - 1, -1, -2):
        partner = max(j - 1, 0)
        x, y = row(vectors, slots[j]), row(vectors, slots[partner])
        a, b = splat(-weights[j]), splat(-weights[partner] if j else 0.0)
        for i in range(start, stop, LANES):
            store(w, i, fma(a, load(x, i), fma(b, load(y, i), load(w, i))))
    return team_sum(thread, board, dot(w, w, start, stop))
