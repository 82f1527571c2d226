"""Rational Arnoldi on a small tridiagonal matrix."""

import math

from lyapbench.arrays import Floats
from lyapbench.kernels.compiler import helper, kernel
from lyapbench.kernels.simd import LANES, at, fma, load, read, splat, store, total
from lyapbench.kernels.vectors import dot, row


@helper
def _orthogonalise(basis: Floats, count: int) -> float:
    """Orthogonalise row `count` once against the rows above, four at a time, and return its new norm."""
    w, length = row(basis, count), basis.shape[1]
    for j in range(0, count, 4):
        p, q = row(basis, j), row(basis, min(j + 1, count - 1))
        r, s = row(basis, min(j + 2, count - 1)), row(basis, min(j + 3, count - 1))
        a = b = c = d = splat(0.0)
        for i in range(0, length, LANES):
            x = load(w, i)
            a, b = fma(x, load(p, i), a), fma(x, load(q, i), b)
            c, d = fma(x, load(r, i), c), fma(x, load(s, i), d)
        a, b = splat(-total(a)), splat(-total(b) * (j + 1 < count))
        c, d = splat(-total(c) * (j + 2 < count)), splat(-total(d) * (j + 3 < count))
        for i in range(0, length, LANES):
            x = fma(a, load(p, i), fma(b, load(q, i), load(w, i)))
            store(w, i, fma(c, load(r, i), fma(d, load(s, i), x)))
    return math.sqrt(dot(w, w, 0, length))


@helper
def _accept(basis: Floats, count: int) -> bool:
    """Orthonormalise row `count`. Return False if three passes each take away most of what is left."""
    norm = math.sqrt(dot(row(basis, count), row(basis, count), 0, basis.shape[1]))
    for _ in range(3):
        before, norm = norm, _orthogonalise(basis, count)
        if norm > before / 2:
            scale = 1 / norm
            for i in range(basis.shape[1]):
                basis[count, i] *= scale
            return True
    return False


@kernel
def rational_arnoldi(
    diagonal: Floats, off: Floats, shifts: Floats, start: Floats, basis: Floats, pivots: Floats
) -> int:
    """Fill the rows of `basis` with an orthonormal basis of all (S + shift)⁻¹start, and return their number.

    S is the tridiagonal matrix with `diagonal` and `off`. `basis` comes filled with zeros, and its rows are
    padded to whole SIMD vectors. `pivots` is scratch, with a row for each shift.
    """
    size, count = len(diagonal), min(len(diagonal), len(shifts))
    for i in range(size):  # The shifts are in the inner loop, so that their divisions overlap.
        for j in range(count):
            pivots[j, i] = 1 / (diagonal[i] + shifts[j] - (off[i - 1] ** 2 * pivots[j, i - 1] if i else 0.0))
    for j in range(count):
        source = row(basis, j - 1) if j else at(start.ctypes.data, 0)
        carried = basis[j, 0] = read(source, 0)
        for i in range(1, size):
            carried = basis[j, i] = read(source, i) - off[i - 1] * pivots[j, i - 1] * carried
        carried = basis[j, size - 1] = carried * pivots[j, size - 1]
        for i in range(size - 2, -1, -1):
            carried = basis[j, i] = basis[j, i] * pivots[j, i] - off[i] * pivots[j, i] * carried
        if not _accept(basis, j):
            return j
    return count


@kernel
def merge(basis: Floats, count: int, end: int, size: int) -> int:
    """Add rows count:end, of `size` entries, to the orthonormal rows above. Return their new number."""
    for source in range(count, end):
        if count < size:
            for i in range(size):
                basis[count, i] = basis[source, i]
            count += _accept(basis, count)
    return count
