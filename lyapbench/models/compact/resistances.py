"""The steady resistance of each port of a compact model: the limit of its own step response."""

from typing import NamedTuple

import numpy as np

from lyapbench.arrays import Floats
from lyapbench.models.compact.model import CompactModel


class Resistances(NamedTuple):
    """A value is infinite on an insulated body. `is_late` marks those reached after the last time."""

    values: Floats
    is_late: np.ndarray


def steady_resistances(model: CompactModel) -> Resistances:
    """Return the resistances of a model without films, for its inputs and then for its sensors."""
    stiffnesses, capacities, _ = model._modes
    holds, squares = stiffnesses > 0, model._loads**2
    terms = squares[holds] / stiffnesses[holds, None]
    values = np.where(squares[~holds].any(axis=0), np.inf, terms.sum(axis=0))
    with np.errstate(divide="ignore"):
        unsettled = np.exp(-model.times[1] * stiffnesses[holds] / capacities[holds]) @ terms
    return Resistances(values, unsettled > model.tol * values)
