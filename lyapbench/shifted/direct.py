"""Shifted solves by factorisation."""

from lyapbench.arrays import Floats
from lyapbench.equation.pencil_form import PencilForm
from lyapbench.errors import NotEnoughMemory
from lyapbench.machine.memory import available_bytes, format_bytes
from lyapbench.operators.factorisation.factoriser import Solve
from lyapbench.operators.factorisation.fill import Fill
from lyapbench.operators.factorisation.libraries import factoriser
from lyapbench.shifted import costs


class DirectSolves:
    """Keeps the factors of `kept_factors` shifts, and with 0 only the latest."""

    def __init__(self, form: PencilForm, fill: Fill, kept_factors: int) -> None:
        needed = max(kept_factors, 1) * costs.factor_bytes(fill)
        if needed > available_bytes():
            raise NotEnoughMemory(
                f"factorising A + pE needs about {format_bytes(needed)} of memory, but "
                f"{format_bytes(available_bytes())} is available. Use inner cg or multigrid instead."
            )
        equation = form.equation
        self.fill, self._pencil, self._kept = fill, form.pencil, kept_factors
        self.factoriser = factoriser(equation.entries, equation.E, fill, equation.threads)
        self._factors: dict[float, Solve] = {}

    def solve(self, shift: float, load: Floats, x: Floats, columns: int) -> None:
        if shift not in self._factors:
            if len(self._factors) >= self._kept:
                self._factors.clear()
            self._factors[shift] = self.factoriser.factorise(1, shift, keep=self._kept > 1)
        self._pencil.solve_with(self._factors[shift], load, x, columns)

    def forget(self) -> None:
        self._factors.clear()
