"""Operators that leave the product to NumPy and SciPy."""

import functools
from collections.abc import Callable

import numpy as np
from scipy import sparse

from lyapbench.arrays import Floats, Indices, Matrix
from lyapbench.operators.base import Operator
from lyapbench.operators.factorisation.superlu import MASS_FACTOR, unpivoted_lu


class StoredMatrix(Operator):
    """A dense array, or a sparse matrix in the plain back end."""

    def __init__(self, matrix: Matrix, backend: str, threads: int) -> None:
        super().__init__(matrix.shape[0], matrix.shape[0], backend, threads)
        self._matrix = matrix

    def product(self, x: Floats, out: Floats) -> Floats:
        return self._matrix @ x


class Congruence(Operator):
    """L⁻¹AL⁻ᵀ for any operator A, with E[order][:, order] = LLᵀ and SuperLU's triangular solves."""

    def __init__(self, inner: Operator, lower: Matrix, order: Indices) -> None:
        super().__init__(inner.size, inner.rows, inner.backend, inner.threads)
        self._inner, self._lower, self._order = inner, lower, order
        # With its unknowns reversed, Lᵀ is lower triangular too.
        self._forward, self._backward = (
            _lower_solver(lower),
            _lower_solver(sparse.csr_array(lower.T)[::-1, ::-1]),
        )

    def product(self, x: Floats, out: Floats) -> Floats:
        return self.right_hand_side(self._inner.product(self._to_caller(x), out))

    def right_hand_side(self, b: Floats) -> Floats:
        return self._forward(b[self._order])

    def _to_caller(self, x: Floats) -> Floats:
        z = np.empty(self.rows)
        z[self._order] = self._backward(x[::-1])[::-1]
        return z


def _lower_solver(lower: Matrix) -> Callable[[Floats], Floats]:
    """Factoring a triangular matrix changes nothing. SuperLU's fastest solve is the transposed upper."""
    factors = unpivoted_lu(lower.T, MASS_FACTOR, relax=1)
    return functools.partial(factors.solve, trans="T")
