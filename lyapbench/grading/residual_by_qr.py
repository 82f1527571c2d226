"""The true residual of a factored solution, without an N×N matrix. A factor's rows are the columns of Z.

The functions that take a `Side` or an operator are collective.
"""

import math
from typing import NamedTuple

import numpy as np
from scipy.linalg import svd

from lyapbench.arrays import EPSILON, Floats
from lyapbench.machine.ranks import collective
from lyapbench.operators.base import Operator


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
