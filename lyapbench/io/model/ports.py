"""What an array stands for as B or C: a matrix either way round, a table with labels, or a list.

Where two readings fit, none is guessed. The message says which columns to pick for each.
"""

from dataclasses import replace

import numpy as np
import scipy.sparse as sp

from lyapbench.arrays import Floats
from lyapbench.errors import InputError
from lyapbench.io.formats.headings import is_load, is_values, numbers_columns, numbers_rows, triplet_order
from lyapbench.io.formats.stored import Stored, shape_text
from lyapbench.io.model.conversion import as_dense, check_type, layout_advice
from lyapbench.io.model.labels import (
    NUMBERING,
    labels_in,
    may_number_nodes,
    without_frame_index,
    without_labels,
    without_numeric_heading,
)
from lyapbench.io.model.picks import option, picked_places, picking
from lyapbench.io.model.port_lists import ports_from_list
from lyapbench.io.model.row_order import in_order_of_names, in_row_order
from lyapbench.io.model.triplets import Numbering, are_whole, ports_from_triplets, triplets_in


def ports_in(stored: Stored, letter: str, of_A: Numbering) -> Stored:
    """Return B, or C transposed, as a dense array with N rows and a column for each input or output.

    `letter` is "B" or "C", and `of_A` says how A numbers its unknowns.
    """
    check_type(stored)
    N = of_A.N
    if stored.values.ndim < 2:
        stored = replace(stored, values=stored.values.reshape(-1, 1))
    if stored.is_pattern:
        stored = stored.noting(f"{stored.label} holds a pattern without values, so each entry is taken as 1.")
    stored = ports_from_list(stored, letter, of_A) or _ports_in_columns(stored, letter, of_A)
    shape = stored.values.shape
    if len(shape) != 2 or shape[0] != N or not shape[1]:
        needs = f"{N} rows and at least one column" if letter == "B" else f"{N} columns or {N} rows"
        raise InputError(
            f"{letter} ({stored.label}) is {shape_text(shape)}, but A is {N}×{N}; {letter} needs {needs}. "
            + (
                layout_advice(stored, N)
                or f"Check that the file is complete, or choose another with --{letter}."
            )
            + (f" The line {stored.heading[:40]!r} was taken for a heading." if stored.heading else "")
        )
    return replace(stored, values=as_dense(stored, letter))


def _ports_in_columns(stored: Stored, letter: str, of_A: Numbering) -> Stored:
    """Turn a matrix, a table or a list of entries into the picked columns, with the rows in A's order."""
    if stored.is_array:
        stored = without_frame_index(without_numeric_heading(stored, of_A.N))
        if (triplets := _listed_entries(stored, letter, of_A)) is not None:
            stored = ports_from_triplets(stored, triplets, of_A, by_rows=letter == "C")
    stored = _upright(stored, letter, of_A.N)
    if stored.is_array:
        labels = _labels(stored, letter, of_A.N)
        if NUMBERING not in labels.values() and len(stored.row_names) == of_A.N:
            stored = in_order_of_names(stored)
        return in_row_order(stored, letter, labels, of_A)
    if stored.picks and stored.values.ndim == 2:
        return replace(stored, values=sp.csc_array(stored.values)).columns(picked_places(stored))
    return stored


def _upright(stored: Stored, letter: str, N: int) -> Stored:
    """Transpose an array that has a line for each port. A square C has, unless a header names its columns."""
    if stored.values.ndim != 2:
        return stored
    labels = labels_in(stored, worded=False) if stored.is_array else {}
    count, width = stored.values.shape
    if width - len(labels) != N or (count == N and (letter == "B" or stored.names)):
        return stored
    stored = without_labels(stored, labels)
    if letter == "B":
        stored = stored.noting(f"B is stored as {count}×{N}; its rows are used as columns.")
    return replace(
        stored,
        values=stored.values.T,
        names=stored.row_names,
        row_names=stored.names,
        numbers=(),
        is_table=False,
        is_transposed=True,
    )


