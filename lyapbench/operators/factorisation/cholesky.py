"""The sparse Cholesky factor of a mass matrix, in an order that keeps it sparse."""

from typing import Any

import numpy as np
from scipy import sparse
from scipy.sparse.linalg import SuperLU, spilu, splu

from lyapbench.arrays import EPSILON, Indices, Matrix
from lyapbench.errors import InputError

_NEGLIGIBLE = EPSILON / 100  # of the diagonal entry in its row
_LOST_PIVOT = 64 * EPSILON  # of its diagonal entry; a smaller pivot is the rounding of a zero


def sparse_cholesky(E: Matrix) -> tuple[Matrix, Indices]:
    """L in CSC form, and the order for which E[order][:, order] = LLᵀ."""
    E = sparse.csr_array(E)
    order = nested_dissection(graph_of(E))
    reordered = sparse.csc_matrix(E[order][:, order])
    # Without pivoting, the LU factors of a symmetric matrix are L and DLᵀ.
    factors = unpivoted_lu(reordered, options={"SymmetricMode": True})
    pivots, moved = factors.U.diagonal(), np.argsort(factors.perm_c)
    lost = pivots <= _LOST_PIVOT * reordered.diagonal()[moved]
    if np.any(factors.perm_r != factors.perm_c) or lost.any():
        raise _breakdown()
    lower = sparse.csc_array(factors.L @ sparse.diags_array(np.sqrt(pivots)))
    # A mass matrix's factor decays fast. Entries this small change LLᵀ by far less than its rounding.
    lower.data[np.abs(lower.data) < _NEGLIGIBLE * np.sqrt(pivots)[lower.indices]] = 0
    lower.eliminate_zeros()
    lower.sort_indices()
    return lower, order[moved]


def unpivoted_lu(matrix: Matrix, **options: Any) -> SuperLU:
    """SuperLU on E or its factor, in the given order, with each failure named by its cause."""
    try:
        return splu(matrix, permc_spec="NATURAL", diag_pivot_thresh=0, **options)
    except (RuntimeError, MemoryError, SystemError) as error:
        if "singular" in str(error):
            raise _breakdown() from error
        # A failed allocation comes as any of the three: a SystemError if its size overflows SuperLU's count.
        raise InputError(
            f"memory ran out while factorising E, which has {matrix.shape[0]} rows. "
            "Use the method adi, which needs no factor of E, or a machine with more memory."
        ) from error


def _breakdown() -> InputError:
    return InputError(
        "E is not positive definite to working precision: its Cholesky factorisation breaks down. "
        "Check E's entries."
    )


def graph_of(matrix: Matrix) -> Matrix:
    return sparse.csr_array(sparse.triu(matrix, 1) + sparse.tril(matrix, -1))


def nested_dissection(graph: Matrix) -> Indices:
    """METIS's order. On the platforms that pymetis has no wheel for, minimum degree stands in."""
    try:
        import pymetis
    except ImportError:
        return _minimum_degree(graph)
    order, _ = pymetis.nested_dissection(adjacency=pymetis.CSRAdjacency(graph.indptr, graph.indices))
    return np.asarray(order, dtype=np.int64)


def _minimum_degree(graph: Matrix) -> Indices:
    """SciPy gives SuperLU's order only with a factorisation, so this asks for one that drops everything."""
    pattern = sparse.csc_array((np.ones(graph.nnz), graph.indices, graph.indptr), shape=graph.shape)
    dominant = sparse.csc_matrix(pattern + sparse.diags_array(np.diff(graph.indptr) + 1.0))
    options = {"permc_spec": "MMD_AT_PLUS_A", "diag_pivot_thresh": 0, "options": {"SymmetricMode": True}}
    return np.argsort(spilu(dominant, drop_tol=1, fill_factor=1, **options).perm_c)
