"""Prunes a small symmetric model to the lowest order whose step responses stay within a relative error.

The states are the principal directions of the solutions x of (K + iωE)x = port, over all frequencies, ports
and coolings. Each x is divided by the root of its port's scale, which is about its energy. So the size of a
direction stands for a relative error, at every frequency alike.

Without films, x is measured by ω·xᴴEx, which makes this a weighted balanced truncation. With films it is
measured by xᴴKx, because directions that serve several coolings must be right in that norm, where E hardly
sees a thin layer under a film. The cooling at which the pruned model is worst is searched for, and if it
fails there, that cooling joins those that choose the directions.
"""

import bisect
import math
from collections.abc import Callable, Iterable, Sequence
from functools import cache, partial
from typing import NamedTuple

import numpy as np
from scipy.linalg import LinAlgError, cholesky, solve_triangular

from lyapbench.arrays import Floats
from lyapbench.machine.stages import report_stage
from lyapbench.models.full import Measure
from lyapbench.models.projection.coolings import STARTS, Coolings
from lyapbench.models.small import Cooling, Modes, SmallModel, logarithmic_grid

_FREQUENCIES_PER_DECADE, _TIMES_PER_DECADE = 2, 8
_MARGIN = 30  # The frequencies pass the model's own rates by this factor, and the times by its square.
# The search keeps the directions whose eigenvalue is above the second multiple of the allowed error, and
# drops those below the first. It bisects the orders in between, which it thins out if there are at least
# twice as many as the last number.
_SEARCHED_SIZES, _MOST_TRIALS = (1e-4, 3), 63
_DRAWN, _DRAWN_PER_FILM = 8, 3  # So many random coolings choose the directions.
_FRESH_DIRECTIONS = 2  # After so many searches, the directions stay and only the order rises.
_WIDEST = 1e18  # Up to this ratio of the rates, the faster way to the modes leaves seven digits.
_ENTRIES_AT_ONCE = 1 << 18


class Pruned(NamedTuple):
    """A pruned `model`. Column j of `vectors` is its state j, in the states of the larger model.

    `errors` is the worst error of any pair of ports under any cooling, at each of the `times`.
    """

    model: SmallModel
    vectors: Floats
    times: Floats
    errors: Floats


