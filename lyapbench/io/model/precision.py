"""Few digits or single precision leave a matrix slightly asymmetric, and can hide that it is singular."""

import numpy as np
import scipy.sparse as sp
from scipy.sparse.csgraph import connected_components
from scipy.sparse.linalg import splu

from lyapbench.arrays import EPSILON, Floats, Matrix
from lyapbench.equation.floating import floats_within
from lyapbench.equation.held import isolated_rows
from lyapbench.equation.precision import SINGLE, Precision, precision_of
from lyapbench.equation.symmetry import row_scales, with_scaled_rows
from lyapbench.errors import InputError
from lyapbench.io.formats.stored import Stored
from lyapbench.io.formats.triangles import is_symmetric
from lyapbench.operators.entries import scaled

# Sums formed in a precision are off by more than one rounding.
_UNITS_IN_SINGLE, _UNITS_IN_TEXT = 16, 1.5
_DOUBLE_PRECISION_ERROR = 4 * EPSILON
_FEWEST_ROUNDED_DIGITS = 5  # Shorter values, such as 2 and -0.25, are exact and not rounded.
# Row scales come from products of many rounded entries, so the scaled matrix may be this many times more off.
_AFTER_SCALING = 100
# Up to here a factorisation takes a fraction of a second.
_LARGEST_FACTORISED = 3000


def without_storage_asymmetry(matrix: Matrix, stored: Stored, letter: str, notes: list[str]) -> Matrix:
    """Return (M + Mᵀ)/2 if the precision of `stored` explains all of M's asymmetry, and M itself otherwise.

    An A that was divided by its capacities is averaged with its rows scaled back. The rows and columns of
    held unknowns stay as they are, since their asymmetry is what marks them. A change is added to `notes`.
    """
    precision = _precision(matrix, stored)
    if not precision or (precision.is_text and not stored.from_text) or is_symmetric(matrix):
        return matrix
    units = _UNITS_IN_TEXT if precision.is_text else _UNITS_IN_SINGLE
    averaged = _averaged(matrix, precision, units, letter, notes)
    if averaged is None and letter == "A" and (scales := row_scales(matrix)) is not None:
        relative = precision._replace(finest=0.0)
        averaged = _averaged(
            with_scaled_rows(matrix, scales), relative, _AFTER_SCALING * units, letter, notes
        )
        averaged = None if averaged is None else with_scaled_rows(averaged, 1 / scales)
    return matrix if averaged is None else averaged


def _averaged(
    matrix: Matrix, precision: Precision, units: float, letter: str, notes: list[str]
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
    if (np.abs(gaps) > units * precision.units(scales)).any():
        return None
    size = (np.abs(gaps) / scales).max()
    notes.append(f"{letter} is symmetrised: its asymmetry of {size:.1e} is the rounding of {precision.name}.")
    averaged = sp.coo_array((np.ones(len(gaps)), (rows, columns)), shape=matrix.shape).tocsr()
    if not sp.issparse(matrix):
        return np.where(averaged.toarray(), matrix / 2 + matrix.T / 2, matrix)
    return sp.csr_array(matrix - averaged * matrix + averaged * (matrix / 2 + matrix.T / 2))


def require_regular(A: Matrix, B: Floats, stored: Stored) -> None:
    """Refuse an A that is singular within the digits of `stored`, on a part of the model that B loads.

    A model that nothing holds has a singular A. Rounding may make it definite, and then decides X.
    """
    precision = _precision(A, stored)
    if not sp.issparse(A) and np.count_nonzero(A) > _LARGEST_FACTORISED**2:
        return  # The copies below would take several times the memory of A.
    A = sp.csr_array(A)
    parts = connected_components(A, directed=False)[1]
    matters = ~isolated_rows(A, A.diagonal()) & np.isin(parts, parts[B.any(axis=1)])
    nodes = np.flatnonzero(matters)
    A = A if matters.all() else A[nodes][:, nodes]
    if not A.diagonal().all() or not A.nnz:
        return
    with np.errstate(all="ignore"):
        errors = _DOUBLE_PRECISION_ERROR * abs(A)
        if precision:
            errors.data += precision.units(A.data) * (1 if precision.is_text else _UNITS_IN_SINGLE) / 2
        may_factorise = precision and len(nodes) <= _LARGEST_FACTORISED
        if floats_within(A, errors, nodes) or (may_factorise and _has_null_vector(A, errors)):
            raise InputError(
                "A is not positive definite: it is singular within the digits it was saved with "
                f"({precision.name if precision else 'double precision'}), so X would be mostly their "
                "rounding. If the model floats, hold an unknown or add a boundary term. If not, save "
                "more digits."
            )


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


def _precision(matrix: Matrix, stored: Stored) -> Precision | None:
    """Return the precision that most values were rounded to, or None for double precision."""
    if stored.values.dtype.kind == "f" and stored.values.dtype.itemsize == 4:
        return SINGLE
    found = precision_of(matrix.data if sp.issparse(matrix) else matrix.ravel(), matrix.diagonal())
    return (
        found
        if found and found.is_usual and not found.is_mixed and found.digits >= _FEWEST_ROUNDED_DIGITS
        else None
    )
