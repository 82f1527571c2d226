"""Decides when `inner="auto"` changes its method, by the model in `costs` and by the steps seen so far.

How many solves are to come is not known, so another method is set up once it would have saved a good part of
that set-up.
"""

import math
from collections.abc import Iterator
from contextlib import contextmanager
from functools import cached_property
from typing import NamedTuple

from lyapbench.equation.pencil_form import PencilForm
from lyapbench.machine import fitted
from lyapbench.machine.memory import available_bytes
from lyapbench.operators.factorisation.fill import least_fill
from lyapbench.shifted import costs

_NEVER = 1e300  # This is the price of a factor that does not fit in memory.

_METHODS = ("cg", "multigrid", "direct")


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


class InnerChoice:
    """Keeps `method`, which is cg, multigrid or direct, at the cheapest for the solves seen so far.

    `kept_factors` is the number of shifts that recur, or 0 if none does.

    `reason` tells the user why the method became direct.
    """

    def __init__(self, form: PencilForm, kept_factors: int) -> None:
        self.method, self.reason, self.prices = "cg", "", Prices(form, kept_factors)
        self.stands_for = 1  # The present solve counts for this many solves.
        self._savings = dict.fromkeys(_METHODS, 0.0)  # Each method would have saved this time so far.
        self._for_small_shifts, self._changes = "cg", 0
        if form.mass.is_factorised and self.prices.factors_fit:
            self.method, self.reason = "direct", "E is too ill-conditioned to iterate on"
        elif form.band and self.prices.factors_fit:
            self.method, self.reason = "direct", "the matrices are narrow bands"
        self._stays_direct = self.method == "direct"

    @contextmanager
    def looking_ahead(self) -> Iterator[None]:
        """Let the enclosed solve, at the bottom of the spectrum, count for the many that will follow there.

        Large shifts are then left to the diagonal, until the method found here is cheaper again.
        """
        self.stands_for = fitted.SOLVES_AT_THE_BOTTOM
        yield
        self.stands_for = 1
        if self.method != "cg" and not self._stays_direct:
            self._for_small_shifts, self.method = self.method, "cg"
            self._savings = dict.fromkeys(self._savings, 0.0)

    def observe(self, stretch: Stretch) -> None:
        """Take note of a stretch of steps. If another method has now saved enough, `method` changes to it."""
        prices = self.prices
        prices.learn(self.method, stretch)
        spent = prices.spent(self.method, stretch)
        per_decade = {method: prices.per_decade(method, stretch) for method in _METHODS}
        # The first solve at the bottom of the spectrum also stands for those of the other blocks.
        solves = self.stands_for * stretch.all_columns / stretch.columns if self.stands_for > 1 else 1
        for method, price in per_decade.items():
            saved = self._savings[method] + (spent - price * stretch.decades) * solves
            self._savings[method] = 0.0 if method == self.method else max(saved, 0)
        if self.method == "cg" and self._for_small_shifts != "cg":  # That method is set up already.
            if per_decade[self._for_small_shifts] * stretch.decades < fitted.NEXT_SHIFT * spent:
                self.method, self._for_small_shifts = self._for_small_shifts, "cg"
        else:
            self._switch(per_decade, stretch)

    def give_up_factorising(self) -> None:
        """Go back to iterating for good, since a factor did not fit in memory."""
        self.method, self.prices.factors_fit, self._stays_direct = "cg", False, False

    def _switch(self, per_decade: dict[str, float], stretch: Stretch) -> None:
        """Change to the cheaper of the other two methods, if it would have saved what is due for that."""
        other = "multigrid" if self.method == "cg" else "cg"
        if per_decade[other] >= per_decade["direct"] or not self._savings[other]:
            other = "direct"
        if self._savings[other] <= self._due(other, stretch):
            return
        if other != "direct":
            self.method, self._changes = other, self._changes + 1
        elif self.prices.confirms_direct(stretch):
            self.method, self.reason = other, "iterating was clearly slower"
        else:
            self._savings[other] = 0.0

    def _due(self, method: str, stretch: Stretch) -> float:
        """Return the time that `method` must have saved before it is taken."""
        if method == "direct":
            return fitted.SAVING_FOR_DIRECT * self.prices.set_up(method)
        if self.prices.cycle_nonzeros is None:
            return fitted.SAVING_FOR_MULTIGRID * self.prices.set_up("multigrid")
        # Each change starts the iteration afresh, so to and fro would keep a hard solve from ever ending.
        patience = 2 ** max(self._changes - 1, 0)
        return patience * fitted.RETURN_AFTER_CYCLES * self.prices.step("multigrid", stretch.columns)
