"""Few digits or single precision leave a matrix slightly asymmetric, and can hide that it is singular."""

from dataclasses import dataclass

import numpy as np
import scipy.sparse as sp
from scipy.sparse.linalg import splu

from lyapbench.arrays import EPSILON, Floats, Matrix
from lyapbench.equation.floating import floats_within
from lyapbench.equation.held import isolated_rows
from lyapbench.equation.row_scaling import row_scales, with_scaled_rows
from lyapbench.io.formats.stored import Stored
from lyapbench.io.formats.triangles import is_symmetric
from lyapbench.operators.entries import scaled

# Sums formed in a precision are off by more than one rounding.
_SINGLE_PRECISION_ERROR = 8 * float(np.finfo(np.float32).eps)
_DOUBLE_PRECISION_ERROR = 4 * EPSILON
# Shorter values, such as 2 and -0.25, are exact and not rounded.
_FEWEST_ROUNDED_DIGITS = 5
_DOUBLE_PRECISION_DIGITS = 15
# Row scales come from products of many rounded entries, so the scaled matrix may be this many units off.
_UNITS_AFTER_SCALING = 20
_SAMPLE_SIZE = 2000
# Up to here a factorisation takes a fraction of a second.
_LARGEST_FACTORISED = 3000


@dataclass(frozen=True)
class _Precision:
    name: str
    relative: float = 0.0
    digits: int = 0
    finest: float = 0.0  # This is the place of the last decimal, which matters if all values end there.

    def unit(self, sizes: Floats) -> Floats:
        """Return the unit in the last place of values of these sizes, which is twice their possible error."""
        if not self.digits:
            return self.relative * sizes
        decades = np.floor(np.log10(np.maximum(sizes, np.finfo(np.float64).tiny)))
        return np.maximum(10.0 ** (decades + 1 - self.digits), self.finest * (sizes > 0))


_SINGLE = _Precision("single precision", _SINGLE_PRECISION_ERROR)
_DOUBLE = _Precision("double precision", _DOUBLE_PRECISION_ERROR)


def without_storage_asymmetry(matrix: Matrix, stored: Stored, letter: str, notes: list[str]) -> Matrix:
    """Return (M + Mᵀ)/2 if the precision of `stored` explains all of M's asymmetry, and M itself otherwise.

    An A that was divided by its capacities is averaged with its rows scaled back. The rows and columns of
    held unknowns stay as they are, since their asymmetry is what marks them. A change is added to `notes`.
    """
    precision = _precision(matrix, stored)
    if precision is _DOUBLE or not (precision is _SINGLE or stored.from_text) or is_symmetric(matrix):
        return matrix
    averaged = _averaged(matrix, precision, 1.5 if precision.digits else 1, letter, notes)
    if averaged is None and letter == "A" and (scales := row_scales(matrix)) is not None:
        relative = _Precision(precision.name, precision.relative or 10.0 ** (1 - precision.digits))
        averaged = _averaged(with_scaled_rows(matrix, scales), relative, _UNITS_AFTER_SCALING, letter, notes)
        averaged = None if averaged is None else with_scaled_rows(averaged, 1 / scales)
    return matrix if averaged is None else averaged


def _averaged(
    matrix: Matrix, precision: _Precision, units: float, letter: str, notes: list[str]
) -> Matrix | None:
    """Average the matrix with its transpose, or return None if they differ by more than so many `units`."""
    asymmetry = sp.coo_array(matrix - matrix.T)
    held = isolated_rows(matrix, matrix.diagonal())
    free = ~(held[asymmetry.row] | held[asymmetry.col])
    rows, columns, gaps = asymmetry.row[free], asymmetry.col[free], asymmetry.data[free]
    # No entry of a definite matrix exceeds the geometric mean of its two diagonal entries.
    roots = np.sqrt(np.abs(matrix.diagonal()))
    scales = np.maximum(roots[rows] * roots[columns], np.finfo(np.float64).tiny)
    if not gaps.size:
        return matrix
    if (np.abs(gaps) > units * precision.unit(scales)).any():
        return None
    size = (np.abs(gaps) / scales).max()
    notes.append(f"{letter} is symmetrised: its asymmetry of {size:.1e} is the rounding of {precision.name}.")
    averaged = sp.coo_array((np.ones(len(gaps)), (rows, columns)), shape=matrix.shape).tocsr()
    if not sp.issparse(matrix):
        return np.where(averaged.toarray(), matrix / 2 + matrix.T / 2, matrix)
    return sp.csr_array(matrix - averaged * matrix + averaged * (matrix / 2 + matrix.T / 2))


