"""The extreme eigenvalues of a model, for the study of a misjudged λmin. No solver uses them otherwise."""

import numpy as np
from scipy import sparse
from scipy.linalg import LinAlgError, eigvalsh
from scipy.sparse.linalg import LinearOperator, eigsh, splu

from lyapbench.arrays import Matrix
from lyapbench.errors import InputError
from lyapbench.solvers.zolotarev import Interval

_DENSE_UP_TO = 200
# The largest eigenvalues lie close together, so λmax is found roughly, and raised by more than its error.
_HIGH_ACCURACY, _HIGH_MARGIN = 1e-3, 1.01


def computed_spectrum(A: Matrix, E: Matrix | None) -> Interval:
    """λmin of Ax = λEx, and a close bound on λmax. It factorises both matrices."""
    E = sparse.eye_array(A.shape[0]) if E is None else E
    try:
        low, high = _extremes(sparse.csc_array(A), sparse.csc_array(E))
    except (LinAlgError, RuntimeError) as error:
        raise InputError(f"λmin cannot be computed, so it cannot be misjudged: {error}") from error
    if low <= 0:
        raise InputError(f"A or E is not positive definite: the pencil has the eigenvalue {low:.3g}.")
    return float(low), float(high) * _HIGH_MARGIN


def _extremes(A: Matrix, E: Matrix) -> Interval:
    if A.shape[0] <= _DENSE_UP_TO:
        values = eigvalsh(A.toarray(), E.toarray())
        return values[0], values[-1]
    options = {"v0": np.random.default_rng(0).standard_normal(A.shape[0]), "return_eigenvectors": False}
    [low] = eigsh(A, 1, E, sigma=0, OPinv=_inverse(A), **options)
    [high] = eigsh(A, 1, E, which="LA", Minv=_inverse(E), tol=_HIGH_ACCURACY, **options)
    return low, high


def _inverse(matrix: Matrix) -> LinearOperator:
    factors = splu(matrix, "MMD_AT_PLUS_A", diag_pivot_thresh=0, options={"SymmetricMode": True})
    return LinearOperator(matrix.shape, factors.solve, dtype=float)
