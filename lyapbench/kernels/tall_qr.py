"""The triangular factor of a tall matrix, by Householder reflections on tiles that fit the cache."""

import math

from lyapbench.arrays import Floats, Indices
from lyapbench.kernels.compiler import kernel
from lyapbench.kernels.simd import LANES, at, fma, load, load_first, prefetch, splat, store, total
from lyapbench.kernels.team import share
from lyapbench.kernels.vectors import dot, row

TILE = 128
SPARE = 3  # This many zero columns follow the last, so that columns can be taken four at a time.


@kernel
def triangularise(
    thread: int, board: Floats, columns: Indices, rows: int, triangles: Floats, scratch: Floats
) -> None:
    """Write to triangles[thread] the R of a QR factorisation of this thread's rows of a tall matrix.

    The matrix has `rows` rows, and its columns are at the addresses `columns`. `triangles` comes filled with
    zeros, and `scratch` has a zeroed tile for each thread.
    """
    first, last = share(thread, board, rows, TILE)
    count, tile = len(columns), row(scratch, thread)
    for start in range(first, last, TILE):
        for j in range(count):
            for i in range(0, TILE, LANES):
                store(tile, j * TILE + i, load_first(columns[j], start + i, last - start - i))
        for j in range(count):
            for i in range(0, TILE, 8):
                prefetch(columns[j], start + TILE + i)
            v = at(tile, j * TILE)
            head, tail = triangles[thread, j, j], dot(v, v, 0, TILE)
            if tail < 1e-300:
                continue
            norm = math.copysign(math.sqrt(head * head + tail), head)
            head += norm
            tau = 1 / (norm * head)
            triangles[thread, j, j] = -norm
            for k in range(j + 1, count, 4):
                four = at(tile, k * TILE)
                a = b = c = d = splat(0.0)
                for i in range(0, TILE, LANES):
                    x = load(v, i)
                    a, b = fma(x, load(four, i), a), fma(x, load(four, TILE + i), b)
                    c, d = fma(x, load(four, 2 * TILE + i), c), fma(x, load(four, 3 * TILE + i), d)
                p = -tau * (head * triangles[thread, j, k] + total(a))
                q = -tau * (head * triangles[thread, j, k + 1] + total(b))
                r = -tau * (head * triangles[thread, j, k + 2] + total(c))
                s = -tau * (head * triangles[thread, j, k + 3] + total(d))
                triangles[thread, j, k] += head * p
                triangles[thread, j, k + 1] += head * q
                triangles[thread, j, k + 2] += head * r
                triangles[thread, j, k + 3] += head * s
                for i in range(0, TILE, LANES):
                    x = load(v, i)
                    store(four, i, fma(x, splat(p), load(four, i)))
                    store(four, TILE + i, fma(x, splat(q), load(four, TILE + i)))
                    store(four, 2 * TILE + i, fma(x, splat(r), load(four, 2 * TILE + i)))
                    store(four, 3 * TILE + i, fma(x, splat(s), load(four, 3 * TILE + i)))
