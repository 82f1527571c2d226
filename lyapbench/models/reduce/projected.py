"""The projection as balanced truncation sees it: in its modes, and with how far it can be off.

Everything is collective. A set of vectors is an array with one in each row.
"""

import math
from typing import NamedTuple

import numpy as np

from lyapbench.arrays import Floats
from lyapbench.errors import InputError
from lyapbench.machine.ranks import collective
from lyapbench.models.projection.projection import Projection
from lyapbench.models.projection.sampling import Allowed, Sample
from lyapbench.models.reduce.state_space import ModalModel, largest_gain
from lyapbench.models.small import Modes
from lyapbench.shifted.systems import NotDefinite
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


class Refinement:
    """Refines the `projection` until its transfer function is within a given absolute error.

    `inputs` and `outputs` combine its ports to those of that function, and `solver` builds its basis. `ports`
    is the number of inputs or of outputs, whichever is smaller. `collocated_gain` is the geometric mean of
    the own steady responses of the strongest input and the strongest output.
    """

    def __init__(self, projection: Projection, solver: Solver, inputs: Floats, outputs: Floats) -> None:
        self.projection, self._solver, self._inputs, self._outputs = projection, solver, inputs, outputs
        self.ports, steady = min(inputs.shape[1], outputs.shape[1]), projection.steady.response

        # A port's strength is its response, as a fraction of the strongest input's or output's. Its
        # allowed error is in proportion to `_absolute`, which is its own response over that strength.
        own = np.abs(np.diag(steady))
        sides = [np.max(side**2, axis=1) * own for side in (inputs, outputs)]
        self._absolute = own / np.maximum(np.max([side / side.max() for side in sides], axis=0), 1e-300)
        self.collocated_gain = math.prod(math.sqrt(side.max()) for side in sides)
        self.steady_gain = collective(largest_gain)(outputs.T @ steady @ inputs)

    def built(self, error: float) -> Projected:
        """Build the projection for about this `error`, and return it as if a check had found none."""
        self.projection.build(self._allowed(error), self._solver)
        return collective(self._in_modes)([], self.projection.basis.modes())

    def checked(self, error: float) -> Projected:
        """Check the projection, and enlarge it until it is within about this `error` of the full model."""
        samples = sorted(self.projection.check(self._allowed(error)), key=lambda sample: abs(sample.s))
        return collective(self._in_modes)(samples, self.projection.basis.modes())

    def fields(self, projected: Projected, states: Floats) -> Floats:
        """Return the fields of the columns of `states`, which combine the modes of `projected`.

        The fields are rows, in the equation's order.
        """
        basis = self.projection.basis
        weights = np.zeros((len(basis), states.shape[1]))
        weights[: len(projected.modes)] = collective(np.matmul)(projected.modes, states)
        return self.projection.full.form.pencil.to_given(basis.combined(weights))

    def _allowed(self, error: float) -> Allowed:
        is_small = self.projection.full.equation.size <= _SMALL and len(self._absolute) <= _FEW_PORTS
        relative = _RELATIVE_IF_SMALL if is_small else _RELATIVE
        return Allowed(relative, error / _BETWEEN_CHECKS / self.collocated_gain * self._absolute)

    def _in_modes(self, samples: list[Sample], modes: Modes) -> Projected:
        """Return the projection in these modes, with the bounds that the last check's `samples` give."""
        (stiffnesses, capacities, loads, vectors), inputs, outputs = modes, self._inputs, self._outputs
        lasts = (capacities > 0) & (capacities * self.projection.span.instant > stiffnesses)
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

        unchecked = Projected(
            model, vectors[:, lasts] / roots, feedthrough, own, np.zeros(0), np.zeros(0), 0, 0, 0
        )
        if not samples:
            return unchecked

        def bound(energies: np.ndarray) -> float:
            """Bound the error from inputs to outputs, given the ports' Gram matrix of errors."""
            return math.prod(math.sqrt(largest_gain(side.T @ energies @ side)) for side in (inputs, outputs))

        frequencies = np.array([abs(sample.s) for sample in samples])
        responses = np.array([outputs.T @ sample.response @ inputs - feedthrough for sample in samples])
        errors = [bound(sample.missed) for sample in samples]
        expected = bound(samples[0].rounding)
        # At s = 0 the response also holds what the projection leaves out, which is not rounding.
        seen = _DEVIATIONS * (largest_gain(responses - model.response(frequencies)) - errors[0])
        return unchecked._replace(
            frequencies=frequencies,
            responses=responses,
            error=_BETWEEN_CHECKS * max(errors),
            rounding=max(seen, expected),
            dc_resolution=expected + errors[0],
        )
