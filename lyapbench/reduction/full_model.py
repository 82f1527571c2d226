"""The work on long vectors: the steady state, the Gramians, the projection on them, and its check.

Everything is collective, and in the pencil's order. A set of vectors is an array with one in each row.
"""

import copy
import math
from contextlib import suppress
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from lyapbench import defaults
from lyapbench.arrays import EPSILON, Floats
from lyapbench.equation.pencil_form import PencilForm
from lyapbench.errors import InputError
from lyapbench.grading.orthogonal import orthogonalised
from lyapbench.machine import mapped_arrays
from lyapbench.machine.ranks import collective
from lyapbench.operators.plain.pencil import BLOCK, BlockMatrix
from lyapbench.reduction.grounding import require_grounded
from lyapbench.reduction.small_models import ModalModel, largest_gain, modes
from lyapbench.shifted.systems import MatvecsSpent, ShiftedSystems, not_definite
from lyapbench.solvers.adi.adi import adi_factor
from lyapbench.solvers.request import Request
from lyapbench.solvers.solver import Solver

_CHECKS_PER_DECADE = 0.75
_CHECK_ACCURACY = 0.2  # of the solves that measure a residual; the measure errs by its square
_CHECK_VECTORS = 8  # for each load
_IN_SPAN = 1e-12  # of the longest steady state: less outside the Gramians' span is rounding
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
        self._systems = self._shifted_systems(request.last_matvec)

        self.ports = min(len(B), len(C))
        is_collocated = all(self._ranks.gather(np.array_equal(B, C)))
        loads = self._pencil.from_given(B if is_collocated else np.concatenate([B, C]))
        sizes = np.max(self._ranks.gather(np.abs(loads).max(axis=1, initial=0)), axis=0)
        used = np.flatnonzero(sizes)
        loads = loads[used] / sizes[used, None]
        require_grounded(self.form, self._pencil.to_given(loads))
        steady = self._solved(0.0, loads, accuracy)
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
        return self._systems.notes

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
        vectors, mass = self._with_steady_states(*orthogonalised(self.form, self._gramian_factor(goal)))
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
        r = -self._images(pencil.A, x)
        self.form.equation.count(len(x))
        r[:count] += self._loads
        if omega:
            inertia = self._images(pencil.E, x)
            r[:count] += omega * inertia[count:]
            r[count:] -= omega * inertia[:count]
            del inertia
        joined = np.kron([[1], [1j]], np.eye(count))[: len(x)]  # takes the rows of x to complex columns
        direct, drift = self._ranks.sum(self._loads @ x.T), self._ranks.sum(x @ r.T)
        del x
        missed = self._ranks.sum(r @ self._solved(omega, r, _CHECK_ACCURACY).T)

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
                return adi_factor(request, self.form, self._systems, loads, goal)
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

    def _with_steady_states(self, factor: Floats, mass: Floats) -> tuple[Floats, Floats]:
        """Extends orthogonal vectors, which are lost, and their Gram matrix."""
        pencil, rest = self._pencil, self._steady.copy()
        size = self._mass_products(rest, rest).max()
        for _ in range(2 if len(factor) else 0):  # Gram-Schmidt
            inside, along = np.empty_like(rest), self._mass_products(factor, rest) / np.diag(mass)[:, None]
            pencil.rotate(factor, along, inside)
            rest -= inside
        rest = orthogonalised(self.form, rest, _IN_SPAN**2 * size)[0]
        rest = rest[np.diag(self._mass_products(rest, rest)) > _IN_SPAN**2 * size]
        vectors = mapped_arrays.move(factor, pencil.vectors(len(factor) + len(rest)))
        vectors[len(factor) :] = rest
        border = self._mass_products(vectors, rest)
        return vectors, np.vstack([np.hstack([mass, border[: len(factor)]]), border.T])

    def _mass_products(self, left: Floats, right: Floats) -> Floats:
        return self._ranks.sum(left @ self._images(self._pencil.E, right).T)

    def _images(self, matrix: BlockMatrix, vectors: Floats) -> Floats:
        images = np.empty_like(vectors)
        block, image = (self._pencil.block(min(len(vectors), BLOCK) or 1) for _ in range(2))
        for batch in self._pencil.packed(vectors, block):
            self._pencil.unpack(matrix.apply(block, image), images[batch])
        return images

    def _solved(self, shift: float, loads: Floats, accuracy: float) -> Floats:
        """(A + shift·E)⁻¹·loads, each to this relative accuracy in the residual and in energy."""
        pencil, solutions = self._pencil, np.empty_like(loads)
        for start in range(0, len(loads), BLOCK):
            batch = loads[start : start + BLOCK]
            load, x = pencil.pack(batch, pencil.block(len(batch))), pencil.block(len(batch))
            self._solve(shift, load, x, len(batch), accuracy)
            pencil.unpack(x, solutions[start : start + BLOCK])
        return solutions

    def _solve(self, shift: float, load: Floats, x: Floats, columns: int, accuracy: float) -> None:
        """max_matvecs ends the Gramians. The check goes on, so that the best model has a true bound."""

        def importance(squares: Floats) -> Floats:
            allowed = accuracy**2 * columns * squares[:columns]
            return np.divide(1, allowed, out=np.zeros(columns), where=allowed > 0)

        def excess(squares: Floats, errors: Floats) -> Floats:
            return np.where(squares > 0, errors * importance(self._pencil.dots(x, load)), 0)

        try:
            in_residual = importance(self._pencil.dots(load, load, self.form.mass.weights))
            self._systems.solve(shift, load, x, in_residual, excess=excess)
        except MatvecsSpent:
            if self._request.matvecs > self._request.max_matvecs + defaults.MATVECS_PER_COLUMN:
                raise InputError(
                    "solves with A do not converge: it is singular, or too ill-conditioned for them. "
                    "Check its boundary conditions, or pass a preconditioner."
                ) from None
            allowance = defaults.MATVECS_PER_COLUMN + BLOCK**2
            self._systems = self._shifted_systems(self._request.last_matvec + allowance)
            self._solve(shift, load, x, columns, accuracy)

    def _shifted_systems(self, last_matvec: int) -> ShiftedSystems:
        return ShiftedSystems(self.form, self._request.inner, self._request.preconditioner, last_matvec)


def _gain(left: np.ndarray, matrix: Floats, right: np.ndarray) -> float:
    return largest_gain(left.conj().T @ matrix @ right)
