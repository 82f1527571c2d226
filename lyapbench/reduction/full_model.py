"""The large model: its steady states, its Gramians, the projection on them, and the check of that.

Everything is collective, and in the pencil's order. A set of vectors is an array with one in each row.
"""

import copy
import math
from contextlib import suppress
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from lyapbench.arrays import EPSILON, Floats
from lyapbench.equation.pencil_form import PencilForm
from lyapbench.machine.ranks import collective
from lyapbench.operators.plain.pencil import BLOCK
from lyapbench.reduction.grounding import check_grounding
from lyapbench.reduction.long_vectors import Solves, images, joint_basis
from lyapbench.reduction.small_models import ModalModel, largest_gain, modes
from lyapbench.shifted.systems import MatvecsSpent, not_definite
from lyapbench.solvers.adi.adi import adi_factor
from lyapbench.solvers.request import Request
from lyapbench.solvers.solver import Solver

_CHECKS_PER_DECADE = 0.75
_CHECK_ACCURACY = 0.2  # of the solves that measure a residual; the measure errs by its square
_CHECK_VECTORS = 8  # for each load
_BETWEEN_CHECKS = 3  # √2 from |λ + iω| ≥ (λ + ω)/√2, and 2 for the frequencies that are not checked
_DEVIATIONS = 4  # of rounding, which is random


class Projection(NamedTuple):
    """The Galerkin projection on `vectors`. The columns of `modes` combine them to the model's modes."""

    vectors: Floats
    modes: Floats
    loads: Floats  # the full model's, in the modes
    model: ModalModel


class Comparison(NamedTuple):
    """The full model's transfer function at some iω, the first being zero, and a projection's distance."""

    frequencies: Floats
    responses: np.ndarray
    error: float  # at any frequency, from what the projection leaves out
    rounding: float  # and from rounding


