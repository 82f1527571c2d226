"""Solves (A + pE)x = load for blocks of columns, by the method that `inner` asks for."""

import math
from collections.abc import Callable, Iterator
from contextlib import AbstractContextManager, contextmanager, nullcontext
from functools import lru_cache, partial
from typing import Any

import numpy as np

from lyapbench.arrays import Floats
from lyapbench.equation.equation import Equation
from lyapbench.equation.pencil_form import PencilForm
from lyapbench.errors import InputError, NotEnoughMemory
from lyapbench.machine.memory import trim_heap
from lyapbench.operators.conjugate_gradients import (
    ConjugateGradients,
    IndefinitePreconditioner,
    NegativeCurvature,
)
from lyapbench.operators.factorisation.factoriser import NotPositiveDefinite
from lyapbench.shifted import costs
from lyapbench.shifted.choice import InnerChoice, Stretch
from lyapbench.shifted.methods import UserPreconditioner, inner_solver, needs_grids
from lyapbench.shifted.petsc_multigrid import as_petsc_asks, is_petscs, require_petsc

# So many steps lie between two looks at the choice of method, at Ctrl-C and at the cap.
_STEPS_AT_ONCE = {"cg": 48, "multigrid": 12, "preconditioner": 12}
_STALLED = 600  # The caller's preconditioner is given up if one solve takes more steps than this.
# `ShiftedSystems.inner` reports the last of these methods that has been used.
_STRENGTH = ("preconditioner", "cg", "multigrid", "direct")
# While the error ratios are too large, a column's squared residual is next to fall by the first number times
# its ratio, but at most by the second number.
_TIGHTENING = 1.2, 1e4
_USUAL_DECADES = 6  # A solve that cannot tell yet how many decades it needs is taken to need this many.

# A function from each column's squared residual and squared energy error to its error as a multiple of what
# the caller allows. A solve goes on until these ratios sum to 1 at most.
ErrorRatios = Callable[[Floats, Floats], Floats]


class MatvecsSpent(Exception):
    """max_matvecs leaves no room for the next product."""


class NotDefinite(InputError):
    """A solve has found that A is not positive definite."""

    def __init__(self, *message: str) -> None:
        default = (
            "A is not positive definite: it is indefinite, or singular to rounding. Check its sign and its "
            "boundary conditions."
        )
        super().__init__(*message or (default,))


def require_inner(equation: Equation, inner: str, preconditioner: Any) -> None:
    """Raise InputError if the method `inner` cannot be used with this equation and `preconditioner`."""
    if inner not in ("direct", "multigrid"):
        return
    if preconditioner is not None:
        raise InputError(f"inner is {inner!r}, which takes no preconditioner. Leave one of the two out.")
    if inner == "multigrid" and equation.has_entries and equation.ranks.count > 1:
        require_petsc(equation)
    elif not equation.is_stored:
        raise InputError(
            f"inner is {inner!r}, which needs the entries of A and E on one process. With functions or under "
            "MPI, use cg or auto, and pass a preconditioner if you have one."
        )


