"""Loose solves with K + ΣhF + sE for any number of vectors, under one cooling. Everything is collective."""

import copy
from collections.abc import Sequence
from functools import cached_property

import numpy as np
from scipy import sparse

from lyapbench import defaults
from lyapbench.arrays import Floats
from lyapbench.equation.pencil_form import PencilForm
from lyapbench.errors import InputError
from lyapbench.models.projection.coolings import Cooling, Film
from lyapbench.operators.plain.pencil import BLOCK
from lyapbench.shifted.spectrum import largest_eigenvalue
from lyapbench.shifted.systems import MatvecsSpent, ShiftedSystems
from lyapbench.solvers.request import Request


class Solves:
    """Solves with the model of `form` and its `films` under one `cooling`.

    `form` is the model without its films, and all vectors are in its pencil's order. The solves may pass
    max_matvecs by an allowance for each of the `ports`, so that the best model under that cap is still
    checked.
    """

    def __init__(
        self, request: Request, form: PencilForm, ports: int, films: Sequence[Film], cooling: Cooling
    ) -> None:
        self.cooling, self._base, self._form = cooling, form, form
        if any(cooling):
            cooled = copy.copy(form.equation)
            vars(cooled).pop("entries", None)
            terms = (coefficient * film.matrix for coefficient, film in zip(cooling, films, strict=True))
            cooled.A = sum(terms, form.equation.A)
            cooled.A = (
                sparse.csr_array(cooled.A) if sparse.issparse(form.equation.A) else np.asarray(cooled.A)
            )
            self._form = PencilForm(cooled, maxmem=request.maxmem)
        self._counted = form.equation.matvecs
        last_matvec = max(request.last_matvec, form.equation.matvecs) + defaults.MATVECS_PER_COLUMN * ports
        self.systems = ShiftedSystems(self._form, request.inner, request.preconditioner, last_matvec)
        self.systems.repeats_shifts = False

    @cached_property
    def top(self) -> float:
        """An estimate from above of the largest finite eigenvalue of (K + ΣhF, E)."""
        top = largest_eigenvalue(self._form, self.systems)
        self._pass_on_count()
        return top

    def solved(
        self, shift: float, loads: Floats, allowed: Floats, relative: float, reduction: float
    ) -> Floats:
        """Return (K + ΣhF + shift·E)⁻¹ times each row of `loads`.

        A solution's squared error in the energy norm is at most its entry of `allowed` or `relative` times
        its energy, whichever is larger. The residuals also fall by the factor `reduction`, since that error
        is only estimated.
        """
        base, pencil = self._base.pencil, self._form.pencil
        loads = loads if pencil is base else pencil.from_given(base.to_given(loads))
        solutions = np.empty_like(loads)
        self.systems.columns = len(loads)
        try:
            for first in range(0, len(loads), BLOCK):
                if (rest := self.systems.solved_directly(shift, loads[first:])) is not None:
                    solutions[first:] = rest
                    break
                batch = slice(first, first + BLOCK)
                self._iterate(shift, loads[batch], solutions[batch], allowed[batch], relative, reduction)
        except MatvecsSpent:
            raise InputError(
                "solves with A do not converge: it is singular, or too ill-conditioned for them. "
                "Check its boundary conditions, or pass a preconditioner."
            ) from None
        self._pass_on_count()
        return solutions if pencil is base else base.from_given(pencil.to_given(solutions))

    def _pass_on_count(self) -> None:
        """Count on the model's own equation the products that its cooled copy has newly made."""
        if self._form is not self._base:
            self._base.equation.count(self._form.equation.matvecs - self._counted)
            self._counted = self._form.equation.matvecs

    def _iterate(
        self,
        shift: float,
        loads: Floats,
        solutions: Floats,
        allowed: Floats,
        relative: float,
        reduction: float,
    ) -> None:
        """Do what `solved` does for one batch of loads, and write the result to `solutions`."""
        pencil, columns = self._form.pencil, len(loads)
        load, x = pencil.pack(loads, pencil.block(columns)), pencil.block(columns)

        def inverse(limits: Floats) -> Floats:
            return np.divide(1, columns * limits, out=np.zeros(columns), where=limits > 0)

        def error_ratios(squares: Floats, errors: Floats) -> Floats:
            limits = np.maximum(allowed, relative * pencil.dots(x, load)[:columns])
            return np.where(squares > 0, errors * inverse(limits), 0)

        importance = inverse(reduction**2 * pencil.dots(load, load, self._form.mass.weights)[:columns])
        self.systems.solve(shift, load, x, importance, False, error_ratios)
        pencil.unpack(x, solutions)
