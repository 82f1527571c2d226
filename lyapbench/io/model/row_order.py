"""Putting each line of a table in the row of A that its numbers give."""

import re
from dataclasses import replace

import numpy as np

from lyapbench.arrays import Indices
from lyapbench.errors import InputError
from lyapbench.io.formats.headings import is_component, is_frame_index, numbers_equations, plain
from lyapbench.io.formats.stored import Stored
from lyapbench.io.model.labels import NUMBERING, with_notes_on
from lyapbench.io.model.picks import picked_places, picking
from lyapbench.io.model.triplets import Numbering, are_whole

# Fewer lines that start at the first row are likely its loads, and more a table of another size.
_SHORTEST_WHOLE_TABLE = 4


def in_row_order(stored: Stored, letter: str, labels: dict[int, str], of_A: Numbering) -> Stored:
    """Return the picked columns, or else all but the `labels`, with each line in its row of A."""
    others = [place for place in range(stored.values.shape[1]) if place not in labels]
    chosen = picked_places(stored) or others
    places = [place for place, kind in sorted(labels.items()) if kind == NUMBERING and place not in chosen]
    result = (stored if stored.picks or stored.lists_ports else with_notes_on(stored, labels)).columns(chosen)
    numbers = stored.values[:, places]
    if not places or (len(numbers) > of_A.N and of_A.labels is None):
        return result
    if _is_labelled_alike(stored, places, of_A):
        return _scattered(result, of_A.rows_of(numbers, stored.label), of_A.N)
    if len(numbers) < of_A.N and letter != "E":
        return _from_listed_rows(result, stored, _row_column(stored, places, others, of_A), of_A)
    order = np.lexsort(numbers.T[::-1])
    if len(numbers) != of_A.N or (order == np.arange(len(order))).all():
        return result
    if len(places) == 1 and numbers.min() <= 1 and (np.diff(numbers[order, 0]) == 1).all():
        note = f"{stored.label}: the lines are sorted by their numbers, which are taken for the rows of A."
        return replace(result, values=result.values[order]).noting(note)
    ambiguity = (
        f"{stored.label}: its node numbers do not rise, so A's rows may follow the lines or the numbers."
    )
    if stored.picks:
        return result.noting(f"{ambiguity} The lines are taken. For the numbers, sort the lines.")
    raise InputError(
        f"{ambiguity} For the lines, give {picking(stored, letter, chosen)}. For the numbers, sort the lines."
    )


def in_order_of_names(stored: Stored) -> Stored:
    """Sort the rows if their names differ only in a number, as `n1`, `n10` and `n2` do."""
    names = [re.fullmatch(r"(\D*)(\d{1,15})(.*)", name) for name in stored.row_names]
    numbers = np.array([int(name[2]) for name in names if name])
    is_numbered = (
        len(np.unique(numbers)) == len(names) and len({name.group(1, 3) for name in names if name}) == 1
    )
    if not is_numbered or (np.diff(numbers) > 0).all():
        return stored
    parts = "columns" if stored.is_transposed else "lines"
    if numbers.min() > 1 or np.ptp(numbers) >= len(numbers):
        raise InputError(
            f"{stored.label}: the numbers in the names of its {parts} do not rise, so A's rows may follow "
            f"either. For the order of the {parts}, remove the names. For the numbers, sort the {parts}."
        )
    note = f"{stored.label}: the {parts} are sorted by their numbers, which are taken for the rows of A."
    return replace(stored, values=stored.values[np.argsort(numbers)], row_names=()).noting(note)


def _is_labelled_alike(stored: Stored, places: list[int], of_A: Numbering) -> bool:
    """Say whether the columns at `places` name unknowns as an A from Abaqus does."""
    if of_A.labels is None or "node" not in stored.title(places[0]).lower():
        return False
    return len(places) == 2 or (len(places) == 1 and bool(np.diff(of_A.labels[:, 0]).all()))


def _row_column(stored: Stored, places: list[int], others: list[int], of_A: Numbering) -> int:
    """Return the place of the numbering that gives rows of A. Nodes do only if each has one unknown."""
    count, titles = len(stored.values), {place: stored.title(place) for place in places}
    places = [place for place in places if plain(titles[place]) != "index"] or places
    places = [place for place in places if plain(titles[place]).startswith(("row", "eq"))] or places
    are_rows = numbers_equations(titles[places[0]])
    has_components = sum(is_component(stored.title(place)) for place in others) > 1 or (
        not stored.names and len(others) > 1 and count * len(others) == of_A.N
    )
    is_by_node = not are_rows and (has_components or of_A.labels is not None)
    if len(places) > 1 or is_by_node or not are_whole(stored.values[:, places[0]], -np.inf):
        raise InputError(
            f"{stored.label} lists {count} line{'s' * (count > 1)} by node, but A is {of_A.N}×{of_A.N}, and "
            "a node with several unknowns is not one of its rows. Check that the file is complete. List "
            "every unknown on a line of its own, or give A's own row numbers under the header 'row,value'."
        )
    return places[0]


def _from_listed_rows(result: Stored, table: Stored, place: int, of_A: Numbering) -> Stored:
    numbers, N, label = table.values[:, place], of_A.N, table.label
    shown = 0 if numbers.min() == 0 else 1 if numbers.max() == N else table.base
    likely = 0 if _is_from_pandas(table, place) or of_A.base == 0 else 1
    base = likely if shown is None else shown
    if len(outside := numbers[(numbers < base) | (numbers >= N + base)]):
        raise InputError(
            f"{label} lists {len(numbers)} lines, one of them for row {outside[0]:.0f} counted from "
            f"{base}, but A is {N}×{N}. Check that it is complete, and that its numbers are rows of this A."
        )
    are_rows = numbers_equations(table.title(place))
    has_no_gap = len(numbers) >= _SHORTEST_WHOLE_TABLE and numbers.max() - base == len(numbers) - 1
    if has_no_gap and not ((are_rows or table.lists_ports) and result.values.any(axis=1).all()):
        raise InputError(
            f"{label} has only the first {len(numbers)} rows, but A is {N}×{N}. Check that the file is "
            f"complete, and belongs to this A. If the other rows are zero, add a line for row {N - 1 + base}."
        )
    note = f"{label} is read as a list of rows and values, and the rows that it leaves out are zero. "
    note += f"{'Its rows' if are_rows else 'Its numbers are taken for rows of A, and'} count from {base}"
    note += (
        "."
        if shown is not None
        else f". If they count from {1 - base}, add zeros for row {0 if base else N}."
    )
    note += " Repeated rows add up." * (len(np.unique(numbers)) < len(numbers))
    return _scattered(result, numbers.astype(np.int64) - base, N).noting(note)


def _is_from_pandas(table: Stored, place: int) -> bool:
    """Say whether an index is pandas's, from 0. R counts from 1, and quotes or omits the empty heading."""
    name = table.names[place] if table.names else "#"
    return (
        is_frame_index(name) and name != "#" and (bool(name) or table.heading.strip(",;\t") != table.heading)
    )


def _scattered(stored: Stored, rows: Indices, N: int) -> Stored:
    values = np.zeros((N, stored.values.shape[1]))
    np.add.at(values, rows, stored.values)
    return replace(stored, values=values)
