"""Decides when the projected equation is next solved. A check costs time, and a late one wastes steps."""

import math

FIRST_STEPS = 8  # The first check comes after this many steps, which solve an equation with few eigenvalues.
# Each pair (d, g) allows a gap of min(steps/d, g) between checks, and the longest counts. So a long run
# overshoots by 5% at most.
_LONGEST_GAPS = ((2, 64), (8, 256), (20, math.inf))
_SHORTEST_GAP = 2  # A shorter gap would mislead, as the estimate zigzags from one step to the next.
_SHORTEST_DIVISOR = 100  # The gap is at least steps/100, since saving 1% of the steps is not worth a check.
# The rate of convergence fluctuates, so it is taken over the last tenth of the steps at least.
_RATE_BASELINE = 0.9
_CAUTION = 2  # Convergence speeds up, so the next check comes after half of the predicted steps.
_NEAR = 10  # An estimate that has stalled within this factor of the target can meet it at any step.
_NEAR_DIVISOR = 4  # Such an estimate is checked this many times more often.


def steps_to_next_check(checks: list[tuple[int, float]], target: float) -> int:
    """Return how many steps to take before the next check, from the rate at which the estimate falls.

    `checks` holds the steps and the estimate of every check so far, and `target` is what the estimate must
    reach.
    """
    steps, estimate = checks[-1]
    longest = int(max(FIRST_STEPS, *(min(steps // divisor, gap) for divisor, gap in _LONGEST_GAPS)))
    earlier = [check for check in checks if check[0] <= _RATE_BASELINE * steps]
    if not earlier or earlier[-1][1] <= estimate:
        return longest if estimate > _NEAR * target else longest // _NEAR_DIVISOR
    rate = math.log(earlier[-1][1] / estimate) / (steps - earlier[-1][0])
    predicted = math.ceil(math.log(estimate / target) / rate / _CAUTION)
    return min(max(predicted, steps // _SHORTEST_DIVISOR, _SHORTEST_GAP), longest)
