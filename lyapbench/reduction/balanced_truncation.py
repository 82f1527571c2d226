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

_TRUSTED = 30  # times δ, from where a Hankel singular value is good to 1%
_BOUND_SHARE = 0.01  # that δ may add to the bound
_NOISE = 4 * EPSILON  # of the collocated gain: what balancing in doubles resolves
_FIRST_GOALS = 1e-10, 1e-5
_TIGHTEST_GOAL = 1e-15
_DECADES_PER_STATE = 0.85  # by which Hankel singular values typically fall, with one input
_MARGIN = 10  # on a goal, since another pass costs far more than another digit
_PROGRESS = 4  # times smaller δ must get in a pass
_PER_DECADE = 12  # frequencies, at which small models are compared
_MARGINAL = 1e-6  # of the slowest rate: a pole that is nearer to the imaginary axis is not stable


class Target(NamedTuple):
    """One of the two is given."""

    order: int | None
    tol: float | None
    match_dc: bool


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


def balanced_truncation(full: FullModel, target: Target, ports: int) -> tuple[Projection, Truncation]:
    """`ports` is the number of inputs or of outputs, whichever is less. Collective."""
    accuracy = target.tol or 10 ** -(_DECADES_PER_STATE * (target.order or 0) / ports)
    goal, last_error = float(np.clip(accuracy * full.steady_share() / _MARGIN, *_FIRST_GOALS)), np.inf
    while True:
        projection = full.projection(goal)
        cut = collective(_Cut)(projection.model, full.compared(projection), target)
        error = cut.comparison.error
        if (
            error <= cut.allowed_error
            or full.capped
            or goal <= _TIGHTEST_GOAL
            or error > last_error / _PROGRESS
        ):
            return projection, collective(cut.truncation)(full.capped)
        goal, last_error = max(goal * cut.allowed_error / error / _MARGIN, _TIGHTEST_GOAL), error
        del projection


class _Cut:
    """Where to cut a projection's Hankel singular values, and how exact the projection must be for that."""

    def __init__(self, model: ModalModel, comparison: Comparison, target: Target) -> None:
        self.comparison, self._target, self._balancing = comparison, target, Balancing(model)
        self._frequencies = model.frequencies(_PER_DECADE, 100)
        self._responses = model.response(self._frequencies)
        self._gain = largest_gain(self._responses)
        noise = _NOISE * model.collocated_gain
        self._rounding = comparison.rounding + _TRUSTED * noise

        values, tails = self._balancing.values, self._balancing.tails
        self._bounds = tails + comparison.error + self._rounding
        self._trusted = int(np.count_nonzero(values > _TRUSTED * (comparison.error + noise)))
        self._wanted = target.order or 0
        if target.tol:
            bound = target.tol * self._gain
            rest = min(comparison.error, _BOUND_SHARE * bound) + self._rounding
            self._wanted = max(int(np.count_nonzero(tails + rest > bound)), 1)
        self.allowed_error = noise
        if self._wanted < len(values):
            needs = values[self._wanted - 1] / _TRUSTED - noise, _BOUND_SHARE * tails[self._wanted]
            self.allowed_error = max(noise, min(needs))

    def truncation(self, capped: bool) -> Truncation:
        is_exact = self.comparison.error <= max(self.allowed_error, self._rounding)
        if is_exact and not self._trusted:
            raise zero_transfer_function(
                "no output feels any input, or too faintly to tell from rounding. They may lie on separate "
                "bodies, or a sensor on a line of symmetry"
            )
        supported = min(self._wanted, max(self._trusted, 1))
        model, states = self._first_stable(
            [*range(supported, 0, -1), *range(supported + 1, self._trusted + 1)]
        )
        order, notes = len(model.A), []
        errors = self.comparison.responses - model.response(self.comparison.frequencies)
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
                f"the Gramians leave an error of {self.comparison.error / gain:.1e} of the largest gain, "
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
                found = balancing.residualised(order, self.comparison.responses[0].real)
                if _slowest_rate(found[0]) > _MARGINAL * balancing.model.rates[0]:
                    return found
        raise InputError("no stable model was found. Raise max_matvecs, or use the default method.")


def _slowest_rate(model: StateSpace) -> float:
    return float(-np.linalg.eigvals(model.A).real.max())


def zero_transfer_function(cause: str) -> InputError:
    return InputError(
        f"the transfer function is zero, so there is nothing to reduce: {cause}. Check B and C."
    )
