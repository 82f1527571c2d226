"""Removing the asymmetry that storage in single precision, or as text with few digits, leaves behind."""

import numpy as np
import scipy.sparse as sp

from lyapbench.arrays import Floats, Matrix
from lyapbench.io.stored import Stored

# Sums formed in single precision are off by more than one rounding.
_SINGLE_PRECISION_ERROR = 8 * float(np.finfo(np.float32).eps)
# Shorter values, such as 2 and -0.25, are exact and not rounded.
_FEWEST_ROUNDED_DIGITS = 5
_DOUBLE_PRECISION_DIGITS = 15
_SAMPLE_SIZE = 2000


def without_storage_asymmetry(matrix: Matrix, stored: Stored, letter: str, notes: list[str]) -> Matrix:
    """(M + Mᵀ)/2 if the precision of `stored` explains all of M's asymmetry, and M itself otherwise."""
    is_single = stored.values.dtype.kind == "f" and stored.values.dtype.itemsize == 4
    if not (is_single or stored.from_text):
        return matrix
    asymmetry = sp.coo_array(matrix - matrix.T)
    if not asymmetry.nnz:
        return matrix
    # No entry of a definite matrix exceeds the geometric mean of its two diagonal entries.
    roots = np.sqrt(np.abs(matrix.diagonal()))
    scales = np.maximum(roots[asymmetry.row] * roots[asymmetry.col], np.finfo(np.float64).tiny)
    if is_single:
        allowed, precision = _SINGLE_PRECISION_ERROR * scales, "single precision"
    elif digits := _rounded_digits(matrix.data if sp.issparse(matrix) else matrix.ravel()):
        allowed, precision = 1.5 * 10.0 ** (np.floor(np.log10(scales)) + 1 - digits), f"{digits}-digit text"
    else:
        return matrix
    if (np.abs(asymmetry.data) > allowed).any():
        return matrix
    size = (np.abs(asymmetry.data) / scales).max()
    notes.append(f"{letter} is symmetrised: its asymmetry of {size:.1e} is the rounding of {precision}.")
    return matrix / 2 + matrix.T / 2


def _rounded_digits(values: Floats) -> int | None:
    """The significant digits that `values` were rounded to, if they were."""
    values = values[values != 0]
    sample = values[:: 1 + values.size // _SAMPLE_SIZE]
    digits = [len(f"{abs(value):.14e}"[:16].replace(".", "").rstrip("0")) for value in sample]
    is_rounded = np.median(digits) >= _FEWEST_ROUNDED_DIGITS and max(digits) < _DOUBLE_PRECISION_DIGITS
    return max(digits) if is_rounded else None
