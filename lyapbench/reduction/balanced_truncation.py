"""Balanced truncation of a large symmetric model, with Gramians as exact as its order needs.

The model is projected on its Gramians' span, the projection is compared with it, and then balanced exactly.
If they are δ apart, no Hankel singular value is off by more than δ, and the bound grows by δ.
"""

from collections.abc import Iterable
from typing import NamedTuple

import numpy as np

from lyapbench.arrays import EPSILON, Floats
from lyapbench.errors import InputError
from lyapbench.machine.ranks import collective
from lyapbench.reduction.balancing import Balancing
from lyapbench.reduction.full_model import Comparison, FullModel, Projection
from lyapbench.reduction.small_models import ModalModel, StateSpace, largest_gain

_TRUSTED = 15  # times δ, from where a Hankel singular value is good to 1%, as δ is thrice what was found
_BOUND_SHARE = 0.01  # that δ may add to the bound
_NOISE = 8 * EPSILON  # of the collocated gain: what balancing in doubles resolves
_LOOSEST_GOAL, _TIGHTEST_FIRST_GOAL, _TIGHTEST_GOAL = 1e-4, 1e-10, 1e-15
_SMALL, _LOOSEST_SMALL_GOAL = 10_000, 1e-7  # unknowns, up to which values far beyond the cut cost little
_VALUES_IN_BOUND = 4  # the bound is typically this many times the last value kept, with several inputs
_DECADES_PER_STATE = 0.85  # by which Hankel singular values typically fall, with one input
_FIRST_MARGIN, _NEXT_MARGIN = 3, 30  # on a goal, since another pass costs far more than another digit
_PER_DECADE = 12  # frequencies, at which small models are compared
_MARGINAL = 1e-6  # of the slowest rate: a pole that is nearer to the imaginary axis is not stable


class Target(NamedTuple):
    """One of `order` and `tol` is zero."""

    order: int
    tol: float
    match_dc: bool
    basis: bool


class Truncation(NamedTuple):
    """The columns of `states` are the modes that each reduced state holds."""

    model: StateSpace
    states: Floats
    hankel_singular_values: Floats
    h2_norm: float
    largest_gain: float
    error_bound: float
    checked_error: float
    dc_error: float
    status: str
    notes: list[str]


def balanced_truncation(full: FullModel, target: Target) -> tuple[Projection, Truncation]:
    """The projection keeps its vectors only if a basis is wanted. Collective."""
    goal = _first_goal(full, target)
    projection, cut = _attempt(full, target, goal)
    while cut.error > cut.allowed_error and goal > _TIGHTEST_GOAL and not full.capped:
        goal = max(goal * cut.allowed_error / cut.error / _NEXT_MARGIN, _TIGHTEST_GOAL)
        projection, cut = min((projection, cut), _attempt(full, target, goal), key=lambda pair: pair[1].error)
    return projection, collective(cut.truncation)(full.capped)


def _first_goal(full: FullModel, target: Target) -> float:
    """From a guess at the last Hankel singular value that is kept, relative to the first."""
    last = target.tol / _VALUES_IN_BOUND or 10 ** -(_DECADES_PER_STATE * target.order / full.ports)
    loosest = _LOOSEST_GOAL if full.form.equation.size > _SMALL else _LOOSEST_SMALL_GOAL
    return float(np.clip(last * full.steady_share() / _FIRST_MARGIN, _TIGHTEST_FIRST_GOAL, loosest))


def _attempt(full: FullModel, target: Target, goal: float) -> tuple[Projection, "_Cut"]:
    projection = full.projection(goal)
    cut = collective(_Cut)(projection.model, full.compared(projection), target)
    return projection if target.basis else projection._replace(vectors=np.zeros((0, 0))), cut


