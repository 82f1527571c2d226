"""Prunes a small symmetric model to the lowest order whose step responses stay within a relative error.

The states are the principal directions of the solutions x of (K + iωE)x = port, over all frequencies, ports
and coolings. Each x is divided by the root of its port's own response, which is about its energy. So the size
of a direction stands for a relative error, at every frequency alike.

Without films, x is measured by ω·xᴴEx, which makes this a weighted balanced truncation. With films it is
measured by xᴴKx, because directions that serve several coolings must be right in that norm, where E hardly
sees a thin layer under a film.
"""

import bisect
import math
from collections.abc import Callable, Sequence
from functools import cache
from typing import NamedTuple

import numpy as np
from scipy.linalg import LinAlgError, cholesky, solve_triangular

from lyapbench.arrays import Floats
from lyapbench.models.projection.coolings import Cooling
from lyapbench.models.small import Modes, logarithmic_grid, modes, step_weights

_FREQUENCIES_PER_DECADE, _TIMES_PER_DECADE = 2, 8
_MARGIN = 30  # The frequencies pass the model's own rates by this factor, and the times by its square.
# The search keeps the directions whose eigenvalue is above the second multiple of the allowed error, and
# drops those below the first. It bisects the orders in between, which it thins out if there are at least
# twice as many as the last number.
_SEARCHED_SIZES, _MOST_TRIALS = (1e-3, 3), 31


class SymmetricModel(NamedTuple):
    """The model Eẋ = −(K + ΣhF)x + ports·u with E = diag(capacities). `films` holds the matrices F."""

    K: Floats
    capacities: Floats
    films: Floats
    ports: Floats

    def modes(self, cooling: Cooling) -> Modes:
        """Return the modes under this cooling. If K + ΣhF is diagonal, they keep the states' order."""
        K = self.K + np.tensordot(cooling, self.films, 1)
        if np.count_nonzero(K) == np.count_nonzero(np.diag(K)):
            return Modes(np.diag(K), self.capacities, np.eye(len(K)))
        return modes(K, np.diag(self.capacities))

    def projected(self, vectors: Floats, capacities: Floats) -> "SymmetricModel":
        """Return the model on the columns of `vectors`, which must turn E into diag(`capacities`)."""
        K, films = (vectors.T @ matrix @ vectors for matrix in (self.K, self.films))
        return SymmetricModel((K + K.T) / 2, capacities, (films + films.mT) / 2, vectors.T @ self.ports)


class Pruned(NamedTuple):
    """A pruned `model`. Column j of `vectors` is its state j, in the states of the larger model.

    `errors` is the worst error of any pair of ports under any cooling, at each of the `times`.
    """

    model: SymmetricModel
    vectors: Floats
    times: Floats
    errors: Floats


