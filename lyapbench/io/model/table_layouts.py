"""What a table of numbers stands for: a dense matrix, one with node numbers, or a list of entries.

Where two readings fit, none is guessed. The message says which heading settles it.
"""

from dataclasses import replace

import numpy as np
import scipy.sparse as sp

from lyapbench.arrays import Floats
from lyapbench.errors import InputError
from lyapbench.io.formats.headings import is_coordinate, is_load, numbers_columns, numbers_rows, triplet_order
from lyapbench.io.formats.stored import Stored
from lyapbench.io.model.conversion import system_size
from lyapbench.io.model.row_labels import (
    in_row_order,
    label_columns,
    may_number_nodes,
    without_columns,
    without_coordinates,
    without_frame_index,
)
from lyapbench.io.model.triplets import (
    Numbering,
    is_by_node_and_dof,
    loads_from_triplets,
    square_from_nodes,
    square_from_triplets,
    triplets_in,
)


def system_in(stored: Stored) -> tuple[Stored, Numbering]:
    """A, and how it numbers its unknowns."""
    stored, numbering = _square(stored, None)
    N = system_size(stored)
    return stored, numbering or Numbering(N)


def mass_in(stored: Stored, of_A: Numbering) -> Stored:
    is_pairs = stored.values.shape == (of_A.N, 2) and stored.is_table
    if is_pairs and may_number_nodes(stored.values[:, 0]):  # no other reading gives a mass
        stored = replace(stored, names=("node", "mass"))
    return _square(stored, of_A)[0]


def loads_in(stored: Stored, of_A: Numbering) -> Stored:
    if sp.issparse(stored.values) or stored.values.ndim != 2:
        return stored
    stored = without_frame_index(_without_numeric_heading(stored, of_A.N))
    is_all_labels = stored.names and all(numbers_rows(name) or numbers_columns(name) for name in stored.names)
    if is_all_labels and may_number_nodes(stored.values[:, 0]):
        raise InputError(
            f"{stored.label} numbers the rows, but has no values beside them. Add the column of loads, "
            "or, if these are loads, change the header to 'b1'."
        )
    if not triplet_order(stored.names) and label_columns(stored):
        return without_coordinates(in_row_order(stored, of_A))
    is_dense = of_A.N in stored.values.shape and not triplet_order(stored.names)
    is_settled = bool(stored.names) and is_load(stored.names[0])
    triplets = None if is_settled else triplets_in(stored)
    if triplets is not None and not is_dense and (stored.is_table or _lists_each_once(triplets, of_A.N)):
        if not triplet_order(stored.names):
            _require_plain_list(stored, triplets, of_A)
        return loads_from_triplets(stored, triplets, of_A)
    if stored.is_table and is_dense and not is_settled:
        _require_one_reading(stored, triplets, of_A.N)
    elif not stored.is_table and stored.values.dtype.kind in "iuf" and stored.values.shape[1] > 1:
        return _with_note_on_nodes(stored)
    return without_coordinates(stored)


def _square(stored: Stored, of_A: Numbering | None) -> tuple[Stored, Numbering | None]:
    if sp.issparse(stored.values) or stored.values.ndim != 2:
        return stored, None
    stored = without_frame_index(stored)
    if not triplet_order(stored.names) and label_columns(stored):
        if of_A and stored.values.shape[1] - len(label_columns(stored)) == 1:
            return in_row_order(stored, of_A), None
        if not is_by_node_and_dof(stored.values) or len(stored.values) == 4:
            return without_columns(stored, label_columns(stored), "numbers the rows"), None
    values, triplets = stored.values, triplets_in(stored)
    if triplets is not None and (triplet_order(stored.names) or _lists_a_diagonal(values, of_A)):
        return square_from_triplets(stored, triplets, of_A)
    if is_by_node_and_dof(values) and _lists_a_diagonal(values, of_A):
        return square_from_nodes(stored, of_A)
    return _without_numeric_heading(stored, of_A.N if of_A else values.shape[1]), None