class _Cut:
    """Where to cut a projection's Hankel singular values, and how exact the projection must be for that."""

    def __init__(self, model: ModalModel, comparison: Comparison, target: Target) -> None:
        self.error = comparison.error  # δ
        self._comparison, self._target, self._balancing = comparison, target, Balancing(model)
        self._frequencies = model.frequencies(_PER_DECADE, 100)
        self._responses = model.response(self._frequencies)
        self._gain = largest_gain(self._responses)
        noise = _NOISE * model.collocated_gain
        self._rounding = comparison.rounding + _TRUSTED * noise

        values, tails = self._balancing.values, self._balancing.tails
        self._bounds = tails + self.error + self._rounding
        self._trusted = int(np.count_nonzero(values > _TRUSTED * (self.error + noise)))
        self._wanted = target.order
        if target.tol:
            bound = target.tol * self._gain
            rest = min(self.error, _BOUND_SHARE * bound) + self._rounding
            self._wanted = max(int(np.count_nonzero(tails + rest > bound)), 1)
        self.allowed_error = noise
        if self._wanted < len(values):
            needs = values[self._wanted - 1] / _TRUSTED - noise, _BOUND_SHARE * tails[self._wanted]
            self.allowed_error = max(noise, min(needs))

    def truncation(self, capped: bool) -> Truncation:
        is_exact = self.error <= max(self.allowed_error, self._rounding)
        if is_exact and not self._trusted:
            raise zero_transfer_function(
                "no output feels any input, or too faintly to tell from rounding. They may lie on separate "
                "bodies, or a sensor on a line of symmetry"
            )
        supported = min(self._wanted, self._trusted or int(self._gain > self._rounding))
        model, states = self._first_stable(
            [*range(supported, 0, -1), *range(supported + 1, self._trusted + 1)]
        )
        order, notes = len(model.A), []
        errors = self._comparison.responses - model.response(self._comparison.frequencies)
        checked = max(largest_gain(errors), largest_gain(self._responses - model.response(self._frequencies)))
        bound = float(self._bounds[order])

        if order != supported:
            notes.append(
                f"the order is {order}, since {supported} is not stable: it parts equal singular values"
            )
        elif is_exact and self._target.order and order < self._wanted:
            notes.append(
                f"the order is {order}, not {self._wanted}: the model has no more Hankel singular values "
                "that can be told from rounding"
            )
        misses, gain = [], self._gain or 1.0
        if not is_exact:
            misses.append(
                f"the Gramians leave an error of {self.error / gain:.1e} of the largest gain, "
                f"and {self.allowed_error / gain:.1e} was needed"
            )
        if self._target.tol and bound > self._target.tol * gain:
            limit = "; rounding allows no less" * is_exact
            misses.append(f"the bound is {bound / gain:.1e} of the largest gain, which is above tol{limit}")
        if not checked <= bound:
            misses.append(f"the check found an error of {checked / bound:.3g} times the bound")
        return Truncation(
            model=model,
            states=states,
            hankel_singular_values=self._balancing.values[: self._trusted],
            h2_norm=self._balancing.h2_norm,
            largest_gain=self._gain,
            error_bound=bound,
            checked_error=checked,
            dc_error=largest_gain(errors[0]),
            status="converged" if not misses else "max-matvecs" if capped else "tol-missed",
            notes=notes + misses,
        )

    def _first_stable(self, orders: Iterable[int]) -> tuple[StateSpace, Floats]:
        """Only a cut between equal Hankel singular values can fail to be stable."""
        balancing = self._balancing
        for order in orders:
            if _slowest_rate((found := balancing.truncated(order))[0]) > _MARGINAL * balancing.model.rates[0]:
                if not self._target.match_dc:
                    return found
                found = balancing.residualised(order, self._comparison.responses[0].real)
                if _slowest_rate(found[0]) > _MARGINAL * balancing.model.rates[0]:
                    return found
        raise InputError(
            "the Gramians are too inexact for any model. Raise max_matvecs, or use the default method."
        )


def _slowest_rate(model: StateSpace) -> float:
    return float(-np.linalg.eigvals(model.A).real.max())


def zero_transfer_function(cause: str) -> InputError:
    return InputError(
        f"the transfer function is zero, so there is nothing to reduce: {cause}. Check B and C."
    )