class ShiftedSystems:
    """Solves systems with A + pE, and counts their products on the equation. Every method is collective.

    The argument `inner` names the method or is auto, and `preconditioner` is the caller's function from a
    shift to a preconditioner, or None. MatvecsSpent is raised where the equation's count would pass
    `last_matvec`. `kept_factors` is how many shifts recur.

    The attribute `inner` is the strongest method used so far, and `solves` counts the solved columns. A
    caller that solves for more columns at each shift than one block holds sets `columns` to their number,
    since they would share a factorisation.
    """

    def __init__(
        self, form: PencilForm, inner: str, preconditioner: Any, last_matvec: int, kept_factors: int = 0
    ) -> None:
        self._form, self._last_matvec, self._kept = form, last_matvec, kept_factors
        users = lru_cache(None if kept_factors else 1)(partial(UserPreconditioner, form, preconditioner))
        self._users = None if preconditioner is None else users
        inner, self._notes = as_petsc_asks(inner) if is_petscs(form) and not preconditioner else (inner, [])
        self._is_free = inner == "auto" and (form.equation.is_stored or is_petscs(form))
        self._choice = InnerChoice(form, kept_factors) if self._is_free and preconditioner is None else None
        self._fixed_method = "preconditioner" if preconditioner else "cg" if inner == "auto" else inner
        self.solves, self.inner, self.columns = 0, "cg", 1
        self.spare = math.inf  # Solves may spend this many more products on their error ratios.
        # This says whether the caller would use a factorisation for several solves, as ADI does.
        self.repeats_shifts = True
        self._iteration: ConjugateGradients | None = None
        self._built: dict[str, Any] = {}
        self._prepared: tuple[Any, ...] = (None,)

    @property
    def method(self) -> str:
        """The method of the next solve: cg, multigrid, preconditioner or direct."""
        return self._choice.method if self._choice else self._fixed_method

    @property
    def notes(self) -> list[str]:
        """The notes for the user on how the systems were solved."""
        if (direct := self._built.get("direct")) is None:
            return self._notes
        reasons = [f"{direct.description}: {self._choice.reason}"] if self._choice else []
        return [*self._notes, *direct.notes, *reasons]

    def solves_per_factorisation(self) -> float:
        """Return how many ADI steps, with their solves and their dense work, cost as much as a new shift.

        The result is 0 if the method is an iteration, or if a factor costs as little as a narrow band's.
        """
        if self.method != "direct" or self._form.band:
            return 0.0
        fill = self._form.fill
        step = costs.direct_solve(fill, self.columns) + costs.dense_work(fill.rows, self.columns)
        return costs.factorisation(fill) / step

    def looking_ahead(self) -> AbstractContextManager[None]:
        """Return a context in which a solve counts for many, as `InnerChoice.looking_ahead` describes."""
        return self._choice.looking_ahead() if self._choice else nullcontext()

    def spend(self, products: int) -> None:
        """Count `products` that are about to be made, or raise MatvecsSpent if they would pass the cap."""
        if self._form.equation.matvecs + products > self._last_matvec:
            raise MatvecsSpent
        self._form.equation.count(products)

    def solve(
        self,
        shift: float,
        load: Floats,
        x: Floats,
        importance: Floats,
        from_x: bool = False,
        error_ratios: ErrorRatios | None = None,
    ) -> float:
        """Solve (A + shift·E)x = load for as many columns of the blocks as `importance` has entries.

        The iteration starts from x if `from_x`, and runs until Σ importance·‖residual‖² ≤ 1 in the norm of
        1/diag(E). It then goes on until the `error_ratios` sum to 1 at most, or `spare` is spent. That sum
        is returned.
        """
        with self._naming_indefinite():
            while (ratio := self._solve(shift, load, x, importance, from_x, error_ratios)) is None:
                from_x = True
        self.solves += len(importance)
        return ratio

    def solved_directly(self, shift: float, loads: Floats) -> Floats | None:
        """Return (A + shift·E)⁻¹ times each row of `loads`, or None if the method is an iteration."""
        with self._naming_indefinite():
            solutions = self._factorised(shift, loads) if self.method == "direct" else None
        self.solves += 0 if solutions is None else len(loads)
        return solutions

    @contextmanager
    def _naming_indefinite(self) -> Iterator[None]:
        """Turn a breakdown of a solve into an error that names A or the user's preconditioner."""
        try:
            yield
        except (NegativeCurvature, NotPositiveDefinite) as error:
            if isinstance(error, IndefinitePreconditioner) and self._prepared[-1].is_users:
                raise InputError(
                    "the preconditioner is not positive definite. It must approximate (A + pE)⁻¹, with the "
                    "sign for which A is positive definite."
                ) from error
            raise NotDefinite from error

    def release(self) -> None:
        """Free the blocks and the factors. They come back when they are needed."""
        self._stop_iterating()
        for direct in self._built.values():
            direct.factors.clear()
        self._form.pencil.release()
        trim_heap()

    def _solve(
        self,
        shift: float,
        load: Floats,
        x: Floats,
        importance: Floats,
        from_x: bool,
        error_ratios: ErrorRatios | None,
    ) -> float | None:
        """Do what `solve` does by the present method. Return None if the method changes before the end."""
        method, columns, form = self.method, len(importance), self._form
        if method == "direct":
            form.pencil.unpack(load, loads := np.empty((columns, form.pencil.length)))
            if (solutions := self._factorised(shift, loads)) is None:
                return None
            form.pencil.pack(solutions, x)
            return 0.0
        matrix, preconditioner = self._prepare(method, shift)
        if self._iteration is None or self._iteration.width != x.shape[1]:
            self._iteration = None
            self._iteration = ConjugateGradients(form.pencil, form.mass.weights, x.shape[1])
        iteration, cost = self._iteration, columns * preconditioner.products
        self.spend(columns * from_x)
        iteration.start(matrix, preconditioner, load, x, from_x)
        wanted = gained = ratio = 0.0  # `ratio` sums the error ratios, once the residual is small enough.
        while self.method == method:
            allowed = min(self._last_matvec - form.equation.matvecs, self.spare if ratio else math.inf)
            at_once = _STEPS_AT_ONCE[method] / (self._choice.stands_for if self._choice else 1)
            taken, measure = iteration.run(importance, int(min(at_once, allowed / cost)))
            if not measure < math.inf:
                raise InputError("the iteration overflows. Rescale A, E or B towards 1.")
            form.equation.count(taken * cost)
            self.spare -= taken * cost if ratio else 0
            before = _decades(float(importance @ iteration.first_squares[:columns]))
            wanted, gained = wanted or before, gained + before - _decades(measure)
            if taken:
                self._observe(shift, iteration, taken, before - _decades(measure), wanted)
            if measure <= 1:
                if error_ratios is None:
                    return 0.0
                squares = iteration.squares[:columns]
                errors = iteration.energy_errors()[:columns]
                if form.mass.is_definite:  # Then A + pE is at least p·low·diag(E), which bounds the error.
                    errors = np.fmin(errors, squares / (form.mass.low * shift))
                if (ratio := (parts := error_ratios(squares, errors)).sum()) <= 1:
                    return ratio
                parts = np.fmin(_TIGHTENING[0] * parts, _TIGHTENING[1])
                importance = np.divide(parts, squares, out=np.zeros(columns), where=squares > 0)
                wanted = gained + min(_decades(ratio), _USUAL_DECADES)
                if not importance.any():  # The ratios have overflowed.
                    return math.inf
            elif not taken:
                if ratio:
                    return ratio
                raise MatvecsSpent
        return None

    def _observe(
        self, shift: float, iteration: ConjugateGradients, taken: int, decades: float, wanted: float
    ) -> None:
        """Report `taken` steps to the choice of method, or give up a preconditioner that has stalled."""
        if self._choice:
            self._choice.prices.repeats_shifts, width = self.repeats_shifts, iteration.width
            self._choice.observe(Stretch(shift, width, max(self.columns, width), taken, decades, wanted))
        elif self._is_free and iteration.steps > _STALLED:
            self._choice = InnerChoice(self._form, self._kept)
            self._notes.append(f"left the preconditioner: a solve with it took over {_STALLED} steps")

    def _prepare(self, method: str, shift: float) -> tuple[Any, ...]:
        """Return the shifted matrix and its preconditioner."""
        if self._prepared[0] == (method, shift):
            return self._prepared[1:]
        self._prepared = (None,)
        matrix = self._form.pencil.shifted(shift)
        used = method if self._choice or method != "multigrid" or needs_grids(self._form, shift) else "cg"
        preconditioner = self._solver(used)(shift, matrix)
        if self._choice and preconditioner.nonzeros:
            self._choice.prices.cycle_nonzeros = preconditioner.nonzeros
        self._prepared = (method, shift), matrix, preconditioner
        return matrix, preconditioner

    def _factorised(self, shift: float, loads: Floats) -> Floats | None:
        """Return the solutions by a factorisation, or None if `auto` gives that up for want of memory."""
        inner = self.inner
        self._stop_iterating()
        try:
            return self._solver("direct").solved(shift, loads, self.spend)
        except NotEnoughMemory:
            if self._choice is None:
                raise
            self._choice.give_up_factorising()
            self._built, self.inner = {}, inner
            self._notes.append("went on iterating: a factorisation did not fit in memory")
            return None

    def _solver(self, method: str) -> Any:
        """Return the method's `inner_solver`, which is built once, and update `inner`."""
        if method not in self._built:
            self._built[method] = inner_solver(self._form, method, self._users, self._kept)
        self.inner = max(self.inner, method, key=_STRENGTH.index)
        return self._built[method]

    def _stop_iterating(self) -> None:
        """Free the iteration's blocks and preconditioners, but keep the direct solver."""
        self._iteration, self._prepared = None, (None,)
        self._built = {name: built for name, built in self._built.items() if name == "direct"}


def _decades(measure: float) -> float:
    """Return by how many powers of ten a residual is too large, from its weighted square."""
    return math.log10(measure) / 2 if measure > 1 else 0.0