def pruned(
    model: SymmetricModel,
    coolings: Sequence[Cooling],
    span: tuple[float, float],
    allowed: float,
    own_errors: Callable[[Floats], Floats],
) -> Pruned:
    """Return the smallest model found whose step responses are off by at most allowed·√(zᵢzⱼ).

    zₐ is port a's own step response. The bound holds under each of the `coolings`, for the times in `span`.
    If no smaller model meets it, the result is `model` itself.

    `own_errors` gives the errors that `model` has already at any times, and they count too. The states
    without stiffness or without capacity are all kept, so that ramps and feedthrough stay exact.
    """
    exact = [model.modes(cooling) for cooling in coolings]
    rates = np.concatenate([k[(k > 0) & (e > 0)] / e[(k > 0) & (e > 0)] for k, e, _ in exact])
    slowest, fastest = (rates.min() / _MARGIN, rates.max() * _MARGIN) if len(rates) else (1.0, 1.0)
    first, last = np.clip([1 / (_MARGIN * fastest), _MARGIN / slowest], span[0], span[1])
    times = logarithmic_grid(first, last, _TIMES_PER_DECADE)
    whole = Pruned(model, np.eye(len(model.K)), times, own_errors(times))
    is_kept = (np.diag(model.K) == 0) | (model.capacities == 0)
    if is_kept.all() or not whole.errors.max() < allowed:
        return whole

    frequencies = logarithmic_grid(slowest, fastest, _FREQUENCIES_PER_DECADE)
    band = 1 / span[1], 1 / span[0] if span[0] else math.inf
    roots, rest = np.sqrt(model.capacities[~is_kept])[:, None], np.ix_(~is_kept, ~is_kept)
    weights = np.ones(len(frequencies)) if len(model.films) else frequencies
    gramian = np.asarray(sum(_gramian(each, model.ports, frequencies, weights, band) for each in exact))[rest]
    if len(model.films):
        strongest = model.K + np.tensordot(np.max(coolings, axis=0), model.films, 1)
        lower = cholesky((strongest + slowest * np.diag(model.capacities))[rest], lower=True)
        sizes, directions = np.linalg.eigh(lower.T @ gramian @ lower / len(coolings))
        # Orthonormalising the directions in E, one after the other, leaves the span of the leading ones
        # alone.
        directions = np.linalg.qr(roots * solve_triangular(lower.T, directions[:, ::-1]))[0] / roots
    else:
        sizes, directions = np.linalg.eigh(gramian * roots * roots.T)
        directions = directions[:, ::-1] / roots
    vectors, kept = np.zeros_like(model.K), int(np.count_nonzero(is_kept))
    vectors[is_kept, :kept], vectors[~is_kept, kept:] = np.eye(kept), directions
    ordered = model.projected(vectors, np.append(model.capacities[is_kept], np.ones(len(roots))))
    exact_ports = [each.vectors.T @ model.ports for each in exact]

    @cache
    def trial(order: int) -> Pruned | None:
        """Return the model of the leading `order` directions, or None if it is off by too much."""
        K, capacities, films, ports = ordered
        small = SymmetricModel(K[:order, :order], capacities[:order], films[:, :order, :order], ports[:order])
        errors = np.zeros(len(times))
        for cooling, each, its_ports in zip(coolings, exact, exact_ports, strict=True):
            try:
                found = small.modes(cooling)
            except LinAlgError:
                return None
            errors = np.maximum(
                errors, _step_errors(each, its_ports, found, found.vectors.T @ small.ports, times)
            )
            if not np.max(whole.errors + errors) <= allowed:
                return None
        return Pruned(small, vectors[:, :order], times, whole.errors + errors)

    most, least = (kept + int(np.count_nonzero(sizes > factor * allowed)) for factor in _SEARCHED_SIZES)
    orders = range(max(least, 1), most + 1, max((most - least) // _MOST_TRIALS, 1))
    place = bisect.bisect_left(orders, True, key=lambda order: trial(order) is not None)
    return (trial(orders[place]) if place < len(orders) else None) or whole


def _gramian(
    own: Modes, ports: Floats, frequencies: Floats, weights: Floats, band: tuple[float, float]
) -> Floats:
    """Return the real part of Σ weight·xxᴴ / |H| over the ports and frequencies.

    x solves (K + iωE)x = port for the model with the modes `own`, and H is that port's own response. Outside
    the `band`, H is taken at the band's nearer end.
    """
    stiffnesses, capacities, vectors = own
    ports, gramian = vectors.T @ ports, np.zeros((len(vectors), len(vectors)))
    for omega, weight in zip(frequencies, weights, strict=True):
        responses = np.abs(1 / (stiffnesses + 1j * np.clip(omega, *band) * capacities) @ ports**2)
        states = ports * np.sqrt(weight / responses) / (stiffnesses + 1j * omega * capacities)[:, None]
        parts = np.hstack([states.real, states.imag])
        gramian += parts @ parts.T
    return vectors @ gramian @ vectors.T


def _step_errors(
    exact: Modes, exact_ports: Floats, found: Modes, found_ports: Floats, times: Floats
) -> Floats:
    """Return the largest error of a step response of `found` against `exact` over √(zᵢzⱼ), at each time.

    Each model's ports are given in its own modes.
    """
    errors = []
    for weights, found_weights in zip(
        step_weights(*exact[:2], times), step_weights(*found[:2], times), strict=True
    ):
        response = exact_ports.T * weights @ exact_ports
        roots = np.sqrt(np.diag(response))
        errors.append(
            np.max(np.abs(found_ports.T * found_weights @ found_ports - response) / roots / roots[:, None])
        )
    return np.array(errors)
