"""Where a check has to look: the frequencies and the film coefficients that matter to the full model.

Nothing here comes from a projection, since a check that stayed within the projection's own rates would never
find a mode that the projection lacks. Everything is collective.
"""

import math
from typing import NamedTuple

import numpy as np
from scipy.linalg import eigh

from lyapbench.arrays import EPSILON, Floats
from lyapbench.models.full import FullModel
from lyapbench.models.projection.solves import Accuracy, Solves

_CHECKS_PER_DECADE = 0.75
_MARGIN = 3  # The checked frequencies pass the slowest and the fastest rate by this factor.
# Beyond the fastest rate, the response tends to its limit like 1/ω. It is checked once, this many times
# further out. The second factor is for a singular E, where the limit holds the feedthrough.
_FAR, _FAR_WITHOUT_CAPACITY = 1e2, 1e6
_SETTLED = 30  # This far below the slowest rate, an insulated body's error no longer changes.
_INSTANT = 1e6  # A mode that is this many times faster than any of the full model has no capacity.
# A shift of this fraction of an insulated body's Σkᵢᵢ/Σeᵢᵢ keeps its K + sE definite.
_ABOVE_ROUNDING = 1e4 * EPSILON
_INVERSE_ITERATIONS = 3
# A random load has a part near N^−½ along each mode, so a solve this much finer meets them all.
_PROBE_DEPTH = 0.1
_FAINT = 0.01  # A film whose hF is below this fraction of the conduction no longer shapes any field.


class Span(NamedTuple):
    """The rates of the full model lie between `slowest` and `fastest`, under any cooling that shapes a field.

    The check samples from `lowest` to `highest`, and the first is zero if that gives the steady state. Below
    its entry of `faint`, a film's coefficient acts like zero on the shape of the fields. A mode beyond the
    `instant` rate stands for unknowns without capacity. `is_resolved` is false if the model has slower modes
    than rounding lets a check reach.
    """

    lowest: float
    slowest: float
    fastest: float
    highest: float
    instant: float
    faint: Floats
    is_resolved: bool

    @property
    def step(self) -> float:
        """The factor between a check's neighbouring frequencies."""
        return 10 ** (1 / _CHECKS_PER_DECADE)

    def frequencies(self, offset: float) -> list[float]:
        """Return a check's descending frequencies. Those between the ends are moved by `offset` steps."""
        low, high = max(self.lowest, self.slowest / _MARGIN), min(self.highest, _MARGIN * self.fastest)
        count = math.ceil(math.log(high / low, self.step)) if low < high else 0
        between = high * (low / high) ** ((np.arange(count) + offset) / max(count, 1))
        return list(dict.fromkeys([self.highest, *between.tolist(), self.lowest]))


def span_of(full: FullModel, uncooled: Solves, fastest: float, band: tuple[float, float]) -> Span:
    """Return the span within the `band` of frequencies that matter.

    `uncooled` solves without the films, and `fastest` is the largest rate at the strongest cooling.
    """
    form, pencil = full.form, full.form.pencil
    floating = pencil.from_given(full.floating)
    capacities = floating @ (form.mass.diagonal * form.mass.has_capacity)
    mean_rate = float(np.max(floating @ form.stiffness_diagonal / capacities, initial=0))
    rounding = _ABOVE_ROUNDING * min(mean_rate, uncooled.top)
    masses = pencil.images(pencil.E, floating)
    lumped_mass = floating @ masses.T
    means = np.linalg.lstsq(lumped_mass, masses)[0].astype(float) if len(floating) else masses
    slowest = min(_slowest_rate(full, uncooled, max(rounding, band[0]), floating, means), fastest)
    is_resolved = bool(band[0] >= rounding or slowest > _MARGIN * rounding)

    faint = _faint_coefficients(full, uncooled, slowest := max(slowest, rounding, band[0]))
    if len(floating) and full.films:
        slowest = min(slowest, _slowest_cooling(full, faint, lumped_mass))

    lowest = max(band[0], rounding, slowest / _SETTLED) if len(floating) else band[0]
    far, instant = (_FAR, math.inf) if form.mass.is_definite else (_FAR_WITHOUT_CAPACITY, _INSTANT)
    highest = min(band[1], far * fastest)
    lowest = min(lowest, highest) if band[0] < highest else band[0]
    return Span(
        float(lowest), float(slowest), fastest, max(highest, lowest), instant * fastest, faint, is_resolved
    )


def _slowest_rate(full: FullModel, solves: Solves, shift: float, floating: Floats, means: Floats) -> float:
    """Estimate the smallest positive rate from above, by inverse iteration with K + shift·E.

    The rows of `means` give a vector's part along each of the `floating` ones, which is taken out. The result
    is infinite if nothing else is left.
    """
    form, pencil = full.form, full.form.pencil
    weights = np.sqrt(form.mass.diagonal) * form.mass.has_capacity * pencil.from_given(1.0 * full.reached)
    load, rate = np.array(pencil.random_block(weights).T[:1]), math.inf
    if pencil.ranks.total(float(np.count_nonzero(weights))) <= len(floating):
        return rate
    x = load * form.mass.weights
    for step in range(_INVERSE_ITERATIONS + 1):
        x -= x @ means.T @ floating
        image = pencil.images(pencil.E, x)
        if not (mass := pencil.products(x, image).item()) > 0:
            break
        rate = pencil.products(x, load).item() / mass - shift if step else rate
        load = image / math.sqrt(mass)
        if step < _INVERSE_ITERATIONS:
            depth = _PROBE_DEPTH / math.sqrt(full.equation.size) if not step else _PROBE_DEPTH / 4
            x = solves.solved(shift, load, Accuracy(depth, depth))
    # Taking off the shift can cancel the rate altogether, and the logarithmic grids need a positive one.
    return max(rate, EPSILON * solves.top * EPSILON)


def _slowest_cooling(full: FullModel, faint: Floats, lumped_mass: Floats) -> float:
    """Return the smallest positive rate at which the films cool the insulated bodies, each taken as a lump.

    That can be slower than any rate of conduction. A coefficient counts from its `faint` value on, and only
    up to where a body stops being a lump.
    """
    lumps, lows = full.floating, np.array([film.low for film in full.films])
    coefficients = np.clip(lows, faint, faint / _FAINT)
    terms = np.array(
        [h * lumps @ film.matrix @ lumps.T for h, film in zip(coefficients, full.films, strict=True)]
    )
    sizes = (
        coefficients
        @ np.array([lumps @ film.matrix.diagonal() for film in full.films])
        / np.diag(lumped_mass)
    )
    weakest = terms[lows > 0].sum(axis=0)
    rates = np.array(
        [eigh(weakest + term, lumped_mass, eigvals_only=True) for term in (0, *terms[lows == 0])]
    )
    return float(rates[rates > _ABOVE_ROUNDING * sizes.max()].min(initial=math.inf))


def _faint_coefficients(full: FullModel, solves: Solves, slowest: float) -> Floats:
    """Return for each film the h at which hF is at most _FAINT times K + slowest·E, on any field."""
    if not full.films or not math.isfinite(slowest):
        return np.zeros(len(full.films))
    pencil = full.form.pencil
    loads = pencil.from_given(np.array([np.abs(film.matrix.diagonal()) for film in full.films]))
    fields = solves.solved(slowest, loads, Accuracy(_PROBE_DEPTH, _PROBE_DEPTH))
    return _FAINT / np.abs(fields).max(axis=1)