def notes_on_singularity(A: Matrix, stored: Stored, result: str = "X") -> list[str]:
    """Return a note if A is singular within the digits of `stored`.

    A model that nothing holds has a singular A. Rounding may make it definite, and then decides the `result`.
    """
    precision = _precision(A, stored)
    if not sp.issparse(A) and np.count_nonzero(A) > _LARGEST_FACTORISED**2:
        return []  # The copies below would take several times the memory of A.
    A = sp.csr_array(A)
    coupled = ~isolated_rows(A, A.diagonal())
    nodes = np.flatnonzero(coupled)
    A = A if coupled.all() else A[nodes][:, nodes]
    if not A.diagonal().all() or not A.nnz:
        return []
    with np.errstate(all="ignore"):
        sizes = np.abs(A.data)
        errors = sp.csr_array(
            (precision.unit(sizes) / 2 + _DOUBLE_PRECISION_ERROR * sizes, A.indices, A.indptr), A.shape
        )
        is_rounded = precision is not _DOUBLE and len(nodes) <= _LARGEST_FACTORISED
        if not (floats_within(A, errors, nodes) or (is_rounded and _has_null_vector(A, errors))):
            return []
    return [
        f"A is singular within the digits it was saved with ({precision.name}), so {result} may be mostly "
        "their rounding. If the model floats, hold an unknown or add a boundary term. If not, save more "
        "digits."
    ]


def _has_null_vector(A: Matrix, errors: Matrix) -> bool:
    """Say whether inverse iteration finds a free motion, such as a rotation, within the entries' `errors`."""
    weights = 1 / np.sqrt(np.abs(A.diagonal()))
    A, errors = scaled(A, weights, weights), scaled(errors, weights, weights)
    try:
        factors = splu(A.tocsc(), permc_spec="MMD_AT_PLUS_A", diag_pivot_thresh=0.01)
    except RuntimeError:  # SuperLU met a pivot that is exactly zero.
        return True
    vector = np.random.default_rng(0).standard_normal(len(weights))
    for _ in range(4):
        vector = factors.solve(vector / np.linalg.norm(vector))
    return bool(np.linalg.norm(A @ vector) <= np.linalg.norm(errors @ np.abs(vector)))


def _precision(matrix: Matrix, stored: Stored) -> _Precision:
    """Find the precision from the values, since a file of doubles may hold what was once text."""
    if stored.values.dtype.kind == "f" and stored.values.dtype.itemsize == 4:
        return _SINGLE
    values = matrix.data if sp.issparse(matrix) else matrix.ravel()
    values = values[values != 0]
    counts, exponents = [], []
    for value in values[:: 1 + values.size // _SAMPLE_SIZE].tolist():
        mantissa, _, exponent = f"{abs(value):.14e}".partition("e")
        counts.append(len(mantissa.replace(".", "").rstrip("0")))
        exponents.append(int(exponent))
        if counts[-1] >= _DOUBLE_PRECISION_DIGITS:
            return _DOUBLE
    digits = np.array(counts)
    if not counts or np.median(digits) < _FEWEST_ROUNDED_DIGITS:
        return _DOUBLE
    finest = (np.array(exponents) + 1 - digits).min()
    return _Precision(f"{digits.max()}-digit text", digits=int(digits.max()), finest=10.0**finest)
