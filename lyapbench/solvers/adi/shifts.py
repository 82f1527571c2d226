"""ADI's shifts, chosen as it goes, from the top of the spectrum down. The bottom need not be known.

Far from both ends, Zolotarev's shifts are evenly spaced in log p, at a distance that depends on the accuracy
alone. So they are followed down until they pass the smallest Ritz value, and Ritz values finish the job.
Large shifts come first because they are cheap: by the time of the dear ones, little accuracy is needed.
"""

import math
from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from lyapbench.arrays import Floats

_LOOSEST = 0.1  # The formula for the spacing takes no looser accuracy than this.
_CAPTURED = 0.5  # The Ritz vectors must hold this share of the remainder for their values to be worth taking.
_OVERSHOOT = 4  # If they do not, a sweep goes on to this factor below the smallest Ritz value.
_PATIENCE = 4  # The remainder must halve within this many shifts from Ritz values.
_RAISE = 2  # A sweep that fell short may have started too low, so the next starts this many times as high.
# A smooth load needs few large shifts, but each sees little of what lies below it, so the share that it sees
# counts this many times.
_NEARBY_MARGIN = 300
_MOST_SWEEPS = 12  # A run gives up after so many passes down the spectrum.
_MOST_REPEATS = 12  # A shift is planned for at most so many steps in a row.


class Remainder(NamedTuple):
    """Says where the remainder, the part of X that Z still lacks, lies in the spectrum.

    `shares` has each Ritz vector's share of it, and `slowest` is the rate of its slow part, or infinity.
    """

    shares: Floats
    slowest: float


def spacing(accuracy: float, repeats: int = 1) -> float:
    """Return the step in log p, π² / log(4 / accuracy^(1/repeats)), if each shift is used `repeats` times.

    `accuracy` is the factor by which one sweep is to lower the residual.
    """
    return math.pi**2 / math.log(4 / min(accuracy, _LOOSEST) ** (1 / repeats))


class DescendingShifts:
    """Gives shifts from `top` down, which bring an estimate of the remainder from near 1 down to `target`.

    `top` is λmax(A, E). `distinct` counts the shifts given so far, without their immediate repeats.
    """

    def __init__(self, top: float, target: float) -> None:
        self.distinct = 0
        self._top, self._target, self._sweeps = top, target, 1
        self._shift, self._estimate = math.nan, 1.0
        # These describe the present sweep. Its shift is p = top / cosh(depth), and has had `_uses` steps.
        self._depth, self._accuracy, self._uses = 0.0, target, 0
        # This list holds the estimate before each shift that the sweep has taken from `locate`.
        self._at_bottom: list[float] = []

    def next(
        self,
        estimate: float,
        nearby: float,
        ritz_values: Floats,
        locate: Callable[[], Remainder],
        change_cost: float,
    ) -> float | None:
        """Return the next shift for the remainder's present `estimate`, or None when sweeps no longer help.

        `nearby` is the share of the remainder that the last shift acted on. `change_cost` is the price of a
        new shift, in solves. `ritz_values` ascend, and `locate` finds the remainder among their vectors.
        """
        before, self._estimate = self._estimate, estimate
        repeats = min(
            range(1, _MOST_REPEATS + 1), key=lambda m: (change_cost + m) / spacing(self._accuracy, m)
        )
        if self._uses and (self._uses < repeats or self._finishes_within(change_cost, before)):
            self._uses += 1
            return self._shift
        accuracy = self._accuracy / float(np.clip(_NEARBY_MARGIN * nearby, self._accuracy, 1))
        depth = self._depth + (
            spacing(accuracy, repeats) if self._depth else spacing(self._accuracy, repeats) / 2
        )
        shift, lowest = self._top / math.cosh(depth), ritz_values[0] if len(ritz_values) else 0.0
        if self._depth and (shift < lowest or self._at_bottom):
            remainder = locate()
            is_stuck = len(self._at_bottom) >= _PATIENCE and estimate > self._at_bottom[-_PATIENCE] / 2
            is_captured = remainder.shares.sum() > _CAPTURED
            if not is_stuck and (is_captured or remainder.slowest < lowest / _OVERSHOOT):
                self._at_bottom.append(estimate)
                shift = (
                    _best_shift(ritz_values, remainder.shares, repeats) if is_captured else remainder.slowest
                )
                depth = self._depth
            elif shift < lowest / _OVERSHOOT:
                if self._sweeps == _MOST_SWEEPS:
                    return None
                self._top *= _RAISE
                self._begin_sweep(estimate)
                return self.next(estimate, nearby, ritz_values, locate, change_cost)
        self._depth, self._shift, self._uses, self.distinct = depth, shift, 1, self.distinct + 1
        return shift

    def _begin_sweep(self, estimate: float) -> None:
        """Start again from the top, spaced for the reduction from `estimate` to the target."""
        self._sweeps += 1
        self._depth, self._accuracy, self._uses = 0.0, self._target / estimate, 0
        self._at_bottom = []

    def _finishes_within(self, solves: float, before: float) -> bool:
        """Say whether `solves` more steps with this shift would reach the target, at half its last rate.

        `before` is the estimate before the last step.
        """
        return math.log(self._estimate / self._target) < solves * math.log(before / self._estimate) / 2


def _best_shift(values: Floats, shares: Floats, repeats: int) -> float:
    """Return the p that minimises Σ share·((λ − p)/(λ + p))^(2·repeats) over the Ritz `values` λ.

    The candidates are the values and the geometric means of neighbouring ones.
    """
    candidates = np.concatenate([values, np.sqrt(values[1:]) * np.sqrt(values[:-1])])[:, None]
    left = ((values - candidates) / (values + candidates)) ** (2 * repeats) @ shares
    return float(candidates[np.argmin(left), 0])
