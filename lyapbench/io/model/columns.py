"""What the columns of a table are: labels that say where a line belongs, or values, which can be picked.

A heading that is a label's name decides. Where other wording follows the name, the values must agree.
"""

import re
import shlex
from collections.abc import Iterable
from dataclasses import replace
from itertools import takewhile, zip_longest

import numpy as np
import scipy.sparse as sp

from lyapbench.arrays import Floats, Matrix
from lyapbench.errors import InputError
from lyapbench.io.formats import headings
from lyapbench.io.formats.headings import is_frame_index, is_load, numbers_rows, plain, triplet_order
from lyapbench.io.formats.stored import Stored

NUMBERING, INDEX, COORDINATE = "numbering", "index", "coordinate"
_MOST_DOFS = 6
_MOST_LISTED = 20
_SAMPLED_ROWS = 500
_BALANCE = 1e-3  # Fluxes cancel to this share for coordinates of six digits, with 100 cells to a side.
_EXACT_BALANCE = 1e-6  # A load that is merely smooth does not cancel this well.
# This is a float, since older NumPy crashes comparing big-endian integers with a larger int.
_LARGEST_INDEX = 2.0**53


def labels_in(table: Stored, *, worded: bool = True) -> dict[int, str]:
    """Return the kind of each column that the header makes a label, by its place.

    An INDEX, unlike a NUMBERING, says nothing about the rows of A. Unless `worded`, coordinates are not
    looked for, and neither are numberings whose heading has further words.
    """
    names, columns = table.names, table.values.T
    labels = {}
    for place, (name, column) in enumerate(zip(names, columns, strict=False)):
        is_last = place == len(names) - 1
        if is_frame_index(name) or (is_last and plain(name) == "index"):
            if not is_last or may_number_nodes(column) or (name and are_whole(column)):
                labels[place] = INDEX
        elif numbers_rows(name):
            if are_whole(column, -np.inf) or _is_node_dot_dof(column) or plain(name) == "nodedof":
                labels[place] = NUMBERING
        elif worded and headings.starts_as(numbers_rows, name) and may_number_nodes(column):
            labels[place] = NUMBERING
    if labels and NUMBERING not in labels.values() and are_whole(columns[max(labels)]):
        labels[max(labels)] = NUMBERING
    return dict.fromkeys(_coordinates(table) if worded and len(names) > 1 else [], COORDINATE) | labels


def _coordinates(table: Stored) -> list[int]:
    names, columns = table.names, table.values.T
    radius = "r" if names[0] == "r" or "z" in map(plain, names) else None  # This is a model of revolution.
    named = [at for at, name in enumerate(names) if headings.is_coordinate(name) or plain(name) == radius]
    if columns[named].any() and not any(map(is_spread, columns[named])):
        named = []  # Such sparse columns are point loads, or a sensor called y.
    worded = [at for at, name in enumerate(names) if headings.starts_as(headings.is_coordinate, name)]
    return named + [at for at in worded if _varies(columns[at]) or not columns[at].any()]


def _varies(column: Floats) -> bool:
    return is_spread(column) and bool(np.ptp(column))


def starts_with_load(table: Stored) -> bool:
    """Say whether the header calls the first column a load. A comment may be a remark, like `load vector`."""
    names = table.names[:1] if table.heading else table.names
    return bool(names) and all(map(is_load, names))


def may_start_with_nodes(table: Stored, N: int, has_map: bool = False) -> bool:
    """Say whether the first column can number the lines, although no heading says so."""
    first, (count, width), labels = table.values[:, 0], table.values.shape, labels_in(table)
    if width < 2 or 0 in labels or NUMBERING in labels.values() or count < width - 1 == N:
        return False
    if count == N:
        may_number = may_number_nodes(first) or (count == 2 and not table.names and is_count(first))
        return table.is_table and not starts_with_load(table) and may_number
    is_wrapped = width > 3 and table.values.size == N
    are_loads = bool(table.names) and all(map(is_load, table.names))
    may_fit = may_list_rows(first, np.inf) if has_map else count < N and may_list_rows(first, N)
    return may_fit and not (is_wrapped or are_loads)


def suspects(table: Stored, A: Matrix) -> list[int]:
    """Return the first columns if they look like a numbering or coordinates, and the last if it counts."""

    def is_suspect(place: int) -> bool:
        column = table.values[:, place].astype(float)
        if is_load(table.title(place)) or not _varies(column):
            return False
        if not table.is_table:  # The format calls it a matrix, so it takes more to doubt that.
            return may_number_nodes(column) or _is_linear(column, A, _EXACT_BALANCE)
        steps = np.diff(column)
        is_sorted = count > 5 and np.count_nonzero(steps) > 1 and steps.min() * steps.max() >= 0
        return may_number_nodes(column) or bool(is_sorted) or _is_linear(column, A, _BALANCE)

    (count, width), last = table.values.shape, table.values[:, -1]
    is_counted = table.is_table and not table.names and count > 2 and is_count(last)
    # A matrix of nothing but numberings has no values that they could label.
    doubted = range(width - (table.is_table or not are_whole(last)))
    return [*takewhile(is_suspect, doubted), *[width - 1] * is_counted]


def _is_linear(column: Floats, A: Matrix, balance: float) -> bool:
    """Say whether the column passes the patch test: a linear field's fluxes cancel at each inner node."""
    rows = np.random.default_rng(0).permutation(len(column))[:_SAMPLED_ROWS]
    entries = sp.coo_array(A[rows])
    here, there = column[rows[entries.row]], column[entries.col]
    fluxes = entries.data * (there - here) * ~np.isclose(there, here, 1e-9, 0)  # Rounding makes no flux.
    net, gross = (np.bincount(entries.row, each, len(rows)) for each in (fluxes, np.abs(fluxes)))
    return bool(4 * np.count_nonzero(np.abs(net) < balance * gross) >= len(rows))


