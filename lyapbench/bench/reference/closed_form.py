"""The Laplacians' X = ∫ e^(−tA) c cᵀ e^(−tA) dt, to rounding and without a solver.

The load is a product of one profile for each axis, and so is e^(−tA)c. Sines diagonalise each axis.
"""

import math
from functools import reduce

import numpy as np
from scipy.fft import dst
from scipy.linalg import khatri_rao

from lyapbench.arrays import EPSILON, Floats
from lyapbench.grading.error import resolved_directions
from lyapbench.machine.ranks import Ranks
from lyapbench.operators.laplacian import Laplacian
from lyapbench.problems.equations import laplace_problem

_STEP = 0.25  # The step is in log t. The trapezoidal rule is off by about exp(−π²/step).


def grid_factor(grid: Laplacian, ranks: Ranks, rows: slice) -> Floats:
    """Return these `rows` of a factor of X, whose columns are the array's rows. Collective."""
    values, load = _axis(grid)
    first, last = EPSILON / (grid.axes * values[-1]), -math.log(EPSILON) / (grid.axes * values[0])
    times = np.exp(np.arange(math.log(first), math.log(last), _STEP))
    profiles = dst(np.exp(-np.outer(values, times)) * load[:, None], type=1, norm="ortho", axis=0)
    weights = np.sqrt(_STEP * times)
    gram = (profiles.T @ profiles) ** grid.axes * np.outer(weights, weights)
    mixtures = ranks.from_root(lambda: resolved_directions(gram)) * weights

    layer = reduce(khatri_rao, [profiles] * (grid.axes - 1))
    first_layer, skipped = divmod(rows.start, len(layer))
    across = profiles[first_layer : math.ceil(rows.stop / len(layer))]
    factor = np.empty((len(mixtures), rows.stop - rows.start))
    for column, mixture in zip(factor, mixtures, strict=True):
        column[:] = (across * mixture @ layer.T).ravel()[skipped : skipped + len(column)]
    return factor


def grid_trace(grid: Laplacian) -> float:
    """Return trace(X) = ½cᵀA⁻¹c."""
    values, load = _axis(grid)
    layer_values = reduce(np.add.outer, [values] * (grid.axes - 1))
    layer_squares = reduce(np.multiply.outer, [load**2] * (grid.axes - 1))
    return float(load**2 @ [np.sum(layer_squares / (layer_values + value)) for value in values]) / 2


def _axis(grid: Laplacian) -> tuple[Floats, Floats]:
    """Return the ascending eigenvalues along one axis, and the load's profile in their eigenvectors."""
    angles = np.arange(1, grid.side + 1) * math.pi / (2 * grid.side + 2)
    profile = laplace_problem(1, grid.side)[1][:, 0]
    return 4 * grid.scale * np.sin(angles) ** 2, dst(profile, type=1, norm="ortho")