class FullModel:
    """Eẋ = −Ax + Bu and y = Cx, where B and Cᵀ are multiples of `loads`, each with an energy of one.

    The Gramian of B and Cᵀ side by side is the sum of both Gramians, and spans what both span. So one run
    serves for both, once the strongest input and the strongest output have the same energy.
    """

    def __init__(self, request: Request, solver: Solver, B: Floats, C: Floats, accuracy: float) -> None:
        """B and Cᵀ have their columns as rows, in the equation's order. `accuracy` is the steady state's."""
        self._request, self._solver, self.capped = request, solver, False
        # The check holds this many vectors later on. Until then they spare ADI compressions.
        self.form = PencilForm(request.equation, maxmem=request.maxmem + _CHECK_VECTORS * (len(B) + len(C)))
        self._pencil, self._ranks = self.form.pencil, request.equation.ranks
        self._solves = Solves(request, self.form)

        self.ports = min(len(B), len(C))
        is_collocated = all(self._ranks.gather(np.array_equal(B, C)))
        loads = self._pencil.from_given(B if is_collocated else np.concatenate([B, C]))
        sizes = np.max(self._ranks.gather(np.abs(loads).max(axis=1, initial=0)), axis=0)
        used = np.flatnonzero(sizes)
        loads = loads[used] / sizes[used, None]
        self._doubts = check_grounding(self.form, self._pencil.to_given(loads))
        steady = self._solves.solved(0.0, loads, accuracy)
        energies = self._ranks.sum(np.einsum("ij,ij->i", loads, steady))
        if not np.all(energies > 0):
            raise not_definite()
        roots = np.sqrt(energies)[:, None]
        self._loads, self._steady = loads / roots, steady / roots
        weights = np.diag(sizes)[used] * roots
        self._inputs, self._outputs = sides = weights[:, : len(B)], weights[:, -len(C) :]
        self._strengths = np.hstack([side / side.max() for side in sides]).max(axis=1, keepdims=True)

    @property
    def notes(self) -> list[str]:
        return [*self._doubts, *self._solves.systems.notes]

    def steady_share(self) -> float:
        """The gain at s = 0, over that of sensors on the heaters."""
        gains = self._ranks.sum(self._loads @ self._steady.T)
        inputs, outputs, gain = self._inputs, self._outputs, collective(_gain)
        return gain(outputs, gains, inputs) / math.sqrt(
            gain(inputs, gains, inputs) * gain(outputs, gains, outputs)
        )

    def projection(self, goal: float) -> Projection:
        """On the steady states and the Gramians of this relative accuracy. It is definite, and so stable."""
        pencil = self._pencil
        vectors, mass = joint_basis(self.form, self._gramian_factor(goal), self._steady)
        block, image = (pencil.block(min(len(vectors), BLOCK)) for _ in range(2))
        stiffness = pencil.gram(vectors, lambda x: pencil.A.apply(x, image), block)
        self.form.equation.count(len(vectors))
        try:
            rates, mixing = collective(modes)(stiffness, mass)
        except np.linalg.LinAlgError as error:
            raise not_definite() from error
        product = collective(np.matmul)
        loads = product(mixing.T, self._ranks.sum(vectors @ self._loads.T))
        model = ModalModel(rates, product(loads, self._inputs), product(self._outputs.T, loads.T))
        return Projection(vectors, mixing, loads, model)

    def compared(self, projection: Projection) -> Comparison:
        frequencies = collective(projection.model.frequencies)(_CHECKS_PER_DECADE, 1)
        responses, errors = zip(*(self._response(projection, omega) for omega in frequencies), strict=True)
        drift = collective(lambda: largest_gain(responses - projection.model.response(frequencies)))
        # At s = 0 the response also holds what the projection leaves out, which is not rounding.
        rounding = _DEVIATIONS * max(drift() - errors[0], self._expected_rounding())
        return Comparison(frequencies, np.array(responses), _BETWEEN_CHECKS * max(errors), rounding)

    def fields(self, projection: Projection, states: Floats) -> Floats:
        """The vectors that hold these columns of modes."""
        fields = self._pencil.vectors(states.shape[1])
        self._pencil.rotate(projection.vectors, collective(np.matmul)(projection.modes, states), fields)
        return fields

    def _response(self, projection: Projection, omega: float) -> tuple[np.ndarray, float]:
        """The full model's transfer function at iω, and how far that can be from the projection's.

        States x that leave the residuals r give loadsᵀ(A + iωE)⁻¹loads = loadsᵀx + xᵀr + rᵀ(A + iωE)⁻¹r.
        The last term is all that the projection misses, and a solve with the real A + ωE bounds it.
        """
        pencil, count = self._pencil, len(self._loads)
        states = projection.loads / (projection.model.rates[:, None] + 1j * omega)
        x = self.fields(projection, np.hstack([states.real, states.imag]) if omega else states.real)
        r = -images(pencil, pencil.A, x)
        self.form.equation.count(len(x))
        r[:count] += self._loads
        if omega:
            inertia = images(pencil, pencil.E, x)
            r[:count] += omega * inertia[count:]
            r[count:] -= omega * inertia[:count]
            del inertia
        joined = np.kron([[1], [1j]], np.eye(count))[: len(x)]  # takes the rows of x to complex columns
        direct, drift = self._ranks.sum(self._loads @ x.T), self._ranks.sum(x @ r.T)
        del x
        missed = self._ranks.sum(r @ self._solves.solved(omega, r, _CHECK_ACCURACY).T)

        def on_small_matrices() -> tuple[np.ndarray, float]:
            gains = direct @ joined + joined.T @ (drift if omega else drift + missed) @ joined
            energies = (_gain(joined @ side, missed, joined @ side) for side in (self._inputs, self._outputs))
            return self._outputs.T @ gains @ self._inputs, math.prod(map(math.sqrt, energies))

        return collective(on_small_matrices)()

    def _expected_rounding(self) -> float:
        """In the steady gain, from products with A: they cancel where a body is weakly grounded."""
        squares = self._steady**2 * self.form.stiffness_diagonal
        deviations = EPSILON / 2 * np.sqrt(self._ranks.sum(squares @ squares.T))
        return collective(_gain)(self._outputs, deviations, self._inputs)

    def _gramian_factor(self, goal: float) -> Floats:
        request, pencil, loads = self._request, self._pencil, self._strengths * self._loads
        if request.matvecs_left > 0 and self._solver.name in ("auto", "adi"):
            with suppress(MatvecsSpent):
                return adi_factor(request, self.form, self._solves.systems, loads, goal)
        elif request.matvecs_left > 0:
            joint = copy.copy(request.equation)
            joint.B, joint.columns = pencil.to_given(loads).T, len(loads)
            answer = self._solver.solve(
                replace(request, equation=joint, tol=goal, max_matvecs=request.matvecs_left)
            )
            request.equation.count(joint.matvecs - request.equation.matvecs)
            self.capped = answer.capped
            return pencil.from_given(answer.factor)
        self.capped = True
        return loads[:0]


def _gain(left: np.ndarray, matrix: Floats, right: np.ndarray) -> float:
    return largest_gain(left.conj().T @ matrix @ right)
