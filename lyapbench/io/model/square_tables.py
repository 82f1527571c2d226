"""What a table stands for as A or E: a dense matrix, a diagonal, or a list of entries."""

import numpy as np

from lyapbench.arrays import Floats
from lyapbench.errors import InputError
from lyapbench.io.formats.headings import triplet_order
from lyapbench.io.formats.stored import Stored
from lyapbench.io.model.conversion import system_size
from lyapbench.io.model.labels import (
    NUMBERING,
    labels_in,
    may_number_nodes,
    without_frame_index,
    without_labels,
    without_numeric_heading,
)
from lyapbench.io.model.row_order import in_row_order
from lyapbench.io.model.triplets import (
    Numbering,
    is_by_node_and_dof,
    square_from_nodes,
    square_from_triplets,
    triplets_in,
)


def system_in(stored: Stored) -> tuple[Stored, Numbering]:
    """Return A as a square array, and the way in which it numbers its unknowns."""
    stored, numbering = _square(stored, None)
    N = system_size(stored)
    return stored, numbering or Numbering(N)


def mass_in(stored: Stored, of_A: Numbering) -> Stored:
    """Return E as a square array or as its diagonal, in the order of A's rows."""
    if stored.is_array and not triplet_order(without_frame_index(stored).names):
        labels, width = labels_in(stored), stored.values.shape[1]
        if stored.is_table and stored.values.shape == (of_A.N, 2) and may_number_nodes(stored.values[:, 0]):
            labels = labels or {0: NUMBERING}  # No other reading gives a mass.
        if len(stored.picks) == 1 or (labels and width - len(labels) == 1):
            return in_row_order(stored, "E", labels, of_A)
    return _square(stored, of_A)[0]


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
    stored = without_frame_index(stored)
    labels = {} if triplet_order(stored.names) else labels_in(stored, worded=False)
    if labels and (not is_by_node_and_dof(stored.values) or len(stored.values) == 4):
        return without_labels(stored, labels), None
    values, triplets = stored.values, triplets_in(stored)
    if triplets is not None and (triplet_order(stored.names) or _lists_a_diagonal(values, of_A)):
        return square_from_triplets(stored, triplets, of_A)
    if is_by_node_and_dof(values) and _lists_a_diagonal(values, of_A):
        return square_from_nodes(stored, of_A)
    return without_numeric_heading(stored, of_A.N if of_A else values.shape[1]), None


def _lists_a_diagonal(table: Floats, of_A: Numbering | None) -> bool:
    """Say whether a table of three or five columns is entries, although it may be a dense matrix too."""
    count, width = table.shape
    if (count == width and np.array_equal(table, table.T)) or (of_A and table.shape == (1, of_A.N)):
        return False
    rows, columns = np.hsplit(table[:, :-1], 2)
    diagonal = rows[(rows == columns).all(axis=1)]
    return (
        len(diagonal) > 0 if of_A and table.shape != (of_A.N,) * 2 else bool((diagonal != diagonal[:1]).any())
    )
