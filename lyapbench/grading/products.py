"""Products with A and E that bound their own rounding, for the grader. Every method is collective.

A sum of m terms is taken to err by at most √m·ε times the sum of their magnitudes. Roundings that are
independent stay several times below that, and for m ≤ 4 it is the worst case.
"""

import math
from typing import Any

import numpy as np
from scipy import sparse

from lyapbench.arrays import EPSILON, Floats, Matrix
from lyapbench.equation.pencil_form import PencilForm
from lyapbench.equation.split_matrix import SplitMatrix, applied, row_terms
from lyapbench.operators.base import Operator
from lyapbench.operators.laplacian import Laplacian
from lyapbench.operators.plain.pencil import BLOCK, BlockMatrix

_CANCELLING_MASS = 3  # From this scaled condition number on, a product with E gains by splitting.


def sum_error(terms: float) -> float:
    """Return √terms·ε, the likely relative rounding of a sum of so many `terms`."""
    return math.sqrt(terms) * EPSILON


class BoundedProduct:
    """A product with `matrix` in working precision, which can bound its own rounding.

    For a column x, the error is at most size·√(Σ weightsᵢ·xᵢ²), in the norm of 1/diag(E).
    """

    def __init__(self, form: PencilForm, matrix: BlockMatrix, size: float, weights: Floats) -> None:
        self._pencil, self._matrix, self._size, self._weights = form.pencil, matrix, size, weights

    def apply(self, x: Floats, out: Floats) -> Floats:
        """Write the matrix times the block x to `out`, and return it."""
        return self._matrix.apply(x, out)

    def error(self, x: Floats) -> Floats:
        """Bound the error of each column of the product with x, in the norm of 1/diag(E)."""
        return self._size * np.sqrt(self._pencil.dots(x, x, self._weights))


class SplitProduct(BoundedProduct):
    """A product that splits the matrix and x into leading and trailing bits, and so gains some 24 bits."""

    def __init__(self, form: PencilForm, matrix: Matrix) -> None:
        self._split = SplitMatrix(form.pencil, matrix)
        super().__init__(form, self._split, sum_error(2 * self._split.terms), form.mass.weights)

    def error(self, x: Floats) -> Floats:
        """Bound the error of each column of the product with x, from the terms that are not exact."""
        squares = self._pencil.to_given(self._weights) @ self._split.inexact_terms(x) ** 2
        return self._size * np.sqrt(self._pencil.ranks.sum(squares))


class CompensatedProduct(BoundedProduct):
    """The compiled product with A, in twice the working precision.

    Its error is so small that the coarse bound |aᵢⱼ| ≤ √(aᵢᵢaⱼⱼ) on A's entries is enough.
    """

    def __init__(self, form: PencilForm) -> None:
        terms, diagonal = row_terms(form.pattern, form.pencil.ranks), form.stiffness_diagonal
        largest = math.sqrt((diagonal * form.mass.weights)[: form.pencil.rows].max())
        super().__init__(form, form.pencil.A, (terms * EPSILON) ** 2 * terms * largest, diagonal)

    def apply(self, x: Floats, out: Floats) -> Floats:
        """Write A times the block x to `out`, and return it."""
        matrix: Any = self._matrix
        if x.shape[1] == BLOCK:
            return matrix.apply_compensated(x, out)
        # The kernel takes only full blocks.
        padded, image = self._pencil.block(BLOCK), self._pencil.block(BLOCK)
        padded[:, : x.shape[1]] = x
        out[:] = matrix.apply_compensated(padded, image)[:, : x.shape[1]]
        return out


def stiffness_product(form: PencilForm, careful: bool) -> BoundedProduct:
    """Return a product with A that bounds its error, and has more bits where they are cheap or asked for.

    A pencil with a compensated kernel always uses it. Otherwise `careful` asks for the dearer split product,
    which is not possible if A is given as a function.
    """
    if form.pencil.is_compiled:
        return CompensatedProduct(form)
    if careful and not isinstance(form.equation.A, Operator):
        return SplitProduct(form, form.equation.entries)
    return plain_stiffness_product(form)


def mass_product(form: PencilForm, careful: bool) -> BoundedProduct:
    """Return a product with E that bounds its error. With `careful`, it gets more bits if E needs them."""
    E, mass = form.equation.E, form.mass
    if careful and mass.condition > _CANCELLING_MASS and not isinstance(E, Operator):
        return SplitProduct(form, E)
    terms = row_terms(E, form.pencil.ranks) if mass.is_full else 1
    return BoundedProduct(form, form.pencil.E, sum_error(terms) * math.sqrt(terms) * mass.high, mass.diagonal)


def plain_stiffness_product(form: PencilForm) -> BoundedProduct:
    """Return the product with A in working precision, with a bound on its error. Collective."""
    A, pencil = form.equation.A, form.pencil
    largest = max(pencil.ranks.gather(form.stiffness_diagonal.max(initial=0)))
    diagonal = form.stiffness_diagonal / largest  # This scaling keeps the squares from overflowing.
    if isinstance(A, Operator | Laplacian):
        weights = 4 * diagonal**2 * form.mass.weights
    else:  # The weights follow from the Cauchy–Schwarz inequality on each row of |A||x|.
        magnitudes, root = applied(_magnitudes(A), pencil.ranks), np.sqrt(pencil.to_given(diagonal))[:, None]
        rows = magnitudes.product(1 / root) / largest * pencil.to_given(form.mass.weights)[:, None]
        weights = pencil.from_given((root * magnitudes.product(rows) / largest)[:, 0])
    return BoundedProduct(form, pencil.A, sum_error(row_terms(A, pencil.ranks)) * largest, weights)


def _magnitudes(matrix: Matrix) -> Matrix:
    if not sparse.issparse(matrix):
        return np.abs(matrix)
    return sparse.csr_array((np.abs(matrix.data), matrix.indices, matrix.indptr), shape=matrix.shape)
