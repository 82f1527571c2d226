"""The error that rounding has left in a factor, measured within its own span.

Rounding changes A by about ε‖A‖, and so the slowest modes of X by anything up to ε·κ. Those modes lie in the
span of the factor, where the equation is small, and products with more bits give its residual.
"""

from typing import NamedTuple

from lyapbench.arrays import Floats, frobenius_norm
from lyapbench.equation.pencil_form import PencilForm
from lyapbench.grading.products import mass_product, stiffness_product
from lyapbench.grading.projected import modal_error, ritz_pairs
from lyapbench.machine.ranks import collective


class Projected(NamedTuple):
    """The matrices ZᵀAZ, ZᵀEZ and ZᵀB."""

    stiffness: Floats
    mass: Floats
    loads: Floats


def projected(form: PencilForm, factor: Floats) -> Projected:
    """Project the equation on a factor that is in the equation's order. Collective."""
    pencil = form.pencil
    factor = pencil.adopted(factor)
    stiffness = pencil.gram(factor, stiffness_product(form, careful=True), form.batch)
    mass = pencil.gram(factor, mass_product(form, careful=True), form.batch)
    return Projected(stiffness, mass, pencil.products(factor, form.loads))


@collective
def measured_error(left: Projected, right: Projected, triangle: Floats | None = None) -> float:
    """Return the error of X that shows in the factors' span, relative to ‖X‖. Collective.

    `left` and `right` are the projections of the equation's two sides. A Lyapunov equation has the same
    twice. The norm is that of E, or the one in which the factor has this `triangle` of a QR factorisation.
    """
    left_pairs, right_pairs = ritz_pairs(left.stiffness, left.mass), ritz_pairs(right.stiffness, right.mass)
    residual = left.stiffness @ right.mass + left.mass @ right.stiffness - left.loads @ right.loads.T
    if triangle is not None:
        modes = triangle @ left_pairs.vectors
        error = modes @ modal_error(residual, left_pairs, right_pairs) @ modes.T
        return frobenius_norm(error) / frobenius_norm(triangle @ triangle.T)
    X = (left_pairs.vectors.T @ left.mass) @ (right.mass @ right_pairs.vectors)
    return frobenius_norm(modal_error(residual, left_pairs, right_pairs)) / frobenius_norm(X)
