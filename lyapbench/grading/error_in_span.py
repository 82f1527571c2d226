"""The part of X's error that shows within the factor's own span, such as what rounding does to slow modes."""

import numpy as np

from lyapbench.arrays import EPSILON, Floats


def error_in_span(stiffness: Floats, core: Floats, sigma: Floats, outside: float) -> float:
    """Relative to X, for Z = VΣ with VᵀEV = I, from ZᵀAZ and the residual's core VᵀRV.

    It solves the projected equation for that core. A Ritz value is uncertain by its vector's residual, for
    which the norm of the residual `outside` the span stands, so no value counts as smaller than that.
    """
    lengths = np.sqrt(np.abs(np.diag(stiffness)))
    if not (len(sigma) and np.isfinite(stiffness).all() and lengths.all()):
        return 0.0
    # The singular values of a root keep the small eigenvalues of a graded matrix.
    values, vectors = np.linalg.eigh(stiffness / lengths / lengths[:, None])
    root = np.sqrt(np.maximum(values, EPSILON))[:, None] * vectors.T * lengths / sigma
    _, roots, modes = np.linalg.svd(root)
    rates = roots**2 + outside / sigma[0] / sigma[0]
    error = modes @ core @ modes.T / sigma[0] / sigma[0] / np.add.outer(rates, rates)
    return float(np.linalg.norm(error) / np.linalg.norm((sigma / sigma[0]) ** 2))
