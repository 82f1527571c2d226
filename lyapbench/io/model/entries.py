"""Lists of entries without a stated size: row, column and value, or Abaqus's five columns."""

from dataclasses import replace

import numpy as np
import scipy.sparse as sp

from lyapbench.arrays import Floats, Matrix
from lyapbench.errors import InputError
from lyapbench.io.formats.header import has_labels
from lyapbench.io.formats.headings import triplet_order
from lyapbench.io.formats.stored import Stored
from lyapbench.io.formats.triangles import lists_a_pair_twice, mirrored
from lyapbench.io.model.columns import are_whole, labels_in, starts_with_load
from lyapbench.io.model.numbering import Numbering, open_counting


def triplets_in(table: Stored) -> Floats | None:
    """Return the columns row, column and value, or None if they do not fit and no header claims them."""
    order = triplet_order(table.names)
    values = table.values[:, order] if order else table.values
    if _has_width(values, 3) and are_whole(values[:, :2]):
        return np.asarray(values, np.float64)
    if order:
        raise InputError(f"{table.label} has a row or column that is no whole number from 0 on. Correct it.")
    return None


def is_by_node_and_dof(values: Matrix) -> bool:
    """Say whether a table is Abaqus's node, dof, node, dof and value. Inner nodes have negative numbers."""
    return _has_width(values, 5) and are_whole(values[:, :4], -np.inf) and are_whole(values[:, 1:4:2], 1)


def _has_width(values: Matrix, width: int) -> bool:
    is_dense = not sp.issparse(values) and values.dtype.kind in "iuf"
    return is_dense and values.shape[1:] == (width,) and values.size > 0


def is_bare_list(table: Stored) -> bool:
    """Say whether a table is entries that start with no size line."""
    if not table.is_table or (table.names and has_labels(table.names)) or is_by_node_and_dof(table.values):
        return True
    triplets = triplets_in(table)
    return triplets is not None and not _may_start_with_size(triplets)


def _without_size_line(table: Stored, N: int | None) -> tuple[Floats, tuple[int, int] | None]:
    """Return the entries alone, and the size if the first or the last line gives it."""
    triplets = triplets_in(table)
    assert triplets is not None
    if table.is_table and not table.names and triplets[0].tolist() == [0, 1, 2]:
        raise InputError(
            f"{table.label} can be read two ways: 0, 1, 2 may be an entry, or pandas's header. For an "
            f"entry, give {table.label}:row,col,value. Otherwise, change the line to 'row,col,value'."
        )
    # HotSpot counts from 0, and ends in a zero outside the matrix.
    (*size, value), before = triplets[-1], triplets[:-1, :2]
    if len(before) and before.min() == 0 and (before < size).all() and not value and N in (None, *size):
        return triplets[:-1], (int(size[0]), int(size[1]))
    if not _may_start_with_size(triplets):
        return triplets, None
    (rows, columns, count), rest = triplets[0].astype(np.int64), triplets[1:]
    if count == len(rest) and (rest[:, :2].min() == 0 or (rest[:, :2] == (rows, columns)).all(axis=1).any()):
        return rest, (int(rows), int(columns))
    if triplet_order(table.names) or not table.is_table:
        return triplets, None
    raise InputError(
        f"{table.label} can be read two ways: its first numbers, {rows} {columns} {count}, may be an entry, "
        f"or the size and a count of entries ({len(rest)} follow). For an entry, give "
        f"{table.label}:row,col,value. For a size, remove the line first, if the file is complete."
    )


def _may_start_with_size(triplets: Floats) -> bool:
    """Say whether the first line has the largest row and column, and a count that is right or cut short."""
    (rows, columns, count), rest = triplets[0], triplets[1:, :2]
    if not len(rest) or (rest > (rows, columns)).any():
        return False
    is_out_of_place = (rest[0] <= 1).all() or (rest == (rows, columns)).all(axis=1).any()
    is_cut = len(rest) < count <= rows * columns and count % 1 == 0 and is_out_of_place
    return bool(count == len(rest) or is_cut)


def may_list_entries(table: Stored, N: int) -> bool:
    """Say whether three columns that the header does not explain can be row, column and value of B or C."""
    triplets = None if labels_in(table, worded=False) or starts_with_load(table) else triplets_in(table)
    # One line with N + 1 numbers may as well be a row with its loads, or a numbered sensor with its weights.
    if triplets is None or triplets.shape == (1, N + 1):
        return False
    places, is_matrix = triplets[:, :2], N in triplets.shape
    if table.is_table and not is_matrix:
        # Loads of zeros and ones look like indices too, but repeat themselves. The first line may be a size.
        return len(np.unique(places[1:], axis=0)) == len(places) - 1
    last = places.max() - (places.min() > 0)  # There may be more ports than unknowns, but not than lines.
    is_each_once = len(np.unique(places, axis=0)) == len(places) and last < max(N, len(places))
    has_no_gap = triplets[:, 2].all() or len(np.unique(places[:, 0])) == N
    return bool(is_each_once and has_no_gap and table.is_table == is_matrix)


