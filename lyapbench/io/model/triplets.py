"""Lists of entries without a stated size: row, column and value, or Abaqus's five columns."""

from dataclasses import dataclass, replace

import numpy as np
import scipy.sparse as sp

from lyapbench.arrays import Floats, Indices, Matrix
from lyapbench.errors import InputError
from lyapbench.io.formats.header import has_labels
from lyapbench.io.formats.headings import triplet_order
from lyapbench.io.formats.stored import Stored, shape_text
from lyapbench.io.formats.triangles import lists_a_pair_twice, mirrored

# This is a float, since older NumPy crashes comparing big-endian integers with a larger int.
_LARGEST_INDEX = 2.0**53


@dataclass(frozen=True)
class Numbering:
    """How A numbers its N unknowns.

    A list of entries counts from `base`. A file from Abaqus goes by node and dof, and `labels` then has these
    two numbers for each row.
    """

    N: int
    base: int | None = None
    labels: Indices | None = None

    def rows_of(self, labels: Floats, label: str) -> Indices:
        """Return the rows of the unknowns that `labels` name by node and dof, or by node alone."""
        assert self.labels is not None
        known = self.labels[:, : labels.shape[1]]
        _, ranks = np.unique(np.vstack([known, labels]), axis=0, return_inverse=True)
        rows = np.full(ranks.max() + 1, -1)
        rows[ranks[: self.N]] = np.arange(self.N)
        found = rows[ranks[self.N :]]
        if (found < 0).any():
            unknown = ", dof ".join(f"{number:.0f}" for number in labels[found.argmin()])
            raise InputError(f"{label} names node {unknown}, which A lacks. Export both from one model.")
        return found


def are_whole(numbers: Floats, smallest: float = 0) -> bool:
    """Say whether all numbers are whole, at least `smallest`, and small enough to be exact as doubles."""
    return bool(((numbers == np.floor(numbers)) & (smallest <= numbers) & (numbers < _LARGEST_INDEX)).all())


def triplets_in(stored: Stored) -> Floats | None:
    """Return the columns row, column and value, or None if they do not fit and no header claims them."""
    order = triplet_order(stored.names)
    table = stored.values[:, order] if order else stored.values
    if _is_table(table, 3) and are_whole(table[:, :2]):
        return np.asarray(table, np.float64)
    if order:
        raise InputError(
            f"{stored.label} has a row or column that is no whole number from 0 or 1. Correct it."
        )
    return None


def is_by_node_and_dof(values: Matrix) -> bool:
    """Say whether a table is Abaqus's node, dof, node, dof and value. Inner nodes have negative numbers."""
    return (
        _is_table(values, 5) and are_whole(values[:, :4], -_LARGEST_INDEX) and are_whole(values[:, 1:4:2], 1)
    )


def is_bare_list(stored: Stored) -> bool:
    """Say whether a table is entries that start with no size line."""
    if (
        not stored.is_table
        or (stored.names and has_labels(stored.names))
        or is_by_node_and_dof(stored.values)
    ):
        return True
    triplets = triplets_in(stored)
    return triplets is not None and not _may_start_with_size(triplets)


def square_from_triplets(
    stored: Stored, triplets: Floats, of_A: Numbering | None
) -> tuple[Stored, Numbering]:
    """Assemble A, whose entries give its size, or with `of_A` assemble E, whose rows may be empty."""
    triplets, size = _without_size_line(stored, triplets, of_A.N if of_A else None)
    places = triplets[:, :2]
    if of_A is None:
        base = int(places.min() > 0)
        N = size[0] if size else int(places.max()) + 1 - base
        _require_every_row(places, base, N, stored.label)
    else:
        N, base = of_A.N, _base(places, places, of_A, of_A.base, stored.label)
    return _assembled(stored, triplets, base, (N, N)), Numbering(N, base)


def ports_from_triplets(stored: Stored, triplets: Floats, of_A: Numbering, *, by_rows: bool) -> Stored:
    """Assemble B, or with `by_rows` C. Either may be transposed, if its last unknown or size shows that."""
    triplets, size = _without_size_line(stored, triplets, of_A.N)
    places = triplets[:, :2]
    rows, columns = places.T
    last = of_A.N - (places.min() == 0)
    if size and size[0] != size[1]:
        is_transposed = size[1] == of_A.N
    elif by_rows:
        is_transposed = not rows.max() == last > columns.max() and (
            _is_filled(rows) or not _is_filled(columns)
        )
    else:
        is_transposed = columns.max() == last > rows.max()
    if is_transposed:
        rows, columns = columns, rows
    # Counted from 0, a list without a 0 would leave the first column empty.
    likely = 1 if columns.min() == 1 and of_A.base != 0 else None
    base = _base(places, rows, of_A, likely, stored.label)
    width = int(columns.max()) + 1 - base
    if not _is_filled(columns):
        raise InputError(
            f"{stored.label}, read as row, column and value, leaves most of its {width} columns empty. "
            f"If it is transposed, give {stored.label}:col,row,value. If it lists rows with two values, "
            f"give {stored.label}:2,3."
        )
    return _assembled(stored, triplets, base, (width, of_A.N) if is_transposed else (of_A.N, width))


def _is_filled(ports: Floats) -> bool:
    return bool(ports.max() <= 2 * len(np.unique(ports)))


