"""SciPy's SuperLU on a symmetric matrix, with each failure named by its cause."""

from typing import Any

import numpy as np
from scipy import sparse
from scipy.sparse.linalg import splu

from lyapbench.arrays import Floats, Matrix
from lyapbench.errors import NotEnoughMemory
from lyapbench.operators.factorisation.factoriser import Factoriser, NotPositiveDefinite, Purpose, Solve

# SuperLU counts in 32 bits. It takes 180 bytes of work space per row, and at first 30 entries per nonzero.
_MOST_ROWS, _MOST_NONZEROS = (2**31 - 1) // 180, (2**31 - 1) // 30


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
