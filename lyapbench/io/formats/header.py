"""Finding a table's header: a line above it, be it a comment, that has a name for each column."""

import re
from collections.abc import Iterator, Sequence
from typing import NamedTuple

from lyapbench.io.formats.headings import is_coordinate, numbers_rows, starts_as, triplet_order

_UNIT = re.compile(r"[(\[].*[)\]]|-*|[mkM]?(?:m|N|W|Pa|K|J)(?:/\S+)?|(?:°|deg ?)[CF]")
_PROPERTY = re.compile(r"(?!Unnamed)[\w ]+(?::|\s=)(?:\s|$)")  # A property is like `Nodes: 30`.
_PROSE = re.compile(r"\s(?:and|at|by|for|in|of|on|per|the|with)\s")
# A word keeps the unit and the parameters that follow it, as in `Q (W) @ t=0`.
_WORD = re.compile(r"[^\s,;]+(?:\s+(?:\([^()]*\)|\[[^\[\]]*\]|@ \S+(?:, \S+=\S+)*))*")


class Heading(NamedTuple):
    """A line above a table's numbers, which may be its header."""

    text: str  # The text lacks the mark that starts a comment.
    cells: list[str]  # The cells are split in the same way as the numbers below.
    is_comment: bool


def column_names(headings: Sequence[Heading], width: int, is_blank_separated: bool) -> list[str]:
    """Return the names of `width` columns from the lines above a table, or nothing if no line fits.

    A title or a line of units may have as many cells as the header. So a line that names a numbering or a
    coordinate is preferred, and otherwise the last line that is not all units.
    """
    fitting = []
    for heading in reversed(headings):
        is_loose = heading.is_comment or is_blank_separated
        if (is_loose and _PROPERTY.match(heading.text)) or re.fullmatch(r"\W*--\W*", heading.text):
            continue
        for names in _splits(heading):
            if len(names) != width or (heading.is_comment and _is_prose(heading.text, names)):
                continue
            is_last = heading is headings[-1]
            # A comment like `Nodes,30` states a property, and names no columns.
            if heading.is_comment and not is_last and any(map(str.isdecimal, names)):
                continue
            if has_labels(names) and not _may_be_units(names, heading, headings):
                return names
            is_split_alike = is_blank_separated or names == heading.cells
            if is_split_alike and (is_last or not heading.is_comment):
                fitting.append(names)
    return min(fitting, key=lambda names: all(map(is_unit, names)), default=[])


def _may_be_units(names: list[str], heading: Heading, headings: Sequence[Heading]) -> bool:
    """Say whether a line may hold units.

    An empty cell in it looks like the heading of an index, and the line above then decides.
    """
    above = headings[: headings.index(heading)][-1:]
    is_below_names = any(len(line.cells) == len(names) and not line.is_comment for line in above)
    return is_below_names and "" in names and not any(_is_label(name) for name in names if name)


def is_unit(cell: str) -> bool:
    """Say whether the cell is a common unit, anything in brackets, a dash or empty."""
    return _UNIT.fullmatch(cell) is not None


def has_labels(names: Sequence[str]) -> bool:
    """Say whether these are surely the names of columns, and not the words of a title."""
    if triplet_order(names) or all(re.fullmatch(r"\w+\d", name) for name in names):
        return True
    return any(map(_is_label, names))


def _is_label(name: str) -> bool:
    return numbers_rows(name) or is_coordinate(name) or starts_as(is_coordinate, name)


def _splits(heading: Heading) -> Iterator[list[str]]:
    """Yield the ways to split a line into names, which may have several words, as `Node Number` has."""
    yield heading.cells
    yield re.split(r"\s{2,}|\t", heading.text)
    yield (words := _WORD.findall(heading.text))
    names: list[str] = []
    for word in words:
        both = f"{names[-1]} {word}" if names else word
        if names and (numbers_rows(both) or (is_coordinate(both) and not numbers_rows(names[-1]))):
            names[-1] = both
        else:
            names.append(word)
    yield names
    count = next((place for place, name in enumerate(names) if not _is_label(name)), 0)
    if count and not _PROSE.search(heading.text):  # After the labels, each name ends with its unit.
        yield [*names[:count], *re.split(r"(?<=[)\]])\s+(?![@(\[])", " ".join(names[count:]))]


def _is_prose(text: str, names: list[str]) -> bool:
    return _PROSE.search(text) is not None and (names == text.split() or len(names) == 1)
