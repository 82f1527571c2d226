"""The columns of a table that say where a line belongs: node numbers, an index, coordinates."""

from dataclasses import replace

import numpy as np

from lyapbench.arrays import Floats
from lyapbench.errors import InputError
from lyapbench.io.formats.headings import is_coordinate, is_frame_index, numbers_rows, triplet_order
from lyapbench.io.formats.stored import Stored
from lyapbench.io.model.triplets import Numbering, are_whole


def without_frame_index(stored: Stored) -> Stored:
    """An index beside other numbers of rows says nothing, and nor does one that is no whole numbers."""
    places = [place for place, name in enumerate(stored.names[:-1]) if is_frame_index(name)]
    has_others = any(numbers_rows(name) and not is_frame_index(name) for name in stored.names)
    is_listed = triplet_order(stored.names[len(places) :]) is not None
    if not (has_others or is_listed):
        places = [place for place in places if place != places[-1] or not are_whole(stored.values[:, place])]
    return without_columns(stored, places, "labels the rows")


def label_columns(stored: Stored) -> list[int]:
    places = [
        place
        for place, name in enumerate(stored.names)
        if numbers_rows(name) and are_whole(stored.values[:, place], -np.inf)
    ]
    return places if len(places) < len(stored.names) else []


def in_row_order(stored: Stored, of_A: Numbering) -> Stored:
    """The other columns, with each line in the row that its numbers give."""
    places = label_columns(stored)
    labels, rest = stored.values[:, places], without_columns(stored, places, "numbers the rows")
    if _is_labelled_alike(stored, places, of_A):
        values = np.zeros((of_A.N, rest.values.shape[1]))
        np.add.at(values, of_A.rows_of(labels, stored.label), rest.values)
        return replace(rest, values=values)
    if len(labels) < of_A.N and rest.values.shape[1] != of_A.N:
        raise InputError(
            f"{stored.label} lists {len(labels)} nodes, but A is {of_A.N}×{of_A.N}, and a node's number need "
            "not be its row. Check that the file is complete. List every unknown, or give A's own row "
            "numbers under the header 'row,col,value'."
        )
    order = np.lexsort(labels.T[::-1])
    if len(labels) != of_A.N or (order == np.arange(len(order))).all():
        return rest
    if len(places) > 1 or labels.min() > 1 or (np.diff(labels[order, 0]) != 1).any():
        raise InputError(
            f"{stored.label}: its node numbers do not rise, so A's rows may follow the lines or the numbers. "
            "If they follow the numbers, sort the lines. If they follow the lines, remove the numbers."
        )
    note = f"{stored.label}: the lines are sorted by their numbers, which are taken for the rows of A."
    return replace(rest, values=rest.values[order], notes=(*rest.notes, note))


def _is_labelled_alike(stored: Stored, places: list[int], of_A: Numbering) -> bool:
    """Whether the columns at `places` name unknowns as an A from Abaqus does."""
    if of_A.labels is None or "node" not in stored.names[places[0]].lower():
        return False
    return len(places) == 2 or (len(places) == 1 and bool(np.diff(of_A.labels[:, 0]).all()))


def without_coordinates(stored: Stored) -> Stored:
    """x, y and z before other columns are where the nodes lie. Alone, they may be a force."""
    count = next((place for place, name in enumerate(stored.names) if not is_coordinate(name)), 0)
    return without_columns(stored, list(range(count)), "is a coordinate")


def without_columns(stored: Stored, places: list[int], reason: str) -> Stored:
    if not places:
        return stored
    titles = (repr(stored.names[place]) if stored.names[place] else "without a heading" for place in places)
    return replace(
        stored,
        values=np.delete(stored.values, places, axis=1),
        names=tuple(name for place, name in enumerate(stored.names) if place not in places),
        notes=(
            *stored.notes,
            *(f"{stored.label}: the column {title} {reason}, and is left out." for title in titles),
        ),
    )


def may_number_nodes(column: Floats) -> bool:
    """Whole numbers that rise, or that all differ and are no larger than a mesh would make them."""
    if len(column) < 3 or not are_whole(column):
        return False
    is_shuffled = len(column) > 4 and len(np.unique(column)) == len(column) and column.max() < 4 * len(column)
    return bool(is_shuffled or (np.diff(column) > 0).all())
