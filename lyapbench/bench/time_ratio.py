"""The ratio of two solvers' times, with its uncertainty. A race and a table judge by the same one."""

import math
import statistics
from collections.abc import Sequence
from typing import NamedTuple

from scipy.special import stdtrit

_CONFIDENCE = 0.95
_WIDEST = 1e6  # An uncertainty beyond this factor says nothing more.


class TimeRatio(NamedTuple):
    """The confidence interval runs from `value / margin` to `value * margin`. One sample gives none."""

    value: float
    margin: float | None = None


def paired_ratio(numerators: Sequence[float], denominators: Sequence[float]) -> TimeRatio:
    """Return the geometric mean of the ratios in each turn, with Student's interval for their logarithms.

    A slow spell of the machine cancels within a turn. Without two whole turns, this is the medians' ratio.
    """
    turns = zip(numerators, denominators, strict=False)  # One solver may have left the race earlier.
    logarithms = [math.log(one) - math.log(other) for one, other in turns if min(one, other) > 0]
    if (count := len(logarithms)) < 2:
        below = statistics.median(denominators)
        return TimeRatio(statistics.median(numerators) / below if below else math.inf)
    half_width = stdtrit(count - 1, (1 + _CONFIDENCE) / 2) * statistics.stdev(logarithms) / math.sqrt(count)
    return TimeRatio(math.exp(statistics.fmean(logarithms)), math.exp(min(half_width, math.log(_WIDEST))))
