"""What a path on the command line stands for: a file, `file:variable`, a folder, or the stem of a set."""

import difflib
import os
import re
from dataclasses import dataclass, replace
from pathlib import Path

from lyapbench.errors import InputError
from lyapbench.io.formats.sources import file_source, reading
from lyapbench.io.formats.stored import Variable
from lyapbench.io.model.contents import set_variables, source_variables
from lyapbench.io.model.naming import bare_name, file_role, is_container, is_matrix_file, listing, sets_named


@dataclass(frozen=True)
class Location:
    """The variables that a path offers.

    `everything` has all of them, and `variables` those that are left after `narrowed`. `folder` is where the
    files of a set lie. `picks` are the columns that the user asks for, as they were typed.
    """

    label: str
    path: Path
    variables: list[Variable]
    everything: list[Variable]
    folder: Path | None = None
    picks: str = ""

    def file_of(self, variable: Variable) -> Path:
        """Return the file that holds the variable."""
        if self.folder is None:
            return self.path
        file = self.folder / variable.name
        return file if file.is_file() else self.folder / variable.name.partition(":")[0]

    def name_of(self, variable: Variable) -> str:
        """Return the variable's name as the user would type it in an option."""
        if self.folder:
            return str(self.folder / variable.name)
        return f"{self.path}:{variable.name}" if variable.name else str(self.path)

    def narrowed(self, name: str) -> "Location | None":
        """Keep only the variable `name`, or the fields of the struct `name`. Return None if there is none."""
        for fold in (str, str.lower):
            wanted = fold(name)
            exact = [
                each for each in self.variables if wanted in (fold(each.name), fold(bare_name(each.name)))
            ]
            inside = tuple(wanted + separator for separator in "./:")
            if chosen := exact or [each for each in self.variables if fold(each.name).startswith(inside)]:
                return replace(self, label=f"{self.label}:{name}", variables=chosen)
        cell = self.narrowed(name.partition("{")[0]) if "{" in name else None
        if cell and cell.variables[0].shape == ():
            cell.variables[0].load()  # This refuses A{1} as part of a cell array.
        return None

    def with_columns(self, text: str) -> "Location | None":
        """Narrow to `text`, which is `variable` or `variable:name,name`. Return None if nothing matches."""
        splits = [(text[:colon], text[colon + 1 :]) for colon in _colons(text)]
        for name, picks in [(text, ""), *reversed(splits)]:
            if chosen := self.narrowed(name):
                return replace(chosen, picks=picks)
        return None


def locate(text: str, within: Location | None = None, folder: Path = Path()) -> Location:
    """Open what `text` names. A bare variable's name is looked up `within` the command's main input."""
    path = folder / os.path.expanduser(text)
    with reading(text):
        if os.path.isfile(path):
            return _at(path)
        if within and (variable := within.with_columns(text.removeprefix(":"))):
            return variable
        if os.path.exists(path):
            return _at(path)
        if members := _files_of_stem(path):
            return locate_set(path, members)
        for colon in _colons(text):
            if os.path.exists(file := folder / os.path.expanduser(text[:colon])):
                return _part_of(_at(file), text[colon + 1 :])
        raise _not_found(path, within)


def _colons(text: str) -> list[int]:
    return [place for place, character in enumerate(text) if character == ":" and place]


def locate_set(path: Path, members: list[Path]) -> Location:
    """Open the files `members`, which lie beside `path`, as one set that goes by its name."""
    variables = set_variables(members, path.parent)
    return Location(str(path), path, variables, variables, path.parent)


def siblings(file: Path) -> list[Path]:
    """Return the files of the set that `file` is in, such as name.A, name.B and name.E."""
    letter, shared = file_role(file.name)
    if letter:
        return _files_of_sets(file.parent, [shared])
    return [] if is_container(file.name) else _files_of_stem(file.with_name(shared or file.name))


def neighbours(file: Path, suffixes: tuple[str, ...]) -> list[Path]:
    """Return the matrix files beside `file`, and those that have its suffix or one of `suffixes`."""
    if not os.access(file.parent, os.R_OK):
        return []
    return [
        other
        for other in sorted(file.parent.iterdir())
        if is_matrix_file(other.name) or other.suffix in (file.suffix, *suffixes)
    ]


def _files_of_stem(stem: Path) -> list[Path]:
    """Return the files such as stem.A and stem_B.mtx. If none of them is A, a stem.mtx is added as A."""
    members = _files_of_sets(stem.parent, sets_named(stem.name))
    if not members or any(file_role(file.name)[0].upper() == "A" for file in members):
        return members
    return [
        *(file for file in _files_of_sets(stem.parent, [stem.name]) if not is_container(file.name)),
        *members,
    ]


def _files_of_sets(folder: Path, sets: list[str]) -> list[Path]:
    files = _matrix_files(folder) if folder.is_dir() and os.access(folder, os.R_OK) else []
    return [file for file in files if file_role(file.name)[1] in sets]


def _at(path: Path) -> Location:
    if not path.is_dir():
        variables = source_variables(file_source(path))
        return Location(str(path), path, variables, variables)
    files = _matrix_files(path)
    if not files:  # Unpacking an archive often adds a level of folders.
        folders = [entry for entry in sorted(path.iterdir()) if entry.is_dir() and os.access(entry, os.R_OK)]
        files = [file for folder in folders for file in _matrix_files(folder)]
    variables = set_variables(files, path)
    return Location(str(path), path, variables, variables, path)


def _matrix_files(folder: Path) -> list[Path]:
    return [entry for entry in sorted(folder.iterdir()) if is_matrix_file(entry.name) and not entry.is_dir()]


def _part_of(location: Location, name: str) -> Location:
    chosen = location.with_columns(name)
    is_one_matrix = [each.is_sheet or not each.name for each in location.variables] == [True]
    if chosen is None and (is_one_matrix or re.fullmatch(r"[\d, ]+", name)):
        return replace(location, picks=name)
    if chosen is None:
        held = listing(location.variables) or "nothing"
        raise InputError(f"{location.label} has no variable {name!r}. It holds: {held}.")
    return chosen


def _not_found(path: Path, within: Location | None) -> InputError:
    names = os.listdir(path.parent) if path.parent.is_dir() else []
    nearest = difflib.get_close_matches(path.name, names, n=1)
    hint = f"Did you mean {path.with_name(nearest[0])}?" if nearest else "Check the path."
    if within and any(variable.name for variable in within.variables):
        hint += f" The variables of {within.label} are: {listing(within.variables)}."
    return InputError(f"{path} does not exist. {hint}")
