"""The relative error ‖Lᵀ(X − ZZᵀ)L‖_F / ‖LᵀXL‖_F for E = LLᵀ, from a factor of X and products with E.

An array `factor` holds the columns of Z as its rows. The functions that take an equation are collective.

Rounding changes A by about ε‖A‖, and so the slowest modes of X by anything up to ε·κ. Those modes lie in the
span of the factor, where the equation is small. So that part of the error is measured there, from a residual
whose products have more bits.

In the Ritz vectors of that span, with the Ritz values θ, a residual R stands for the error Rᵢⱼ / (θᵢ + θⱼ) in
X, which a small residual can hide.
"""

import math
from typing import NamedTuple

import numpy as np
from scipy.linalg import cholesky, solve_triangular, svd

from lyapbench.arrays import EPSILON, Floats, frobenius_norm
from lyapbench.equation.equation import Equation
from lyapbench.equation.pencil_form import PencilForm
from lyapbench.grading.products import mass_product, stiffness_product
from lyapbench.machine.ranks import collective
from lyapbench.operators.build import product_operator
from lyapbench.operators.plain.pencil import BLOCK, Pencil, block_matrix

# By default, a direction is left out if its eigenvalue in the Gram matrix of the normalised vectors is below
# this fraction of the largest.
_UNRESOLVED = 1e-10
_EIGH_CONDITION = 1e12  # Up to this ratio of Ritz values, `eigh` gives the smallest to four digits.

_ROUNDED = 16 * EPSILON  # An eigenvalue of a Gram matrix below this share of the largest is rounding.


class RitzPairs(NamedTuple):
    """The ascending Ritz values on vectors V. The Ritz vectors are V·`vectors`, and have norm one in E."""

    values: Floats
    vectors: Floats


def ritz_pairs(stiffness: Floats, mass: Floats | None, unresolved: float = _UNRESOLVED) -> RitzPairs:
    """Return the Ritz pairs for `stiffness` = VᵀAV and `mass` = VᵀEV, where None is the identity.

    The vectors V may be dependent. Directions below the fraction `unresolved` of their Gram matrix are left
    out.
    """
    if mass is not None:
        lengths = np.sqrt(np.diag(mass))
        scale = np.divide(1, lengths, out=np.zeros(len(lengths)), where=lengths > 0)
        sizes, directions = np.linalg.eigh(mass * scale * scale[:, None])
        resolved = sizes > unresolved * sizes[-1]
        basis = scale[:, None] * directions[:, resolved] / np.sqrt(sizes[resolved])
        values, vectors = ritz_pairs(basis.T @ stiffness @ basis, None)
        return RitzPairs(values, basis @ vectors)
    values, vectors = np.linalg.eigh(stiffness)
    lengths = np.sqrt(np.abs(np.diag(stiffness)))
    if not (len(values) and lengths.all()) or values[-1] < _EIGH_CONDITION * values[0]:
        return RitzPairs(values, vectors)
    # The singular values of a root keep the small eigenvalues of a graded matrix.
    sizes, directions = np.linalg.eigh(stiffness / lengths / lengths[:, None])
    _, roots, modes = svd(np.sqrt(np.maximum(sizes, EPSILON))[:, None] * directions.T * lengths)
    return RitzPairs(roots[::-1] ** 2, modes[::-1].T)


def modal_error(residual: Floats, left: RitzPairs, right: RitzPairs) -> Floats:
    """Return Rᵢⱼ / (θᵢ + θⱼ), where R is the projected `residual` in the Ritz vectors.

    `left` and `right` are the Ritz pairs of the equation's two sides. A Lyapunov equation has the same twice.
    """
    return left.vectors.T @ residual @ right.vectors / np.add.outer(left.values, right.values)


