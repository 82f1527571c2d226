"""Type aliases for arrays, and their precision."""

from typing import Any, TypeAlias

import numpy as np
from numpy.typing import NDArray

Floats: TypeAlias = NDArray[np.float64]
Indices: TypeAlias = NDArray[np.integer[Any]]
# A dense array or a SciPy sparse one. SciPy ships no types, so the union would collapse to Any anyway.
Matrix: TypeAlias = Any

EPSILON = float(np.finfo(np.float64).eps)
# A matrix is singular to rounding if a Rayleigh quotient is below this fraction of its largest ones.
SINGULAR_TO_ROUNDING = 16 * EPSILON
# Lanczos steps pause where β falls below this share of the last row of T, so that the process can look.
NEAR_BREAKDOWN = 1e-6


def frobenius_norm(values: Floats) -> float:
    """Return the root of the sum of squares, scaled so that it neither overflows nor underflows."""
    largest = float(np.abs(values).max(initial=0))
    # NumPy's own sum gives every MPI rank the same bits, which BLAS does not promise.
    return largest * float(np.sqrt(np.sum((values / largest) ** 2))) if 0 < largest < np.inf else largest
