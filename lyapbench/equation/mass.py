"""E⁻¹, by conjugate gradients. E is factorised only where it is too ill-conditioned for them."""

import math
from collections.abc import Callable

import numpy as np

from lyapbench.arrays import SINGULAR_TO_ROUNDING, Floats
from lyapbench.equation.equation import Equation
from lyapbench.errors import InputError
from lyapbench.operators.base import Operator
from lyapbench.operators.conjugate_gradients import ConjugateGradients, NegativeCurvature, Preconditioner
from lyapbench.operators.factorisation.factoriser import NotPositiveDefinite, Purpose, Solve
from lyapbench.operators.factorisation.fill import estimated_fill
from lyapbench.operators.factorisation.libraries import factoriser
from lyapbench.operators.factorisation.superlu import LUMPING, mass_not_definite
from lyapbench.operators.plain.pencil import Pencil

# A random load has a part near N^−½ along each eigenvector, so a solve this much finer meets them all.
_PROBE_DEPTH = 1e-3
_STEPS_BEFORE_FACTORISING = 300  # These steps suffice for a scaled condition number of some thousands.
_MOST_STEPS = 20_000
# The steps alone do not show a worse condition, since few distinct eigenvalues converge early however far
# apart they are.
_MOST_CONDITION = 1e6
_CANCELS = 1e8  # At this scaled condition number, a product with E loses half its digits.
REFINEMENTS = 3  # Each step of iterative refinement gains the digits that the condition number leaves.
_RITZ_MARGIN = 1.05
_INVERSE_ITERATIONS = 3
_LOW_IF_SINGULAR = 1e-4  # The nonzero eigenvalues of a singular D⁻¹E are taken to lie above this.
_FULL_ACCURACY = 1e-10
_ILL_CONDITIONED = Purpose("the ill-conditioned E", f"Lump it: pass the vector {LUMPING}.")