def error_in_span(stiffness: Floats, core: Floats, sigma: Floats, outside: float) -> float:
    """Return the error of X that shows in the span of Z = VΣ, relative to ‖X‖, where VᵀEV = I.

    `stiffness` is ZᵀAZ, `core` is the projected residual VᵀRV, and `sigma` is the descending diagonal of Σ.

    A Ritz value is uncertain by its vector's residual. The norm of the residual `outside` the span stands for
    that, and is added to each value after division by σ₁².
    """
    if not (len(sigma) and np.isfinite(stiffness).all() and np.diag(stiffness).all()):
        return 0.0
    pairs = ritz_pairs(stiffness / sigma / sigma[:, None], None)
    pairs = pairs._replace(values=pairs.values + outside / sigma[0] / sigma[0])
    error = modal_error(core / sigma[0] / sigma[0], pairs, pairs)
    return frobenius_norm(error) / frobenius_norm((sigma / sigma[0]) ** 2)


class Exact(NamedTuple):
    """A reference solution X = YYᵀ. Its `factor` is Y = Q·triangle, where QᵀEQ = I."""

    factor: Floats
    triangle: Floats

    @property
    def norm(self) -> float:
        """The norm ‖LᵀXL‖_F of the solution."""
        return math.hypot(*(self.triangle @ self.triangle.T).ravel())

    @property
    def trace(self) -> float:
        """The trace of EX."""
        return float(np.sum(self.triangle**2))


def as_exact(equation: Equation, factor: Floats) -> Exact:
    """Return the reference solution with this `factor`, which is overwritten.

    Its columns are first made nearly orthogonal, since only those get an accurate triangle.
    """
    gram, from_root = _mass_products(equation, factor, factor), equation.ranks.from_root
    rotation = from_root(lambda: resolved_directions(gram))
    pencil = Pencil(None, None, equation.rows, equation.threads)
    factor = pencil.rotate(factor, rotation.T, factor[: len(rotation)])
    gram = _mass_products(equation, factor, factor)
    return Exact(factor, from_root(lambda: cholesky(gram)))


def resolved_directions(gram: Floats) -> Floats:
    """Return, as rows, the eigenvectors of the Gram matrix ZᵀEZ whose eigenvalues are above rounding."""
    values, directions = np.linalg.eigh(gram)
    return directions.T[values > _ROUNDED * values[-1]]


def relative_error(equation: Equation, exact: Exact, factor: Floats) -> float:
    """Return ‖Lᵀ(YYᵀ − ZZᵀ)L‖_F / ‖LᵀYYᵀL‖_F for the `exact` factor Y, the `factor` Z and E = LLᵀ.

    A formula in the Gram matrices of Y and Z would cancel at 1e-8. So Z is split into Q·along + rest, where
    QᵀE·rest = 0. The difference then has one block within Q's span, one outside, and two across.
    """
    Y, triangle = exact
    along = solve_triangular(triangle, _mass_products(equation, Y, factor), trans="T", check_finite=False)
    rest = -solve_triangular(triangle, along, check_finite=False).T @ Y
    rest += factor
    outside = _mass_products(equation, rest, rest) / exact.norm
    within = (triangle @ triangle.T - along @ along.T) / exact.norm
    across = abs(np.sum(along @ outside * along)) / exact.norm
    return math.sqrt(np.sum(within**2) + 2 * across + np.sum(outside**2))


def trace_error(equation: Equation, exact: Exact, trace: float) -> float:
    """Return how far the reference is from this `trace` of EX, relative to X. This E has any scaled rows."""
    if equation.row_scales is None:
        return abs(exact.trace - trace) / exact.norm
    gram = exact.factor * equation.E.diagonal() @ exact.factor.T
    return float(abs(np.trace(gram) - trace) / np.linalg.norm(gram))


def _mass_products(equation: Equation, left: Floats, right: Floats) -> Floats:
    """Return UᵀEV, where the rows of `left` and `right` are the columns of U and V.

    E is the caller's, without any scaling of its rows.
    """
    if equation.row_scales is not None:
        return left @ (right * (equation.E.diagonal() / equation.row_scales)).T
    if equation.E is None:
        return equation.ranks.sum(left @ right.T)
    mass = block_matrix(product_operator(equation.E, "plain", equation.threads, equation.ranks))
    products = np.empty((len(left), len(right)))
    for start in range(0, len(right), BLOCK):
        batch = slice(start, start + BLOCK)
        products[:, batch] = left @ mass.product(right[batch].T)
    return equation.ranks.sum(products)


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
