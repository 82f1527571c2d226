"""Sparse matrices in the slices that `kernels.block_product` describes."""

from typing import Any

import numpy as np

from lyapbench.arrays import Floats, Indices, Matrix
from lyapbench.kernels import block_product
from lyapbench.kernels.team import Team
from lyapbench.operators.plain.pencil import BlockMatrix
from lyapbench.operators.tuned.matrices import csr_arrays
from lyapbench.operators.workspaces.tuned import aligned_rows

_SET_UP_WORK = 10  # Laying out an entry takes as long as this many multiply-adds.


def padded_length(rows: int) -> int:
    """Whole slices, and an odd number of them, so that vectors fall into different cache sets."""
    return 8 * (-(-rows // 8) | 1)


class SlicedPattern:
    """The rows of a CSR pattern in `order`, with column j stored as places[j]. None moves nothing.

    With `banded`, which needs sorted columns and no moves, slices are stored by diagonals where they can be.
    """

    def __init__(
        self,
        pattern: Matrix,
        team: Team,
        order: Indices | None = None,
        places: Indices | None = None,
        banded: bool = False,
    ) -> None:
        rows, columns = pattern.shape
        self._team, self._size = team, team.size_for(_SET_UP_WORK * pattern.nnz)
        self._order, self._places = (
            np.arange(count, dtype=np.int32) if given is None else given.astype(np.int32, copy=False)
            for given, count in ((order, rows), (places, columns))
        )
        self._slices = np.zeros((padded_length(rows) // 8 + 1, 2), dtype=np.uint32)
        arguments: tuple[Any, ...]
        arguments = *csr_arrays(pattern)[:2], self._order, self._places, padded_length(columns) * banded
        arguments += np.zeros((self._size, 16), dtype=np.int64), self._slices
        team.run(self._size, block_product.lay_out, *arguments, np.zeros(0, dtype=np.uint32))
        np.cumsum(self._slices, axis=0, out=self._slices)
        self.entries, stored_columns = 8 * int(self._slices[-1, 0]), int(self._slices[-1, 1])
        self._columns = np.zeros(stored_columns + 1, dtype=np.uint32)
        team.run(self._size, block_product.lay_out, *arguments, self._columns)

    def matrix(self, source: Matrix | None = None) -> "SlicedBlockMatrix":
        """Return a matrix on this pattern, with zeros or the values of `source`, whose pattern lies in it."""
        values = aligned_rows(1, self.entries)[0]
        if source is not None:
            arrays = self._order, self._places, self._slices, self._columns, values
            self._team.run(self._size, block_product.fill, *csr_arrays(source), *arrays)
        return SlicedBlockMatrix(self._slices, self._columns, values, self._team)


class SlicedBlockMatrix(BlockMatrix):
    def __init__(self, slices: Indices, columns: Indices, values: Floats, team: Team) -> None:
        self.values, self.team, self._kept = values, team, (slices, columns)
        self.addresses = len(slices) - 1, slices.ctypes.data, columns.ctypes.data, values.ctypes.data

    def diagonal_places(self, rows: int) -> Indices:
        """Return the place of each row's diagonal entry among the values."""
        places = np.empty(rows, dtype=np.int64)
        block_product.find_diagonal(*self._kept, places)
        return places

    def in_single_precision(self, unit: float = 1.0, room: Any = None) -> "SlicedBlockMatrix":
        """Return a copy over `unit`, for the compiled cycle alone. It replaces the earlier copy `room`."""
        count = len(self.values)
        values = aligned_rows(1, count, np.float32)[0, :count] if room is None else room.values
        self.team.run(self.team.size_for(2 * count), block_product.narrow, self.values, 1 / unit, values)
        return SlicedBlockMatrix(*self._kept, values, self.team)

    def product(self, x: Floats) -> Floats:
        return self.apply(x, np.zeros((8 * self.addresses[0], x.shape[1])))

    def apply(self, x: Floats, out: Floats) -> Floats:
        self._sweep(x, out, out, (1.0, 0.0, 0.0, 0.0))
        return out

    def residual(self, x: Floats, load: Floats, out: Floats) -> None:
        self._sweep(x, out, load, (-1.0, 1.0, 0.0, 0.0))

    def _sweep(self, x: Floats, out: Floats, load: Floats, factors: block_product.Factors) -> None:
        width, operands = x.shape[1], (out.ctypes.data, x.ctypes.data, 0, load.ctypes.data)
        size = self.team.size_for(len(self.values) * (1 + width / 2))
        self.team.run(size, block_product.sweep, self.addresses, width, operands, factors, 0)

    def apply_compensated(self, x: Floats, out: Floats) -> Floats:
        """Multiply a block of 8 columns in about twice the working precision."""
        size = self.team.size_for(10 * len(self.values))
        self.team.run(size, block_product.compensated_product, self.addresses, x.ctypes.data, out.ctypes.data)
        return out
