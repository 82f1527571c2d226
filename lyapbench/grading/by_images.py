"""The residual of factors with a diagonal E, by a QR factorisation of [EZ, AZ, B] for each side.

That serves where the residual is not symmetric in the inner product of E: for a Sylvester equation, and for
rows that were scaled to make A symmetric. The products with A have more bits, unless A is a function.
Everything here is collective.
"""

import math
from typing import NamedTuple

import numpy as np

from lyapbench.arrays import EPSILON, Floats, frobenius_norm
from lyapbench.equation.equation import Equation
from lyapbench.equation.pencil_form import PencilForm
from lyapbench.grading.products import stiffness_product, sum_error
from lyapbench.grading.rank import accurate_rank, with_grader_margin
from lyapbench.grading.residual import Residual
from lyapbench.grading.residual_by_qr import small_residuals
from lyapbench.machine.ranks import collective
from lyapbench.operators.workspaces.plain import Workspace


class _Coordinates(NamedTuple):
    """The columns of [EZ, AZ, B] in an orthonormal basis, with weighted rows and without.

    `errors` bounds the rounding of the weighted columns of AZ.
    """

    weighted: Floats
    unweighted: Floats
    errors: Floats


class ImagedFactor:
    """A factor, or the two of a Sylvester equation, to be graded in the variables of the caller.

    Each of the `sides` is an equation and its factor, whose columns descend in length.
    """

    def __init__(self, *sides: tuple[Equation, Floats]) -> None:
        self._sides, self.factor = sides, sides[0][1]

    def check(self, tol: float, least: int, shorten: bool, products: float | None) -> tuple[int, Residual]:
        """Return the rank that `grade` describes, and the residual at that rank. No product is counted."""
        sides, count = [_coordinates(*side) for side in self._sides], len(self.factor)
        left, right, target = sides[0], sides[-1], with_grader_margin(tol)
        weighted = collective(small_residuals)(left.weighted, right.weighted, count)
        rounding = collective(_rounding)(left, right, max(equation.size for equation, _ in self._sides))
        bounds = weighted + rounding
        rank = accurate_rank(bounds, target, least) if shorten else count
        unweighted = collective(small_residuals)(left.unweighted, right.unweighted, count)
        return rank, Residual(float(weighted[rank]), rounding, float(unweighted[rank]))


def _coordinates(equation: Equation, factor: Floats) -> _Coordinates:
    form = PencilForm(equation, in_place=True, batch=1)
    pencil, A, block = form.pencil, stiffness_product(form, careful=True), form.pencil.block(1)
    images, errors = np.empty_like(factor), np.zeros(len(factor))
    for batch in pencil.packed(factor, block):
        pencil.unpack(A.apply(block, np.empty_like(block)), images[batch])
        errors[batch] = A.error(block)
    triangle = Workspace(equation.rows, 0, 1, equation.ranks).triangular_factor
    if (scales := equation.row_scales) is None:
        unweighted = triangle([*factor, *images, *form.loads])
        return _Coordinates(unweighted, unweighted, errors)
    columns = np.vstack([factor * form.mass.diagonal, images, form.loads]) / scales
    unweighted = triangle(list(columns))
    weights = np.sqrt(scales * form.mass.weights)
    # The caller's A differs from this one by the rounding of the scales, which come from their logarithms.
    unit = EPSILON * (1 + math.log10(scales.max() / scales.min()) / 3)
    rounded = unit * np.linalg.norm((abs(equation.A) @ np.abs(factor).T).T * (weights / scales), axis=1)
    errors = errors / math.sqrt(scales.min()) + rounded
    return _Coordinates(triangle(list(columns * weights)), unweighted, errors)


def _rounding(left: _Coordinates, right: _Coordinates, rows: int) -> float:
    """Bound what the products and the factorisations, of so many `rows`, can change in the residual."""
    count, total = len(left.errors), 0.0
    for side, other in (left, right), (right, left):
        images = np.linalg.norm(side.weighted[:, count : 2 * count], axis=0)
        total += (side.errors + sum_error(rows) * images) @ np.linalg.norm(other.weighted[:, :count], axis=0)
    return float(total) / frobenius_norm(left.weighted[:, 2 * count :] @ right.weighted[:, 2 * count :].T)
