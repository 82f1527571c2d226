"""A compact thermal model, and what can be computed from it without the mesh."""

import json
import os
from collections.abc import Collection, Mapping, Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property
from pathlib import Path
from typing import Any

import numpy as np

from lyapbench.arrays import Floats
from lyapbench.errors import InputError
from lyapbench.io.destination import check_destination, destination_writer
from lyapbench.models.compact.foster import foster_networks, foster_table
from lyapbench.models.compact.network import Boundaries, Network
from lyapbench.models.compact.simulate import simulated
from lyapbench.models.compact.spice import netlist
from lyapbench.models.films import require_coefficients, require_films
from lyapbench.models.full import Film
from lyapbench.models.saved import LISTS_OF_TEXT, MODEL_SUFFIXES, write_model
from lyapbench.models.small import Modes
from lyapbench.solvers.request import require_count

SUFFIXES = (*MODEL_SUFFIXES, ".cir", ".csv")
KIND, FORMAT_VERSION = "compact", 2
_PLAIN_KEYS = ("K", "E", "B", "C", "order", "tol", "times", "checked_error", "basis", "status", "check")


@dataclass(frozen=True, kw_only=True, eq=False)
class CompactModel(Network):
    """Eẋ = −(K + ΣhF)x + Bu and y = Cx, with temperatures as rises over the ambient.

    Call each column of B, each row of C and each boundary a port, and let zₐ(t) be port a's own response to a
    unit step. At every t in `times`, and for all h in their ranges, the step response from port j to port i
    is off by at most tol·√(zᵢ(t)·zⱼ(t)).

    Attributes
    ----------
    K, E, B, C
        Dense arrays. K and E are symmetric and semidefinite, so the model is passive and has real poles.
    order
        The number of states.
    films
        For each open film's name, its small matrix F and the lowest and the highest h.
    fixed
        For the name of each film that `at` has made part of K, its h.
    boundaries
        What joins the model to its surroundings. It is None for a model that was saved in format 1.
    tol, times
        The accuracy that was asked for, and the first and the last time at which it holds.
    checked_error, check
        The worst error, in the measure above, that the check against the full model found. The two rows of
        `check` are times, and the worst error at each.
    basis
        N×order, if it was asked for: the field is about `basis @ x`.
    status, converged
        The status is "converged" if the check met tol, and otherwise "max-matvecs" or "tol-missed".
    notes
        Remarks, such as why tol was missed.
    inputs, outputs, has_outputs
        The names of the ports, and whether a C was given. If none was, the outputs are the inputs.
    """

    fixed: dict[str, float] = field(repr=False)
    checked_error: float
    basis: Floats | None = field(repr=False)
    notes: list[str]

    @property
    def converged(self) -> bool:
        return self.status == "converged"

    def at(self, /, **coefficients: float) -> "CompactModel":
        """Return the model with each film fixed at the h given by its name, as in `at(bottom=5000)`.

        The other side of every film is then the ambient.
        """
        require_coefficients(self.films, coefficients)
        fixed = {name: float(coefficients[name]) for name in self.films}
        small, turn = self.with_ports(self.B).fixed(list(fixed.values()))

        def turned(rows: Any) -> Any:
            return rows if turn is None or rows is None else rows @ turn

        boundaries = self.boundaries and Boundaries(
            turned(self.boundaries.uniform), np.zeros((0, self.order)), np.zeros(0), self.boundaries.totals
        )
        matrices = {
            "K": small.K.copy(),
            "E": small.E,
            "B": small.ports,
            "C": turned(self.C),
            "basis": turned(self.basis),
        }
        return replace(self, **matrices, films={}, fixed=self.fixed | fixed, boundaries=boundaries)

    def cooling_text(self, at: Mapping[str, float], with_ranges: bool = True) -> str:
        """Describe the films: the fixed ones and those in `at` by their h, and the others by their ranges."""
        fixed = self.fixed | dict(at)
        ranges = {name: film for name, film in self.films.items() if with_ranges and name not in fixed}
        return ", ".join(
            [f"{name} at {h:g}" for name, h in fixed.items()]
            + [f"{name} {low:g} to {high:g}" for name, (_, low, high) in ranges.items()]
        )

    def step_response(self, t: Any) -> Floats:
        """Return the responses to a unit step of each input, as len(t) × outputs × inputs, for t ≥ 0."""
        try:
            times = np.asarray(t, dtype=float).reshape(-1)
        except (TypeError, ValueError):
            times = np.array([np.nan])
        if not np.all((times >= 0) & (times < np.inf)):
            raise InputError("t must hold finite times that are not negative, such as numpy.logspace(-6, 2).")
        return self._modes.step_response(times, slice(len(self.inputs), None), slice(len(self.inputs)))

    def state_space(self) -> tuple[Floats, Floats, Floats, Floats]:
        """A, B, C and D of ẋ = Ax + Bu and y = Cx + Du. A is diagonal, and its states are the model's modes.

        D is the response of the nodes without capacity, whose modes are no states.
        """
        stiffnesses, capacities, loads, _ = self._modes
        B, C, lasts = loads[:, : len(self.inputs)], loads[:, len(self.inputs) :].T, capacities > 0
        roots, D = np.sqrt(capacities[lasts]), C[:, ~lasts] / stiffnesses[~lasts] @ B[~lasts]
        return (
            np.diag(-stiffnesses[lasts] / capacities[lasts]),
            B[lasts] / roots[:, None],
            C[:, lasts] / roots,
            D,
        )

    def simulate(
        self,
        t: Any,
        power: Any,
        *,
        ambient: Any = 0.0,
        temperatures: Mapping[str, Any] | None = None,
        films: Mapping[str, Any] | None = None,
    ) -> Floats:
        """Return the outputs' temperatures at the rising times t, as len(t) × outputs.

        Every value holds until the next time, and the result is exact for that, at any spacing. The run
        starts without power, in equilibrium with the boundaries at t[0].

        Parameters
        ----------
        power
            len(t) × inputs. Each input's load is scaled to a total of one.
        ambient
            The temperature beyond whatever grounds K, and beyond each film that `temperatures` leaves out.
        temperatures, films
            By a film's name, the temperature of its other side and its coefficient. Each open film needs a
            coefficient. Like `ambient`, each is a number or an array over t.
        """
        return simulated(self, t, power, ambient, temperatures or {}, films or {})

    def save(
        self,
        path: str | os.PathLike[str],
        *,
        at: Mapping[str, float] | None = None,
        pins: Sequence[str] = (),
        live: Sequence[str] = (),
        terms: int | None = None,
        sensors: Mapping[str, str] | None = None,
    ) -> list[float]:
        """Save the model in the format that the suffix of `path` names. An error leaves the file as it was.

        A .npz or .mat file holds everything, for `load_model`. A .cir file is a SPICE subcircuit, and a .csv
        file has a Foster network for each input. For these two, every film must be fixed or live.

        Parameters
        ----------
        at
            The coefficients of the films that are fixed, by name.
        pins, live
            For a subcircuit: the films whose other side gets a pin, and those whose coefficient is a voltage.
        terms, sensors
            For a Foster table: the most terms of a network, and by an input's name the output to take it at.

        Returns
        -------
        list of float
            For a Foster table, the largest relative error of each input's network. Otherwise it is empty.
        """
        path, at, sensors = Path(path), dict(at or {}), dict(sensors or {})
        pins, live = ([names] if isinstance(names, str) else list(names) for names in (pins, live))
        require_savable(path, self.films, at, pins, live, terms, sensors)
        check_destination(path, SUFFIXES, option="save()")
        if holds_matrices(path):
            write_model(path, (self.at(**at) if at else self)._contents())
            return []
        if path.suffix.lower() == ".cir":
            text, errors = netlist(self, path.stem, at, pins, live), []
        else:
            networks = foster_networks(self, self.extremes(at)[0], terms, sensors)
            text, errors = foster_table(self.inputs, networks), [network.error for network in networks]
        with destination_writer(path) as stream:
            stream.write(text.encode())
        return errors

    @cached_property
    def _modes(self) -> Modes:
        """The modes, with the inputs and then the outputs as ports. Open films leave them undecided."""
        if self.films:
            example = ", ".join(f"{name}={film.high:g}" for name, film in self.films.items())
            raise InputError(
                f"the model has films, whose coefficients must be fixed first, as in at({example})."
            )
        return self.with_ports(np.hstack([self.B, self.C.T])).modes()

    def _contents(self) -> dict[str, Any]:
        """Return the keys of a saved file. docs/compact.md lists them, and they keep their meaning."""
        texts = {key: list(getattr(self, key)) for key in LISTS_OF_TEXT}
        contents = {key: getattr(self, key) for key in _PLAIN_KEYS} | texts
        if not self.films:
            contents |= zip(("ss_A", "ss_B", "ss_C", "ss_D"), self.state_space(), strict=True)
        return contents | {
            **(self.boundaries._asdict() if self.boundaries else {}),
            "kind": KIND,
            "format_version": FORMAT_VERSION if self.boundaries else 1,
            "film_matrices": self.with_ports(self.B).films,
            "film_ranges": np.reshape([film[1:] for film in self.films.values()], (-1, 2)),
            "has_outputs": int(self.has_outputs),
            # A MAT file's own text cannot hold every character.
            "exact_texts": json.dumps(texts | {"fixed": self.fixed}),
        }


