"""Choosing A, E and B from a command's input and its --A, --E and --B."""

from dataclasses import dataclass
from pathlib import Path

from lyapbench.io.locations import Location, locate, set_members
from lyapbench.io.naming import file_role, find, missing, only_matrix, role
from lyapbench.io.stored import Stored, Variable

_NO_MASS_MATRIX = "none"


@dataclass(frozen=True)
class Selection:
    A: Stored
    E: Stored | None
    B: Stored
    origin: Path  # what the model is named after
    files: tuple[Path, ...]
    notes: list[str]


def select(path: Path | None, *, A: str | None, E: str | None, B: str | None) -> Selection:
    notes: list[str] = []
    main = _main_input(path, B is None, notes) if path else None
    texts = {"A": A, "E": None if E and E.lower() == _NO_MASS_MATRIX else E, "B": B}
    given = {letter: locate(text, main) for letter, text in texts.items() if text}
    chosen = {letter: only_matrix(place.variables, letter, place.label) for letter, place in given.items()}

    if main:
        if "A" not in chosen:
            chosen["A"] = _system_matrix(main)
        beside = role(chosen["A"])[1] if chosen["A"] in main.variables else _first_set(main)
        for letter in [letter for letter, text in (("E", E), ("B", B)) if not text]:
            if variable := find(main.variables, letter, main.label, beside):
                chosen[letter] = variable
                if role(variable)[1] != beside:
                    notes.append(f"{letter} is taken from {variable.name}.")
        if "B" not in chosen:
            raise missing(main.variables, "B", main.label)

    stored = {letter: variable.load() for letter, variable in chosen.items()}
    if main and not E:
        if "E" in chosen and _is_stray_e(chosen, stored):
            del stored["E"]
        if "E" not in stored:
            notes += _unused_mass_matrices(main, chosen["A"])
    places = [*([main] if main else []), *given.values()]
    files = tuple(dict.fromkeys(file for place in places for file in place.files))
    return Selection(stored["A"], stored.get("E"), stored["B"], places[0].path, files, notes)


def _main_input(path: Path, needs_B: bool, notes: list[str]) -> Location:
    """A lone name.A cannot be solved, so without --B it stands for its whole set."""
    main = locate(str(path))
    if len(main.variables) != 1 or main.files != [main.path]:
        return main
    letter, shared = file_role(main.path.name)
    if letter.upper() != "A" or not shared.endswith("*"):
        return main
    stem = main.path.with_name(shared[:-2]) if shared[:-2] else main.path.parent
    members = set_members(stem) if shared[:-2] else locate(str(stem)).files
    beside = {file_role(file.name)[0].upper(): file for file in members if file_role(file.name)[1] == shared}
    if needs_B and "B" in beside and stem.is_dir() != bool(shared[:-2]):
        notes.append(f"reading the whole set: {', '.join(file.name for file in beside.values())}.")
        return locate(str(stem))
    return main


def _system_matrix(main: Location) -> Variable:
    return only_matrix(main.variables, "A", main.label)


def _first_set(main: Location) -> str:
    """Where E and B are looked for when A comes from another file."""
    sets = {role(variable)[1] for variable in main.variables if role(variable)[0] in ("A", "a")}
    return sets.pop() if len(sets) == 1 else "*"


def _is_stray_e(chosen: dict[str, Variable], stored: dict[str, Stored]) -> bool:
    """A saved workspace often has an `e`, such as the ones that A was built from."""
    differs_in_case = role(chosen["E"])[0] == "e" and role(chosen["A"])[0] != "a"
    return differs_in_case and stored["E"].values.shape != stored["A"].values.shape


def _unused_mass_matrices(main: Location, system: Variable) -> list[str]:
    return [
        f"no E is found, so E = I. If {variable.name} is the mass matrix, give --E {variable.name}."
        for variable in main.variables
        if variable != system and role(variable)[0] in ("M", "Mass", "mass", "e")
    ]
