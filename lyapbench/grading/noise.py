"""How far rounding lets a residual fall."""

from lyapbench.arrays import EPSILON

# Of the noise: true residuals seldom fall further below it. To go on beyond is harmful, since a converged
# Ritz value then returns as a copy, and compression can magnify the copy's rounding by √κ.
_USEFUL_SHARE = 0.25
_REACH = 20  # times the noise of one rounding; the many of a long run add up to no more
FULL_PRECISION = 40 * EPSILON  # a residual this small is all rounding, however well conditioned A is


def rounding_noise(largest_sum: float, solution_norm: float) -> float:
    """The scaled residual that rounding a factor's entries can cause, from λmax(A₁) + λmax(A₂) and ‖Y‖."""
    return EPSILON * largest_sum * solution_norm


def least_useful_estimate(noise: float) -> float:
    return _USEFUL_SHARE * noise


def is_rounding(residual: float, noise: float) -> bool:
    return residual <= max(_REACH * noise, FULL_PRECISION)
