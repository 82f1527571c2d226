"""Picks the operator for a checked A and E."""

from typing import Any

from scipy import sparse

from lyapbench.arrays import Floats, Matrix
from lyapbench.machine.ranks import ALONE, Ranks
from lyapbench.operators.base import Operator
from lyapbench.operators.distributed.row_block import RowBlock
from lyapbench.operators.entries import is_diagonal, scaled
from lyapbench.operators.laplacian import Laplacian
from lyapbench.operators.matrix_free import MatrixFree
from lyapbench.operators.plain.matrices import Congruence, StoredMatrix


def product_operator(matrix: Any, backend: str, threads: int, ranks: Ranks = ALONE) -> Operator:
    """Applies a matrix, a Laplacian or an operator in the variables that it came in. Collective."""
    if isinstance(matrix, Operator):
        return matrix
    if isinstance(matrix, Laplacian):
        if backend == "tuned":
            from lyapbench.operators.tuned.stencil import Stencil

            return Stencil(matrix.axes, matrix.side, matrix.scale, threads, ranks)
        matrix = matrix.entries(ranks)
    if ranks.count > 1:
        return RowBlock(matrix, None, backend, threads, ranks)
    if backend == "plain" or not sparse.issparse(matrix):
        return StoredMatrix(matrix, backend, threads)
    from lyapbench.operators.tuned.matrices import SlicedMatrix

    return SlicedMatrix(sparse.csr_array(matrix), threads)


def standard_operator(A: Any, E: Matrix | None, backend: str, threads: int, ranks: Ranks = ALONE) -> Operator:
    """Return L⁻¹AL⁻ᵀ for E = LLᵀ, reordered where that is faster.

    Under MPI, E must be diagonal. Collective.
    """
    if E is not None and ranks.count == 1 and not is_diagonal(E):
        return _congruence(A, E, backend, threads)
    # A diagonal E has one nonzero a row, wherever a rank's block starts.
    scale = None if E is None else E.sum(axis=1) ** -0.5
    if isinstance(A, MatrixFree) and scale is not None:
        return A.scaled(scale).standing_for(scale)
    if isinstance(A, Operator | Laplacian):
        return product_operator(A, backend, threads, ranks)
    if ranks.count > 1:
        return RowBlock(A, scale, backend, threads, ranks).standing_for(scale)
    return _scaled_matrix(A, scale, backend, threads)


def _scaled_matrix(A: Matrix, scale: Floats | None, backend: str, threads: int) -> Operator:
    order = None
    if scale is not None:
        A = scaled(A, scale, scale)
    if backend == "tuned" and sparse.issparse(A):
        from lyapbench.operators.tuned.matrices import fast_order

        if (order := fast_order(A := sparse.csr_array(A))) is not None:
            A = A[order][:, order]
            A.sort_indices()
    return product_operator(A, backend, threads).standing_for(scale, order)


def _congruence(A: Any, E: Matrix, backend: str, threads: int) -> Operator:
    from lyapbench.operators.factorisation.superlu import sparse_cholesky

    lower, order = sparse_cholesky(E)
    if backend == "plain" or not sparse.issparse(A):
        return Congruence(product_operator(A, backend, threads), lower, order)
    from lyapbench.operators.tuned.congruence import TunedCongruence

    return TunedCongruence(A, lower, order, threads)
