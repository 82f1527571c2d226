"""Zolotarev's optimal poles for two real intervals. A shift is the negative of a pole."""

import math

import numpy as np
from scipy.special import ellipkm1

from lyapbench.arrays import Floats

Interval = tuple[float, float]

_NARROW = 1e-9  # An interval of this relative width has Chebyshev's points as its poles, to rounding.
_POINT = 1e-6  # A cross-ratio this close to one leaves the Möbius map without digits.
_SERIES_EXPONENT = 40  # Terms below e⁻⁴⁰ are lost to rounding.


def shifts_needed(condition: float, accuracy: float) -> int:
    """Return the k for which the bound 4·exp(−π²k / log 4κ) on the Zolotarev number reaches `accuracy`."""
    return max(1, math.ceil(math.log(4 / accuracy) * math.log(4 * condition) / math.pi**2))


def zolotarev_shifts(low: float, high: float, count: int) -> Floats:
    """Return high · dn((2j − 1)K / 2k) for j = 1 … k, with complementary modulus low/high. They descend."""
    ratio = low / high
    if ratio > 1 - _NARROW:
        return (high + low) / 2 + (high - low) / 2 * np.cos(math.pi * (np.arange(count) + 0.5) / count)
    # dn as a quotient of theta series in the complementary nome. All terms are positive, so nothing cancels.
    decay = math.pi * ellipkm1(ratio**2) / ellipkm1((1 - ratio) * (1 + ratio))
    reach = math.ceil(math.sqrt(_SERIES_EXPONENT / decay)) + 1
    terms = np.arange(-reach - 1, reach + 1)[:, None]
    arguments = np.append((np.arange(count) + 0.5) / count, 0.0)
    theta3 = np.exp(-decay * terms * (terms + arguments)).sum(axis=0)
    theta2 = np.exp(-decay * (terms + 0.5) * (terms + 0.5 + arguments)).sum(axis=0)
    quotients = theta3 / theta2
    return high * quotients[:-1] / quotients[-1]


def equivalent_condition(first: Interval, second: Interval) -> float:
    """Return the κ for which a Möbius map takes `first` and −`second` to [1, κ] and [−κ, −1]."""
    (a1, b1), (a2, b2) = first, second
    beyond_one = (b1 - a1) / (a1 + a2) * ((b2 - a2) / (b1 + b2))  # This is the cross-ratio minus one.
    return 1 + 2 * beyond_one + 2 * math.sqrt(beyond_one * (1 + beyond_one))


def mapped_shifts(first: Interval, second: Interval, count: int) -> tuple[Floats, Floats]:
    """Return the zeros in `first` and the shifts in `second` of the optimal rational function, in pairs."""
    condition = equivalent_condition(first, second)
    if condition < 1 + _POINT:  # One interval is all but a point, which its middle annihilates.
        return np.full(count, sum(first) / 2), np.full(count, sum(second) / 2)
    z = zolotarev_shifts(1, condition, count)
    above, below = np.maximum(condition - z, 0), np.maximum(z - 1, 0) * (condition + 1) / 2

    def mapped(interval: Interval, other_low: float) -> Floats:
        low, high = interval
        share = (high + other_low) / (low + other_low) * above
        return (high * below + low * share) / (below + share)

    return mapped(first, second[0]), mapped(second, first[0])
