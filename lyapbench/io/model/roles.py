"""Choosing A, E, B, C and D from a command's input and its options."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from pathlib import Path

from lyapbench.errors import InputError
from lyapbench.io.formats.stored import Stored, Variable
from lyapbench.io.model.locations import Location, locate, locate_set, siblings
from lyapbench.io.model.naming import bare_name, find, is_container, missing, only_matrix, role
from lyapbench.io.model.picks import with_picks

_DECLINED = "none"


@dataclass(frozen=True)
class Choice:
    """A variable, and the location in which it was found."""

    place: Location
    variable: Variable

    @property
    def file(self) -> Path:
        return self.place.file_of(self.variable)

    @property
    def name(self) -> str:
        return self.place.name_of(self.variable)

    @property
    def letter(self) -> str:
        return role(self.variable)[0]

    @cached_property
    def identity(self) -> tuple[Path, str]:
        """A key that is the same whether a file is given alone or found in its set."""
        is_whole_file = self.variable.is_file if self.place.folder else len(self.place.everything) == 1
        return self.file.resolve(), "" if is_whole_file else self.variable.name.rpartition(":")[2]

    @cached_property
    def whole(self) -> Stored:
        """The loaded array, without the user's picks."""
        return self.variable.load()

    @property
    def stored(self) -> Stored:
        """The loaded array, with the user's picks attached."""
        return with_picks(self.whole, self.place.picks)


@dataclass(frozen=True)
class Roles:
    """The variable that was chosen for each letter. Those of a repeated --B or --C follow in `further`."""

    chosen: dict[str, Choice]
    further: dict[str, list[Choice]]
    main: Location | None
    notes: list[str]

    def parts(self, letter: str) -> list[Choice]:
        """Return all the variables that make up one matrix."""
        return [self.chosen[letter], *self.further.get(letter, ())]

    @property
    def used(self) -> list[Choice]:
        return [part for letter in self.chosen for part in self.parts(letter)]

    def uses(self, choice: Choice) -> bool:
        return any(choice.identity == other.identity for other in self.used)

    @property
    def origin(self) -> Path:
        """The path that the model is named after."""
        return (self.main or self.chosen["A"].place).path

    @property
    def files(self) -> tuple[Path, ...]:
        files = [self.origin, *(choice.file for choice in self.used)]
        return tuple(dict.fromkeys(file for file in files if file.is_file()))


def assign_roles(
    path: Path | None, options: Mapping[str, Sequence[str]], folder: Path, is_thermal: bool = False
) -> Roles:
    """Choose a variable for each letter in `options`, from what its option names or else from `path`.

    Without a `path`, A and B must be given. The files in `options` are relative to `folder`. If the
    model `is_thermal`, K and M can be no stiffness and mass of a structure, so they may stand for A and E.
    """
    notes: list[str] = []
    main = _main_input(path, not options["B"], notes) if path else None
    chosen: dict[str, Choice] = {}
    roles = Roles(chosen, {}, main, notes)
    for letter, texts in options.items():
        if letter in "ECD" and _DECLINED in map(str.lower, texts):
            if len(texts) > 1:
                raise InputError(f"--{letter} none cannot be joined with others. Leave one of them out.")
        elif texts:
            places = [locate(text, main, folder) for text in texts]
            chosen[letter], *roles.further[letter] = (
                Choice(place, only_matrix(place.variables, letter, place.label)) for place in places
            )
    if main and is_thermal:
        _add_thermal_names(main, options, chosen)
    if main:
        if "A" not in chosen:
            chosen["A"] = _system_matrix(main, notes)
        for letter in "BEC":
            if letter in options and not options[letter] and letter not in chosen:
                _add_companion(letter, main, roles)
        if "B" not in chosen:
            chosen["A"].variable.load()  # If the file is no matrix at all, that is the cause to name.
            raise missing(main.variables, "B", main.label)
    if "D" in options and not options["D"] and "C" in chosen:
        _add_feedthrough(roles)
    return roles


