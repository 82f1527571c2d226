"""The loops of multigrid's set-up, on CSR matrices given as (starts, columns, values)."""

from typing import TypeAlias

from lyapbench.arrays import Floats, Indices
from lyapbench.kernels.compiler import kernel
from lyapbench.kernels.simd import at, read, read_index, write
from lyapbench.kernels.team import barrier, share

Rows: TypeAlias = tuple[Indices, Indices, Floats]


@kernel
def mark_strong(
    thread: int, board: Floats, matrix: Rows, scale: Floats, strong: float, least: Floats, kept: Indices
) -> None:
    """Set kept[e] to whether entry e of `matrix` is a strong coupling.

    It is strong if −aᵢⱼ·scaleᵢ·scaleⱼ reaches `strong` times the largest such value of row i or of row j. On
    entry, least[i] is a lower limit for that largest value; it is overwritten with row i's threshold.
    """
    starts, columns, values = matrix[0], matrix[1].ctypes.data, matrix[2].ctypes.data
    first, last = share(thread, board, len(scale), 8)
    for i in range(first, last):
        largest = least[i]
        for entry in range(starts[i], starts[i + 1]):
            coupling = -read(values, entry) * scale[i] * read(scale.ctypes.data, read_index(columns, entry))
            largest = max(largest, coupling)
        least[i] = strong * largest
    barrier(thread, board)
    for i in range(first, last):
        for entry in range(starts[i], starts[i + 1]):
            j = read_index(columns, entry)
            coupling = -read(values, entry) * scale[i] * read(scale.ctypes.data, j)
            kept[entry] = coupling >= min(least[i], read(least.ctypes.data, j))


@kernel
def multiply(
    thread: int,
    board: Floats,
    left: Rows,
    right: Rows,
    out: Rows,
    marks: Indices,
    found: Indices,
    sums: Floats,
) -> None:
    """Compute the sparse product out = left·right, with unsorted columns.

    A first call, in which `out` has no values, writes the lengths of its rows to its starts[1:] instead.
    `marks`, `found` and `sums` are scratch. They have a row of zeros for each thread, one longer than a row
    of the product.
    """
    starts, columns, values = left[0], left[1].ctypes.data, left[2].ctypes.data
    right_starts, right_columns, right_values = right[0], right[1].ctypes.data, right[2].ctypes.data
    mark, seen, accumulated = marks[thread], found[thread], at(sums.ctypes.data, thread * sums.shape[1])
    first, last = share(thread, board, len(starts) - 1, 8)
    filling = len(out[2]) > 0
    for i in range(first, last):
        count = 0
        for entry in range(starts[i], starts[i + 1]):
            k, weight = read_index(columns, entry), read(values, entry)
            for other in range(right_starts[k], right_starts[k + 1]):
                j = read_index(right_columns, other)
                if filling:
                    seen[count] = j  # The column is kept only if it is new, which saves a branch.
                    write(accumulated, j, read(accumulated, j) + weight * read(right_values, other))
                count += mark[j] != i + 1
                mark[j] = i + 1
        if not filling:
            out[0][i + 1] = count
            continue
        place = out[0][i]
        for index in range(count):
            j = seen[index]
            out[1][place + index], out[2][place + index] = j, read(accumulated, j)
            write(accumulated, j, 0.0)
