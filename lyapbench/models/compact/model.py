"""A compact thermal model, and what can be computed from it without the mesh."""

import os
from dataclasses import dataclass, replace
from functools import cached_property
from pathlib import Path

from lyapbench.models.compact.arguments import require_coefficients
from lyapbench.models.compact.modal_form import ModalForm
from lyapbench.models.compact.saving import save_model


@dataclass(frozen=True, kw_only=True, eq=False)
class CompactModel(ModalForm):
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

    def at(self, /, **coefficients: float) -> "CompactModel":
        """Return the model with each film fixed at the h given by its name, as in `at(bottom=5000)`."""
        require_coefficients(self.films, coefficients)
        K = sum((float(coefficients[name]) * film.matrix for name, film in self.films.items()), self.K.copy())
        fixed = [f"the film {name!r} is fixed at {float(coefficients[name]):g}" for name in self.films]
        return replace(self, K=K, films={}, notes=[*self.notes, *fixed])

    def save(self, path: str | os.PathLike[str]) -> None:
        """Save the model in the format that the suffix of `path` names. An error leaves the file as it was.

        A .npz or .mat file holds everything, for `load_model`. A .cir file is a SPICE subcircuit, and a .csv
        file has a Foster network for each input. These two need a model without films.
        """
        save_model(self, Path(path))

    @cached_property
    def _extremes(self) -> dict[str, "CompactModel"]:
        """The model at its weakest and at its strongest cooling, or the model alone if it has no films."""
        if not self.films:
            return {"": self}
        return {
            "weakest cooling": self.at(**{name: film.low for name, film in self.films.items()}),
            "strongest cooling": self.at(**{name: film.high for name, film in self.films.items()}),
        }
