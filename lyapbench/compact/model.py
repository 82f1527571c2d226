"""A compact thermal model, and what can be computed from it without the mesh."""

import numbers
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Any

import numpy as np

from lyapbench.arrays import Floats
from lyapbench.errors import InputError, unknown_name
from lyapbench.reduction.films import Film
from lyapbench.reduction.small_models import Modes, modes, step_weights


@dataclass(frozen=True, kw_only=True, eq=False)
class CompactModel:
    """Eẋ = −(K + ΣhF)x + Bu and y = Cx, with temperatures as rises over one ambient.

    Call each column of B and each row of C a port, and let zₐ(t) be port a's own response to a unit step. At
    every t in `times`, and for all h in their ranges, the step response from input j to output i is off by at
    most tol·√(zᵢ(t)·zⱼ(t)).

    Attributes
    ----------
    K, E, B, C
        Dense arrays. K and E are symmetric and semidefinite, so the model is passive and has real poles.
    order
        The number of states.
    films
        For each film's name, its small matrix F and the lowest and the highest h.
    tol, times
        The accuracy that was asked for, and the first and the last time at which it holds.
    checked_error
        The worst error, in the measure above, that the check against the full model found.
    basis
        N×order, if it was asked for: the field is about `basis @ x`.
    status, converged
        The status is "converged" if the check met tol, and otherwise "max-matvecs" or "tol-missed".
    notes
        Remarks, such as why tol was missed.
    inputs, outputs
        The names of the ports. If no C was given, the outputs are the inputs.
    """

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

    def at(self, /, **coefficients: float) -> "CompactModel":
        """The model without films, for a coefficient h of each film by its name, as in `at(bottom=5000)`."""
        for name in coefficients.keys() - self.films.keys():
            if not self.films:
                raise InputError(
                    f"the model has no films, so it takes no coefficient for {name!r}. Leave it out."
                )
            raise unknown_name("film", name, self.films)
        K = self.K.copy()
        for name, (matrix, low, high) in self.films.items():
            if name not in coefficients:
                raise InputError(
                    f"the film {name!r} has no coefficient. Give it one from {low:g} to {high:g}."
                )
            if not (isinstance(h := coefficients[name], numbers.Real) and low <= float(h) <= high):
                raise InputError(
                    f"the film {name!r} has the coefficient {h!r}, but the model holds only from {low:g} to "
                    f"{high:g}. Choose one in that range, or build the model again with a wider one."
                )
            K += float(h) * matrix
        return replace(self, K=K, films={})

    def step_response(self, t: Any) -> Floats:
        """The outputs at the times t ≥ 0 after a unit step of each input, as len(t) × outputs × inputs."""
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
