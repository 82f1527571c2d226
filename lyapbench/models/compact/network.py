"""A compact model as a thermal network: its inputs are powers, and its boundaries have temperatures.

Let w be the state's rise over the ambient θ₀, and δₖ that of the other side of film k. With the uniform state
u and the boundaries' g and a,

    E·ẇ = −K·w − Σ hₖ(Fₖ·w − gₖ·δₖ) − E·u·θ̇₀ + B·power,

and the heat hₖ(gₖᵀw − aₖδₖ) leaves through film k. A port's temperature is θ₀ plus its load times w.
"""

from collections.abc import Mapping
from dataclasses import dataclass, field
from functools import cached_property
from typing import NamedTuple

import numpy as np

from lyapbench.arrays import EPSILON, Floats
from lyapbench.errors import InputError
from lyapbench.models.full import Film
from lyapbench.models.small import Cooling, Modes, SmallModel

_BEYOND = 1e3  # Where the times have no end, exports hold to this factor beyond the model's time constants.


class Boundaries(NamedTuple):
    """What joins a compact model to its surroundings. 1 is a temperature of one everywhere.

    `uniform` is the state that stands for 1. For each film, `surfaces` has the load F·1 as a row, and `areas`
    has 1ᵀF1, which is zero for a contact. `totals` has the sum of each input's load, or zero if that cancels.
    """

    uniform: Floats
    surfaces: Floats
    areas: Floats
    totals: Floats


class SteadyRises(NamedTuple):
    """Rises for a unit of power, as ports × ports. `is_late` marks those reached after the last time."""

    values: Floats
    is_late: np.ndarray


@dataclass(frozen=True, kw_only=True, eq=False)
class Network:
    """The part of a `CompactModel` from which netlists, tables and temperatures are made.

    Its ports are the `inputs` and then the `sensors`. That class describes the fields.
    """

    K: Floats = field(repr=False)
    E: Floats = field(repr=False)
    B: Floats = field(repr=False)
    C: Floats = field(repr=False)
    order: int
    films: dict[str, Film] = field(repr=False)
    boundaries: Boundaries | None = field(repr=False)
    tol: float
    times: tuple[float, float]
    check: Floats = field(repr=False)
    status: str
    inputs: tuple[str, ...] = field(repr=False)
    outputs: tuple[str, ...] = field(repr=False)
    has_outputs: bool = field(repr=False)

    @cached_property
    def small(self) -> SmallModel:
        """The model with each input's load scaled to a total of one. Format 1 has no totals to scale by."""
        totals = 1.0 if self.boundaries is None else self.boundaries.totals
        powers = self.B / np.where(totals, totals, 1)
        return self.with_ports(np.hstack([powers, self.C.T]) if self.has_outputs else powers)

    @property
    def sensors(self) -> tuple[str, ...]:
        return self.outputs if self.has_outputs else ()

    @property
    def ports(self) -> tuple[str, ...]:
        return *self.inputs, *self.sensors

    @property
    def output_ports(self) -> slice:
        """The ports whose temperatures are the model's outputs: the sensors, or else the inputs."""
        return slice(len(self.inputs) if self.sensors else 0, None)

    def with_ports(self, ports: Floats) -> SmallModel:
        """Return K, E and the films as a model whose ports are these columns."""
        films = np.reshape([film.matrix for film in self.films.values()], (-1, self.order, self.order))
        return SmallModel(self.K, self.E, films, ports)

    def modes(self, cooling: Cooling = ()) -> Modes:
        """Return the modes under this cooling. Rounding gives no port a ramp of another body."""
        modes = self.small.modes(cooling)
        slopes = modes.loads**2 / np.where(modes.capacities > 0, modes.capacities, np.inf)[:, None]
        is_rounding = (modes.stiffnesses == 0)[:, None] & (slopes < EPSILON * slopes.sum(axis=0))
        return modes._replace(loads=np.where(is_rounding, 0.0, modes.loads))

    def extremes(self, at: Mapping[str, float]) -> list[Cooling]:
        """Return the strongest and the weakest cooling with these films fixed, or the only one."""
        strongest = tuple(at.get(name, film.high) for name, film in self.films.items())
        weakest = tuple(at.get(name, film.low) for name, film in self.films.items())
        return [strongest] if self.films.keys() <= at.keys() else [strongest, weakest]

    def horizons(self, modes: Modes) -> tuple[float, float]:
        """Return the first and the last time that matter for these modes, both positive and finite."""
        constants = 1 / modes.rates if modes.decays.any() else np.ones(1)
        first, last = self.times
        first = first or min(constants.min(), last) / _BEYOND
        return first, last if last < np.inf else max(constants.max(), first) * _BEYOND

    def checked_errors(self, times: Floats) -> Floats:
        """Return the model's checked error at these times."""
        return np.interp(np.log(times), np.log(self.check[0]), self.check[1])

    def steady_rises(self, modes: Modes) -> SteadyRises:
        """Return the limits of the step responses, which are infinite on an insulated body."""
        holds = modes.stiffnesses > 0
        loads, stiffnesses = modes.loads[holds], modes.stiffnesses[holds]
        values, slopes = loads.T / stiffnesses @ loads, modes.loads[~holds].T @ modes.loads[~holds]
        with np.errstate(divide="ignore"):
            left = np.exp(-self.times[1] * stiffnesses / modes.capacities[holds])
        roots = np.sqrt(np.diag(values))
        is_late = np.abs(loads.T * (left / stiffnesses) @ loads) > self.tol * np.outer(roots, roots)
        return SteadyRises(
            np.where(slopes != 0, np.copysign(np.inf, slopes), values), is_late & (slopes == 0)
        )

    def require_boundaries(self, what: str) -> Boundaries:
        """Return the boundaries, or refuse `what` for a model that has none."""
        if self.boundaries is None:
            raise InputError(
                f"the model was saved in format 1, which lacks the boundaries that {what} needs. Run "
                "`lyapbench compact` or compact_model again."
            )
        return self.boundaries

    def require_other_side(self, film: str, what: str) -> None:
        """Refuse `what` unless this film leads to a temperature outside the model."""
        if not self.require_boundaries(what).areas[list(self.films).index(film)] > 0:
            raise InputError(
                f"the film {film!r} is a contact inside the model, so it has no other side for {what}. Leave "
                "that out."
            )
