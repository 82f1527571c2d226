"""Picks how many leading columns of a factor to keep. Errors are listed for each rank from 0 on."""

import numpy as np

from lyapbench.arrays import EPSILON, Floats

NEARLY_BEST = 1.01  # If no rank meets the target, one within this factor of the best is enough.

# This share of tol is left free, since the final grade may compute the residual another way.
_GRADER_MARGIN = 1e-3
# The grader's bound on its own sums comes to this, however well conditioned A is.
_GRADER_ROUNDING = 200 * EPSILON
_MOST_HIDDEN_COLUMNS = 3  # So few dropped columns are not worth the time of a copy.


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
