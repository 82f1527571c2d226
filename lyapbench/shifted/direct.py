"""Shifted solves by factorisation."""

from collections.abc import Callable

import numpy as np

from lyapbench.arrays import Floats
from lyapbench.equation.mass import REFINEMENTS
from lyapbench.equation.pencil_form import PencilForm
from lyapbench.errors import NotEnoughMemory
from lyapbench.machine.memory import available_bytes, format_bytes
from lyapbench.operators.factorisation.factoriser import Solve
from lyapbench.operators.factorisation.libraries import factoriser
from lyapbench.shifted import costs


class DirectSolves:
    """Solves with A + pE by its Cholesky factor, and keeps the factors of up to `kept_factors` shifts.

    With 0, only the latest is kept. NotEnoughMemory is raised at once if the factors would not fit.
    """

    def __init__(self, form: PencilForm, kept_factors: int) -> None:
        needed = max(kept_factors, 1) * costs.factor_bytes(form.fill)
        if needed > available_bytes():
            raise NotEnoughMemory(
                f"factorising A + pE needs about {format_bytes(needed)} of memory, but "
                f"{format_bytes(available_bytes())} is available. Use inner cg or multigrid instead."
            )
        equation, vectors = form.equation, form.fill.entries / form.pencil.rows
        self._form, self._kept = form, kept_factors
        self._factoriser = factoriser(equation.entries, equation.E, form.fill, equation.threads)
        self.description = f"factorised A + pE by {self._factoriser.name}, in about {vectors:.0f} vectors"
        self.notes = self._factoriser.notes
        self.factors: dict[float, Solve] = {}

    def solved(self, shift: float, loads: Floats, spend: Callable[[int], None]) -> Floats:
        """Return (A + shift·E)⁻¹ times each row of `loads`.

        `spend` is called with the number of matvecs before each step of iterative refinement.
        """
        pencil = self._form.pencil
        if shift not in self.factors:
            if len(self.factors) >= self._kept:
                self.factors.clear()
            self.factors[shift] = self._factoriser.factorise(1, shift, keep=self._kept > 1)

        def substituted(vectors: Floats) -> Floats:
            return pencil.adopted(np.ascontiguousarray(self.factors[shift](pencil.to_given(vectors))))

        x = substituted(loads)
        # A + pE was rounded before it was factorised, which matters where products with E cancel.
        for _ in range(REFINEMENTS * self._form.mass.cancels):
            spend(len(loads))
            x += substituted(loads - pencil.images(pencil.A, x) - shift * pencil.images(pencil.E, x))
        return x
