"""The large model as balanced truncation sees it: a projection in its modes, and how far that can be off.

Everything is collective. A set of vectors is an array with one in each row.
"""

import math
from typing import NamedTuple

import numpy as np

from lyapbench.arrays import Floats
from lyapbench.equation.pencil_form import PencilForm
from lyapbench.errors import InputError
from lyapbench.machine.ranks import collective
from lyapbench.models.full import distinct_ports
from lyapbench.models.insulation import check_grounding
from lyapbench.models.projection.projection import Allowed, Projection, Sample
from lyapbench.models.small import ModalModel, largest_gain
from lyapbench.shifted.systems import NotDefinite
from lyapbench.solvers.request import Request
from lyapbench.solvers.solver import Solver

# This factor turns the error that a check finds into a bound. It is about √2, from |λ + iω| ≥ (λ + ω)/√2,
# times 2 for the frequencies that are not checked.
_BETWEEN_CHECKS = 3
_DEVIATIONS = 4  # The rounding that the check happens to see is multiplied by this.
# Each port's own response gets this relative accuracy at every frequency, for the H₂ norm and
# `accurate_from`.
_RELATIVE = 1e-4
# Up to so many unknowns and ports, this tighter relative accuracy costs next to nothing.
_SMALL, _FEW_PORTS, _RELATIVE_IF_SMALL = 10_000, 16, 1e-7


class Projected(NamedTuple):
    """The projection in its modes, with the `feedthrough` of the unknowns without capacity kept apart.

    The columns of `modes` are coordinates in the basis. `responses` is the full model's transfer function
    without the feedthrough, at iω for the `frequencies`, of which the first is zero.
    """

    model: ModalModel
    modes: Floats
    feedthrough: Floats
    own_feedthrough: Floats  # This is from each input and then each output to itself.
    frequencies: Floats
    responses: np.ndarray
    error: float  # What the projection leaves out is at most this, at any frequency.
    rounding: float  # Rounding adds at most this.
    dc_resolution: float  # The response at zero is itself uncertain by this much.


class FullModel:
    """The large model Eẋ = −Ax + Bu and y = Cx, with the A and E of the request's equation.

    The arguments `B` and `C` have a port in each row, in the equation's order. `solver` is passed to
    `Projection.refine`. `ports` is the number of inputs or of outputs, whichever is smaller.

    The steady states of all ports enter the basis first, with the relative error `steady_accuracy` in their
    responses. They give `steady_gain`, and `collocated_gain`, which is the geometric mean of the own steady
    responses of the strongest input and the strongest output.
    """

    def __init__(
        self, request: Request, solver: Solver, B: Floats, C: Floats, steady_accuracy: float
    ) -> None:
        self.form, self._solver = PencilForm(request.equation, maxmem=request.maxmem), solver
        ports, self._inputs, self._outputs = distinct_ports(B, C, request.equation.ranks)
        self._warnings = check_grounding(self.form, ports)
        self._projection = Projection(request, self.form, self.form.pencil.from_given(ports))
        steady = self._projection.add_steady_states(steady_accuracy).response
        self.ports = min(len(B), len(C))

        # A port's strength is its response, as a fraction of the strongest input's or output's. Its
        # allowed error is in proportion to `_absolute`, which is its own response over that strength.
        own = np.abs(np.diag(steady))
        sides = [np.max(side**2, axis=1) * own for side in (self._inputs, self._outputs)]
        self._absolute = own / np.maximum(np.max([side / side.max() for side in sides], axis=0), 1e-300)
        self.collocated_gain = math.prod(math.sqrt(side.max()) for side in sides)
        self.steady_gain = collective(largest_gain)(self._outputs.T @ steady @ self._inputs)

    @property
    def notes(self) -> list[str]:
        """The notes for the user on the model's grounding and on the solves."""
        return [*self._warnings, *self._projection.notes]

    @property
    def capped(self) -> bool:
        """Whether max_matvecs has ended the growth of the basis."""
        return self._projection.capped

    def projected(self, error: float) -> Projected:
        """Refine the projection until its transfer function is within about `error` of the full model's."""
        is_small = self.form.equation.size <= _SMALL and len(self._absolute) <= _FEW_PORTS
        relative = _RELATIVE_IF_SMALL if is_small else _RELATIVE
        allowed = Allowed(relative, error / _BETWEEN_CHECKS / self.collocated_gain * self._absolute)
        samples = self._projection.refine(allowed, self._solver)
        return collective(self._in_modes)(samples, *self._projection.basis.modes(()))

    def fields(self, projected: Projected, states: Floats) -> Floats:
        """Return the fields of the columns of `states`, which combine the modes of `projected`.

        The fields are rows, in the equation's order.
        """
        weights = np.zeros((len(self._projection.basis), states.shape[1]))
        weights[: len(projected.modes)] = collective(np.matmul)(projected.modes, states)
        return self.form.pencil.to_given(self._projection.basis.combined(weights))

    def _in_modes(
        self, samples: list[Sample], stiffnesses: Floats, capacities: Floats, vectors: Floats
    ) -> Projected:
        """Return the projection in these modes, with the bounds that the last check's `samples` give."""
        inputs, outputs, loads = self._inputs, self._outputs, vectors.T @ self._projection.basis.loads
        lasts = (capacities > 0) & (capacities * self._projection.instant_rate > stiffnesses)
        if not lasts.any():
            raise InputError(
                "the model has no dynamics to reduce: its ports reach no unknown with a capacity. Check E."
            )
        feedthrough = outputs.T @ loads[~lasts].T @ loads[~lasts] @ inputs
        own = np.sum((loads[~lasts] @ np.hstack([inputs, outputs])) ** 2, axis=0)
        roots = np.sqrt(capacities[lasts])
        loads = loads[lasts] / roots[:, None]
        if not stiffnesses.all():
            raise NotDefinite
        model = ModalModel(stiffnesses[lasts] / capacities[lasts], loads @ inputs, (loads @ outputs).T)

        def bound(energies: np.ndarray) -> float:
            """Bound the error from inputs to outputs, given the ports' Gram matrix of errors."""
            return math.prod(math.sqrt(largest_gain(side.T @ energies @ side)) for side in (inputs, outputs))

        frequencies = np.array([abs(sample.s) for sample in samples])
        responses = np.array([outputs.T @ sample.response @ inputs - feedthrough for sample in samples])
        errors = [bound(sample.missed) for sample in samples]
        expected = bound(samples[0].rounding)
        # At s = 0 the response also holds what the projection leaves out, which is not rounding.
        seen = _DEVIATIONS * (largest_gain(responses - model.response(frequencies)) - errors[0])
        error, modes = _BETWEEN_CHECKS * max(errors), vectors[:, lasts] / roots
        return Projected(
            model,
            modes,
            feedthrough,
            own,
            frequencies,
            responses,
            error,
            max(seen, expected),
            expected + errors[0],
        )
