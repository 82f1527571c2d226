"""Balanced truncation of a large symmetric model, through a projection that is as exact as the order needs.

The projection is compared with the full model, and then balanced exactly. If the two are δ apart, no Hankel
singular value is off by more than δ, and the bound on the reduced model's error grows by δ.
"""

import bisect
import math
from collections.abc import Iterable
from functools import cache
from typing import NamedTuple

import numpy as np

from lyapbench.arrays import EPSILON, Floats
from lyapbench.errors import InputError
from lyapbench.machine.ranks import collective
from lyapbench.machine.stages import report_stage
from lyapbench.models.reduce.projected import Projected, Refinement
from lyapbench.models.reduce.state_space import (
    ACCURATE,
    STIFF,
    Balancing,
    StateSpace,
    StepResponses,
    largest_gain,
)

# A Hankel singular value of this many δ is good to about 1%. δ is thrice the largest error that the check
# found, and the values of a symmetric model move by half that error.
_TRUSTED = 15
_BOUND_SHARE = 0.01  # δ may add this fraction to the bound.
_NOISE = 8 * EPSILON  # Balancing in double precision resolves this fraction of the collocated gain.
_FIRST_ERROR = 1e-11, 1e-5  # The first δ that is asked for lies within these fractions of the steady gain.
# The error bound is typically this many times (ports + 1) times the last Hankel singular value that is kept.
_VALUES_IN_BOUND = 2
_DECADES_PER_STATE = 0.85  # With one input, the Hankel singular values typically fall at this rate.
# δ is asked to be this many times smaller than needed, since another pass costs more than another digit.
# The first factor is for the guess, and the second for a check, when the need is known.
_MARGIN, _MARGIN_OF_A_CHECK = 4, 2
_MOST_PASSES = 6
_BETWEEN_TIMES = 0.97  # Steps are held to this fraction of their error, for the times that are not sampled.
_SCANNED = 100  # Up to this order each one is tried, since a higher order is not always better.
_PER_DECADE = 12  # Small models are compared at this many frequencies in each power of ten.
_MARGINAL = 1e-6  # A pole within this fraction of the slowest rate from the imaginary axis is unstable.


class Wanted(NamedTuple):
    """What the caller asks for. One of `order` and `tol` is zero.

    `tol` limits the error bound, as a fraction of the largest gain. `match_dc` asks for the exact gain at s =
    0, `basis` for the fields of the reduced states, and `steps` for step responses that are right at every
    time.
    """

    order: int
    tol: float
    match_dc: bool
    basis: bool
    steps: bool


class Truncation(NamedTuple):
    """The reduced model and its figures. Column j of `states` is its state j, in the projection's modes.

    `error_bound` bounds the 2-norm of the transfer function's error at every frequency. `checked_error` is
    the largest such error that the check found, and `dc_error` is that at s = 0. All three are absolute.
    """

    model: StateSpace
    states: Floats
    hankel_singular_values: Floats
    h2_norm: float
    largest_gain: float
    error_bound: float
    checked_error: float
    dc_error: float
    accurate_from: float
    status: str
    notes: list[str]


def balanced_truncation(refinement: Refinement, wanted: Wanted) -> tuple[Projected, Truncation]:
    """Refine the projection until it supports the wanted order or tol, and truncate it. Collective."""

    def cut_of(projected: Projected) -> _Cut:
        report_stage(f"balancing a projection of order {len(projected.model.rates)}")
        return collective(_Cut)(projected, wanted)

    # The first δ comes from a guess at the last Hankel singular value that is kept, relative to the gain.
    last = wanted.tol / (_VALUES_IN_BOUND * (refinement.ports + 1))
    last = last or 10 ** -(_DECADES_PER_STATE * wanted.order / refinement.ports)
    error = refinement.steady_gain * float(np.clip(last / _TRUSTED / _MARGIN, *_FIRST_ERROR))
    error, previous = max(error, _NOISE * refinement.collocated_gain / _MARGIN), np.inf
    # The unchecked projection already tells what δ is needed, so no check is spent on a wrong guess.
    error = cut_of(refinement.built(error)).allowed_error / _MARGIN_OF_A_CHECK
    for _ in range(_MOST_PASSES):
        cut = cut_of(projected := refinement.checked(error))
        if (
            projected.error <= cut.allowed_error
            or refinement.projection.capped
            or projected.error > previous / 2
        ):
            break
        # The ports' errors can add up to more than was asked of each, and the next pass allows for that.
        error = cut.allowed_error / _MARGIN_OF_A_CHECK * min(error / projected.error, 1)
        previous = projected.error
    report_stage("checking the reduced model")
    return projected, collective(cut.truncation)(refinement.projection.capped)


