"""The ends of the spectrum of (A, E), without E⁻¹. Collective."""

import math

import numpy as np

from lyapbench.equation.pencil_form import PencilForm
from lyapbench.operators.conjugate_gradients import ConjugateGradients, NegativeCurvature, Preconditioner
from lyapbench.shifted.systems import NotDefinite, ShiftedSystems

_STEPS = 10
_MARGIN = 1.1  # Ten steps come within this factor of the top of the spectrum.
# The A of an insulated body is singular, and conjugate gradients would break down on its null space. So a
# model's A is shifted by this fraction of its largest aᵢᵢ/eᵢᵢ, which is far within the margin.
_SHIFT_FOR_MODELS = 1e-6
_INVERSE_ITERATIONS = 2
_INVERSE_ACCURACY = 0.03


def largest_eigenvalue(form: PencilForm, systems: ShiftedSystems) -> float:
    """Estimate λmax(A, E) from above, as λmax(A, diag E) / λmin(E, diag E).

    `systems` counts the products with A.
    """
    pencil, mass = form.pencil, form.mass
    systems.spend(_STEPS + form.probes)
    # A graded mesh has few stiff unknowns, so the start is weighted towards them.
    stiffness = form.stiffness_diagonal * mass.weights
    stiffest = max(pencil.ranks.gather(stiffness[: pencil.rows].max(initial=0)))
    start = pencil.random_block(np.sqrt(mass.diagonal) * stiffness / stiffest)
    matrix = pencil.shifted(_SHIFT_FOR_MODELS * stiffest) if form.equation.is_model else pencil.A
    iteration = ConjugateGradients(pencil, mass.weights, 1)
    iteration.start(matrix, Preconditioner(mass.weights), start, pencil.block(1), False)
    try:
        return _MARGIN * iteration.ritz_interval(_STEPS, 1e-8)[1] / mass.low
    except NegativeCurvature as error:
        raise NotDefinite from error


def smallest_eigenvalue(form: PencilForm, systems: ShiftedSystems) -> float:
    """Estimate λmin(A, E) from above, by inverse iteration on a positive vector.

    `systems` does the solves, which are left out of its count `solves`.
    """
    pencil, mass = form.pencil, form.mass
    load, x = np.abs(pencil.random_block(mass.diagonal)), pencil.block(1)
    for _ in range(_INVERSE_ITERATIONS):
        systems.solve(0.0, load, x, 1 / (_INVERSE_ACCURACY**2 * pencil.dots(load, load, mass.weights)))
        size = max(pencil.ranks.gather(np.abs(x).max(initial=0)))
        x /= size
        energy = pencil.dots(x, load)[0] / size
        pencil.E.apply(x, load)
    systems.solves -= _INVERSE_ITERATIONS
    quotient = energy / pencil.dots(x, load)[0]
    if not 0 < quotient < math.inf:
        raise NotDefinite
    return float(quotient)
