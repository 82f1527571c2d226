"""An order of the unknowns that keeps a Cholesky factor sparse."""

import numpy as np
from scipy import sparse
from scipy.sparse.linalg import spilu

from lyapbench.arrays import Indices, Matrix


def graph_of(matrix: Matrix) -> Matrix:
    """Return `matrix` without its diagonal, which is the adjacency matrix of its graph."""
    return sparse.csr_array(sparse.triu(matrix, 1) + sparse.tril(matrix, -1))


def nested_dissection(graph: Matrix) -> Indices:
    """Return METIS's order of the graph. Where pymetis is not installed, minimum degree stands in."""
    try:
        import pymetis
    except ImportError:
        return _minimum_degree(graph)
    order, _ = pymetis.nested_dissection(adjacency=pymetis.CSRAdjacency(graph.indptr, graph.indices))
    return np.asarray(order, dtype=np.int64)


def _minimum_degree(graph: Matrix) -> Indices:
    """Return SuperLU's order. SciPy gives it only with a factor, so this asks for an empty one."""
    pattern = sparse.csc_array((np.ones(graph.nnz), graph.indices, graph.indptr), shape=graph.shape)
    dominant = sparse.csc_matrix(pattern + sparse.diags_array(np.diff(graph.indptr) + 1.0))
    options = {"permc_spec": "MMD_AT_PLUS_A", "diag_pivot_thresh": 0, "options": {"SymmetricMode": True}}
    return np.argsort(spilu(dominant, drop_tol=1, fill_factor=1, **options).perm_c)
