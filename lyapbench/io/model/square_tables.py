"""What a table stands for as A or E: a dense matrix, a diagonal, or a list of entries."""

from dataclasses import replace

import numpy as np

from lyapbench.arrays import Floats
from lyapbench.errors import InputError
from lyapbench.io.formats.headings import triplet_order
from lyapbench.io.formats.stored import Stored
from lyapbench.io.model import columns, entries
from lyapbench.io.model.columns import NUMBERING, labels_in, other_places
from lyapbench.io.model.conversion import system_size
from lyapbench.io.model.numbering import Numbering, by_rows, counted, in_rows, with_numbers


def system_in(stored: Stored) -> tuple[Stored, Numbering]:
    """Return A as a square array, and the way in which it numbers its unknowns."""
    stored, numbering = _square(stored, None)
    N = system_size(stored)
    return stored, numbering or Numbering(N, base=stored.base)


def mass_in(stored: Stored, of_A: Numbering) -> Stored:
    """Return E or a film as a square array or as its diagonal, in the order of A's rows."""
    if not stored.is_array or triplet_order(columns.without_frame_index(stored).names):
        return _square(stored, of_A)[0]
    labels, (count, width) = labels_in(stored), stored.values.shape
    if stored.is_table and (count, width) == (of_A.N, 2) and columns.may_number_nodes(stored.values[:, 0]):
        labels = labels or {0: NUMBERING}
    elif stored.as_decimals is not None and not stored.picks:  # As two columns, it would be no mass.
        return replace(stored, values=stored.as_decimals, names=())
    chosen = columns.picked_places(stored) if len(stored.picks) == 1 else other_places(stored, labels)
    if len(chosen) != 1 or not (labels or stored.picks):
        return _square(stored, of_A)[0]
    lines = with_numbers(stored, labels, chosen, of_A)
    if count < of_A.N:  # A capacity that is missing is no zero, so the shape is refused.
        return lines.table
    lines = by_rows(lines, of_A)
    own = counted(replace(of_A, base=None, first=None), [lines])
    return replace(in_rows(lines, own), base=own.first)


def _square(stored: Stored, of_A: Numbering | None) -> tuple[Stored, Numbering | None]:
    if stored.picks:
        raise InputError(
            f"{stored.label} has no variable {','.join(stored.picks)!r}. Columns can be picked for B and C, "
            "and one for the diagonal of E."
        )
    if stored.is_pattern:
        raise InputError(
            f"{stored.label} holds a sparsity pattern and no values. Export the matrix as 'real'."
            + " If E is the identity, give --E none." * bool(of_A)
        )
    if not stored.is_array:
        return stored, None
    stored = columns.without_frame_index(stored)
    values, triplets = stored.values, entries.triplets_in(stored)
    labels = {} if triplet_order(stored.names) else labels_in(stored, worded=False)
    if not of_A and triplets is not None and len(values) > 3 and (triplets[:, 0] != triplets[:, 1]).all():
        raise InputError(
            f"A ({stored.label}) has no diagonal, so it may list a network's conductances. To make the "
            "matrix, add each conductance to the diagonal entries of both its nodes, and subtract it from "
            "the two entries between them. Then leave out the row and column of the ambient."
        )
    if labels and (not entries.is_by_node_and_dof(values) or len(values) == 4):
        nodes = values[:, min(labels)]
        names_nodes = labels[min(labels)] == NUMBERING and not columns.is_count(nodes)
        numbering = Numbering(len(nodes), np.c_[nodes, 0 * nodes].astype(np.int64)) if names_nodes else None
        return stored.columns(other_places(stored, labels)), numbering
    if triplets is not None and (triplet_order(stored.names) or _lists_a_diagonal(values, of_A)):
        return entries.square_from_triplets(stored, of_A), None
    if entries.is_by_node_and_dof(values) and _lists_a_diagonal(values, of_A):
        return entries.square_from_nodes(stored, of_A)
    return columns.under_numeric_header(stored, of_A.N if of_A else values.shape[1]), None


def _lists_a_diagonal(table: Floats, of_A: Numbering | None) -> bool:
    """Say whether a table of three or five columns is entries, although it may be a dense matrix too."""
    count, width = table.shape
    if (count == width and np.array_equal(table, table.T)) or (of_A and table.shape == (1, of_A.N)):
        return False
    rows, others = np.hsplit(table[:, :-1], 2)
    diagonal = rows[(rows == others).all(axis=1)]
    may_be_dense = not of_A or table.shape == (of_A.N,) * 2
    return bool((diagonal != diagonal[:1]).any()) if may_be_dense else len(diagonal) > 0
