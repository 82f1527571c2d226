"""How far rounding lets a residual fall."""

import math

import numpy as np

from lyapbench.arrays import EPSILON, Floats

FLOOR = "tol is below what rounding allows"
STALL = "the residual stops falling above tol"

# Of the noise: true residuals seldom fall further below it. To go on beyond is harmful, since a converged
# Ritz value then returns as a copy, and compression can magnify the copy's rounding by √κ.
_USEFUL_SHARE = 0.25
_REACH = 20  # times the noise of one rounding; the many of a long run add up to no more
_MOST_ROUNDED_UP = math.sqrt(3)  # times the residual; in a hypotenuse, that doubles it
NEGLIGIBLE_ERROR = 0.3  # of tol; up to it, what rounding can do to X is allowed for and not measured
FULL_PRECISION = 40 * EPSILON  # a residual this small is all rounding, however well conditioned A is


def rounding_noise(largest_sum: float, solution_norm: float) -> float:
    """The scaled residual that rounding a factor's entries can cause, from λmax(A₁) + λmax(A₂) and ‖Y‖."""
    return EPSILON * largest_sum * solution_norm


def least_useful_estimate(noise: float) -> float:
    return _USEFUL_SHARE * noise


def with_noise(residual: Floats | float, noise: float) -> Floats:
    """A residual at the level of rounding is itself uncertain, so it is rounded up, at most twofold."""
    return np.hypot(residual, np.minimum(noise, _MOST_ROUNDED_UP * residual))


def floor_note(residual: float) -> str:
    return f"{FLOOR}: the residual stops falling near {residual:.0e}"


def miss_note(residual: float, noise: float) -> str:
    """Why a run ended above tol. Rounding is blamed only for what it can cause."""
    if residual <= max(_REACH * noise, FULL_PRECISION):
        return floor_note(residual)
    return (
        f"{STALL}: it is near {residual:.0e}, and double precision would allow {noise:.0e}. "
        "Products with A may be less exact than that"
    )