def pruned(
    model: SmallModel,
    measure: Measure,
    coolings: Coolings,
    span: tuple[float, float],
    allowed: float,
    own_errors: Callable[[Floats], Floats],
    kept_state: Floats | None = None,
) -> Pruned:
    """Return the smallest model found whose step responses are off by at most `allowed` in the `measure`.

    The bound holds under all `coolings`, for the times in `span`. If no smaller model meets it, the result is
    `model` itself, which must be in its modes without films.

    `own_errors` gives the errors that `model` has already at any times, and they count too. The states
    without stiffness or without capacity are all kept, so that ramps and feedthrough stay exact, and so is
    the `kept_state`.
    """
    count = _DRAWN + _DRAWN_PER_FILM * len(model.films)
    chosen = list(dict.fromkeys([*coolings.extremes, *coolings.drawn(count, 0)]))
    comparison = _Comparison(model, measure, coolings.extremes, span)
    whole = Pruned(model, np.eye(model.order), comparison.times, own_errors(comparison.times))
    is_kept, room = (np.diag(model.K) == 0) | (np.diag(model.E) == 0), allowed - whole.errors
    if is_kept.all() or not room.min() > 0:
        return whole

    least = 1
    comparison.include(chosen)
    for search in range(model.order):
        if search < _FRESH_DIRECTIONS:
            vectors, sizes = _directions(model, is_kept, kept_state, comparison, coolings.strongest)
            capacities = np.append(np.diag(model.E)[is_kept], np.ones(np.count_nonzero(~is_kept)))
            ordered = model.projected(vectors, capacities)
            errors = cache(partial(comparison.errors, ordered))

        def excess(order: int, cooling: Cooling, errors: Callable[..., Floats] = errors) -> float:
            return float(np.max(errors(order, cooling) / room))

        most, fewest = (int(np.count_nonzero(sizes > factor * allowed)) for factor in _SEARCHED_SIZES)
        fewest = max(fewest, least)
        orders = range(fewest, most + 1, max((most - fewest) // _MOST_TRIALS, 1))
        place = bisect.bisect_left(orders, True, key=lambda n: all(excess(n, each) <= 1 for each in chosen))
        if place == len(orders) or orders[place] == model.order:
            break
        order = orders[place]
        points = 1 / comparison.times[search % _TIMES_PER_DECADE :: _TIMES_PER_DECADE]
        found = _suspects(ordered, order, measure, coolings, points, chosen[:STARTS], search + 1)
        if not (failed := [cooling for cooling in found if excess(order, cooling) > 1]):
            worst = np.max([errors(order, cooling) for cooling in [*chosen, *found]], axis=0)
            return Pruned(ordered.leading(order), vectors[:, :order], whole.times, whole.errors + worst)
        chosen = failed + chosen
        if search + 1 < _FRESH_DIRECTIONS:
            comparison.include(failed)
        else:
            least = order + 1
    return whole


def _suspects(
    whole: SmallModel,
    order: int,
    measure: Measure,
    coolings: Coolings,
    points: Floats,
    known: Sequence[Cooling],
    seed: int,
) -> list[Cooling]:
    """Return the coolings at which the leading states of `whole` are worst, at each real s in `points`."""

    def error(matrix: Floats, cooling: Cooling) -> float:
        # The Cholesky factor of the leading states is part of the whole one, so one serves both models.
        lower = cholesky(matrix.T, lower=True, overwrite_a=True, check_finite=False)
        energies = solve_triangular(lower, whole.ports, lower=True, check_finite=False) ** 2
        return float(np.max(energies[order:].sum(axis=0) / measure.scales(energies.sum(axis=0), cooling)))

    found = list(known)
    for number, s in enumerate(points if coolings.levels else ()):
        report_stage(f"searching for the worst cooling of order {order} at s = {s:.1e}")
        starts = [*found[-STARTS:], *coolings.drawn(STARTS, 100 * seed + number)]
        found.append(coolings.worst(whole, s, error, starts))
    return list(dict.fromkeys(found[len(known) :]))


class _Comparison:
    """Compares pruned models with the whole `model`, at `times` that cover the rates of the `extremes`.

    `gramian` is the mean over the coolings that are included of the real part of
    Σ weight·xxᴴ / scale. The sum is over the ports and frequencies, and x solves (K + iωE)x = port.
    """

    def __init__(
        self, model: SmallModel, measure: Measure, extremes: Sequence[Cooling], span: tuple[float, float]
    ) -> None:
        self._model, self._measure, self._modes = model, measure, dict[Cooling, Modes]()
        self._band = 1 / span[1], 1 / span[0] if span[0] else math.inf
        rates = np.concatenate([model.modes(cooling).rates for cooling in extremes])
        self.slowest: float = rates.min() / _MARGIN if len(rates) else 1.0
        fastest = rates.max() * _MARGIN if len(rates) else 1.0
        ends = np.clip([1 / (_MARGIN * fastest), _MARGIN / self.slowest], *span)
        self.times = logarithmic_grid(ends[0], ends[1], _TIMES_PER_DECADE)
        self._frequencies = logarithmic_grid(self.slowest, fastest, _FREQUENCIES_PER_DECADE)
        self._sum, self._count = np.zeros_like(model.K), 0
        # Without films, the modes that are compared are the very ones of the result, with their rounding.
        is_fast = len(model.films) and fastest < _WIDEST * self.slowest
        self._middle = math.sqrt(self.slowest * fastest) if is_fast else 0.0

    @property
    def gramian(self) -> Floats:
        return self._sum / self._count

    def include(self, coolings: Iterable[Cooling]) -> None:
        for cooling in coolings:
            self._add(cooling, self._model.modes(cooling, self._middle))

    def errors(self, ordered: SmallModel, order: int, cooling: Cooling) -> Floats:
        """Return, for each time, the largest error of a step response of the leading states of `ordered`."""
        if cooling not in self._modes:
            self._modes[cooling] = self._model.modes(cooling, self._middle)._replace(vectors=np.zeros(0))
        try:
            exact, found = self._modes[cooling], ordered.leading(order).modes(cooling, self._middle)
        except LinAlgError:
            return np.full(len(self.times), np.inf)
        # A boundary's step response at t is like its response at s = 1/t, and is measured alike.
        own = exact.own_responses(1 / self.times)
        weights = np.hstack([exact.step_weights(self.times), -found.step_weights(self.times)])
        loads = np.vstack([exact.loads, found.loads])
        steps = weights[:, : len(exact.loads)] @ exact.loads**2
        roots = np.sqrt(steps * self._measure.scales(own, cooling) / own)[:, :, None]
        errors, length = [], max(_ENTRIES_AT_ONCE // loads.size, 1)
        for start in range(0, len(self.times), length):
            part = slice(start, start + length)
            differences = (loads.T * weights[part, None, :]).reshape(-1, len(loads)) @ loads
            relative = np.abs(differences.reshape(-1, *loads.shape[1:] * 2)) / roots[part] / roots[part].mT
            errors.append(relative.max(axis=(1, 2)))
        return np.nan_to_num(np.concatenate(errors), nan=np.inf)

    def _add(self, cooling: Cooling, modes: Modes) -> None:
        """Add a cooling to the Gramian. Outside the band that matters, a scale is that at its nearer end."""
        scales = self._measure.scales(
            modes.own_responses(1j * np.clip(self._frequencies, *self._band)), cooling
        )
        gramian = np.zeros_like(self._sum)
        for omega, scale in zip(self._frequencies, scales, strict=True):
            states = modes.states(1j * omega) * np.sqrt((1.0 if cooling else omega) / scale)
            parts = np.hstack([states.real, states.imag])
            gramian += parts @ parts.T
        self._sum += modes.vectors @ gramian @ modes.vectors.T if any(cooling) else gramian
        self._count += 1
        self._modes[cooling] = modes._replace(vectors=np.zeros(0))


def _directions(
    model: SmallModel, is_kept: np.ndarray, state: Floats | None, comparison: _Comparison, strongest: Cooling
) -> tuple[Floats, Floats]:
    """Return new states as columns, in the order in which they matter, and the size of each.

    First come the states that are kept as they are, and then the rest of `state`. All but the first are
    orthonormal in E.
    """
    rest, roots = np.ix_(~is_kept, ~is_kept), np.sqrt(np.diag(model.E)[~is_kept])[:, None]
    first = np.zeros((len(roots), 0)) if state is None or not state[~is_kept].any() else state[~is_kept, None]
    gramian = comparison.gramian[rest]
    if len(model.films):
        lower = cholesky((model.stiffness(strongest) + comparison.slowest * model.E)[rest], lower=True)
        gramian, known = lower.T @ gramian @ lower, lower.T @ first
    else:
        gramian, known = gramian * roots * roots.T, roots * first
    # What `state` holds needs no other direction.
    for direction in (known / np.linalg.norm(known, axis=0)).T:
        gramian -= np.outer(direction, direction @ gramian)
        gramian -= np.outer(gramian @ direction, direction)
    sizes, directions = (part[..., ::-1] for part in np.linalg.eigh(gramian))
    directions = roots * solve_triangular(lower.T, directions) if len(model.films) else directions
    # Orthonormalising the directions in E, one after the other, leaves the span of the leading ones alone.
    directions = np.linalg.qr(np.hstack([roots * first, directions])[:, : len(roots)])[0] / roots
    vectors, kept = np.zeros_like(model.K), int(np.count_nonzero(is_kept))
    vectors[is_kept, :kept], vectors[~is_kept, kept:] = np.eye(kept), directions
    return vectors, np.append(np.full(kept + first.shape[1], np.inf), sizes)[: model.order]
