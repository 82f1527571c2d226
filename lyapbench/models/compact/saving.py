"""Saving a compact model in each of its formats. docs/compact.md lists the keys, which keep their meaning."""

import json
from collections.abc import Collection
from pathlib import Path
from typing import Any

import numpy as np

from lyapbench.errors import InputError
from lyapbench.io.destination import check_destination, destination_writer
from lyapbench.models.compact.foster import foster_table
from lyapbench.models.compact.modal_form import ModalForm
from lyapbench.models.compact.spice import netlist
from lyapbench.models.saved import LISTS_OF_TEXT, MODEL_SUFFIXES, write_reduced_model

SUFFIXES = (".npz", ".mat", ".cir", ".csv")
KIND = "compact"
PLAIN_KEYS = ("K", "E", "B", "C", "order", "tol", "times", "checked_error", "basis", "status")


def holds_matrices(path: Path) -> bool:
    """Say whether a file of this name can hold films and a basis."""
    return path.suffix.lower() in MODEL_SUFFIXES


def require_fixed_films(path: Path, films: Collection[str], remedy: str) -> None:
    """Refuse a netlist or a Foster table for a model that still has these films."""
    if films and path.suffix.lower() in SUFFIXES and not holds_matrices(path):
        raise InputError(
            f"{path} can hold only one cooling, but the model has films: {', '.join(map(repr, films))}. "
            f"Fix each coefficient with {remedy}, or save the model as .npz or .mat."
        )


def save_model(model: ModalForm, path: Path) -> None:
    """Save the model in the format that the suffix names, or leave `path` as it was."""
    require_fixed_films(path, model.films, "at()")
    check_destination(path, SUFFIXES, option="save()")
    if holds_matrices(path):
        write_reduced_model(path, _contents(model))
        return
    text = netlist(model, path.stem) if path.suffix.lower() == ".cir" else foster_table(model)
    with destination_writer(path) as stream:
        stream.write(text.encode())


def _contents(model: ModalForm) -> dict[str, Any]:
    films = model.films.values()
    texts = {key: list(getattr(model, key)) for key in LISTS_OF_TEXT}
    contents = {key: getattr(model, key) for key in PLAIN_KEYS} | texts
    if not films:
        contents |= zip(("ss_A", "ss_B", "ss_C", "ss_D"), model.state_space(), strict=True)
    return contents | {
        "kind": KIND,
        "film_matrices": np.reshape([film.matrix for film in films], (len(films), model.order, model.order)),
        "film_ranges": np.reshape([film[1:] for film in films], (len(films), 2)),
        "has_outputs": int(model._has_outputs),
        "check": model._check,
        "exact_texts": json.dumps(texts),  # A MAT file's own text cannot hold every character.
    }