def holds_matrices(path: Path) -> bool:
    """Say whether a file of this name can hold open films and a basis."""
    return path.suffix.lower() in MODEL_SUFFIXES


def require_savable(
    path: Path,
    films: Mapping[str, Film],
    at: Mapping[str, float],
    pins: Collection[str],
    live: Collection[str],
    terms: int | None,
    sensors: Mapping[str, str],
) -> None:
    """Refuse the options of `CompactModel.save` unless they fit the films and the format of `path`."""
    suffix = path.suffix.lower()
    for option, is_given, needed in (
        ("--pin (pins=)", pins, ".cir"),
        ("--live (live=)", live, ".cir"),
        ("--terms (terms=)", terms is not None, ".csv"),
        ("--sensor (sensors=)", sensors, ".csv"),
    ):
        if is_given and suffix != needed:
            raise InputError(
                f"{option} is for a {needed} file, and {path} is none. Leave it out, or rename that."
            )
    if terms is not None:
        require_count(terms, "terms", 1, 4)
    for names in pins, live:
        require_films(films, names)
        if len(set(names)) < len(names):
            raise InputError("--pin or --live names a film twice. Give each film once.")
    for name in set(live) & at.keys():
        raise InputError(f"the film {name!r} is both live and fixed. Give it --live or --at, and not both.")
    if at or live:
        require_coefficients({name: film for name, film in films.items() if name not in live}, at)
    elif films and suffix in SUFFIXES and not holds_matrices(path):
        raise InputError(
            f"{path} can hold only one cooling, but the model has films: {', '.join(map(repr, films))}. "
            "Fix each coefficient with --at NAME H, or in Python with at(), or save the model as .npz or "
            ".mat."
        )
