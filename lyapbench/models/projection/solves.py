"""Loose solves with K + ΣhF + sE for any number of vectors, under one cooling. Everything is collective."""

from functools import cached_property
from typing import NamedTuple

import numpy as np

from lyapbench import defaults
from lyapbench.arrays import Floats
from lyapbench.errors import InputError
from lyapbench.models.full import FullModel
from lyapbench.models.small import Cooling
from lyapbench.operators.plain.pencil import BLOCK
from lyapbench.shifted.spectrum import largest_eigenvalue
from lyapbench.shifted.systems import MatvecsSpent, ShiftedSystems
from lyapbench.solvers.request import Request


class Accuracy(NamedTuple):
    """How exact solutions are to be.

    A solution's squared error in the energy norm is at most its entry of `allowed` or `relative` times its
    energy, whichever is larger. Its residual also falls by the factor `reduction`. `least_rate` is the
    smallest eigenvalue of the shifted system over E, which bounds that error, or zero if it is not known.
    """

    relative: float
    reduction: float
    allowed: Floats | float = 0.0
    least_rate: float = 0.0


class Solves:
    """Solves with the `full` model under one `cooling`, by the method `inner`.

    All vectors are in the order of the pencil without films. The solves may pass max_matvecs by an allowance
    for each port, so that the best model under that cap is still checked.
    """

    def __init__(self, request: Request, full: FullModel, cooling: Cooling, inner: str) -> None:
        self.cooling, self._base, self._form = cooling, full.form, full.at(cooling)
        self._ports = len(full.ports.vectors)
        allowance = defaults.MATVECS_PER_COLUMN * self._ports
        last_matvec = max(request.last_matvec, full.equation.matvecs) + allowance
        self.systems = ShiftedSystems(self._form, inner, request.preconditioner, last_matvec)
        self.systems.repeats_shifts = False

    @cached_property
    def top(self) -> float:
        """An estimate from above of the largest finite eigenvalue of (K + ΣhF, E)."""
        return largest_eigenvalue(self._form, self.systems)

    def solved(self, shift: float, loads: Floats, accuracy: Accuracy) -> Floats:
        """Return (K + ΣhF + shift·E)⁻¹ times each row of `loads`."""
        base, pencil = self._base.pencil, self._form.pencil
        loads = loads if pencil is base else pencil.from_given(base.to_given(loads))
        solutions, allowed = np.empty_like(loads), np.broadcast_to(accuracy.allowed, len(loads))
        self.systems.columns = max(len(loads), self._ports)
        try:
            for first in range(0, len(loads), BLOCK):
                if (rest := self.systems.solved_directly(shift, loads[first:])) is not None:
                    solutions[first:] = rest
                    break
                batch = slice(first, first + BLOCK)
                self._iterate(
                    shift, loads[batch], solutions[batch], accuracy._replace(allowed=allowed[batch])
                )
        except MatvecsSpent:
            raise InputError(
                "solves with A do not converge: it is singular, or too ill-conditioned for them. "
                "Check its boundary conditions, or pass a preconditioner."
            ) from None
        return solutions if pencil is base else base.from_given(pencil.to_given(solutions))

    def _iterate(self, shift: float, loads: Floats, solutions: Floats, accuracy: Accuracy) -> None:
        """Do what `solved` does for one batch of loads, and write the result to `solutions`."""
        pencil, mass, columns = self._form.pencil, self._form.mass, len(loads)
        load, x = pencil.pack(loads, pencil.block(columns)), pencil.block(columns)

        def inverse(limits: Floats) -> Floats:
            return np.divide(1, columns * limits, out=np.zeros(columns), where=limits > 0)

        def error_ratios(squares: Floats, errors: Floats) -> Floats:
            if accuracy.least_rate and self.systems.method != "multigrid":
                # Without coarse grids, the iteration can rest for long before it finds a slow mode, and its
                # own estimate then sees no error.
                bounds = squares / (mass.low * accuracy.least_rate)
                errors = bounds if mass.is_definite else np.fmax(errors, bounds)
            limits = np.maximum(accuracy.allowed, accuracy.relative * pencil.dots(x, load)[:columns])
            return np.where(squares > 0, errors * inverse(limits), 0)

        importance = inverse(accuracy.reduction**2 * pencil.dots(load, load, mass.weights)[:columns])
        self.systems.solve(shift, load, x, importance, False, error_ratios)
        pencil.unpack(x, solutions)
