"""How far rounding lets a residual fall."""

import math

import numpy as np

from lyapbench.arrays import EPSILON, Floats

# True residuals seldom fall below this share of the noise. To go on beyond it is harmful, since a converged
# Ritz value then returns as a copy, and compression can magnify the copy's rounding by √κ.
_USEFUL_SHARE = 0.25
_MOST_ROUNDED_UP = math.sqrt(3)  # Noise counts up to this many times the residual, which then doubles.
NEGLIGIBLE_ERROR = 0.3  # Up to this share of tol, what rounding can do to X is allowed for and not measured.
FULL_PRECISION = 40 * EPSILON  # A residual this small is all rounding, however well conditioned A is.


def rounding_noise(largest_sum: float, solution_norm: float) -> float:
    """Return ε·(λmax(A₁) + λmax(A₂))·‖Y‖, the scaled residual that rounding a factor's entries can cause.

    The equation is A₁Y + YA₂ = C₁C₂ᵀ. `largest_sum` is the sum of the two eigenvalues, and `solution_norm` is
    ‖Y‖ for a right-hand side of norm one.
    """
    return EPSILON * largest_sum * solution_norm


def least_useful_estimate(noise: float) -> float:
    """Return the estimate of the residual below which more steps gain nothing, given the `noise`."""
    return _USEFUL_SHARE * noise


def with_noise(residual: Floats | float, noise: float) -> Floats:
    """Return the `residual` rounded up by the `noise`, at most twofold.

    At the level of rounding, a residual is itself uncertain.
    """
    return np.hypot(residual, np.minimum(noise, _MOST_ROUNDED_UP * residual))
