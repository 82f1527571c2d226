"""The true residual of a factored solution, by a QR factorisation of [EZ, AZ, B] for each side.

A `Side` is in the standard form, where E = I. An `ImagedFactor` has a diagonal E, and serves where the
residual is not symmetric in the inner product of E: for a Sylvester equation, and for rows that were scaled
to make A symmetric. Its products with A have more bits, unless A is a function.

A factor's rows are the columns of Z. Whatever takes a `Side`, an operator or an equation is collective.
"""

import math
from typing import NamedTuple

import numpy as np
from scipy.linalg import svd

from lyapbench.arrays import EPSILON, Floats, frobenius_norm
from lyapbench.equation.equation import Equation
from lyapbench.equation.pencil_form import PencilForm
from lyapbench.grading.products import stiffness_product, sum_error
from lyapbench.grading.rank import accurate_rank, with_grader_margin
from lyapbench.grading.residual import Residual
from lyapbench.machine.ranks import collective
from lyapbench.operators.base import Operator
from lyapbench.operators.workspaces.plain import Workspace


class Side(NamedTuple):
    """One side of the residual A₁LRᵀ + LRᵀA₂ − C₁C₂ᵀ: either A₁, L and C₁, or A₂, R and C₂.

    Here L and R are the two factors of the solution LRᵀ. A Lyapunov equation has the same side twice.
    """

    operator: Operator
    factor: Floats
    columns: Floats  # The rows of this array are the columns of C.


def fits_twice(rank: int, maxmem: float) -> bool:
    """Say whether Z and AZ fit side by side in the room that a workspace of maxmem + 2 vectors has left."""
    return 2 * rank <= maxmem + 2


def residuals_by_rank(left: Side, right: Side) -> Floats:
    """Return the residual of the first 0, 1, …, r columns, relative to ‖C₁C₂ᵀ‖_F.

    It holds r more vectors for each side.
    """
    triangle = _triangle(left)
    right_triangle = triangle if right is left else _triangle(right)
    return collective(small_residuals)(triangle, right_triangle, len(left.factor))


def _triangle(side: Side) -> Floats:
    """Return the triangular factor of [Z, AZ, C] for this side."""
    images = np.empty_like(side.factor)
    for column, image in zip(side.factor, images, strict=True):
        side.operator.apply(column, image)
    return side.operator.workspace(0).triangular_factor([*side.factor, *images, *side.columns])


def small_residuals(left: Floats, right: Floats, rank: int) -> Floats:
    """Return what `residuals_by_rank` does, from [Z, AZ, C] of each side in any orthonormal basis.

    `left` and `right` hold those coordinates as columns, and Z has `rank` columns.
    """
    residual = -left[:, 2 * rank :] @ right[:, 2 * rank :].T
    scale = np.abs(residual).max()
    residual /= scale
    norms = [np.linalg.norm(residual)]
    for column in range(rank):
        residual += left[:, [column, rank + column]] @ (right[:, [rank + column, column]].T / scale)
        norms.append(np.linalg.norm(residual))
    return np.array(norms) / norms[0]


def lean_products(rank: int) -> int:
    """Return the most products that `lean_residual` takes."""
    return 3 * rank + 1


def lean_residual(left: Side, right: Side, rank: int) -> float:
    """Return the residual of the first `rank` columns relative to ‖C₁C₂ᵀ‖_F, where each C has one column.

    It holds only three more vectors, but takes three times the products.
    With V an orthonormal basis of the right factor's span, it adds up ‖residual·V‖² and ‖residual·V⊥‖².
    """
    (A1, L, (c1,)), (A2, R, (c2,)) = left, right
    L, R, total = L[:rank], R[:rank], A1.ranks.sum
    triangle = A1.workspace(0).triangular_factor([*L, c1])
    right_triangle = triangle if right is left else A2.workspace(0).triangular_factor([*R, c2])
    to_basis = collective(orthonormaliser)(right_triangle[:-1, :-1], math.sqrt(EPSILON))
    coordinates = right_triangle[:-1, :-1] @ to_basis
    along, of_c = right_triangle[:-1, :-1].T @ coordinates, right_triangle[:-1, -1] @ coordinates
    squares = 0.0
    image = np.empty(A2.rows)
    coupled = np.zeros((len(R), to_basis.shape[1]))  # This will be RᵀA₂V.
    for weights in triangle:
        A2.apply(weights[:-1] @ R, image)
        image -= weights[-1] * c2
        inside = total(R @ image) @ to_basis
        image -= (to_basis @ inside) @ R
        squares += float(image @ image)
    for column in range(len(R)):
        A2.apply(R[column], image)
        coupled[column] = total(R @ image) @ to_basis
    image = np.empty(A1.rows)
    for column in range(to_basis.shape[1]):
        A1.apply(along[:, column] @ L, image)
        image += coupled[:, column] @ L
        image -= of_c[column] * c1
        squares += float(image @ image)
    return (
        math.sqrt(A1.ranks.total(squares)) / math.hypot(*triangle[:, -1]) / math.hypot(*right_triangle[:, -1])
    )


def orthonormaliser(triangle: Floats, unresolved: float) -> Floats:
    """Return T for which the columns of Z·T are an orthonormal basis, given Z's triangular factor.

    With Z's columns scaled to length one, directions whose singular value is below `unresolved` times the
    largest are left out.
    """
    norms = np.linalg.norm(triangle, axis=0)
    _, values, vt = svd(triangle / norms)
    kept = values > unresolved * values.max(initial=0)
    return vt[kept].T / values[kept] / norms[:, None]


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
