"""The user's model in a command: reading it, guarding its files, and saying what was read."""

from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any

from lyapbench.cli.options import note
from lyapbench.io.destination import check_destination
from lyapbench.io.inert import printable
from lyapbench.io.model.reader import Model, read_model
from lyapbench.problems.columns import Column, with_column

_MATRIX_OPTIONS = (*"AEBCD", "mirror", "nodes", "count_from", "films")
_MOST_NAMES = 12


def load_model(
    path: Path | None,
    options: dict[str, Any],
    destinations: Mapping[str, tuple[Path, Sequence[str]]],
    column: Column = "all",
) -> Model:
    """Read the model that `path` and the matrix options name, and print what was read.

    The matrix options are taken out of `options`. C, D and films are read only if it has keys for them.
    `destinations` maps each option that names an output file to that file and its possible suffixes; none of
    them may be an input. `column` keeps one column of B, counted from 1.
    """
    where = {name: options.pop(name) for name in _MATRIX_OPTIONS if name in options}
    for option, (file, suffixes) in destinations.items():  # before a long read
        check_destination(file, suffixes, option=option)
    model = read_model(path, **where, with_outputs="C" in where)
    for option, (file, suffixes) in destinations.items():
        check_destination(file, suffixes, model.files, option)
    model = with_column(model, column)
    _describe(model)
    return model


def show_notes(notes: Sequence[str]) -> None:
    for text in notes:
        note(f"Note: {text}")


def _describe(model: Model) -> None:
    N = len(model.B)
    details = {"A": f", {N} x {N}", "B": _ports("input", model.inputs), "C": _ports("output", model.outputs)}
    sources = {"A": "", "E": "the identity"} | model.sources
    for letter, source in sources.items():
        note(f"{letter:<9} " + printable(source + details.get(letter, "")))
    show_notes(model.notes)


def _ports(kind: str, names: Sequence[str]) -> str:
    """List the inputs or outputs. A long list is shortened only if its columns have no headings."""
    is_numbered = all(name.startswith(("column ", "row ")) for name in names)
    shown = [*names[:2], "...", names[-1]] if is_numbered and len(names) > _MOST_NAMES else names
    return f", {len(names)} {kind}{'s' * (len(names) != 1)}: {', '.join(shown)}"
