"""Listing what was not used. A forgotten E, C or D gives another model without any error."""

import math
from collections.abc import Iterator
from contextlib import suppress
from itertools import islice
from pathlib import Path

from lyapbench.errors import InputError
from lyapbench.io.model.locations import locate, neighbours, siblings
from lyapbench.io.model.naming import file_role, is_container, role
from lyapbench.io.model.roles import Choice, Roles

_PURPOSES = {"E": "is the mass matrix", "C": "holds the outputs", "D": "is the feedthrough"}
_MOST_NAMES = 20
_SMALL_FILE_BYTES = 1 << 20


def notes_on_unused(roles: Roles, missing: list[str], N: int, shape_of_D: tuple[int, int]) -> list[str]:
    """Return a note that lists the unused arrays and neighbouring files, if a matrix is `missing`.

    `missing` has the letters that were neither found nor declined. Most models have no D, so only what has
    the name or the shape of one is listed for it.
    """
    is_any_wanted, is_D_wanted = bool({"E", "C"} & set(missing)), "D" in missing
    names, has_D = [], False
    for choice in _unused_arrays(roles) if missing else ():
        shape = choice.variable.shape
        may_be_D = is_D_wanted and (choice.letter == "D" or (shape == shape_of_D and math.prod(shape) > 1))
        # A list of entries has three or five columns, and any length.
        if may_be_D or (is_any_wanted and (shape is None or N in shape or shape[1:] in ((3,), (5,)))):
            names.append(choice.name)
            has_D |= may_be_D
    for file in islice(_unused_files(roles, only_D=not is_any_wanted), _MOST_NAMES + 1) if missing else ():
        names.append(str(file))
        has_D |= is_D_wanted and file_role(file.name)[0] == "D"
    if not (names := list(dict.fromkeys(names))):
        return []
    listed = ", ".join(names[:_MOST_NAMES]) + " and more" * (len(names) > _MOST_NAMES)
    subject = "it" if len(names) == 1 else "one"
    advice = [
        f"If {subject} {_PURPOSES[letter]}, give it with --{letter}."
        for letter in missing
        if letter != "D" or has_D
    ]
    return [" ".join([f"{listed} {'was' if len(names) == 1 else 'were'} not used.", *advice])]


def _unused_arrays(roles: Roles) -> Iterator[Choice]:
    """Yield the other variables of the inputs, except those in a struct or set that has an A of its own."""
    own = role(roles.chosen["A"].variable)[1]
    for place in filter(None, (roles.main, *(choice.place for choice in roles.used))):
        models = {role(each)[1] for each in place.everything if role(each)[0] in ("A", "a")} - {own}
        for variable in place.everything:
            choice = Choice(place, variable)
            if variable.name and role(variable)[1] not in models and not roles.uses(choice):
                yield choice


def _unused_files(roles: Roles, *, only_D: bool) -> Iterator[Path]:
    """Yield the unused files beside A, those of its own set first. Other models and results are left out."""
    system, used = roles.chosen["A"].file, {choice.file.resolve() for choice in roles.used}
    files = neighbours(system)
    models = {file_role(file.name)[1] for file in files if file_role(file.name)[0] == "A" and file != system}
    models -= {file_role(system.name)[1]}
    for file in dict.fromkeys([*siblings(system), *files]):
        letter, group = file_role(file.name)
        is_wanted = group not in models and (letter == "D" or not only_D)
        if is_wanted and file.is_file() and file.resolve() not in used and _is_one_matrix(file, system):
            yield file


def _is_one_matrix(file: Path, system: Path) -> bool:
    """Say whether a file holds just one matrix.

    One with several variables is a model or a result, and so is one far larger than the file of A.
    """
    if not is_container(file.name):
        return True
    with suppress(InputError):
        is_small = file.stat().st_size <= 10 * system.stat().st_size + _SMALL_FILE_BYTES
        return is_small and len(locate(str(file)).variables) == 1
    return False
