"""Choosing A, E and B from a command's input and its --A, --E and --B."""

from dataclasses import dataclass
from pathlib import Path

from lyapbench.io.formats.stored import Stored, Variable
from lyapbench.io.model.locations import Location, locate, locate_set, neighbours, siblings
from lyapbench.io.model.naming import (
    file_role,
    find,
    is_container,
    is_named_as_its_mass,
    missing,
    only_matrix,
    role,
)
from lyapbench.io.model.spare_mass import Spare

_NO_MASS_MATRIX = "none"
_MASS_MATRIX_NAMES = ("E", "e", "M", "Mass", "mass")


@dataclass(frozen=True)
class Selection:
    A: Stored
    E: Stored | None
    B: Stored
    origin: Path  # what the model is named after
    files: tuple[Path, ...]
    notes: list[str]
    spares: list[Spare]  # what might have been E, unless one is chosen or declined


@dataclass(frozen=True)
class _Choice:
    place: Location
    variable: Variable

    @property
    def file(self) -> Path:
        return self.place.file_of(self.variable)


def select(path: Path | None, *, A: str | None, E: str | None, B: str | None) -> Selection:
    """Without a `path`, A and B must be given."""
    notes: list[str] = []
    main = _main_input(path, not B, notes) if path else None
    chosen = {}
    for letter, text in {"A": A, "E": E, "B": B}.items():
        if text and not (letter == "E" and text.lower() == _NO_MASS_MATRIX):
            place = locate(text, main)
            chosen[letter] = _Choice(place, only_matrix(place.variables, letter, place.label))
    if main:
        if "A" not in chosen:
            chosen["A"] = _system_matrix(main, notes)
        wanted = [letter for letter, text in {"E": E, "B": B}.items() if not text]
        chosen |= _companions(main, chosen["A"], wanted, notes)
        if "B" not in chosen:
            chosen["A"].variable.load()  # if the file is no matrix at all, that is the cause to name
            raise missing(main.variables, "B", main.label)

    stored = {letter: choice.variable.load() for letter, choice in chosen.items()}
    if not E and "E" in chosen and _is_stray_e(chosen, stored):
        del stored["E"], chosen["E"]
    spares = [] if E or "E" in stored else _spares(main, chosen)
    origin = (main or chosen["A"].place).path
    files = [file for file in [origin, *(choice.file for choice in chosen.values())] if file.is_file()]
    return Selection(
        stored["A"], stored.get("E"), stored["B"], origin, tuple(dict.fromkeys(files)), notes, spares
    )


def _main_input(path: Path, needs_B: bool, notes: list[str]) -> Location:
    """A lone name.A cannot be solved, so without --B it stands for its whole set."""
    main = locate(str(path))
    if (
        needs_B
        and main.path.is_file()
        and (len(main.variables) == 1 or not all(each.name for each in main.variables))
    ):
        members = siblings(main.path)
        if file_role(path.name)[0].upper() == "A" and len(members) > 1:
            notes.append(f"reading the whole set: {', '.join(file.name for file in members)}.")
            return locate_set(main.path, members)
    return main


def _system_matrix(main: Location, notes: list[str]) -> _Choice:
    variable = only_matrix(main.variables, "A", main.label)
    if role(variable)[0] in ("B", "E"):
        raise missing(main.variables, "A", main.label)
    others = [each for each in main.variables if each != variable]
    if any(role(each)[0] == "A" or (is_container(each.name) and not role(each)[0]) for each in others):
        notes.append(f"{main.label} may hold more than one model; A is taken from {variable.name}.")
    return _Choice(main, variable)


def _companions(main: Location, system: _Choice, letters: list[str], notes: list[str]) -> dict[str, _Choice]:
    """E and B from the struct or set that A is in, or else from elsewhere in the input."""
    if system.place.path == main.path:
        beside = role(system.variable)[1]
    else:
        sets = {role(variable)[1] for variable in main.variables if role(variable)[0] in ("A", "a")}
        beside = sets.pop() if len(sets) == 1 else "*"
    found = {}
    for letter in letters:
        if variable := find(main.variables, letter, main.label, beside):
            found[letter] = _Choice(main, variable)
            if role(variable)[1] != beside:
                notes.append(f"{letter} is taken from {variable.name}.")
            elif not system.variable.name and system.place.path == main.path:
                notes.append(f"{letter} is the right-hand side that {main.label} holds.")
    return found


def _is_stray_e(chosen: dict[str, _Choice], stored: dict[str, Stored]) -> bool:
    """A saved workspace often has an `e`, such as the vector of ones that A was built from."""
    differs_in_case = role(chosen["E"].variable)[0] == "e" and role(chosen["A"].variable)[0] != "a"
    return differs_in_case and stored["E"].values.shape != stored["A"].values.shape


def _spares(main: Location | None, chosen: dict[str, _Choice]) -> list[Spare]:
    """Files beside A whose names suggest a mass, and the rest of the inputs, other models apart."""
    system, own = chosen["A"], role(chosen["A"].variable)[1]
    used = {choice.place.name_of(choice.variable) for choice in chosen.values()}
    members = siblings(system.file)
    named = [file for file in members if file_role(file.name)[0] in _MASS_MATRIX_NAMES]
    named += [file for file in neighbours(system.file) if is_named_as_its_mass(file.name, system.file.name)]
    spares = {str(file): Spare(str(file), None) for file in named}
    its_set = locate_set(system.file, members)
    for place in filter(None, [system.place, main, chosen["B"].place, its_set]):
        models = {role(each)[1] for each in place.everything if role(each)[0] in ("A", "a")} - {own}
        models = set() if place is its_set else models
        for variable in place.everything:
            name, (letter, group) = place.name_of(variable), role(variable)
            if variable.name and group not in models:
                is_named = letter in _MASS_MATRIX_NAMES and group == own
                spares.setdefault(name, Spare(name, None if is_named else variable))
    used |= {str(choice.file) for choice in chosen.values()}
    unused = [spare for name, spare in spares.items() if name not in used]
    return sorted(unused, key=lambda spare: spare.variable is not None)
