"""The paper's Laplacians: their matrices, right-hand sides and spectra."""

import functools
import math

import numpy as np

from lyapbench.arrays import Floats
from lyapbench.machine.ranks import ALONE, Ranks
from lyapbench.operators.laplacian import Laplacian
from lyapbench.solvers.zolotarev import Interval


def grid_side(axes: int, N: int) -> int:
    """Return the largest side with side^axes ≤ N."""
    side = round(N ** (1 / axes))
    return side - (side**axes > N)


def laplace_spectrum(axes: int, side: int) -> Interval:
    """Return the exact (λmin, λmax) of the Laplacian on a grid of `side` points along each of its `axes`."""
    angle, scale = math.pi / (2 * side + 2), 4 * axes * _laplace_scale(axes, side)
    low, high = sorted([scale * math.sin(angle) ** 2, scale * math.cos(angle) ** 2])
    return low, high


def laplace_problem(axes: int, side: int, ranks: Ranks = ALONE) -> tuple[Laplacian, Floats]:
    """Return A and this rank's rows of c, a product of Gaussians.

    The paper divides A by ‖c‖² and c by ‖c‖.
    """
    profile, layers = _gaussian(side) / math.hypot(*_gaussian(side)), ranks.block(side)
    c = functools.reduce(np.multiply.outer, [profile[layers.start : layers.stop]] + [profile] * (axes - 1))
    return Laplacian(axes, side, _laplace_scale(axes, side)), c.reshape(-1, 1)


def _gaussian(side: int) -> Floats:
    # math.exp, because NumPy's vectorised one rounds differently on unlike processors.
    return math.sqrt(2 / math.pi) * np.array(
        [math.exp(-2 * (i / (side + 1) - 0.5) ** 2) for i in range(1, side + 1)]
    )


def _laplace_scale(axes: int, side: int) -> float:
    return (side + 1) ** 2 / math.hypot(*_gaussian(side)) ** (2 * axes)
