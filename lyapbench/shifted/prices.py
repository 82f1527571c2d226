"""What the inner methods cost on one equation: by the model in `costs`, and by the steps seen so far."""

import math
from functools import cached_property
from typing import NamedTuple

from lyapbench.equation.pencil_form import PencilForm
from lyapbench.machine import fitted
from lyapbench.machine.memory import available_bytes
from lyapbench.operators.factorisation.fill import least_fill
from lyapbench.shifted import costs

_NEVER = 1e300  # This is the price of a factor that does not fit in memory.


class Stretch(NamedTuple):
    """Some `steps` of a solve with this `shift`, which lowered its residual by `decades` of the `wanted`.

    The solve is for a block of `columns`, out of `all_columns` that would share a factorisation.
    """

    shift: float
    columns: int
    all_columns: int
    steps: int
    decades: float
    wanted: float


class Prices:
    """The times of cg, multigrid and direct solves, in nanoseconds.

    `kept_factors` is the number of shifts that recur, or 0 if none does.
    """

    def __init__(self, form: PencilForm, kept_factors: int) -> None:
        self._form, self._kept, ranks = form, kept_factors, form.pencil.ranks
        self._size = form.nonzeros, form.equation.size // ranks.count  # All ranks must choose alike.
        # A factor is priced as a plane mesh's, until one is considered. Estimating its fill takes time.
        self._fill, self._fill_is_estimated = least_fill(form.pattern), ranks.count > 1
        # A multigrid step multiplies by this many nonzeros, which is known once the grids are built.
        self.cycle_nonzeros: float | None = None
        self.repeats_shifts = True  # The caller would use a factorisation for several solves, as ADI does.
        self._cycles, self._cycle_decades = fitted.PRIOR_CYCLES, fitted.PRIOR_DECADES
        # These are the last shift that was solved with the diagonal, its steps, and their decades.
        self._plain = (math.nan, 0.0, 0.0)

    @cached_property
    def factors_fit(self) -> bool:
        """Whether the matrices are stored, and the factors to be kept fit in their share of memory."""
        room = fitted.MEMORY_SHARE * available_bytes() / max(self._kept, 1)
        return self._form.equation.is_stored and costs.factor_bytes(self._form.fill) < room

    def learn(self, method: str, stretch: Stretch) -> None:
        """Add a stretch that the iteration `method` took to its record."""
        if method == "multigrid":
            self._cycles += stretch.steps
            self._cycle_decades += stretch.decades
        else:
            _, steps, decades = self._plain if self._plain[0] == stretch.shift else (0, 0, 0)
            self._plain = stretch.shift, steps + stretch.steps, decades + stretch.decades

    def spent(self, method: str, stretch: Stretch) -> float:
        """Return the time that the iteration `method` took for this stretch."""
        share = min(max(stretch.decades / stretch.wanted, 0), 1)
        return stretch.steps * self.step(method, stretch.columns) + fitted.NEW_SHIFT * share

    def per_decade(self, method: str, stretch: Stretch) -> float:
        """Return what `method` would take for each decade of this stretch, once it is set up."""
        if method == "direct":
            return fitted.DIRECT_LEAD * self._direct_solve(stretch) / stretch.wanted
        step = self.step(method, stretch.columns)
        if method == "multigrid":
            return step * self._cycles / max(self._cycle_decades, 0.1)
        # Steps with the diagonal grow like p^−½, until p passes λmin.
        shift, steps, decades = self._plain
        growth = math.sqrt(shift / stretch.shift) if 0 < stretch.shift < shift else 1.0
        return step * steps / max(decades, 0.1) * growth

    def step(self, method: str, columns: int) -> float:
        """Return the time of one step of the iteration `method`."""
        if method == "multigrid":
            return costs.cycle_step(*self._size, columns, self.cycle_nonzeros)
        return costs.step(*self._size, columns)

    def set_up(self, method: str) -> float:
        """Return the time to build the grids, or to analyse and factorise for each factor that is kept."""
        if method == "multigrid":
            return costs.hierarchy(self._size[0])
        return max(self._kept, 1) * (costs.analysis(self._fill) + costs.factorisation(self._fill))

    def confirms_direct(self, stretch: Stretch) -> bool:
        """Estimate the fill, if that is still to do. Say whether direct solves are as cheap as was hoped."""
        hoped = self._direct_solve(stretch)
        if not self._fill_is_estimated:
            self._fill, self._fill_is_estimated = self._form.fill, True
        return self.factors_fit and self._direct_solve(stretch) <= fitted.DEARER_THAN_HOPED * hoped

    def _direct_solve(self, stretch: Stretch) -> float:
        """Return the time of the factorising and solving that replaces the stretch's whole solve."""
        if self._fill_is_estimated and not self.factors_fit:
            return _NEVER
        factor, solve = costs.factorisation(self._fill), costs.direct_solve(self._fill, stretch.all_columns)
        whole = solve if self._kept else factor + solve
        if self.repeats_shifts and not self._kept:
            whole = (factor + fitted.SOLVES_PER_FACTOR * solve) / fitted.SOLVES_REPLACED
        return whole * stretch.columns / stretch.all_columns
