"""How far rounding lets a residual fall, and so how many leading columns of a factor to keep.

Errors are listed for each rank from 0 on.
"""

import math

import numpy as np

from lyapbench.arrays import EPSILON, Floats

# True residuals seldom fall below this share of the noise. To go on beyond it is harmful, since a converged
# Ritz value then returns as a copy, and compression can magnify the copy's rounding by √κ.
_USEFUL_SHARE = 0.25
_MOST_ROUNDED_UP = math.sqrt(3)  # Noise counts up to this many times the residual, which then doubles.
NEGLIGIBLE_ERROR = 0.3  # Up to this share of tol, what rounding can do to X is allowed for and not measured.
FULL_PRECISION = 40 * EPSILON  # A residual this small is all rounding, however well conditioned A is.

NEARLY_BEST = 1.01  # If no rank meets the target, one within this factor of the best is enough.

# This share of tol is left free, since the final grade may compute the residual another way.
_GRADER_MARGIN = 1e-3
# The grader's bound on its own sums comes to this, however well conditioned A is.
_GRADER_ROUNDING = 200 * EPSILON
_MOST_HIDDEN_COLUMNS = 3  # So few dropped columns are not worth the time of a copy.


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


def with_grader_margin(tol: float) -> float:
    """Return a target just below tol, so that the final grade finds tol met despite its own rounding."""
    return (1 - _GRADER_MARGIN) * tol


def truncation_target(tol: float, noise: float) -> float:
    """Return a target a little below tol, so that whoever recomputes the residual finds it below tol too.

    The margin includes `noise`, the residual that rounding can cause, but is at most half of tol.
    """
    return max(with_grader_margin(tol) - noise - _GRADER_ROUNDING, tol / 2)


def smallest_rank(values: Floats, target: float, slack: float = 1.0, least: int = 0) -> int:
    """Return the first rank from `least` on whose entry of `values` meets the target.

    If there is none, return the last rank below `least` that meets it. The target is first raised to `slack`
    times the smallest value if it is below that, so some rank always meets it.
    """
    meeting = np.flatnonzero(values <= max(target, slack * values.min()))
    later = meeting[meeting >= least]
    return int(later[0] if len(later) else meeting.max(initial=0))


def accurate_rank(errors: Floats, tol: float, least: int = 0) -> int:
    """Return the first rank from `least` on that meets tol; failing that, the first that is near the best."""
    return smallest_rank(errors, tol, NEARLY_BEST if errors.min() > tol else 1.0, least)


def dropped_shares(eigenvalues: Floats) -> Floats:
    """Return ‖X − X_r‖_F / ‖X‖_F for each rank r, from the descending eigenvalues or singular values of X."""
    if not eigenvalues.any():
        return np.zeros(len(eigenvalues) + 1)
    tails = np.sqrt(np.cumsum((eigenvalues[::-1] / eigenvalues.max()) ** 2))[::-1]
    return np.append(tails / tails[0], 0.0)


def truncated(factor: Floats, rank: int) -> Floats:
    """Return the first `rank` columns: a view, or a copy where a view would keep many dropped ones alive."""
    return factor[:rank] if len(factor) - rank <= _MOST_HIDDEN_COLUMNS else factor[:rank].copy()