class _Cut:
    """Chooses the order at which to truncate a projection. `allowed_error` is the δ that this order needs."""

    def __init__(self, projected: Projected, wanted: Wanted) -> None:
        model, error = projected.model, projected.error
        self._projected, self._wanted, self._balancing = projected, wanted, Balancing(model)
        self._frequencies = model.frequencies(_PER_DECADE, 100)
        self._responses = model.response(self._frequencies)
        self._gain = largest_gain(self._responses)
        self._noise = noise = _NOISE * model.collocated_gain
        self._rounding = projected.rounding + _TRUSTED * noise

        values, tails = self._balancing.values, self._balancing.tails
        self._bounds = tails + error + self._rounding
        self._trusted = int(np.count_nonzero(values > _TRUSTED * (error + noise)))
        self._resolved = int(np.count_nonzero(values > _TRUSTED * noise))
        self._order = wanted.order
        if wanted.tol:
            bound = wanted.tol * self._gain
            rest = min(error, _BOUND_SHARE * bound) + self._rounding
            self._order = max(int(np.count_nonzero(tails + rest > bound)), 1)
        self.allowed_error = noise
        if self._order < len(values):
            needs = values[self._order - 1] / _TRUSTED - noise, _BOUND_SHARE * tails[self._order]
            self.allowed_error = max(noise, min(needs))

    def truncation(self, capped: bool) -> Truncation:
        """Truncate, compare the result with the full model and the projection, and give the status.

        `capped` says that max_matvecs ended the projection's growth, which then names the status of a miss.
        """
        projected, wanted = self._projected, self._wanted
        is_exact = bool(projected.error <= max(self.allowed_error, self._rounding))
        if is_exact and not self._trusted:
            raise zero_transfer_function(
                "no output feels any input, or too faintly to tell from rounding. They may lie on separate "
                "bodies, or a sensor on a line of symmetry"
            )
        # The bound holds at any order, so only an order that was asked for needs values that can be trusted.
        most = self._trusted if wanted.order or capped else self._resolved
        supported = min(self._order, most or int(self._gain > self._rounding))
        steps = StepResponses(projected.model, projected.own_feedthrough)
        if wanted.steps and supported == self._order:
            supported = self._order_for_steps(steps, most)
        model, states = self._first_stable([*range(supported, 0, -1), *range(supported + 1, most + 1)])
        order, notes, accurate_from = len(model.A), [], steps.accurate_from(model)
        responses = model.response(np.append(projected.frequencies, self._frequencies))
        errors = np.concatenate([projected.responses, self._responses]) - responses
        # No error is reported as smaller than the check can resolve.
        own_rounding = _steady_rounding(model)
        dc_error = max(largest_gain(errors[0]), projected.dc_resolution + own_rounding)
        checked, bound = max(largest_gain(errors), dc_error), float(self._bounds[order]) + own_rounding
        # The comparison has rounding of its own, which is no fault of the model, but is not told from one.
        stiffness = projected.model.rates[-1] / projected.model.rates[0]
        if checked <= bound + _NOISE * max(min(stiffness, STIFF), 10 * math.sqrt(stiffness)) * self._gain:
            bound = max(bound, checked)

        if order != supported:
            notes.append(
                f"the order is {order}, since {supported} is not stable: it parts equal singular values"
            )
        elif is_exact and wanted.order and order < self._order:
            notes.append(
                f"the order is {order}, not {self._order}: the model has no more Hankel singular values "
                "that can be told from rounding"
            )
        misses, late, gain = [], list[str](), self._gain or 1.0
        if accurate_from > steps.late:
            when = (
                f"only from t = {accurate_from:.2g} on"
                if accurate_from < math.inf
                else "not even at the steady state"
            )
            cause = (
                "rounding hides what they need"
                if wanted.steps
                else "the bound is a fraction of the largest gain"
            )
            (late if wanted.steps or not is_exact else notes).append(
                f"the step responses are right to {ACCURATE:.0%} {when}, since {cause}. For a model that is "
                "right at every time, use `compact`"
            )
        if not is_exact and (wanted.order or bound > wanted.tol * gain):
            misses.append(
                f"the projection leaves an error of {projected.error / gain:.1e} of the largest gain, "
                f"and {self.allowed_error / gain:.1e} was needed"
            )
        if wanted.tol and bound > wanted.tol * gain:
            limit = "; rounding allows no less" * is_exact
            misses.append(f"the bound is {bound / gain:.1e} of the largest gain, which is above tol{limit}")
        if not checked <= bound:
            misses.append(f"the check found an error of {checked / bound:.3g} times the bound")
        misses += late * wanted.steps
        return Truncation(
            model=model,
            states=states,
            hankel_singular_values=self._balancing.values[: self._trusted],
            h2_norm=self._balancing.h2_norm,
            largest_gain=self._gain,
            error_bound=bound,
            checked_error=checked,
            dc_error=dc_error,
            accurate_from=accurate_from,
            status="converged" if not misses else "max-matvecs" if capped else "tol-missed",
            notes=notes + misses,
        )

    def _order_for_steps(self, steps: StepResponses, most: int) -> int:
        """Return the least order up to `most` that meets tol and has right step responses at every time.

        If there is none, return the least of those whose responses are right from the earliest time on.
        """

        @cache
        def wrong_until(order: int) -> float:
            if not (found := self._stable(order)):
                return math.inf
            is_sound = self._bounds[order] + _steady_rounding(found[0]) <= self._wanted.tol * self._gain
            return steps.accurate_from(found[0], _BETWEEN_TIMES * ACCURATE) if is_sound else math.inf

        tried = [self._order]
        while wrong_until(tried[-1]) and tried[-1] < most:
            tried.append(min(tried[-1] + (1 if tried[-1] < _SCANNED else tried[-1] // 8), most))
        best = min(tried, key=wrong_until)
        skipped = range(tried[max(tried.index(best) - 1, 0)] + 1, best)
        place = bisect.bisect_left(skipped, True, key=lambda order: wrong_until(order) <= wrong_until(best))
        return skipped[place] if place < len(skipped) else best

    def _stable(self, order: int) -> tuple[StateSpace, Floats] | None:
        """Return the model of this order and its states in the projection's modes, if it is stable.

        Only a cut between equal Hankel singular values can be unstable.
        """
        balancing, least = self._balancing, _MARGINAL * self._balancing.model.rates[0]
        found = balancing.truncated(order)
        if self._wanted.match_dc and found[0].slowest_rate() > least:
            found = balancing.residualised(order, self._projected.responses[0].real)
        return found if found[0].slowest_rate() > least else None

    def _first_stable(self, orders: Iterable[int]) -> tuple[StateSpace, Floats]:
        """Return what `_stable` gives for the first of these `orders` that is stable."""
        if found := next(filter(None, map(self._stable, orders)), None):
            return found
        raise InputError(
            "the projection is too inexact for any model. Raise max_matvecs, or use the default method."
        )


def _steady_rounding(model: StateSpace) -> float:
    """Return what one rounding of each entry does to the steady gain D − CA⁻¹B, to first order."""
    left, right = np.linalg.solve(model.A.T, model.C.T).T, np.linalg.solve(model.A, model.B)
    return EPSILON * largest_gain(np.abs(left) @ np.abs(model.A) @ np.abs(right) + np.abs(model.D))


def zero_transfer_function(cause: str) -> InputError:
    """Return the exception for a model in which no input reaches any output, with `cause` in its text."""
    return InputError(
        f"the transfer function is zero, so there is nothing to reduce: {cause}. Check B and C."
    )