def _lists_a_diagonal(table: Floats, of_A: Numbering | None) -> bool:
    """Whether a table of three or five columns is entries, although it may be a dense matrix too."""
    count, width = table.shape
    if (count == width and np.array_equal(table, table.T)) or (of_A and table.shape == (1, of_A.N)):
        return False
    rows, columns = np.hsplit(table[:, :-1], 2)
    diagonal = rows[(rows == columns).all(axis=1)]
    return (
        len(diagonal) > 0 if of_A and table.shape != (of_A.N,) * 2 else bool((diagonal != diagonal[:1]).any())
    )


def _without_numeric_heading(stored: Stored, N: int) -> Stored:
    """pandas heads unnamed columns with 0, 1, 2, and some programs start with the size."""
    values = stored.values
    if not stored.is_table or len(values) != N + 1 or stored.names:
        return stored
    width = values.shape[1]
    if np.array_equal(values[0], np.arange(width)) or np.array_equal(values[0], np.arange(width) + 1):
        role = "numbers the columns"
    elif width <= 2 and np.array_equal(values[0], (N, width)[:width]):
        role = "gives the size"
    else:
        return stored
    note = f"{stored.label}: the first line {role}, and is left out."
    return replace(stored, values=values[1:], notes=(*stored.notes, note))


def _with_note_on_nodes(stored: Stored) -> Stored:
    """An array has no heading that could settle it, and is taken as it is."""
    if not may_number_nodes(stored.values[:, 0].astype(np.float64)):
        return stored
    note = f"{stored.label}: the first column is read as a load. If it numbers the nodes, remove it."
    return replace(stored, notes=(*stored.notes, note))


def _require_plain_list(stored: Stored, triplets: Floats, of_A: Numbering) -> None:
    if of_A.labels is not None:
        raise _two_ways(stored, "list rows or nodes", "'row,col,value' or 'node,dof,value'")
    # Three loads of whole numbers, for another N, repeat themselves. The first line may be a size.
    if len(np.unique(triplets[1:, :2], axis=0)) < len(triplets) - 1:
        raise InputError(
            f"B ({stored.label}) is {len(triplets)}×3, but A is {of_A.N}×{of_A.N}. Check that the file is "
            "complete. If it lists entries, some of them twice, add the header line 'row,col,value'."
        )


def _require_one_reading(stored: Stored, triplets: Floats | None, N: int) -> None:
    count, width = stored.values.shape
    loads = ",".join(f"b{number}" for number in range(1, min(width, 4) + 1)) + ",..." * (width > 4)
    by_node = f"'node,{loads.rpartition(',b')[0] if width <= 4 else loads}'"
    is_by_node = count == N and width > 1 and may_number_nodes(stored.values[:, 0])
    if triplets is not None and _lists_each_once(triplets, N):
        also = f", {by_node} if the first column numbers nodes" * is_by_node
        raise _two_ways(
            stored,
            "be loads, or row, column and value",
            f"'row,col,value' if it lists entries{also}, or '{loads}' if all are loads",
        )
    if is_by_node and not (stored.names and is_coordinate(stored.names[0])):
        raise _two_ways(
            stored,
            "start with a load, or with node numbers",
            f"{by_node} if the first column numbers nodes, or '{loads}' if it is a load",
        )


def _two_ways(stored: Stored, readings: str, headers: str) -> InputError:
    action = "Change its header to" if stored.names else "Add the header line"
    return InputError(f"{stored.label} can be read two ways: its columns may {readings}. {action} {headers}.")


def _lists_each_once(triplets: Floats, N: int) -> bool:
    """Loads of zeros and ones pass for rows and columns too, but repeat themselves."""
    places, values = triplets[:, :2], triplets[:, 2]
    fits = places.max() - (places.min() > 0) < N and len(np.unique(places, axis=0)) == len(places)
    return bool(fits and (values.all() or len(np.unique(places[:, 0])) == N))
