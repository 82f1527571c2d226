"""The sparse Cholesky factor of a mass matrix, in an order that keeps it sparse."""

import numpy as np
from scipy import sparse

from lyapbench.arrays import EPSILON, Indices, Matrix
from lyapbench.errors import InputError
from lyapbench.operators.factorisation.factoriser import NotPositiveDefinite, Purpose
from lyapbench.operators.factorisation.ordering import graph_of, nested_dissection
from lyapbench.operators.factorisation.superlu import definite_lu, require_countable

MASS_FACTOR = Purpose("E", "Use the method adi, which needs no factor of E.")
# This lumped mass is positive, which the row sums of quadratic elements are not.
LUMPING = "E.diagonal() * E.sum() / E.diagonal().sum()"

_NEGLIGIBLE = EPSILON / 100  # An entry of L below this share of its row's diagonal entry is dropped.
_LOST_PIVOT = 64 * EPSILON  # A pivot below this share of its diagonal entry is a rounded zero.


def sparse_cholesky(E: Matrix) -> tuple[Matrix, Indices]:
    """Return L in CSC form, and the order for which E[order][:, order] = LLᵀ."""
    E = sparse.csr_array(E)
    require_countable(E.shape[0], E.nnz, MASS_FACTOR)
    order = nested_dissection(graph_of(E))
    try:
        factors, pivots = definite_lu(E[order][:, order], MASS_FACTOR)
    except NotPositiveDefinite as error:
        raise mass_not_definite() from error
    order = order[np.argsort(factors.perm_c)]
    if np.any(pivots <= _LOST_PIVOT * E.diagonal()[order]):
        raise mass_not_definite()
    lower = sparse.csc_array(factors.L @ sparse.diags_array(np.sqrt(pivots)))
    # A mass matrix's factor decays fast. Entries this small change LLᵀ by far less than its rounding.
    lower.data[np.abs(lower.data) < _NEGLIGIBLE * np.sqrt(pivots)[lower.indices]] = 0
    lower.eliminate_zeros()
    lower.sort_indices()
    return lower, order


def mass_not_definite(
    finding: str = "not positive definite: it is indefinite, or singular to rounding",
) -> InputError:
    """Return the error that says "E is `finding`", with the usual cause and its remedies."""
    return InputError(
        f"E is {finding}. Elements with reduced integration, such as C3D8R and C3D20R, have too few points "
        "to give every motion a mass. Change to a fully integrated element, or lump E: export a lumped mass, "
        f"or pass the vector {LUMPING}. With other elements, check E's entries."
    )
