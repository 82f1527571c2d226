"""The fields of a compact model, its modes, and the responses that follow from them."""

from dataclasses import dataclass, field
from functools import cached_property
from typing import Any

import numpy as np

from lyapbench.arrays import EPSILON, Floats
from lyapbench.errors import InputError
from lyapbench.models.projection.coolings import Film
from lyapbench.models.small import Modes, modes, step_weights

_BEYOND = 1e3  # Where the times have no end, exports hold to this factor beyond the model's time constants.


@dataclass(frozen=True, kw_only=True, eq=False)
class ModalForm:
    """The part of `CompactModel` that its exports are made from. That class describes the fields."""

    K: Floats = field(repr=False)
    E: Floats = field(repr=False)
    B: Floats = field(repr=False)
    C: Floats = field(repr=False)
    order: int
    films: dict[str, Film] = field(repr=False)
    tol: float
    times: tuple[float, float]
    checked_error: float
    basis: Floats | None = field(repr=False)
    status: str
    notes: list[str]
    inputs: tuple[str, ...] = field(repr=False)
    outputs: tuple[str, ...] = field(repr=False)
    _has_outputs: bool = field(repr=False)  # This says whether a C was given.
    # The two rows are times and the checked error at each, for plots.
    _check: Floats = field(repr=False)

    @property
    def converged(self) -> bool:
        return self.status == "converged"

    def step_response(self, t: Any) -> Floats:
        """Return the responses to a unit step of each input, as len(t) × outputs × inputs, for t ≥ 0."""
        try:
            times = np.asarray(t, dtype=float).reshape(-1)
        except (TypeError, ValueError):
            times = np.array([np.nan])
        if not np.all((times >= 0) & (times < np.inf)):
            raise InputError("t must hold finite times that are not negative, such as numpy.logspace(-6, 2).")
        stiffnesses, capacities, vectors = self._modes
        B, C = vectors.T @ self.B, self.C @ vectors
        responses = [C * weights @ B for weights in step_weights(stiffnesses, capacities, times)]
        return np.reshape(responses, (len(times), len(C), B.shape[1]))

    def state_space(self) -> tuple[Floats, Floats, Floats, Floats]:
        """A, B, C and D of ẋ = Ax + Bu and y = Cx + Du. A is diagonal, and its states are the model's modes.

        D is the response of the nodes without capacity, whose modes are no states.
        """
        stiffnesses, capacities, vectors = self._modes
        B, C, lasts = vectors.T @ self.B, self.C @ vectors, capacities > 0
        roots, D = np.sqrt(capacities[lasts]), C[:, ~lasts] / stiffnesses[~lasts] @ B[~lasts]
        return (
            np.diag(-stiffnesses[lasts] / capacities[lasts]),
            B[lasts] / roots[:, None],
            C[:, lasts] / roots,
            D,
        )

    @property
    def _port_names(self) -> tuple[str, ...]:
        """The inputs, and then the outputs if a C was given."""
        return (*self.inputs, *(self.outputs if self._has_outputs else ()))

    @cached_property
    def _loads(self) -> Floats:
        """A row for each mode and a column for each port. Rounding gives no port a ramp of another body."""
        stiffnesses, capacities, vectors = self._modes
        loads = vectors.T @ (np.hstack([self.B, self.C.T]) if self._has_outputs else self.B)
        slopes = loads**2 / np.where(capacities > 0, capacities, np.inf)[:, None]
        return np.where((stiffnesses == 0)[:, None] & (slopes < EPSILON * slopes.sum(axis=0)), 0.0, loads)

    @property
    def _horizons(self) -> tuple[float, float]:
        """The first and the last time that matter, both positive and finite."""
        stiffnesses, capacities, _ = self._modes
        decays = (stiffnesses > 0) & (capacities > 0)
        constants = capacities[decays] / stiffnesses[decays] if decays.any() else np.ones(1)
        first, last = self.times
        first = first or min(constants.min(), last) / _BEYOND
        return first, last if last < np.inf else max(constants.max(), first) * _BEYOND

    @cached_property
    def _modes(self) -> Modes:
        """The modes of K and E. A model with films has none until their coefficients are fixed."""
        if self.films:
            example = ", ".join(f"{name}={film.high:g}" for name, film in self.films.items())
            raise InputError(
                f"the model has films, whose coefficients must be fixed first, as in at({example})."
            )
        stiffnesses, capacities = np.diag(self.K), np.diag(self.E)
        if np.array_equal(self.K, np.diag(stiffnesses)) and np.array_equal(self.E, np.diag(capacities)):
            return Modes(stiffnesses, capacities, np.eye(self.order))
        return modes(self.K, self.E)
