"""Products with some 24 more bits, where working precision cancels too much. Everything is collective."""

import math
from typing import Any

import numpy as np
from scipy import sparse

from lyapbench.arrays import Floats, Matrix
from lyapbench.machine.ranks import Ranks
from lyapbench.operators.base import Operator
from lyapbench.operators.build import product_operator
from lyapbench.operators.laplacian import Laplacian
from lyapbench.operators.plain.pencil import BlockMatrix, Pencil, block_matrix

_ASSUMED_TERMS = 16  # A function is taken to sum this many terms in each row.


class SplitMatrix(BlockMatrix):
    """The leading halves of M and of x are so short that their product is exact."""

    def __init__(self, pencil: Pencil, matrix: Matrix) -> None:
        self._pencil, self.terms = pencil, row_terms(matrix, pencil.ranks)
        self._bits = (53 - math.ceil(math.log2(self.terms + 1))) // 2
        magnitudes = abs(matrix)
        if sparse.issparse(matrix):
            largest = magnitudes.max(axis=1).toarray().ravel() if matrix.nnz else np.zeros(matrix.shape[0])
            leading = _leading(matrix.data, np.repeat(largest, np.diff(matrix.indptr)), self._bits)
            high = sparse.csr_array((leading, matrix.indices, matrix.indptr), shape=matrix.shape)
        else:
            high = _leading(matrix, magnitudes.max(axis=1, keepdims=True), self._bits)
        low = matrix - high
        parts = high, low, magnitudes, abs(low)
        self._high, self._low, self._magnitudes, self._low_magnitudes = (
            applied(M, pencil.ranks) for M in parts
        )

    def product(self, x: Floats) -> Floats:
        given, high, low = self._split(x)
        image = self._high.product(high) + (self._high.product(low) + self._low.product(given))
        return self._pencil.pack(self._pencil.from_given(image.T), np.empty_like(x))

    def inexact_terms(self, x: Floats) -> Floats:
        """Return the magnitudes of the terms that are rounded, summed for each entry, in the equation's
        order.
        """
        given, _, low = self._split(x)
        return self._magnitudes.product(np.abs(low)) + self._low_magnitudes.product(np.abs(given))

    def _split(self, x: Floats) -> tuple[Floats, Floats, Floats]:
        given = np.ascontiguousarray(self._pencil.to_given(x.T).T)
        largest = np.max(self._pencil.ranks.gather(np.abs(given).max(axis=0, initial=0)), axis=0)
        high = _leading(given, largest, self._bits)
        return given, high, given - high


def row_terms(matrix: Any, ranks: Ranks) -> int:
    """Return the most terms that a row of `matrix` sums in a product. Collective."""
    if isinstance(matrix, Operator | Laplacian):
        return _ASSUMED_TERMS if isinstance(matrix, Operator) else 2 * matrix.axes + 1
    counts = np.diff(matrix.indptr) if sparse.issparse(matrix) else np.count_nonzero(matrix, axis=1)
    return int(max(ranks.gather(counts.max(initial=1))))


def applied(matrix: Matrix, ranks: Ranks) -> BlockMatrix:
    """Wrap `matrix` so that it multiplies blocks whose rows are in the equation's order."""
    return block_matrix(matrix if ranks.count == 1 else product_operator(matrix, "plain", 1, ranks))


def _leading(values: Floats, largest: Floats, bits: int) -> Floats:
    unit = np.frexp(largest)[1] - bits
    return np.ldexp(np.rint(np.ldexp(values, -unit)), unit)