def port_entries(table: Stored, letter: str, of_A: Numbering) -> tuple[Floats, Floats, Floats, Stored]:
    """Return the unknown, the port from 0 and the value of each entry, and the table with its `base`.

    B or C may be listed transposed, if its size or its last unknown shows that.
    """
    triplets, size = _without_size_line(table, of_A.N)
    unknowns, ports = triplets.T[:2] if letter == "B" else triplets.T[1::-1]
    has_zero = triplets[:, :2].min() == 0
    is_turned = letter == "C" and _is_filled(unknowns) and not _is_filled(ports)
    if size and size[0] != size[1]:
        is_turned = size[letter == "B"] == of_A.N
    elif (last := ports.max()) == of_A.N - has_zero > unknowns.max():
        # Beside two unknowns, reaching the last one shows nothing, since two ports are common too.
        if _is_filled(ports) and (2 * len(np.unique(unknowns)) > of_A.N or of_A.N == 2):
            raise InputError(
                f"{table.label} can be read two ways. If {letter} is square, add the entry {last:.0f}, "
                f"{last:.0f}, 0. If it is listed transposed, swap the rows and the columns."
            )
        is_turned = True
    unknowns, ports = (ports, unknowns) if is_turned else (unknowns, ports)
    if not _is_filled(ports):
        raise InputError(
            f"{table.label}, read as row, column and value, leaves most of its {ports.max():.0f} columns "
            f"empty. If it is transposed, give {table.label}:col,row,value. If it lists rows with two "
            f"values, give {table.label}:2,3."
        )
    # Counted from 0, a list without a 0 would leave its first port empty.
    likely = 1 if ports.min() == 1 and 0 not in (of_A.base, of_A.first) else None
    base = _base(triplets, unknowns, of_A, table.label) if has_zero or not likely else likely
    table = replace(table, base=base, is_transposed=letter == "C" and not is_turned)
    return unknowns, ports - base, triplets[:, 2], table


def _is_filled(ports: Floats) -> bool:
    return bool(ports.max() <= 2 * len(np.unique(ports)))


def _base(triplets: Floats, unknowns: Floats, of_A: Numbering, label: str) -> int:
    """Return the first row's number: 0 if the list has a 0, 1 if it reaches N, and else as in others."""
    if triplets[:, :2].min() == 0 or unknowns.max() >= of_A.N:
        return int(triplets[:, :2].min() > 0)
    if len(bases := {of_A.base, of_A.first} - {None}) > 1:
        raise InputError(
            f"{label} may count like A, from {of_A.base}, or like the other lists. Add an entry that is "
            f"zero: 0, 0, 0 if it counts from 0, or {of_A.N}, 1, 0 if from 1."
        )
    if not bases:
        raise open_counting(label)
    return int(1 in bases)


def square_from_triplets(table: Stored, of_A: Numbering | None) -> Stored:
    """Assemble A, whose entries give its size, or with `of_A` a matrix like E, whose rows may be empty."""
    triplets, size = _without_size_line(table, of_A.N if of_A else None)
    places = triplets[:, :2].astype(np.int64)
    base = _base(triplets, triplets[:, :2], of_A, table.label) if of_A else int(places.min() > 0)
    N = of_A.N if of_A else size[0] if size else int(places.max()) + 1 - base
    if not of_A and len(listed := np.unique(places)) < N:
        raise InputError(
            f"A ({table.label}), read as row, column and value, has no entry in row "
            f"{base + np.count_nonzero(listed == base + np.arange(len(listed)))} of {N}, so it is singular. "
            "Number the unknowns without gaps, and list the diagonal of held ones too."
        )
    if (outside := (places - base >= N).any(axis=1)).any():
        row, column = places[outside.argmax()]
        raise InputError(
            f"{table.label}, read as row, column and value counted from {base}, has an entry at row {row}, "
            f"column {column}, outside a {N}×{N} matrix. Check that it belongs to this A."
        )
    matrix = sp.coo_array((triplets[:, 2], tuple(places.T - base)), shape=(N, N))
    return replace(table, values=matrix, base=base, names=(), numbers=(), row_names=())


def square_from_nodes(table: Stored, of_A: Numbering | None) -> tuple[Stored, Numbering]:
    """Assemble A or E from Abaqus's matrix input format, in which one triangle stands for both."""
    nodes = np.vstack([table.values[:, :2], table.values[:, 2:4]])
    if of_A is None:
        unknowns = np.unique(nodes, axis=0).astype(np.int64)
        of_A = Numbering(len(unknowns), unknowns, base=1)
    elif of_A.nodes is None:
        raise InputError(f"{table.label} goes by node and dof, but A does not. Export both in one format.")
    rows = of_A.rows_of(nodes, table.label)
    of_A.require_known(nodes[rows < 0], table.label)
    matrix = sp.coo_array((table.values[:, 4], tuple(rows.reshape(2, -1))), shape=(of_A.N, of_A.N))
    return replace(table, values=matrix if lists_a_pair_twice(matrix) else mirrored(matrix), names=()), of_A
