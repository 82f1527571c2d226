"""The error that rounding has left in a factor, measured within its own span. Collective.

Rounding changes A by about ε‖A‖, and so the slowest modes of X by anything up to ε·κ. Those modes lie in the
span of the factor, where the equation is small, and products with more bits give its residual.
"""

import math
from typing import NamedTuple

import numpy as np

from lyapbench.arrays import EPSILON, Floats
from lyapbench.equation.pencil_form import PencilForm
from lyapbench.grading.products import mass_product, stiffness_product
from lyapbench.machine.ranks import collective

_UNRESOLVED = 1e-10  # of the Gram matrix of columns of length one


class Projected(NamedTuple):
    """ZᵀAZ, ZᵀEZ and ZᵀB."""

    stiffness: Floats
    mass: Floats
    loads: Floats


def projected(form: PencilForm, factor: Floats) -> Projected:
    """`factor` is in the equation's order, and its columns descend."""
    pencil = form.pencil
    factor = pencil.from_given(factor) if pencil.compiled else factor
    block, image = pencil.block(form.batch), pencil.block(form.batch)
    A, E = stiffness_product(form, careful=True), mass_product(form, careful=True)
    stiffness = pencil.gram(factor, lambda x: A.apply(x, image), block)
    mass = pencil.gram(factor, lambda x: E.apply(x, image), block)
    return Projected(stiffness, mass, pencil.ranks.sum(factor @ form.loads.T))


@collective
def measured_error(left: Projected, right: Projected) -> float:
    """Relative to X. A Lyapunov equation has the same side twice."""
    (left_values, left_modes), (right_values, right_modes) = _ritz_pairs(left), _ritz_pairs(right)
    residual = left.stiffness @ right.mass + left.mass @ right.stiffness - left.loads @ right.loads.T
    error = left_modes.T @ residual @ right_modes / np.add.outer(left_values, right_values)
    X = (left_modes.T @ left.mass) @ (right.mass @ right_modes)
    return math.hypot(*error.ravel()) / math.hypot(*X.ravel())


def _ritz_pairs(side: Projected) -> tuple[Floats, Floats]:
    lengths = np.sqrt(np.diag(side.mass))
    sizes, directions = np.linalg.eigh(side.mass / lengths / lengths[:, None])
    resolved = sizes > _UNRESOLVED * sizes[-1]
    basis = directions[:, resolved] / np.sqrt(sizes[resolved]) / lengths[:, None]
    values, vectors = np.linalg.eigh(basis.T @ side.stiffness @ basis)
    return np.maximum(values, EPSILON * values[-1]), basis @ vectors