def square_from_nodes(stored: Stored, of_A: Numbering | None) -> tuple[Stored, Numbering]:
    """Assemble A or E from Abaqus's matrix input format, in which one triangle stands for both."""
    table, notes = stored.values, stored.notes
    labels = np.vstack([table[:, :2], table[:, 2:4]])
    if of_A is None:
        unknowns = np.unique(labels, axis=0).astype(np.int64)
        of_A = Numbering(len(unknowns), labels=unknowns)
        notes += (
            f"{stored.label} is read as Abaqus's node, dof, node, dof, value. "
            "The rows of Z are sorted by node, then by dof.",
        )
    elif of_A.labels is None:
        raise InputError(f"{stored.label} goes by node and dof, but A does not. Export both in one format.")
    places = of_A.rows_of(labels, stored.label).reshape(2, -1)
    matrix = sp.coo_array((table[:, 4], tuple(places)), shape=(of_A.N, of_A.N))
    return replace(
        stored, values=matrix if lists_a_pair_twice(matrix) else mirrored(matrix), notes=notes, names=()
    ), of_A


def _is_table(values: Matrix, width: int) -> bool:
    return (
        not sp.issparse(values)
        and values.shape[1:] == (width,)
        and values.size > 0
        and values.dtype.kind in "iuf"
    )


def _may_start_with_size(triplets: Floats) -> bool:
    """Say whether the first line has the largest row and column, and a count that is right or cut short."""
    (rows, columns, count), rest = triplets[0], triplets[1:, :2]
    if not len(rest) or (rest > (rows, columns)).any():
        return False
    is_out_of_place = (rest[0] <= 1).all() or (rest == (rows, columns)).all(axis=1).any()
    is_cut = len(rest) < count <= rows * columns and count % 1 == 0 and is_out_of_place
    return bool(count == len(rest) or is_cut)


def _ends_with_size(triplets: Floats, N: int | None) -> bool:
    """Say whether the list is like HotSpot's, which counts from 0 and ends in a zero outside the matrix."""
    (*size, value), rest = triplets[-1], triplets[:-1, :2]
    is_outside = len(rest) and rest.min() == 0 and (rest < size).all()
    return bool(is_outside and not value and (N is None or N in size))


def _without_size_line(
    stored: Stored, triplets: Floats, N: int | None
) -> tuple[Floats, tuple[int, int] | None]:
    if stored.is_table and not stored.names and triplets[0].tolist() == [0, 1, 2]:
        raise InputError(
            f"{stored.label} can be read two ways: 0, 1, 2 may be an entry, or pandas's header. For an "
            f"entry, give {stored.label}:row,col,value. Otherwise, change the line to 'row,col,value'."
        )
    if _ends_with_size(triplets, N):
        return triplets[:-1], (int(triplets[-1, 0]), int(triplets[-1, 1]))
    if not _may_start_with_size(triplets):
        return triplets, None
    (rows, columns, count), rest = triplets[0].astype(np.int64), triplets[1:]
    if count != len(rest) or not (
        rest[:, :2].min() == 0 or (rest[:, :2] == (rows, columns)).all(axis=1).any()
    ):
        if triplet_order(stored.names) or not stored.is_table:
            return triplets, None
        raise InputError(
            f"{stored.label} can be read two ways: its first numbers, {rows} {columns} {count}, may be an "
            f"entry, or the size and a count of entries ({len(rest)} follow). For an entry, give "
            f"{stored.label}:row,col,value. For a size, remove the line, once you know that the file is "
            "complete."
        )
    return rest, (int(rows), int(columns))


def _require_every_row(places: Floats, base: int, N: int, label: str) -> None:
    listed = np.unique(places)
    if len(listed) < N:
        skipped = np.flatnonzero(listed != base + np.arange(len(listed)))
        raise InputError(
            f"A ({label}), read as row, column and value, has no entry in row "
            f"{base + (skipped[0] if len(skipped) else len(listed))} of {N}, so it is singular. Number the "
            "unknowns without gaps, and list the diagonal of held ones too."
        )


def _base(places: Floats, rows: Floats, of_A: Numbering, likely: int | None, label: str) -> int:
    """Return the number of the first row: 0 if the list has a 0, 1 if it reaches N, and else `likely`."""
    base = 0 if places.min() == 0 else 1 if rows.max() >= of_A.N else likely
    if base is None:
        raise InputError(
            f"{label} lists row, column and value, but has neither a 0 nor row {of_A.N}, so it may count "
            f"from 0 or from 1. Add an entry that is zero: 0, 0, 0 if it counts from 0, "
            f"or {of_A.N}, 1, 0 if from 1."
        )
    return base


def _assembled(stored: Stored, triplets: Floats, base: int, shape: tuple[int, int]) -> Stored:
    places = triplets[:, :2].astype(np.int64) - base
    if (outside := (places >= shape).any(axis=1)).any():
        row, column = places[outside.argmax()] + base
        raise InputError(
            f"{stored.label}, read as row, column and value counted from {base}, has an entry at row {row}, "
            f"column {column}, outside a {shape_text(shape)} matrix. Check that it belongs to this A."
        )
    matrix = sp.coo_array((triplets[:, 2], tuple(places.T)), shape=shape)
    listed = np.sort(np.ravel_multi_index(tuple(places[triplets[:, 2] != 0].T), shape))
    repeats = " Repeated entries add up." if (np.diff(listed) == 0).any() else ""
    reading = f"row, column and value, counted from {base}: a {shape_text(shape)} matrix"
    note = f"{stored.label} is read as {reading}.{repeats}"
    return replace(stored, values=matrix, notes=(*stored.notes, note), names=(), numbers=(), row_names=())
