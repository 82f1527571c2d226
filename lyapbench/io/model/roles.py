"""Choosing A, E, B, C and D from a command's input and its options."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from pathlib import Path

from lyapbench.errors import InputError
from lyapbench.io.formats.stored import Stored, Variable
from lyapbench.io.model.columns import with_picks
from lyapbench.io.model.locations import Location, locate, locate_set, siblings
from lyapbench.io.model.naming import file_role, find, listing, missing, only_matrix, role

DECLINED = "none"
_SCALAR = (1, 1)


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
        return (role(self.variable) if self.variable.name else file_role(self.file.name))[0]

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

    @property
    def is_state_space(self) -> bool:
        """Whether A is called A. Beside a K or a G, the letter C is as likely to mean capacities."""
        return self.chosen["A"].letter in ("A", "a")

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


def assign_roles(path: Path | None, options: Mapping[str, Sequence[str]], folder: Path) -> Roles:
    """Choose a variable for each letter in `options`, from what its option names or else from `path`.

    Without a `path`, A and B must be given. The files in `options` are relative to `folder`.
    """
    main = _main_input(path, not options["B"]) if path else None
    chosen: dict[str, Choice] = {}
    roles = Roles(chosen, {}, main)
    for letter, texts in options.items():
        if letter in "ECD" and DECLINED in map(str.lower, texts):
            if len(texts) > 1:
                raise InputError(f"--{letter} none cannot be joined with others. Leave one of them out.")
        elif texts:
            places = [locate(text, main, folder) for text in texts]
            chosen[letter], *roles.further[letter] = (
                Choice(place, only_matrix(place.variables, letter, place.label)) for place in places
            )
    if main and "A" not in chosen:
        chosen["A"] = _system_matrix(main)
    _refuse_one_term_of_pde_toolbox(roles)
    if main:
        for letter in "BEC":
            if letter in options and not options[letter] and letter not in chosen:
                _add_companion(letter, letter, main, roles)
        if chosen["A"].letter == "K" and not options["E"] and "E" not in chosen:
            _add_companion("E", "M", main, roles)
        if "B" not in chosen:
            chosen["A"].variable.load()  # If the file is no matrix at all, that is the cause to name.
            raise missing(main.variables, "B", main.label)
    if "D" in options and not options["D"] and "C" in chosen:
        _add_feedthrough(roles)
    return roles


def _main_input(path: Path, needs_B: bool) -> Location:
    """Open the input. A lone name.A cannot be solved, so without --B it stands for its whole set."""
    main = locate(str(path))
    if (
        needs_B
        and main.path.is_file()
        and (len(main.variables) == 1 or not all(each.name for each in main.variables))
    ):
        members = siblings(main.path)
        whole = locate_set(main.path, members)
        is_A = any(
            each.name == main.path.name and role(each)[0] in ("A", "a", "K") for each in whole.variables
        )
        if is_A and len(members) > 1:
            return whole
    return main


def _system_matrix(main: Location) -> Choice:
    """Choose the variable called A, or in an input that has none, the one called K."""
    letters = [role(variable)[0] for variable in main.variables if variable.shape != _SCALAR]
    is_K = "K" in letters and "A" not in letters and not ("a" in letters and "b" in letters)
    variable = only_matrix(main.variables, "K" if is_K else "A", main.label)
    if role(variable)[0] in ("B", "E"):
        raise missing(main.variables, "A", main.label)
    models = [each for each in main.variables if each.is_file and role(each)[0] == role(variable)[0]]
    if len(models) > 1 and role(variable)[0]:
        raise InputError(
            f"{main.label} has more than one model: {listing(models)}. Choose with --A, as in --A "
            f"{variable.name}."
        )
    return Choice(main, variable)


def _refuse_one_term_of_pde_toolbox(roles: Roles) -> None:
    """The system of assembleFEMatrices is K + A + Q, with the nodes of H held."""
    system = roles.chosen["A"]
    group = role(system.variable)[1]
    fields = {role(each)[0]: each for each in system.place.everything if role(each)[1] == group}
    if system.letter in ("K", "A") and set("KAQH") <= set(fields):
        terms = [Choice(system.place, fields[name]) for name in "KAQH"]
        if any(not roles.uses(term) and abs(term.whole.values).sum() for term in terms):
            raise InputError(
                f"{system.name} is only one term of a model from MATLAB's PDE Toolbox, whose system is K + A "
                "+ Q with the nodes of H held. Save FEM = assembleFEMatrices(model, 'nullspace'), and give "
                "--A FEM.Kc --E FEM.M --B FEM.Fc."
            )


def _add_companion(letter: str, name: str, main: Location, roles: Roles) -> None:
    """Choose the variable `name` as B, E or C, from the struct or set that A is in, or else from any."""
    system = roles.chosen["A"]
    if system.place.path == main.path:
        beside = role(system.variable)[1]
    else:
        sets = {role(variable)[1] for variable in main.variables if role(variable)[0] in ("A", "a")}
        beside = sets.pop() if len(sets) == 1 else "*"
    variable = find(main.variables, name, main.label, beside)
    if variable is not None and not _is_stray(choice := Choice(main, variable), roles):
        roles.chosen[letter] = choice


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
    if letter == "m" or (letter == "M" and choice.variable.shape == _SCALAR):  # Such is more often a count.
        return True
    if letter not in ("c", "d", "e") or system.letter == "a":
        return False
    if letter == "d":
        return roles.chosen["C"].letter != "c"
    shape, shape_of_A = choice.whole.values.shape, system.whole.values.shape
    return shape != shape_of_A if letter == "e" else shape_of_A[0] not in shape
