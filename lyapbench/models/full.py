"""The large model, once it has been checked. Everything is collective.

A set of vectors is an array with one in each row, on the unknowns that are not held.
"""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np
from scipy import sparse
from scipy.sparse.csgraph import connected_components

from lyapbench.arrays import Floats, Indices, Matrix
from lyapbench.equation.equation import Equation
from lyapbench.equation.pencil_form import PencilForm
from lyapbench.machine.ranks import Ranks
from lyapbench.models.insulation import Insulation
from lyapbench.models.small import Cooling


class Film(NamedTuple):
    """The term h·matrix that is added to K, for any h from `low` to `high`."""

    matrix: Matrix
    low: float
    high: float


class Measure(NamedTuple):
    """What the error of each port is relative to. As a rule, that is its own response H.

    A boundary is a port whose load is F·1, and a·h − h²H is the heat that crosses it, where a = 1ᵀF1. Behind
    a strong film those two terms nearly cancel. So there the error is relative to a/h − H if that is the
    smaller, but at least to `least` times H.

    `areas` has each port's a, which is infinite unless the port is a boundary. `films` has the place of its h
    in a cooling, and −1 for what grounds K itself.
    """

    areas: Floats
    films: Indices
    least: float = 1.0

    def scales(self, own: np.ndarray, cooling: Cooling) -> Floats:
        """Return the scale of each port, from its `own` response. There may be a row for each s."""
        with np.errstate(divide="ignore"):
            limits = self.areas / np.append(cooling, 1.0)[self.films]
        return np.clip(np.abs(limits - own), self.least * np.abs(own), np.abs(own))

    @classmethod
    def of_own_responses(cls, ports: int) -> "Measure":
        """Return the measure for so many ports, none of which is a boundary."""
        return cls(np.full(ports, np.inf), np.full(ports, -1))


class Ports(NamedTuple):
    """B = vectorsᵀ·inputs and Cᵀ = vectorsᵀ·outputs. The largest entry of each row of `vectors` is one.

    Column k of `surfaces` likewise gives F·1 for film k, where that is a port.
    """

    vectors: Floats
    inputs: Floats
    outputs: Floats
    surfaces: Floats
    measure: Measure


@dataclass(frozen=True, eq=False)
class FullModel:
    """Eẋ = −(K + ΣhF)x + Bu and y = Cx, with the K and E of the `equation`. It never changes.

    K has no false leaks, so its rows sum to zero on the bodies that `insulation` marks.
    """

    equation: Equation
    films: tuple[Film, ...]
    ports: Ports
    insulation: Insulation
    maxmem: int

    @cached_property
    def form(self) -> PencilForm:
        """The pencil of K and E, without the films."""
        return PencilForm(self.equation, maxmem=self.maxmem)

    def at(self, cooling: Cooling) -> PencilForm:
        """Return the pencil of K + ΣhF and E, whose products count on the model's equation."""
        if not any(cooling):
            return self.form
        K = self.equation.A
        cooled = sum((h * film.matrix for h, film in zip(cooling, self.films, strict=True) if h), K)
        cooled = sparse.csr_array(cooled) if sparse.issparse(K) else np.asarray(cooled)
        return PencilForm(self.equation.with_(A=cooled), maxmem=self.maxmem)

    @cached_property
    def reached(self) -> Any:
        """Which unknowns lie on a body that a port can reach, through K, E or a film."""
        labels, E = self.insulation.labels, self.equation.E
        count = len(self.insulation.floats)
        groups = np.arange(count)
        if count > 1:
            links = [sparse.coo_array((count, count))]
            for matrix in [film.matrix for film in self.films] + [E] * (E is not None):
                rows, columns = (labels[side] for side in matrix.nonzero())
                links.append(sparse.coo_array((np.ones(len(rows)), (rows, columns)), (count, count)))
            groups = connected_components(sum(links[1:], links[0]), directed=False)[1]
        touches = np.bincount(groups[labels], self.ports.vectors.any(axis=0), count).astype(float)
        return self.equation.ranks.sum(touches)[groups[labels]] > 0

    @cached_property
    def floating(self) -> Floats:
        """A uniform temperature on each insulated body that is reached. These span K's null space there."""
        labels, floats = self.insulation.labels, self.insulation.floats
        is_reached = self.equation.ranks.sum(np.bincount(labels, self.reached, len(floats)).astype(float)) > 0
        return (labels == np.flatnonzero(floats & is_reached)[:, None]).astype(float)

    @property
    def grounded(self) -> Floats:
        """A temperature of one on all bodies that leak through K, and of zero on the insulated ones."""
        return 1.0 * ~self.insulation.floats[self.insulation.labels]

    def with_boundaries(self, surfaces: Floats, areas: Floats, least: float) -> "FullModel":
        """Return the model with a further port for each film that has another side, and for K's own leaks.

        `surfaces` has F·1 for each film, and `areas` has 1ᵀF1. `least` is passed to `Measure`.
        """
        leaks = self.equation.A @ self.grounded
        vectors, areas = np.vstack([surfaces, leaks]), np.append(areas, leaks.sum())
        sizes = np.abs(vectors).max(axis=1)
        used = np.flatnonzero((areas > 0) & (sizes > 0))
        old, below = self.ports, ((0, len(used)), (0, 0))
        measure = Measure(
            np.append(old.measure.areas, areas[used] / sizes[used] ** 2),
            np.append(old.measure.films, np.where(used < len(surfaces), used, -1)),
            least,
        )
        ports = Ports(
            np.vstack([old.vectors, vectors[used] / sizes[used, None]]),
            np.pad(old.inputs, below),
            np.pad(old.outputs, below),
            np.pad(np.diag(sizes)[used, :-1], ((len(old.vectors), 0), (0, 0))),
            measure,
        )
        return replace(self, ports=ports)


def distinct_ports(B: Floats, C: Floats, ranks: Ranks) -> Ports:
    """Return the nonzero ports among the rows of `B` and `C`, each only once if the two are equal."""
    is_collocated = all(ranks.gather(np.array_equal(B, C)))
    vectors = B if is_collocated else np.concatenate([B, C])
    sizes = np.max(ranks.gather(np.abs(vectors).max(axis=1, initial=0)), axis=0)
    used = np.flatnonzero(sizes)
    weights = np.diag(sizes)[used]
    return Ports(
        vectors[used] / sizes[used, None],
        weights[:, : len(B)],
        weights[:, -len(C) :],
        np.zeros((len(used), 0)),
        Measure.of_own_responses(len(used)),
    )
