"""(A + pE)x = load for blocks of columns, in the way that `inner` asks for."""

import math
from collections.abc import Callable
from typing import Any

import numpy as np

from lyapbench.arrays import Floats
from lyapbench.equation.equation import Equation
from lyapbench.equation.mass import REFINEMENTS
from lyapbench.equation.pencil_form import PencilForm
from lyapbench.errors import InputError, NotEnoughMemory
from lyapbench.machine.memory import trim_heap
from lyapbench.operators.conjugate_gradients import ConjugateGradients, NegativeCurvature, Preconditioner
from lyapbench.operators.factorisation.factoriser import NotPositiveDefinite
from lyapbench.operators.factorisation.fill import estimated_fill
from lyapbench.shifted import costs
from lyapbench.shifted.choice import Course
from lyapbench.shifted.direct import DirectSolves
from lyapbench.shifted.multigrid import Multigrid
from lyapbench.shifted.user_preconditioner import CallersPreconditioner

# Between two looks at the course. Ctrl-C and the cap are heeded as often.
_STEPS_AT_ONCE = {"cg": 48, "multigrid": 12, "preconditioner": 12}
_STALLED = 600  # steps in one solve with the caller's preconditioner
_MASS_DOMINATES = 0.05  # of A's diagonal; from there on pE makes the diagonal as good as multigrid
_STRENGTH = ("cg", "multigrid", "direct")


class MatvecsSpent(Exception):
    """The cap leaves no room for the next product."""


def not_definite() -> InputError:
    return InputError(
        "A is not positive definite: it is indefinite, or singular to rounding. Check its sign and its "
        "boundary conditions."
    )


def require_inner(equation: Equation, inner: str, preconditioner: Any) -> None:
    if inner not in ("direct", "multigrid"):
        return
    if preconditioner is not None:
        raise InputError(f"inner is {inner!r}, which takes no preconditioner. Leave one of the two out.")
    if not equation.is_stored:
        raise InputError(
            f"inner is {inner!r}, which needs the entries of A and E on one process. With functions or under "
            "MPI, use cg or auto, and pass a preconditioner if you have one."
        )


