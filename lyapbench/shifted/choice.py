"""Decides when `inner="auto"` changes its method.

How many solves are to come is not known, so another method is set up once it would have saved a good part of
that set-up.
"""

from collections.abc import Iterator
from contextlib import contextmanager

from lyapbench.equation.pencil_form import PencilForm
from lyapbench.machine import fitted
from lyapbench.shifted.prices import Prices, Stretch

_METHODS = ("cg", "multigrid", "direct")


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