def _main_input(path: Path, needs_B: bool, notes: list[str]) -> Location:
    """Open the input. A lone name.A cannot be solved, so without --B it stands for its whole set."""
    main = locate(str(path))
    if (
        needs_B
        and main.path.is_file()
        and (len(main.variables) == 1 or not all(each.name for each in main.variables))
    ):
        members = siblings(main.path)
        whole = locate_set(main.path, members)
        is_A = any(each.name == main.path.name and role(each)[0].upper() == "A" for each in whole.variables)
        if is_A and len(members) > 1:
            notes.append(f"reading the whole set: {', '.join(file.name for file in members)}.")
            return whole
    return main


def _add_thermal_names(
    main: Location, options: Mapping[str, Sequence[str]], chosen: dict[str, Choice]
) -> None:
    """In an input that has a K and no A, choose K for A, and M for E unless there is an E."""
    letters = {role(variable)[0] for variable in main.variables}
    named = {name: [each for each in main.variables if bare_name(each.name) == name] for name in "KM"}
    if "A" in letters or len(named["K"]) != 1:
        return
    chosen.setdefault("A", Choice(main, named["K"][0]))
    if not options["E"] and "E" not in letters and len(named["M"]) == 1:
        chosen["E"] = Choice(main, named["M"][0])


def _system_matrix(main: Location, notes: list[str]) -> Choice:
    variable = only_matrix(main.variables, "A", main.label)
    if role(variable)[0] in ("B", "E"):
        raise missing(main.variables, "A", main.label)
    others = [each for each in main.variables if each != variable]
    if any(role(each)[0] == "A" or (is_container(each.name) and not role(each)[0]) for each in others):
        notes.append(f"{main.label} may hold more than one model; A is taken from {variable.name}.")
    return Choice(main, variable)


def _add_companion(letter: str, main: Location, roles: Roles) -> None:
    """Choose B, E or C from the struct or set that A is in, or else from elsewhere in the input."""
    chosen, notes, system = roles.chosen, roles.notes, roles.chosen["A"]
    if system.place.path == main.path:
        beside = role(system.variable)[1]
    else:
        sets = {role(variable)[1] for variable in main.variables if role(variable)[0] in ("A", "a")}
        beside = sets.pop() if len(sets) == 1 else "*"
    variable = find(main.variables, letter, main.label, beside)
    if variable is None or _is_stray(choice := Choice(main, variable), roles):
        return
    chosen[letter] = choice
    if role(variable)[1] != beside:
        notes.append(f"{letter} is taken from {variable.name}.")
    elif not system.variable.name and system.place.path == main.path:
        notes.append(f"{letter} is the right-hand side that {main.label} holds.")


def _add_feedthrough(roles: Roles) -> None:
    """Choose a D that lies beside C or B, unless it is stored with another C or B."""
    for port in (roles.chosen["C"], roles.chosen["B"]):
        place, group = replace(port.place, picks=""), role(port.variable)[1]
        beside = [variable for variable in place.everything if role(variable)[1] == group]
        found = {
            letter: Choice(place, each)
            for letter in "BCD"
            if (each := find(beside, letter, place.label, group))
        }
        D = found.pop("D", None)
        is_theirs = all(
            choice.identity == part.identity
            for letter, choice in found.items()
            for part in roles.parts(letter)
        )
        if D and is_theirs and not _is_stray(D, roles):
            roles.chosen.setdefault("D", D)


def _is_stray(choice: Choice, roles: Roles) -> bool:
    """Say whether a variable only shares a matrix's letter, like a C given as E, or a stray vector `e`."""
    letter, system = choice.letter, roles.chosen["A"]
    if letter.upper() in "CD" and roles.uses(choice):
        return True
    if letter not in ("c", "d", "e") or system.letter == "a":
        return False
    if letter == "d":
        return roles.chosen["C"].letter != "c"
    shape, shape_of_A = choice.whole.values.shape, system.whole.values.shape
    return shape != shape_of_A if letter == "e" else shape_of_A[0] not in shape
