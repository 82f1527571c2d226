"""SciPy's SuperLU on A + pE and for the Cholesky factor of E, with each failure named by its cause."""

from typing import Any

import numpy as np
from scipy import sparse
from scipy.sparse.linalg import splu

from lyapbench.arrays import EPSILON, Floats, Indices, Matrix
from lyapbench.errors import InputError, NotEnoughMemory
from lyapbench.operators.factorisation.factoriser import Factoriser, NotPositiveDefinite, Purpose, Solve
from lyapbench.operators.factorisation.fill import graph_of, nested_dissection

# SuperLU counts in 32 bits. It takes 180 bytes of work space per row, and at first 30 entries per nonzero.
_MOST_ROWS, _MOST_NONZEROS = (2**31 - 1) // 180, (2**31 - 1) // 30

MASS_FACTOR = Purpose("E", "Use the method adi, which needs no factor of E.")
# This lumped mass is positive, which the row sums of quadratic elements are not.
LUMPING = "E.diagonal() * E.sum() / E.diagonal().sum()"

_NEGLIGIBLE = EPSILON / 100  # An entry of L below this share of its row's diagonal entry is dropped.
_LOST_PIVOT = 64 * EPSILON  # A pivot below this share of its diagonal entry is a rounded zero.


class SuperLU(Factoriser):
    """Factorises with SuperLU, which comes with SciPy and so is always there."""

    name = "SuperLU"

    def _prepare(self) -> None:
        require_countable(self._fill.rows, self._fill.nonzeros, self._purpose)

    def _factorise(self, a: float, e: float, keep: bool) -> Solve:
        order, places = self._order, np.argsort(self._order)
        factors, _ = definite_lu(sparse.csr_array(a * self._A + e * self._E)[order][:, order], self._purpose)
        return lambda rows: factors.solve(rows[:, order].T).T[:, places]


def require_countable(rows: int, nonzeros: int, purpose: Purpose) -> None:
    """Raise NotEnoughMemory if a matrix of this size would overflow SuperLU's counts."""
    if rows > _MOST_ROWS or nonzeros > _MOST_NONZEROS:
        raise NotEnoughMemory(
            f"{purpose.matrix} is too large for SuperLU's 32-bit counts, whatever the memory: it would get "
            f"{rows:,} rows and {nonzeros:,} nonzeros, and takes {_MOST_ROWS:,} and {_MOST_NONZEROS:,}. "
            f"{purpose.remedy}"
        )


def definite_lu(matrix: Matrix, purpose: Purpose) -> tuple[Any, Floats]:
    """Return SuperLU's factors L and DLᵀ of `matrix`, and the pivots D, or raise NotPositiveDefinite."""
    factors = unpivoted_lu(matrix, purpose, options={"SymmetricMode": True})
    pivots = factors.U.diagonal()
    if np.any(factors.perm_r != factors.perm_c) or pivots.min() <= 0:
        raise NotPositiveDefinite
    return factors, pivots


def unpivoted_lu(matrix: Matrix, purpose: Purpose, **options: Any) -> Any:
    """Return SuperLU's factors of `matrix` in its given order. `options` go to SciPy's `splu`."""
    require_countable(matrix.shape[0], matrix.nnz, purpose)
    try:
        return splu(sparse.csc_matrix(matrix), permc_spec="NATURAL", diag_pivot_thresh=0, **options)
    except (RuntimeError, MemoryError, SystemError) as error:
        # A failed allocation comes as any of the three: a SystemError if its size overflows SuperLU's count.
        raise (NotPositiveDefinite if "singular" in str(error) else purpose.out_of_memory()) from error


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