def other_places(table: Stored, places: Iterable[int]) -> list[int]:
    """Return the places of all columns but these."""
    return sorted(set(range(table.values.shape[1])) - set(places))


def without_frame_index(table: Stored) -> Stored:
    """Drop the index that pandas or R wrote beside the columns row, column and value."""
    rest = [place for place, name in enumerate(table.names) if not is_frame_index(name)]
    return table.columns(rest) if triplet_order([table.names[place] for place in rest]) else table


def under_numeric_header(table: Stored, N: int) -> Stored:
    """Take off a first line that numbers the columns, as pandas's 0, 1, 2 does, or that gives the size."""
    (count, width), first = table.values.shape, table.values[0]
    if not table.is_table or count < 2 or labels_in(table):
        return table
    corner = table.row_names[0] if table.row_names else ""
    counts_up = is_count(first) and bool((np.diff(first) > 0).all())
    is_extra = count == N + 1 and (counts_up or (width <= 2 and first.tolist() == [N, width][:width]))
    # Without a word before it, 1 to N may be a load that grows along a rod.
    is_ramp = counts_up and first[0] == 1 and not corner
    lists_nodes = headings.names_ports(corner) and may_number_nodes(first)
    if not (is_extra or (width == N > max(count, 3) and (lists_nodes or (is_count(first) and not is_ramp)))):
        return table
    names = table.names or tuple(f"{number:.0f}" for number in first if width == N)
    values, row_names = table.values[1:], table.row_names[1:]
    return replace(table, values=values, names=names, row_names=row_names, row_names_heading=corner)


def are_whole(numbers: Floats, smallest: float = 0) -> bool:
    """Say whether all numbers are whole, at least `smallest`, and small enough to be exact as doubles."""
    is_exact = (numbers == np.floor(numbers)) & (np.abs(numbers) < _LARGEST_INDEX)
    return bool((is_exact & (smallest <= numbers)).all())


def is_count(numbers: Floats) -> bool:
    """Say whether the numbers, once they are sorted, count up from 0 or 1."""
    return any(np.array_equal(np.sort(numbers), np.arange(len(numbers)) + first) for first in (0, 1))


def is_spread(column: Floats) -> bool:
    """Say whether a third of the column is not zero. That holds for coordinates, but seldom for loads."""
    return bool(3 * np.count_nonzero(column) >= len(column))


def may_number_nodes(column: Floats) -> bool:
    """Say whether the column has integers that rise, or all differ and are below 4 times its length."""
    if len(column) < 3 or not (are_whole(column) or _is_node_dot_dof(column)):
        return False
    is_shuffled = len(column) > 3 and len(np.unique(column)) == len(column) and column.max() < 4 * len(column)
    return bool(is_shuffled or is_count(column) or (np.diff(column) > 0).all())


def may_list_rows(column: Floats, largest: float) -> bool:
    """Say whether the column can say which rows or nodes a short table lists."""
    return are_whole(column) and len(np.unique(column)) == len(column) and bool(column.max() <= largest)


def _is_node_dot_dof(column: Floats) -> bool:
    """CalculiX writes 28.3 for the third unknown of node 28."""
    if not np.isfinite(column).all() or column.min() < 1:
        return False
    tenths = np.round(10 * (column % 1), 3)
    return bool(are_whole(tenths) and tenths.max() <= _MOST_DOFS and np.isin([1, 2], tenths).all())


def with_picks(table: Stored, text: str) -> Stored:
    """Attach the picks of `FILE:name,name`. `row,col,value` only says that the table lists entries."""
    picks = (text,) if text in table.names else tuple(pick.strip() for pick in text.split(","))
    if triplet_order(picks) and table.values.shape[1:] == (3,) and not triplet_order(table.names):
        return replace(table, names=picks)
    return replace(table, picks=picks) if text and not triplet_order(picks) else table


def picked_places(table: Stored) -> list[int]:
    """Return the places of the picked columns. Numeric headings are names only if every pick is one."""
    by_name = all(pick in table.names for pick in table.picks)
    places = [_place(table, pick, by_name) for pick in table.picks]
    if len(set(places)) < len(places):
        raise InputError(f"{table.label}:{','.join(table.picks)} names a column twice. Name each once.")
    return places


def _place(table: Stored, pick: str, by_name: bool) -> int:
    numbers = table.column_numbers
    found = [place for place, number in enumerate(numbers) if str(number) == pick and not by_name]
    for fold in (str, str.lower, plain) if by_name or not pick.isdecimal() else ():
        found = found or [place for place, name in enumerate(table.names) if fold(name) == fold(pick) != ""]
    if len(found) == 1:
        return found[0]
    known = [
        f"{number} ({name})" if name else str(number) for number, name in zip_longest(numbers, table.names)
    ]
    raise InputError(
        f"{table.label} has {'more than one' if found else 'no'} column {pick!r}. Pick by name or number "
        f"from these: {', '.join(known[:_MOST_LISTED])}{', ...' * (len(numbers) > _MOST_LISTED)}."
    )


def picking(table: Stored, letter: str, places: list[int]) -> str:
    """Return the option that picks the columns at `places`, as the user would type it."""
    names = [table.names[place] for place in places] if table.names else [""]
    if not all(re.fullmatch(r"[\w.-]+", name) and table.names.count(name) == 1 for name in names):
        names = [str(table.column_numbers[place]) for place in places]
    return option(letter, f"{table.label}:{','.join(names)}")


def option(name: str, value: str) -> str:
    """Return the option `name` with its value, which is quoted if a shell needs that."""
    return f"--{name} {shlex.quote(value) if re.search(r'[ ()&;]', value) else value}"
