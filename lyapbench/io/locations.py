"""What a path on the command line stands for: a file, `file:variable`, a folder, or the stem of a set."""

import difflib
import os
from dataclasses import dataclass, replace
from pathlib import Path

from lyapbench.errors import InputError
from lyapbench.io.formats import set_variables, source_variables
from lyapbench.io.naming import bare_name, file_role, is_matrix_file, listing
from lyapbench.io.sources import file_source, reading
from lyapbench.io.stored import Variable


@dataclass(frozen=True)
class Location:
    label: str
    path: Path
    variables: list[Variable]
    files: list[Path]  # those that hold the variables

    def narrowed(self, name: str) -> "Location | None":
        """Only the variable `name`, or the fields of the struct `name`."""
        for fold in (str, str.lower):
            wanted = fold(name)
            exact = [
                each for each in self.variables if wanted in (fold(each.name), fold(bare_name(each.name)))
            ]
            inside = tuple(wanted + separator for separator in "./:")
            if chosen := exact or [each for each in self.variables if fold(each.name).startswith(inside)]:
                return replace(self, label=f"{self.label}:{name}", variables=chosen)
        return None


def locate(text: str, within: Location | None = None) -> Location:
    """Open what `text` names. A bare variable's name is looked up `within` the command's main input."""
    path = Path(os.path.expanduser(text))
    with reading(text):
        if os.path.isfile(path):
            return _at(path)
        if within and (variable := within.narrowed(text.removeprefix(":"))):
            return variable
        if os.path.exists(path):
            return _at(path)
        if members := set_members(path):
            return Location(text, path, set_variables(members, path.parent), members)
        for colon in (place for place, character in enumerate(str(path)) if character == ":" and place):
            if os.path.exists(file := str(path)[:colon]):
                return _variable_of(_at(Path(file)), str(path)[colon + 1 :])
        raise _not_found(path, within)


def set_members(stem: Path) -> list[Path]:
    """The files stem.A, stem.E, stem_B.mtx and so on."""
    sets = [stem.name + separator + "*" for separator in ("", *"._- ")]
    files = _matrix_files(stem.parent) if stem.parent.is_dir() else []
    return [file for file in files if file_role(file.name)[1] in sets]


def _at(path: Path) -> Location:
    if not path.is_dir():
        return Location(str(path), path, source_variables(file_source(path)), [path])
    files = _matrix_files(path)
    if not files:  # unpacking an archive often adds a level
        folders = [entry for entry in sorted(path.iterdir()) if entry.is_dir() and os.access(entry, os.R_OK)]
        files = [file for folder in folders for file in _matrix_files(folder)]
    return Location(str(path), path, set_variables(files, path), files)


def _matrix_files(folder: Path) -> list[Path]:
    return [entry for entry in sorted(folder.iterdir()) if is_matrix_file(entry.name) and not entry.is_dir()]


def _variable_of(location: Location, name: str) -> Location:
    chosen = location.narrowed(name)
    if chosen is None:
        raise InputError(
            f"{location.label} has no variable {name!r}. It holds: {listing(location.variables) or 'nothing'}."
        )
    return chosen


def _not_found(path: Path, within: Location | None) -> InputError:
    neighbours = os.listdir(path.parent) if path.parent.is_dir() else []
    nearest = difflib.get_close_matches(path.name, neighbours, n=1)
    hint = f"Did you mean {path.with_name(nearest[0])}?" if nearest else "Check the path."
    if within and any(variable.name for variable in within.variables):
        hint += f" The variables of {within.label} are: {listing(within.variables)}."
    return InputError(f"{path} does not exist. {hint}")
