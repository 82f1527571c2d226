"""`FILE:name,name`: choosing columns by their headings, or by their numbers from 1."""

import re
import shlex
from collections.abc import Sequence
from dataclasses import replace

from lyapbench.errors import InputError
from lyapbench.io.formats.headings import plain, triplet_order
from lyapbench.io.formats.stored import Stored

_LISTED = 20


def with_picks(stored: Stored, text: str) -> Stored:
    """Attach the picks in `text` to the array. `row,col,value` only says that the table lists entries."""
    if stored.ambiguity and not text:
        raise InputError(stored.ambiguity)
    picks = (text,) if text in stored.names else tuple(pick.strip() for pick in text.split(","))
    if triplet_order(picks) and stored.values.shape[1:] == (3,) and not triplet_order(stored.names):
        return replace(stored, names=picks)
    return replace(stored, picks=picks) if text and not triplet_order(picks) else stored


def picked_places(stored: Stored) -> list[int]:
    """Return the places of the picked columns. Numeric headings are names only if every pick is one."""
    by_name = all(pick in stored.names for pick in stored.picks)
    places = [_place(stored, pick, by_name) for pick in stored.picks]
    if len(set(places)) < len(places):
        raise InputError(f"{stored.label}:{','.join(stored.picks)} names a column twice. Name each once.")
    return places


def _place(stored: Stored, pick: str, by_name: bool) -> int:
    numbers = stored.column_numbers
    found = [place for place, number in enumerate(numbers) if str(number) == pick and not by_name]
    for fold in (str, str.lower, plain) if by_name or not pick.isdecimal() else ():
        found = found or [place for place, name in enumerate(stored.names) if fold(name) == fold(pick) != ""]
    if len(found) == 1:
        return found[0]
    names = stored.names or [""] * len(numbers)
    known = [
        f"{number} ({name})" if name else str(number) for number, name in zip(numbers, names, strict=True)
    ]
    raise InputError(
        f"{stored.label} has {'more than one' if found else 'no'} column {pick!r}. Pick by name or number "
        f"from its columns of numbers: {', '.join(known[:_LISTED])}{', ...' * (len(known) > _LISTED)}."
    )


def picking(stored: Stored, letter: str, places: Sequence[int]) -> str:
    """Return the option that picks the columns at `places`, as the user would type it."""
    names = [stored.names[place] for place in places] if stored.names else [""]
    if not all(re.fullmatch(r"[\w.-]+", name) and stored.names.count(name) == 1 for name in names):
        names = [str(stored.column_numbers[place]) for place in places]
    return option(letter, f"{stored.label}:{','.join(names)}")


def option(letter: str, value: str) -> str:
    """Return the option for the matrix `letter`, with its value quoted if a shell needs that."""
    return f"--{letter} {shlex.quote(value) if re.search(r'[ ()&;]', value) else value}"
