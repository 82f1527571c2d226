"""Decides when `inner="auto"` changes its method.

How many solves are to come is not known, so another method is set up once it would have saved a good part of
that set-up.
"""

import math
from collections.abc import Iterator
from contextlib import contextmanager
from functools import cached_property

from lyapbench.equation.pencil_form import PencilForm
from lyapbench.machine import fitted
from lyapbench.machine.memory import available_bytes
from lyapbench.operators.factorisation.fill import least_fill
from lyapbench.shifted import costs


class InnerChoice:
    """Keeps `method`, which is cg, multigrid or direct, at the cheapest for the solves seen so far.

    `kept_factors` is the number of shifts that recur, or 0 if none does.

    `reason` tells the user why the method became direct.
    """

    def __init__(self, form: PencilForm, kept_factors: int) -> None:
        self.method, self.reason = "cg", ""
        self.stands_for = 1  # The present solve counts for this many solves.
        # A multigrid step multiplies by this many nonzeros, which is known once the grids are built.
        self.cycle_nonzeros: float | None = None
        self._form, self._kept, ranks = form, kept_factors, form.pencil.ranks
        self._size = form.nonzeros, form.equation.size // ranks.count  # All ranks must choose alike.
        self._fill, self._fill_is_estimated = least_fill(form.pattern), ranks.count > 1
        self._all_columns, self.repeats_shifts = 1, True
        # This is the time that each method would have saved so far.
        self._savings = dict.fromkeys(("cg", "multigrid", "direct"), 0.0)
        self._cycles, self._cycle_decades = fitted.PRIOR_CYCLES, fitted.PRIOR_DECADES
        # These are the last shift that was solved with the diagonal, its steps, and their decades.
        self._plain = (math.nan, 0.0, 0.0)
        self._for_small_shifts, self._must_factorise = "cg", form.mass.is_factorised and self._fits
        if self._must_factorise:
            self.method, self.reason = "direct", "E is too ill-conditioned to iterate on"

    @contextmanager
    def looking_ahead(self) -> Iterator[None]:
        """Let the enclosed solve, at the bottom of the spectrum, count for the many that will follow there.

        Large shifts are then left to the diagonal, until the method found here is cheaper again.
        """
        self.stands_for = fitted.SOLVES_AT_THE_BOTTOM
        yield
        self.stands_for = 1
        if self.method != "cg" and not self._must_factorise:
            self._for_small_shifts, self.method = self.method, "cg"
            self._savings = dict.fromkeys(self._savings, 0.0)

    def observe(
        self, shift: float, columns: int, all_columns: int, steps: int, decades: float, wanted: float
    ) -> None:
        """Take note that `steps` lowered a residual by `decades`, of the `wanted` that its solve needs.

        The solve is for a block of `columns`, out of `all_columns` that would share a factorisation. It has
        this `shift`. If another method has now saved enough, `method` changes to it.
        """
        self._all_columns = max(all_columns, columns)
        if self.method == "multigrid":
            self._cycles, self._cycle_decades = self._cycles + steps, self._cycle_decades + decades
        else:
            _, before, gained = self._plain if self._plain[0] == shift else (shift, 0, 0)
            self._plain = shift, before + steps, gained + decades
        size = *self._size, columns
        plain, cycle = costs.step(*size), costs.cycle_step(*size, self.cycle_nonzeros)
        spent = steps * (cycle if self.method == "multigrid" else plain)
        spent += fitted.NEW_SHIFT * min(max(decades / wanted, 0), 1)
        # Steps with the diagonal grow like p^−½, until p passes λmin.
        growth = math.sqrt(self._plain[0] / shift) if 0 < shift < self._plain[0] else 1.0
        per_decade = {
            "cg": plain * self._plain[1] / max(self._plain[2], 0.1) * growth,
            "multigrid": cycle * self._cycles / max(self._cycle_decades, 0.1),
            "direct": fitted.DIRECT_LEAD * self._direct_cost(columns) / wanted,
        }
        # The first solve at the bottom of the spectrum also stands for those of the other blocks.
        savings, blocks = self._savings, self._all_columns / columns if self.stands_for > 1 else 1
        for method, price in per_decade.items():
            saved = (spent - price * decades) * self.stands_for * blocks
            savings[method] = 0.0 if method == self.method else max(savings[method] + saved, 0)
        other, due = "multigrid" if self.method == "cg" else "cg", fitted.RETURN_AFTER_CYCLES * cycle
        if self.cycle_nonzeros is None:
            due = costs.hierarchy(size[0]) * fitted.SAVING_FOR_MULTIGRID
        if self.method == "cg" and self._for_small_shifts != "cg":
            if per_decade[self._for_small_shifts] * decades < fitted.NEXT_SHIFT * spent:
                self.method, self._for_small_shifts = self._for_small_shifts, "cg"
        elif per_decade["direct"] > per_decade[other] and savings[other] > 0:
            self.method = other if savings[other] > due else self.method
        elif savings["direct"] > fitted.SAVING_FOR_DIRECT * self._direct_set_up():
            self._consider_factorising(columns)

    def give_up_factorising(self) -> None:
        """Go back to iterating for good, since a factor did not fit in memory."""
        self.method, self._fits = "cg", False

    def _consider_factorising(self, columns: int) -> None:
        """Switch to direct solves if the factors fit, unless the estimated fill is worse than hoped."""
        if not self._fill_is_estimated:
            hoped = self._direct_cost(columns)
            self._fill, self._fill_is_estimated = self._form.fill, True
            if self._direct_cost(columns) > 1.2 * hoped:
                self._savings["direct"] = 0.0
                return
        if self._fits:
            self.method, self.reason = "direct", "iterating was clearly slower"

    def _direct_set_up(self) -> float:
        """Return the time to analyse and factorise, for each factor that is kept."""
        return max(self._kept, 1) * (costs.analysis(self._fill) + costs.factorisation(self._fill))

    def _direct_cost(self, columns: int) -> float:
        """Return the time of the factorising and solving that replaces one iterative solve."""
        if self._fill_is_estimated and not self._fits:
            return 1e300
        factor, solve = costs.factorisation(self._fill), costs.direct_solve(self._fill, self._all_columns)
        whole = solve if self._kept else factor + solve
        if self.repeats_shifts and not self._kept:
            whole = (factor + fitted.SOLVES_PER_FACTOR * solve) / fitted.SOLVES_REPLACED
        return whole * columns / self._all_columns

    @cached_property
    def _fits(self) -> bool:
        """Whether the matrices are stored, and the factors to be kept fit in their share of memory."""
        room = fitted.MEMORY_SHARE * available_bytes() / max(self._kept, 1)
        return self._form.equation.is_stored and costs.factor_bytes(self._form.fill) < room
