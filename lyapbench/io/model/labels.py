"""The columns of a table that say where a line belongs: numberings and coordinates.

A heading that is a label's name decides. Where other wording follows the name, the values must agree.
"""

from dataclasses import replace

import numpy as np

from lyapbench.arrays import Floats
from lyapbench.io.formats.headings import (
    is_coordinate,
    is_frame_index,
    numbers_rows,
    plain,
    starts_as,
    triplet_order,
)
from lyapbench.io.formats.stored import Stored
from lyapbench.io.model.triplets import are_whole

NUMBERING, INDEX, COORDINATE = "numbering", "index", "coordinate"
_MOST_DOFS = 6


def labels_in(stored: Stored, *, worded: bool = True) -> dict[int, str]:
    """Return the kind of each column that is a label, by its place.

    An INDEX, unlike a NUMBERING, says nothing about the rows of A. Unless `worded`, coordinates are not
    looked for, and neither are numberings whose heading has further words.
    """
    names, columns = stored.names, stored.values.T
    labels = {}
    for place, (name, column) in enumerate(zip(names, columns, strict=False)):
        is_last = place == len(names) - 1
        if is_frame_index(name) or (is_last and plain(name) == "index"):
            if not is_last or may_number_nodes(column) or (name and are_whole(column)):
                labels[place] = INDEX
        elif numbers_rows(name):
            if are_whole(column, -np.inf) or may_number_nodes(column) or plain(name) == "nodedof":
                labels[place] = NUMBERING
        elif worded and starts_as(numbers_rows, name) and may_number_nodes(column):
            labels[place] = NUMBERING
    if labels and NUMBERING not in labels.values() and are_whole(columns[max(labels)]):
        labels[max(labels)] = NUMBERING
    if len(labels) == len(names):
        return {}
    coordinates = dict.fromkeys(_coordinates(stored) if worded else [], COORDINATE)
    is_alone = len(labels | coordinates) == len(names)
    may_be_a_force = is_alone and all(plain(names[place]) in ("x", "y", "z") for place in coordinates)
    return labels if may_be_a_force else coordinates | labels


def _coordinates(stored: Stored) -> list[int]:
    names, columns = stored.names, stored.values.T
    # A model of revolution has r and z, or starts with r.
    has_radius = names[:1] == ("r",) or any(plain(name) == "z" for name in names)
    named = [
        place
        for place, name in enumerate(names)
        if is_coordinate(name) or (has_radius and plain(name) == "r")
    ]
    if columns[named].any() and not any(is_spread(columns[place]) for place in named):
        named = []  # Such sparse columns are point loads, or a sensor called y.
    worded = [place for place, name in enumerate(names) if starts_as(is_coordinate, name)]
    varying = [place for place in worded if is_spread(columns[place]) and np.ptp(columns[place])]
    return [*named, *varying, *(place for place in worded if not columns[place].any())]


def is_spread(column: Floats) -> bool:
    """Say whether a third of the column is not zero. That holds for coordinates, but seldom for loads."""
    return bool(3 * np.count_nonzero(column) >= len(column))


def may_number_nodes(column: Floats) -> bool:
    """Say whether the column has integers that rise, or all differ and are below 4 times its length."""
    if len(column) < 3 or not (are_whole(column) or _is_node_dot_dof(column)):
        return False
    is_shuffled = len(column) > 4 and len(np.unique(column)) == len(column) and column.max() < 4 * len(column)
    return bool(is_shuffled or (np.diff(column) > 0).all())


def _is_node_dot_dof(column: Floats) -> bool:
    """CalculiX writes 28.3 for the third unknown of node 28."""
    if not np.isfinite(column).all() or column.min() < 1:
        return False
    tenths = np.round(10 * (column % 1), 3)
    return bool(are_whole(tenths) and tenths.max() <= _MOST_DOFS and np.isin([1, 2], tenths).all())


def with_notes_on(stored: Stored, labels: dict[int, str]) -> Stored:
    """Add the note that these labels are left out."""
    named = [f"the {labels[place]} {stored.title(place)!r}" for place in sorted(labels)]
    verb = "is" if len(named) == 1 else "are"
    return stored.noting(f"{stored.label}: {', '.join(named)} {verb} left out.") if labels else stored


def without_labels(stored: Stored, labels: dict[int, str]) -> Stored:
    """Drop the columns that are labels, with a note."""
    others = [place for place in range(stored.values.shape[1]) if place not in labels]
    return with_notes_on(stored, labels).columns(others) if labels else stored


def without_frame_index(stored: Stored) -> Stored:
    """Drop the index that pandas or R wrote beside the columns row, column and value."""
    index = {place: INDEX for place, name in enumerate(stored.names) if is_frame_index(name)}
    rest = [name for name in stored.names if not is_frame_index(name)]
    return without_labels(stored, index) if triplet_order(rest) else stored


def without_numeric_heading(stored: Stored, N: int) -> Stored:
    """Take off a first line that numbers the columns, as pandas's 0, 1, 2 does, or that gives the size.

    If it numbers N columns in another order, the numbers become their names, by which they are sorted later.
    """
    values = stored.values
    count, width = values.shape
    if not stored.is_table or count < 2 or labels_in(stored):
        return stored
    from_0, from_1 = (np.array_equal(values[0], np.arange(width) + base) for base in (0, 1))
    # In a table with a line for each load, 1 to N may be a ramp, unless it is headed like the other lines.
    is_above_rows = width == N > max(count, 3) and (from_0 or (from_1 and bool(stored.row_names)))
    is_shuffled = any(np.array_equal(np.sort(values[0]), np.arange(width) + base) for base in (0, 1))
    if width == N > max(count, 3) and is_shuffled and not (from_0 or from_1 or stored.names):
        names = tuple(f"{number:.0f}" for number in values[0])
        return replace(stored, values=values[1:], names=names, row_names=stored.row_names[1:])
    if is_above_rows or (count == N + 1 and (from_0 or from_1)):
        role = "numbers the columns"
    elif count == N + 1 and width <= 2 and np.array_equal(values[0], (N, width)[:width]):
        role = "gives the size"
    else:
        return stored
    note = f"{stored.label}: the first line {role}, and is left out."
    return replace(stored, values=values[1:], row_names=stored.row_names[1:]).noting(note)
