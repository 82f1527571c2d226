"""Products with A and E that bound their own rounding, for the grader. Every method is collective.

A sum of m terms is taken to err by at most √m·ε times the sum of their magnitudes. Roundings that are
independent stay several times below that, and for m ≤ 4 it is the worst case.
"""

from __future__ import annotations

import math
from typing import TYPE_CHECKING, Any

import numpy as np
from scipy import sparse

from lyapbench.arrays import EPSILON, Floats, Matrix
from lyapbench.operators.base import Operator
from lyapbench.operators.build import product_operator
from lyapbench.operators.laplacian import Laplacian
from lyapbench.operators.plain.pencil import BlockMatrix, block_matrix

if TYPE_CHECKING:
    from lyapbench.equation.pencil_form import PencilForm

_ASSUMED_TERMS = 16  # in a row of a function
_CANCELLING_MASS = 3  # the scaled condition number from which a product with E gains by splitting


def sum_error(terms: float) -> float:
    return math.sqrt(terms) * EPSILON


class Product:
    """In working precision. The error is at most size·√(Σ weights·x²), in the norm of 1/diag(E)."""

    def __init__(self, form: PencilForm, matrix: BlockMatrix, size: float, weights: Floats) -> None:
        self._pencil, self._matrix, self._size, self._weights = form.pencil, matrix, size, weights

    def apply(self, x: Floats, out: Floats) -> Floats:
        return self._matrix.apply(x, out)

    def error(self, x: Floats) -> Floats:
        """For each column of the last product, in the norm of 1/diag(E)."""
        return self._size * np.sqrt(self._pencil.dots(x, x, self._weights))


class SplitProduct(Product):
    """With some 24 more bits: the leading halves of M and of x are so short that their product is exact."""

    def __init__(self, form: PencilForm, matrix: Matrix) -> None:
        self._pencil, self._weights = form.pencil, form.mass.weights
        self._terms = _row_terms(form, matrix)
        self._bits = (53 - math.ceil(math.log2(self._terms + 1))) // 2
        magnitudes = abs(matrix)
        if sparse.issparse(matrix):
            largest = magnitudes.max(axis=1).toarray().ravel() if matrix.nnz else np.zeros(matrix.shape[0])
            leading = _leading(matrix.data, np.repeat(largest, np.diff(matrix.indptr)), self._bits)
            high = sparse.csr_array((leading, matrix.indices, matrix.indptr), shape=matrix.shape)
        else:
            high = _leading(matrix, magnitudes.max(axis=1, keepdims=True), self._bits)
        low = matrix - high
        parts = high, low, magnitudes, abs(low)
        self._high, self._low, self._magnitudes, self._low_magnitudes = (_applied(form, M) for M in parts)

    def apply(self, x: Floats, out: Floats) -> Floats:
        given, high, low = self._split(x)
        image = self._high.product(high) + (self._high.product(low) + self._low.product(given))
        return self._pencil.pack(self._pencil.from_given(image.T), out)

    def error(self, x: Floats) -> Floats:
        given, _, low = self._split(x)
        inexact = self._magnitudes.product(np.abs(low)) + self._low_magnitudes.product(np.abs(given))
        squares = self._pencil.to_given(self._weights) @ inexact**2
        return sum_error(2 * self._terms) * np.sqrt(self._pencil.ranks.sum(squares))

    def _split(self, x: Floats) -> tuple[Floats, Floats, Floats]:
        given = np.ascontiguousarray(self._pencil.to_given(x.T).T)
        largest = np.max(self._pencil.ranks.gather(np.abs(given).max(axis=0, initial=0)), axis=0)
        high = _leading(given, largest, self._bits)
        return given, high, given - high


class CompensatedProduct(Product):
    """The compiled product with A, in twice the precision. For what is left, |aᵢⱼ| ≤ √(aᵢᵢaⱼⱼ) will do."""

    def __init__(self, form: PencilForm) -> None:
        terms, diagonal = _row_terms(form, form.pattern), form.stiffness_diagonal
        largest = math.sqrt((diagonal * form.mass.weights)[: form.pencil.rows].max())
        super().__init__(form, form.pencil.A, (terms * EPSILON) ** 2 * terms * largest, diagonal)

    def apply(self, x: Floats, out: Floats) -> Floats:
        matrix: Any = self._matrix
        return matrix.apply_compensated(x, out)


def stiffness_product(form: PencilForm, careful: bool) -> Product:
    """For blocks of 8 columns, where the pencil is compiled. A function is as exact as it is."""
    if form.pencil.compiled:
        return CompensatedProduct(form)
    if careful and not isinstance(form.equation.A, Operator):
        return SplitProduct(form, form.equation.entries)
    return plain_stiffness_product(form)


def mass_product(form: PencilForm, careful: bool) -> Product:
    E, mass = form.equation.E, form.mass
    if careful and mass.condition > _CANCELLING_MASS and not isinstance(E, Operator):
        return SplitProduct(form, E)
    terms = _row_terms(form, E) if mass.is_full else 1
    return Product(form, form.pencil.E, sum_error(terms) * math.sqrt(terms) * mass.high, mass.diagonal)


def plain_stiffness_product(form: PencilForm) -> Product:
    A, pencil = form.equation.A, form.pencil
    largest = max(pencil.ranks.gather(form.stiffness_diagonal.max(initial=0)))
    diagonal = form.stiffness_diagonal / largest  # so that no square overflows
    if isinstance(A, Operator | Laplacian):
        weights = 4 * diagonal**2 * form.mass.weights
    else:  # Cauchy–Schwarz on each row of |A||x|
        magnitudes, root = _applied(form, _magnitudes(A)), np.sqrt(pencil.to_given(diagonal))[:, None]
        rows = magnitudes.product(1 / root) / largest * pencil.to_given(form.mass.weights)[:, None]
        weights = pencil.from_given((root * magnitudes.product(rows) / largest)[:, 0])
    return Product(form, pencil.A, sum_error(_row_terms(form, A)) * largest, weights)


def _magnitudes(matrix: Matrix) -> Matrix:
    if not sparse.issparse(matrix):
        return np.abs(matrix)
    return sparse.csr_array((np.abs(matrix.data), matrix.indices, matrix.indptr), shape=matrix.shape)


def _row_terms(form: PencilForm, matrix: Any) -> int:
    if isinstance(matrix, Operator | Laplacian):
        return _ASSUMED_TERMS if isinstance(matrix, Operator) else 2 * matrix.axes + 1
    counts = np.diff(matrix.indptr) if sparse.issparse(matrix) else np.count_nonzero(matrix, axis=1)
    return int(max(form.pencil.ranks.gather(counts.max(initial=1))))


def _applied(form: PencilForm, matrix: Matrix) -> BlockMatrix:
    """In the equation's order."""
    ranks = form.pencil.ranks
    return block_matrix(matrix if ranks.count == 1 else product_operator(matrix, "plain", 1, ranks))


def _leading(values: Floats, largest: Floats, bits: int) -> Floats:
    unit = np.frexp(largest)[1] - bits
    return np.ldexp(np.rint(np.ldexp(values, -unit)), unit)
