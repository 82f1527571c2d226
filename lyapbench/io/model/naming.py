"""Telling from the name of a variable or a file which matrix it is."""

import re
from pathlib import PurePosixPath

from lyapbench.errors import InputError
from lyapbench.io.formats.stored import MATLAB_OBJECT, Variable

_PACKED_SUFFIXES = (".gz", ".bz2")
_CONTAINER_SUFFIXES = (".mat", ".npz", ".h5", ".hdf5", ".zip")
_HARWELL_BOEING_SUFFIXES = (".rsa", ".rua", ".rra", ".hb", ".rb", ".matrix")
_TABLE_SUFFIXES = (".csv", ".tsv", ".txt", ".dat", ".coo", ".xlsx", ".xlsm", ".xlsb", ".xls", ".ods")
_MATRIX_SUFFIXES = (*_CONTAINER_SUFFIXES, *_HARWELL_BOEING_SUFFIXES, *_TABLE_SUFFIXES, ".mtx", ".mm", ".npy")
# K and M stand for A and E where there is no A.
_LETTER = re.compile(r"(?<![^._\- ])[A-EKM](?![^._\- ])", re.IGNORECASE)
_LISTED = 40


def bare_name(name: str) -> str:
    """Return `name` without the suffixes that tell its format."""
    for suffixes in (_PACKED_SUFFIXES, _MATRIX_SUFFIXES):
        while name.lower().endswith(suffixes):
            name = name.rpartition(".")[0]
    return name


def is_container(name: str) -> bool:
    """Say whether the suffix is that of a format that can hold several variables."""
    return name.lower().removesuffix(".gz").endswith(_CONTAINER_SUFFIXES)


def is_matrix_file(name: str) -> bool:
    """Say whether a file is not hidden, and has a matrix format's suffix or ends in a matrix's letter."""
    path = PurePosixPath(name)
    if any(part.startswith((".", "__MACOSX")) for part in path.parts):
        return False
    return bare_name(name) != name or _LETTER.fullmatch(re.split(r"[._-]", path.name)[-1]) is not None


def file_role(name: str) -> tuple[str, str]:
    """Return the letter in a file's name and what its set shares, such as ("A", "rail.*") for rail.A.gz."""
    bare = bare_name(name)
    start = max(bare.rfind("/"), bare.rfind(":")) + 1
    letters = list(_LETTER.finditer(bare[start:]))
    if not letters:
        return "", bare
    letter = max(reversed(letters), key=lambda match: match[0].isupper() or match.end() == len(bare) - start)
    return letter[0], f"{bare[: start + letter.start()]}*{bare[start + letter.end() :]}"


def sets_named(stem: str) -> list[str]:
    """Return the sets that may go by `stem`, as `file_role` spells them: rail*, rail.*, rail_* and so on."""
    return [f"{stem}{joint}*" for joint in ("", *"._- ")]


def role(variable: Variable) -> tuple[str, str]:
    """Return what `file_role` does, for any variable, such as ("a", "sys.*") for the field sys.a."""
    if variable.is_file:
        return variable.role or file_role(variable.name)
    last = re.split(r"[.:]", variable.name)[-1]
    return last, variable.name.removesuffix(last) + "*"


def find(variables: list[Variable], letter: str, label: str, beside: str = "*") -> Variable | None:
    """Return the variable called `letter` in either case, or None. Several are refused.

    `beside` is the set or struct of the chosen A, whose own variables are preferred.
    """
    named = [variable for variable in variables if role(variable)[0].upper() == letter]
    candidates = [variable for variable in named if role(variable)[1] == beside]
    if not candidates:
        # Never borrow from a second model.
        models = model_groups(variables, beside)
        borrowing = letter not in "AK" and beside in models
        candidates = [variable for variable in named if not (borrowing and role(variable)[1] in models)]
    if len({role(variable)[1] for variable in candidates}) == 1:
        candidates = [variable for variable in candidates if role(variable)[0] == letter] or candidates
    if len(candidates) > 1:
        option = {"K": "A", "M": "E"}.get(letter, letter)
        raise InputError(
            f"{label} has more than one {letter}: {listing(candidates)}. "
            f"Choose with --{option}, as in --{option} {candidates[0].name}."
        )
    return candidates[0] if candidates else None


def model_groups(variables: list[Variable], own: str) -> set[str]:
    """Return the structs and sets that have an A. If the group `own` has none, those with a K count too."""
    groups = {role(variable)[1] for variable in variables if role(variable)[0] in ("A", "a")}
    return groups | {
        role(variable)[1] for variable in variables if role(variable)[0] == "K" and own not in groups
    }


def only_matrix(variables: list[Variable], letter: str, label: str) -> Variable:
    """Return the variable that is meant if a whole file is given as the matrix `letter`."""
    chosen = variables[0] if len(variables) == 1 else find(variables, letter, label)
    chosen = chosen or next((variable for variable in variables if not variable.name), None)
    if chosen is None:
        raise missing(variables, letter, label)
    return chosen


def missing(variables: list[Variable], letter: str, label: str) -> InputError:
    """Return the error for an input that lacks the matrix `letter`, with a list of what it holds."""
    if not any(variable.name for variable in variables):
        held = "one matrix only" if variables else "no matrices"
        return InputError(f"{label} holds {held}, so {letter} is missing. Give it with --{letter} FILE.")
    remedy = f"Choose with --{letter} FILE or --{letter} FILE:VARIABLE."
    if any(variable.name.endswith(MATLAB_OBJECT) for variable in variables):
        remedy = "Only MATLAB can read its objects: save the matrices as variables of their own."
    return InputError(f"{label} has no {letter}. It holds: {listing(variables)}. {remedy}")


def listing(variables: list[Variable]) -> str:
    """Join the names of the variables for a message, and shorten a long list."""
    names = ", ".join(variable.name or "one matrix without a name" for variable in variables[:_LISTED])
    return names + (f" and {len(variables) - _LISTED} more" if len(variables) > _LISTED else "")