class ShiftedSystems:
    """Counts its products on the equation, up to `last_matvec`. Every method is collective.

    `kept_factors` is how many shifts recur. `way` is cg, multigrid, preconditioner or direct.
    """

    def __init__(
        self,
        form: PencilForm,
        inner: str,
        preconditioner: Callable[[float], Any] | None,
        last_matvec: int,
        kept_factors: int = 0,
    ) -> None:
        self._form, self._family, self._last_matvec, self._kept = (
            form,
            preconditioner,
            last_matvec,
            kept_factors,
        )
        self._is_free = inner == "auto" and form.equation.is_stored
        self._course = Course(form, kept_factors) if self._is_free and preconditioner is None else None
        self._fixed_way = "preconditioner" if preconditioner else "cg" if inner == "auto" else inner
        self.solves, self.inner = 0, "cg"
        self._notes: list[str] = []
        self._iteration: ConjugateGradients | None = None
        self._multigrid: Multigrid | None = None
        self._direct: DirectSolves | None = None
        self._prepared: tuple[Any, ...] = (None,)
        self._callers: dict[float, Preconditioner] = {}

    @property
    def way(self) -> str:
        return self._course.way if self._course else self._fixed_way

    @property
    def notes(self) -> list[str]:
        if self._direct is None or self._course is None:
            return self._notes
        factor = f"about {self._direct.fill.entries / self._form.pencil.rows:.0f} vectors"
        return [
            *self._notes,
            f"factorised A + pE by {self._direct.factoriser.name}, in {factor}: {self._course.reason}",
        ]

    def solves_per_factorisation(self, columns: int) -> float:
        """How many solves cost as much as a new shift."""
        if self.way != "direct":
            return 0.0
        fill = self._direct_solves().fill
        return costs.factorisation(fill) / costs.direct_solve(fill, columns)

    def spend(self, products: int) -> None:
        """Count products that are about to be made."""
        if self._form.equation.matvecs + products > self._last_matvec:
            raise MatvecsSpent
        self._form.equation.count(products)

    def solve(self, shift: float, load: Floats, x: Floats, importance: Floats, from_x: bool = False) -> None:
        """A column for each `importance`, until Σ importance·‖residual‖² ≤ 1 in the norm of 1/diag(E)."""
        try:
            while not self._finish(shift, load, x, importance, from_x):
                from_x = True
        except (NegativeCurvature, NotPositiveDefinite) as error:
            if error.args == ("preconditioner",) and self.way == "preconditioner":
                raise InputError(
                    "the preconditioner is not positive definite. It must approximate (A + pE)⁻¹, with the "
                    "sign for which A is positive definite."
                ) from error
            raise not_definite() from error
        self.solves += len(importance)

    def release(self) -> None:
        """Free the blocks and the factors. They come back when they are needed."""
        self._iteration, self._multigrid, self._prepared = None, None, (None,)
        if self._direct is not None:
            self._direct.forget()
        self._form.pencil.release()
        trim_heap()

    def _finish(self, shift: float, load: Floats, x: Floats, importance: Floats, from_x: bool) -> bool:
        """False if the way changed first."""
        way, columns, equation = self.way, len(importance), self._form.equation
        if way == "direct":
            return self._factorised(shift, load, x, columns)
        matrix, preconditioner = self._prepare(way, shift)
        if self._iteration is None or self._iteration.width != x.shape[1]:
            self._iteration = None
            self._iteration = ConjugateGradients(self._form.pencil, self._form.mass.weights, x.shape[1])
        self.spend(columns * from_x)
        self._iteration.start(matrix, preconditioner, load, x, from_x)
        measure = self._iteration.run(importance, 0)[1]
        wanted, steps, cost = _decades(measure), 0, columns * preconditioner.products
        while measure > 1:
            if self.way != way:
                return False
            most = min(_STEPS_AT_ONCE[way], (self._last_matvec - equation.matvecs) // cost)
            if most < 1:
                raise MatvecsSpent
            before, (taken, measure) = measure, self._iteration.run(importance, most)
            equation.count(taken * cost)
            steps += taken
            if self._course:
                self._course.observe(shift, x.shape[1], taken, _decades(before) - _decades(measure), wanted)
            elif self._is_free and steps > _STALLED:
                self._course = Course(self._form, self._kept)
                self._notes.append(f"left the preconditioner: a solve with it took over {_STALLED} steps")
        if not measure <= 1:
            raise InputError("the iteration overflows. Rescale A, E or B towards 1.")
        return True

    def _prepare(self, way: str, shift: float) -> tuple[Any, ...]:
        """The shifted matrix and its preconditioner."""
        if self._prepared[0] == (way, shift):
            return self._prepared[1:]
        form, self._prepared = self._form, (None,)
        matrix = form.pencil.shifted(shift)
        preconditioner: Preconditioner
        if way == "preconditioner" and self._family is not None:
            if shift not in self._callers:
                self._callers = self._callers if self._kept else {}
                self._callers[shift] = CallersPreconditioner(form, self._family, shift)
            preconditioner = self._callers[shift]
        elif way == "multigrid" and (self._course or self._needs_grids(shift)):
            if self._multigrid is None:
                self._multigrid = Multigrid(form)
                trim_heap()  # its set-up leaves several times the size of A behind
            preconditioner = self._multigrid.shift_to(shift, matrix)
            self._used("multigrid")
            if self._course:
                self._course.cycle_nonzeros = self._multigrid.nonzeros
        else:
            preconditioner = Preconditioner(1 / (form.stiffness_diagonal + shift * form.mass.diagonal))
        self._prepared = (way, shift), matrix, preconditioner
        return matrix, preconditioner

    def _needs_grids(self, shift: float) -> bool:
        """Whether A dominates on a tenth of the rows."""
        form = self._form
        return bool(np.mean(shift * form.mass.diagonal < _MASS_DOMINATES * form.stiffness_diagonal) > 0.1)

    def _factorised(self, shift: float, load: Floats, x: Floats, columns: int) -> bool:
        self._iteration, self._multigrid, self._prepared = None, None, (None,)
        try:
            self._direct_solves().solve(shift, load, x, columns)
        except NotEnoughMemory:
            if self._course is None:
                raise
            self._course.give_up_factorising()
            self._direct = None
            self._notes.append("went on iterating: a factorisation did not fit in memory")
            return False
        pencil = self._form.pencil
        for _ in range(REFINEMENTS * self._form.mass.cancels):  # A + pE was rounded before it was factorised
            self.spend(columns)
            rest = load - pencil.A.product(x) - shift * pencil.E.product(x)
            self._direct_solves().solve(shift, rest, rest, columns)
            x += rest
        self._used("direct")
        return True

    def _direct_solves(self) -> DirectSolves:
        if self._direct is None:
            fill = self._course.fill if self._course else estimated_fill(self._form.pattern)
            self._direct = DirectSolves(self._form, fill, self._kept)
        return self._direct

    def _used(self, way: str) -> None:
        self.inner = max(self.inner, way, key=_STRENGTH.index)


def _decades(measure: float) -> float:
    """That the residual is above its goal."""
    return math.log10(measure) / 2 if measure > 1 else 0.0
