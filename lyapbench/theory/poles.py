"""The paper's raterr for any real poles, and Zolotarev's bound on it."""

import math

import numpy as np

from lyapbench.arrays import EPSILON, Floats
from lyapbench.solvers.zolotarev import Interval
from lyapbench.theory.findings import Finding

_BISECTIONS = 60  # These are more steps than a double has bits.
# This is relative. Each factor subtracts a rounded shift from a point near it.
_ROUNDING_PER_POLE = 200 * EPSILON


def rational_error(shifts: Floats, interval: Interval) -> float:
    """Return raterr, the maximum over the interval of ∏((z − shift)/(z + shift))², for positive shifts.

    Between two zeros its logarithm is concave in log z, so bisection on the slope finds every maximum.
    """
    edges = np.unique(np.clip(np.append(shifts, interval), *interval))
    left, right = edges[:-1], edges[1:]
    with np.errstate(divide="ignore", invalid="ignore"):  # A bracket may close in on a zero.
        for _ in range(_BISECTIONS):
            middle = np.sqrt(left * right)
            rising = (shifts / np.subtract.outer(middle**2, shifts**2)).sum(axis=1) > 0
            left, right = np.where(rising, middle, left), np.where(rising, right, middle)
    points = np.append(left, interval)[:, None]
    return float(np.prod(((points - shifts) / (points + shifts)) ** 2, axis=1).max())


def zolotarev_finding(shifts: Floats, interval: Interval) -> Finding:
    """Compare raterr with Zolotarev's bound 4·exp(−π²k / log(4κ)), for k `shifts`."""
    low, high = interval
    bound = 4 * math.exp(-(math.pi**2) * len(shifts) / math.log(4 * high / low))
    rounding = _ROUNDING_PER_POLE * len(shifts) * bound
    return Finding("Zolotarev bound", rational_error(shifts, interval), bound, rounding)
