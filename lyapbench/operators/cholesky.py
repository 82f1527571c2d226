"""The sparse Cholesky factor of a mass matrix, in nested-dissection order."""

import numpy as np
import pymetis
from scipy import sparse
from scipy.sparse.linalg import splu

from lyapbench.arrays import EPSILON, Indices, Matrix
from lyapbench.errors import InputError

_NEGLIGIBLE = EPSILON / 100  # of the diagonal entry in its row


def sparse_cholesky(E: Matrix) -> tuple[Matrix, Indices]:
    """L in CSC form, and the order for which E[order][:, order] = LLᵀ."""
    order = nested_dissection(graph_of(E))
    reordered = sparse.csc_matrix(E[order][:, order])
    refusal = InputError(
        "E is not positive definite: its Cholesky factorisation breaks down. Check E's entries."
    )
    try:
        # Without pivoting, the LU factors of a symmetric matrix are L and DLᵀ.
        factors = splu(reordered, permc_spec="NATURAL", diag_pivot_thresh=0, options={"SymmetricMode": True})
    except RuntimeError as error:
        raise refusal from error
    pivots, moved = factors.U.diagonal(), np.argsort(factors.perm_c)
    if np.any(factors.perm_r != factors.perm_c) or np.any(
        pivots <= 64 * EPSILON * reordered.diagonal()[moved]
    ):
        raise refusal
    lower = sparse.csc_array(factors.L @ sparse.diags_array(np.sqrt(pivots)))
    # A mass matrix's factor decays fast. Entries this small change LLᵀ by far less than its rounding.
    lower.data[np.abs(lower.data) < _NEGLIGIBLE * np.sqrt(pivots)[lower.indices]] = 0
    lower.eliminate_zeros()
    lower.sort_indices()
    return lower, order[moved]


def graph_of(matrix: Matrix) -> Matrix:
    return sparse.csr_array(sparse.triu(matrix, 1) + sparse.tril(matrix, -1))


def nested_dissection(graph: Matrix) -> Indices:
    order, _ = pymetis.nested_dissection(adjacency=pymetis.CSRAdjacency(graph.indptr, graph.indices))
    return np.asarray(order, dtype=np.int64)