def _listed_entries(stored: Stored, letter: str, of_A: Numbering) -> Floats | None:
    """Return the columns row, column and value if the table is a list of entries, and otherwise None."""
    if triplet_order(stored.names):
        return triplets_in(stored)
    triplets = None if _is_settled(stored) else triplets_in(stored)
    if triplets is None:
        return None
    N, (rows, columns, values) = of_A.N, triplets.T
    fits = _lists_each_once(triplets, N)
    if stored.picks:
        if fits and len(triplets) < N != 3 and not stored.names and 2 not in picked_places(stored):
            raise InputError(
                f"{stored.label} may list row, column and value, and then its second column holds no values. "
                "To pick among the columns that it lists, add the header line 'row,col,value'."
            )
        return None
    if labels := labels_in(stored, worded=False):
        # With a header like row,case,weight, the second column may number the ports.
        is_weighted = is_values(stored.names[2]) or not is_load(stored.names[1])
        if list(labels) == [0] and len(triplets) < N and fits and is_weighted:
            raise _two_ways(stored, letter, by_rows=True, as_entries=True)
        return None
    if N in triplets.shape:
        if stored.is_table and fits:
            raise _two_ways(stored, letter, as_loads=True, by_rows=may_number_nodes(rows), as_entries=True)
        return None
    if not (stored.is_table or fits):
        return None
    if of_A.labels is not None:
        raise InputError(
            f"{stored.label} can be read two ways: it may list rows or nodes. For row, column and value, "
            f"give {_as_entries(stored, letter)}. Otherwise, head it 'node,dof,value'."
        )
    # Three loads of whole numbers, for another N, repeat themselves. The first line may be a size.
    if len(np.unique(triplets[1:, :2], axis=0)) < len(triplets) - 1:
        raise InputError(
            f"{letter} ({stored.label}) is {len(triplets)}×3, but A is {N}×{N}. Check that the file is "
            f"complete. If it lists entries, some of them twice, give {_as_entries(stored, letter)}."
        )
    has_zeros = (columns == 0).any() and ((values == 0) & (columns != 0) & (rows < N)).any()
    if has_zeros and _may_list_rows(stored, N):  # A list of entries has no need of zeros.
        raise _two_ways(stored, letter, by_rows=True, as_entries=True)
    return triplets


def _labels(stored: Stored, letter: str, N: int) -> dict[int, str]:
    """Return the labels that the header names, and the first column if it can only be a numbering."""
    (count, width), labels = stored.values.shape, labels_in(stored)
    are_numbers = stored.names and all(numbers_rows(name) or numbers_columns(name) for name in stored.names)
    if not stored.picks and (len(labels) == width or (are_numbers and may_number_nodes(stored.values[:, 0]))):
        raise InputError(
            f"{stored.label} labels the rows, but has no values beside them. Add the column of values, "
            f"or, if these are the values, give {picking(stored, letter, range(width))}."
        )
    if width < 2 or 0 in labels or NUMBERING in labels.values() or 0 in picked_places(stored):
        return labels
    if count < N and _may_list_rows(stored, N):
        return labels | {0: NUMBERING}
    if count == N and stored.is_table and not _is_settled(stored) and may_number_nodes(stored.values[:, 0]):
        if stored.picks:
            return labels | {0: NUMBERING}
        if width - len(labels) > 1:
            raise _two_ways(stored, letter, as_loads=True, by_rows=True)
    return labels


def _is_settled(stored: Stored) -> bool:
    """Say whether the header calls the first column a load. A comment may be a remark, like `load vector`."""
    names = stored.names[:1] if stored.heading else stored.names
    return bool(names) and all(map(is_load, names))


def _may_list_rows(stored: Stored, N: int) -> bool:
    first, width = stored.values[:, 0], stored.values.shape[1]
    is_wrapped = width > 3 and stored.values.size == N
    are_loads = bool(stored.names) and all(map(is_load, stored.names))
    is_distinct = are_whole(first) and 0 < len(np.unique(first)) == len(first) and first.max() <= N
    return is_distinct and not (is_wrapped or are_loads)


def _lists_each_once(triplets: Floats, N: int) -> bool:
    """Say whether these can be entries.

    Loads of zeros and ones look like indices too, but repeat themselves.
    """
    places, values = triplets[:, :2], triplets[:, 2]
    fits = places.max() - (places.min() > 0) < N and len(np.unique(places, axis=0)) == len(places)
    return bool(fits and (values.all() or len(np.unique(places[:, 0])) == N))


def _as_entries(stored: Stored, letter: str) -> str:
    return option(letter, f"{stored.label}:row,col,value")


def _two_ways(
    stored: Stored, letter: str, *, as_loads: bool = False, by_rows: bool = False, as_entries: bool = False
) -> InputError:
    labels = labels_in(stored)
    places = [place for place in range(1, stored.values.shape[1]) if place not in labels]
    by_dofs = as_entries and as_loads and not by_rows
    readings = {
        f"If it lists row, column and value, give {_as_entries(stored, letter)}.": as_entries,
        f"If the first column labels the rows, give {picking(stored, letter, places)}.": by_rows,
        f"If it lists node, dof and value, give {picking(stored, letter, places[1:])}.": by_dofs,
        f"If the first column holds values too, give {picking(stored, letter, [0, *places])}.": as_loads,
    }
    advice = " ".join(text for text, applies in readings.items() if applies)
    return InputError(f"{stored.label} can be read two ways. {advice}")
