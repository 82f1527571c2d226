"""When `adaptive` next solves its projected equation. A check costs time, and a late one wastes steps."""

import math

FIRST_STEPS = 8  # enough for an equation with a few eigenvalues, and too few to be worth a check before
# The gap grows with the steps taken, as (their divisor, the longest such gap). A long run overshoots by 5%.
_LONGEST_GAPS = ((2, 64), (8, 256), (20, math.inf))
_SHORTEST_GAP = 2  # the estimate often zigzags from one step to the next
_SHORTEST_DIVISOR = 100  # to save 1% of the steps is not worth a check
_RATE_BASELINE = 0.9  # the rate is taken over the last tenth of the steps at least, since it fluctuates
_CAUTION = 2  # convergence speeds up, so go half of the way that the rate predicts
_NEAR = 10  # times the aim; a stalled estimate this close can drop below it at any step,
_NEAR_DIVISOR = 4  # so it is checked this much more often


def steps_to_next_check(checks: list[tuple[int, float]], aim: float) -> int:
    """`checks` holds the steps and the estimate of every check so far."""
    steps, estimate = checks[-1]
    longest = int(max(FIRST_STEPS, *(min(steps // divisor, gap) for divisor, gap in _LONGEST_GAPS)))
    earlier = [check for check in checks if check[0] <= _RATE_BASELINE * steps]
    if not earlier or earlier[-1][1] <= estimate:
        return longest if estimate > _NEAR * aim else longest // _NEAR_DIVISOR
    rate = math.log(earlier[-1][1] / estimate) / (steps - earlier[-1][0])
    predicted = math.ceil(math.log(estimate / aim) / rate / _CAUTION)
    return min(max(predicted, steps // _SHORTEST_DIVISOR, _SHORTEST_GAP), longest)