class Mass:
    """E's diagonal and spectrum, and solves with E. Every method is collective.

    `low` and `high` enclose the eigenvalues of D⁻¹E, where D is `diagonal`, and `weights` is D⁻¹. The E of a
    model may be singular, and `is_definite` then false. It cannot be solved with, and the interval is that of
    the unknowns with a capacity. For the others, D holds what would give them the fastest rate aᵢᵢ/eᵢᵢ.
    """

    def __init__(
        self, equation: Equation, pencil: Pencil, diagonal: Floats, stiffnesses: Callable[[], Floats]
    ) -> None:
        self.has_capacity, self.is_definite = diagonal > 0, all(pencil.ranks.gather(bool(diagonal.all())))
        self.diagonal = diagonal
        if not self.is_definite:
            rates = np.divide(stiffnesses(), diagonal, out=0 * diagonal, where=self.has_capacity)
            fastest = max(pencil.ranks.gather(rates[: pencil.rows].max(initial=0)))
            self.diagonal = np.where(self.has_capacity, diagonal, stiffnesses() / fastest)
        self.weights, self.low, self.high = 1 / self.diagonal, 1.0, 1.0
        self.is_full = equation.has_full_mass
        self._pencil, self._factor = pencil, None
        if self.is_full:
            try:
                self._factor = self._examine(equation)
            except (NegativeCurvature, NotPositiveDefinite) as error:
                if not equation.is_model:
                    raise mass_not_definite() from error
                # The projection finds out whether E is indefinite, or only singular.
                self.is_definite, self.low = False, _LOW_IF_SINGULAR

    @property
    def is_factorised(self) -> bool:
        return self._factor is not None

    @property
    def condition(self) -> float:
        return self.high / self.low

    @property
    def cancels(self) -> bool:
        """Whether products with E need more bits, and solves with it refinement."""
        return self.is_factorised and self.condition > _CANCELS

    def iteration(self, columns: int) -> ConjugateGradients | None:
        """Return the work space of `solve`, if it needs any."""
        needed = self.is_full and not self.is_factorised
        return ConjugateGradients(self._pencil, self.weights, columns) if needed else None

    def solve(self, load: Floats, x: Floats, accuracy: float, iteration: ConjugateGradients | None) -> None:
        """Set x to E⁻¹·load. The whole block's error in E's norm is at most `accuracy` of it."""
        pencil = self._pencil
        if self._factor is not None:
            pencil.solve_with(self._factor, load, x, x.shape[1])
            for _ in range(REFINEMENTS * self.cancels):
                pencil.solve_with(self._factor, rest := load - pencil.E.product(x), rest, x.shape[1])
                x += rest
        elif iteration is None:
            pencil.blend(x, 1.0, load, 0.0, load, self.weights)
        else:
            iteration.start(pencil.E, Preconditioner(self.weights), load, x, from_x=False)
            allowed = accuracy**2 / self.condition * pencil.dots(load, load, self.weights).sum()
            if allowed < np.finfo(float).tiny:
                return
            try:
                reached = iteration.run(np.full(x.shape[1], 1 / allowed), _MOST_STEPS)[1]
            except NegativeCurvature as error:
                raise mass_not_definite() from error
            if not reached <= 1:
                raise _too_ill_conditioned()

    def solved(self, vectors: Floats, batch: int, accuracy: float = _FULL_ACCURACY) -> Floats:
        """Return E⁻¹ times each row of `vectors`, which `solve` takes `batch` at a time to this accuracy."""
        if not self.is_full:
            return vectors * self.weights
        pencil, columns = self._pencil, min(len(vectors), batch)
        load, x, iteration = pencil.block(columns), pencil.block(columns), self.iteration(columns)
        solutions = np.zeros(vectors.shape)
        for part in pencil.packed(vectors, load):
            self.solve(load, x, accuracy, iteration)
            pencil.unpack(x, solutions[part])
        return solutions

    def _examine(self, equation: Equation) -> Solve | None:
        """Find the interval, which shows that E is positive definite, and factorise E if need be."""
        pencil, iteration = self._pencil, ConjugateGradients(self._pencil, self.weights, 1)
        load, x = pencil.random_block(np.sqrt(self.diagonal) * self.has_capacity), pencil.block(1)
        iteration.start(pencil.E, Preconditioner(self.weights), load, x, from_x=False)
        can_factorise = equation.ranks.count == 1 and not isinstance(equation.E, Operator)
        steps = _STEPS_BEFORE_FACTORISING if can_factorise else _MOST_STEPS
        low, high, solved = iteration.ritz_interval(steps, _PROBE_DEPTH / math.sqrt(equation.size))
        self.low, self.high = low / _RITZ_MARGIN, high * _RITZ_MARGIN
        if self.low <= SINGULAR_TO_ROUNDING * high:
            raise NotPositiveDefinite
        if not self.is_definite:
            return None
        if solved and not (can_factorise and self.condition > _MOST_CONDITION):
            return None
        if not can_factorise:
            raise _too_ill_conditioned()
        fill = estimated_fill(equation.E)
        factor = factoriser(equation.E, None, fill, equation.threads, _ILL_CONDITIONED).factorise(1, 0)
        for _ in range(_INVERSE_ITERATIONS):
            load /= math.sqrt(pencil.dots(load, load, self.weights)[0])
            pencil.solve_with(factor, load, x, 1)
            pencil.blend(load, 1.0, x, 0.0, x, self.diagonal)
        self.low = min(self.low, 0.5 / math.sqrt(pencil.dots(load, load, self.weights)[0]))
        if self.low <= SINGULAR_TO_ROUNDING:
            raise NotPositiveDefinite
        return factor


def _too_ill_conditioned() -> InputError:
    return mass_not_definite(
        f"singular, or too ill-conditioned for {_MOST_STEPS} steps of conjugate gradients. If it is positive "
        "definite, pass it as a matrix on one process, where it can be factorised"
    )
