"""Picks the operator for what a caller gives as A and E."""

from typing import Any

import numpy as np
from scipy import sparse
from scipy.sparse.linalg import LinearOperator

from lyapbench.arrays import Floats, Matrix
from lyapbench.errors import InputError
from lyapbench.operators.base import Operator
from lyapbench.operators.checks import require_positive_diagonal, symmetric_matrix
from lyapbench.operators.matrix_free import MatrixFree, require_symmetric
from lyapbench.operators.plain import Congruence, StoredMatrix
from lyapbench.operators.rescaled import Rescaled
from lyapbench.ranks import ALONE, Ranks


def make_operator(A: Any, E: Any, rows: int, backend: str, threads: int, name: str = "A") -> Operator:
    """The operator of a whole, checked A. `rows` is the length of the vectors that a callable takes."""
    if not callable(A):
        A = symmetric_matrix(A, name)
        _require_diagonal(A, name)
        rows = A.shape[0]
    if E is not None:
        E = _mass_matrix(E, rows)
    if E is not None and not is_diagonal(E):
        return _pencil(A, E, backend, threads)
    scale = None if E is None else E.diagonal() ** -0.5
    if callable(A):
        return matrix_free(A, name, scale, rows, backend, threads, ALONE)
    if scale is not None:
        A = scaled(A, scale, scale)
    if backend == "plain" or not sparse.issparse(A):
        return Rescaled(StoredMatrix(A, backend, threads), scale, None)
    from lyapbench.operators.sparse import SlicedMatrix, fast_order

    if (order := fast_order(A)) is not None:
        A = A[order][:, order]
        A.sort_indices()
    return Rescaled(SlicedMatrix(A, threads), scale, order)


def matrix_free(
    A: Any, name: str, scale: Floats | None, rows: int, backend: str, threads: int, ranks: Ranks
) -> Operator:
    """The operator of a callable or a LinearOperator, probed for symmetry."""
    with ranks.together():
        if isinstance(A, LinearOperator) and A.shape != (rows, rows):
            raise InputError(f"{name} has shape {A.shape}. It must be square, with the {rows} rows of B.")
    given = MatrixFree(A, name, rows, backend, threads, ranks)
    require_symmetric(given, name)
    if scale is None:
        return given

    def product(x: Floats) -> Floats:
        return scale * given.product(scale * x, x)

    return Rescaled(MatrixFree(product, name, rows, backend, threads, ranks), scale, None)


def is_diagonal(matrix: Matrix, offset: int = 0) -> bool:
    return matrix.count_nonzero() == np.count_nonzero(matrix.diagonal(offset))


def scaled(matrix: Matrix, left: Floats, right: Floats) -> Matrix:
    """diag(left) · matrix · diag(right), rounded so that a symmetric product stays symmetric."""
    if not sparse.issparse(matrix):
        return matrix * np.outer(left, right)
    weights = np.repeat(left, np.diff(matrix.indptr)) * right[matrix.indices]
    return sparse.csr_array((matrix.data * weights, matrix.indices, matrix.indptr), shape=matrix.shape)


def _require_diagonal(matrix: Matrix, name: str) -> None:
    diagonal = matrix.diagonal()
    require_positive_diagonal(diagonal.min(), diagonal.max(), name)


def _mass_matrix(E: Any, rows: int) -> Matrix:
    if callable(E):
        raise InputError("E must be a sparse or dense matrix, not an operator: it has to be factorised.")
    matrix = symmetric_matrix(sparse.diags_array(E, dtype=None) if np.ndim(E) == 1 else E, "E")
    if matrix.shape[0] != rows:
        raise InputError(f"E has shape {matrix.shape}, but A has {rows} rows. They must agree.")
    _require_diagonal(matrix, "E")
    return sparse.csr_array(matrix)


def _pencil(A: Any, E: Matrix, backend: str, threads: int) -> Operator:
    from lyapbench.operators.cholesky import sparse_cholesky

    lower, order = sparse_cholesky(E)
    if callable(A):
        return Congruence(matrix_free(A, "A", None, E.shape[0], backend, threads, ALONE), lower, order)
    if backend == "plain" or not sparse.issparse(A):
        return Congruence(StoredMatrix(A, backend, threads), lower, order)
    from lyapbench.operators.pencil import Pencil

    return Pencil(A, lower, order, threads)
