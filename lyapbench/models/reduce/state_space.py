"""How well a reduced model serves in time: from when its step responses are right, and its steady fields."""

import math

import numpy as np

from lyapbench.arrays import Floats
from lyapbench.models.small import ModalModel, StateSpace, logarithmic_grid, step_weights

ACCURATE = 1e-2  # A step response or a field with this relative error counts as right.
_TIMES_PER_DECADE = 8
_MARGIN = 30  # The times pass the shortest and the longest time constant by this factor.


def accurate_from(full: ModalModel, reduced: StateSpace, feedthrough: Floats) -> float:
    """Return the time from which every step response of `reduced` is off by at most ACCURATE·√(zᵢzⱼ).

    The time is 0 if that holds at all sampled times, and infinite if it fails at the last. zₐ is port a's own
    step response in the `full` model, plus its entry of `feedthrough`, which lists the inputs and then the
    outputs.
    """
    rates, B, C = full
    times = logarithmic_grid(1 / (_MARGIN * rates[-1]), _MARGIN / rates[0], _TIMES_PER_DECADE)
    weights = step_weights(rates, np.ones(len(rates)), times)
    own = weights @ np.hstack([B, C.T]) ** 2 + feedthrough
    roots = np.sqrt(own[:, B.shape[1] :, None] * own[:, None, : B.shape[1]])
    errors = np.abs(reduced.step_response(times) - np.array([C * row @ B for row in weights]))
    wrong = np.flatnonzero(~np.all(errors <= ACCURATE * roots, axis=(1, 2)))
    return float(np.append(times, math.inf)[wrong[-1] + 1]) if len(wrong) else 0.0


def field_error(full: ModalModel, reduced: StateSpace, states: Floats) -> float:
    """Return the worst relative error of an input's steady field in the `reduced` model, in E's norm.

    Column j of `states` is the reduced state j in the modes of `full`, which are orthonormal in E.
    """
    exact = full.B / full.rates[:, None]
    errors = np.linalg.norm(states @ np.linalg.solve(-reduced.A, reduced.B) - exact, axis=0)
    sizes = np.linalg.norm(exact, axis=0)
    return float(np.max(errors[sizes > 0] / sizes[sizes > 0], initial=0))
