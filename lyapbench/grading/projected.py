"""The equation projected on the span of a factor: its Ritz pairs, and the error of X that shows in it.

In the Ritz vectors, with the Ritz values θ, a residual R stands for the error Rᵢⱼ / (θᵢ + θⱼ) in X. That
shows what rounding has done to the slowest modes, which lie in the span and which a small residual can hide.
"""

from typing import NamedTuple

import numpy as np
from scipy.linalg import svd

from lyapbench.arrays import EPSILON, Floats, frobenius_norm

# By default, a direction is left out if its eigenvalue in the Gram matrix of the normalised vectors is below
# this fraction of the largest.
_UNRESOLVED = 1e-10
_EIGH_CONDITION = 1e12  # Up to this ratio of Ritz values, `eigh` gives the smallest to four digits.


class RitzPairs(NamedTuple):
    """The ascending Ritz values on vectors V. The Ritz vectors are V·`vectors`, and have norm one in E."""

    values: Floats
    vectors: Floats


def ritz_pairs(stiffness: Floats, mass: Floats | None, unresolved: float = _UNRESOLVED) -> RitzPairs:
    """Return the Ritz pairs for `stiffness` = VᵀAV and `mass` = VᵀEV, where None is the identity.

    The vectors V may be dependent. Directions below the fraction `unresolved` of their Gram matrix are left
    out.
    """
    if mass is not None:
        lengths = np.sqrt(np.diag(mass))
        scale = np.divide(1, lengths, out=np.zeros(len(lengths)), where=lengths > 0)
        sizes, directions = np.linalg.eigh(mass * scale * scale[:, None])
        resolved = sizes > unresolved * sizes[-1]
        basis = scale[:, None] * directions[:, resolved] / np.sqrt(sizes[resolved])
        values, vectors = ritz_pairs(basis.T @ stiffness @ basis, None)
        return RitzPairs(values, basis @ vectors)
    values, vectors = np.linalg.eigh(stiffness)
    lengths = np.sqrt(np.abs(np.diag(stiffness)))
    if not (len(values) and lengths.all()) or values[-1] < _EIGH_CONDITION * values[0]:
        return RitzPairs(values, vectors)
    # The singular values of a root keep the small eigenvalues of a graded matrix.
    sizes, directions = np.linalg.eigh(stiffness / lengths / lengths[:, None])
    _, roots, modes = svd(np.sqrt(np.maximum(sizes, EPSILON))[:, None] * directions.T * lengths)
    return RitzPairs(roots[::-1] ** 2, modes[::-1].T)


def modal_error(residual: Floats, left: RitzPairs, right: RitzPairs) -> Floats:
    """Return Rᵢⱼ / (θᵢ + θⱼ), where R is the projected `residual` in the Ritz vectors.

    `left` and `right` are the Ritz pairs of the equation's two sides. A Lyapunov equation has the same twice.
    """
    return left.vectors.T @ residual @ right.vectors / np.add.outer(left.values, right.values)


def error_in_span(stiffness: Floats, core: Floats, sigma: Floats, outside: float) -> float:
    """Return the error of X that shows in the span of Z = VΣ, relative to ‖X‖, where VᵀEV = I.

    `stiffness` is ZᵀAZ, `core` is the projected residual VᵀRV, and `sigma` is the descending diagonal of Σ.

    A Ritz value is uncertain by its vector's residual. The norm of the residual `outside` the span stands for
    that, and is added to each value after division by σ₁².
    """
    if not (len(sigma) and np.isfinite(stiffness).all() and np.diag(stiffness).all()):
        return 0.0
    pairs = ritz_pairs(stiffness / sigma / sigma[:, None], None)
    pairs = pairs._replace(values=pairs.values + outside / sigma[0] / sigma[0])
    error = modal_error(core / sigma[0] / sigma[0], pairs, pairs)
    return frobenius_norm(error) / frobenius_norm((sigma / sigma[0]) ** 2)
