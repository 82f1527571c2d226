"""From the numbers in a list to the rows of A: through a map of nodes, or by counting from 0 or 1."""

import re
from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np
import scipy.sparse as sp

from lyapbench.arrays import Floats, Indices
from lyapbench.errors import InputError
from lyapbench.io.formats.headings import is_frame_index, numbers_equations, numbers_nodes, plain
from lyapbench.io.formats.stored import Stored
from lyapbench.io.model.columns import NUMBERING, are_whole, is_count

# Fewer lines that start at the first row are likely its loads, and more a table of another size.
_SHORTEST_WHOLE_TABLE = 4
_NUMBERED_NAME = re.compile(r"(\D*)(\d{1,15})(?: ?\(.+\)|(.*))")


@dataclass(frozen=True)
class Numbering:
    """How the N unknowns are numbered in one command.

    `nodes` has the node and the dof of each row, as `source` gives them. `base` is the first row's number in
    the file of A, and `first` in the lists. `doubt` is a reason why node numbers may be no rows.
    """

    N: int
    nodes: Indices | None = None
    source: str = "A"
    base: int | None = None
    first: int | None = None
    doubt: str = ""

    def rows_of(self, numbers: Floats, label: str) -> Indices:
        """Return the row of each node, or of each node and dof. It is −1 where the map has none."""
        assert self.nodes is not None
        numbers = numbers if are_whole(numbers, -np.inf) else as_node_and_dof(numbers[:, 0])
        # A map without dofs fits any one dof, such as 11 for the temperature.
        width = numbers.shape[1] if self.nodes[:, 1].any() or np.ptp(numbers[:, -1]) else 1
        both = np.vstack([self.nodes[:, :width], numbers[:, :width]])
        _, ranks = np.unique(both, return_inverse=True, axis=0)
        known, asked = ranks[: self.N], ranks[self.N :]
        if (is_shared := np.bincount(known, minlength=ranks.max() + 1)[asked] > 1).any():
            raise InputError(
                f"{label} names node {numbers[is_shared.argmax(), 0]:.0f}, which has several unknowns in "
                f"{self.source}. List them by number under the header 'node,dof,value', or give A's own rows "
                "under 'row,value'."
            )
        rows = np.full(ranks.max() + 1, -1)
        rows[known] = np.arange(self.N)
        return rows[asked]

    def require_known(self, numbers: Floats, label: str) -> None:
        """Refuse the first of these nodes, which the map lacks, if there is one."""
        if len(numbers):
            node = ", dof ".join(f"{number:.15g}" for number in numbers[0])
            raise InputError(
                f"{label} names node {node}, which {self.source} lacks. It may be held, or belong to another "
                "mesh. If the numbers are rows of A, head their column 'row'."
            )


@dataclass(frozen=True)
class Lines:
    """A way to read a table: `table` has a line for each row of `numbers`, or without them for each row of A.

    `heading` is that of the numbers. If it `is_list`, its lines add up however many they are. `advice` says
    how to ask for this reading, and is empty if the format or the header has done so.
    """

    table: Stored
    numbers: Floats | None = None
    heading: str = ""
    advice: str = ""
    is_list: bool = False
    skips_nodes: bool = False  # The lines are A's rows, and their node numbers show that nodes are not.


def as_node_and_dof(numbers: Floats) -> Floats:
    """Split CalculiX's 28.3 into node 28 and dof 3."""
    return np.c_[np.floor(numbers), np.round(10 * (numbers % 1))]


def with_numbers(table: Stored, labels: dict[int, str], chosen: list[int], of_A: Numbering) -> Lines:
    """Return the `chosen` columns, with the numbers among the `labels`, or in names like n1, n10 and n2."""
    names = {at: plain(table.title(at)) for at in sorted({*labels} - {*chosen}) if labels[at] == NUMBERING}
    rows = [at for at, name in names.items() if name.startswith(("row", "eq"))]
    nodes = [at for at, name in names.items() if numbers_nodes(name)]
    dofs = [at for at, name in names.items() if name.startswith(("dof", "direction", "component"))]
    # Beside nodes, a column 'row' may only count the table's own lines.
    has_rows = rows and (len(table.values) == of_A.N or not is_count(table.values[:, rows[0]]))
    places = (rows or [at for at, name in names.items() if name != "index"] or [*names])[:1]
    places = nodes[:1] + dofs[:1] if nodes and (of_A.nodes is not None or not has_rows) else places
    if places:
        heading = (table.names[places[0]] or "#") if table.names else "node"
        return Lines(table.columns(chosen), table.values[:, places], heading)
    named = [*filter(None, map(_NUMBERED_NAME.fullmatch, table.row_names))]
    numbers = np.array([[float(name[2])] for name in named])
    if len(np.unique(numbers)) != len(table.values) or len({name.group(1, 3) for name in named}) != 1:
        return Lines(table.columns(chosen))
    heading = "node" if plain(named[0][1]) == "n" or numbers_nodes(named[0][1]) else "#"
    return Lines(table.columns(chosen), numbers if len(numbers) == of_A.N else None, heading)


def by_rows(lines: Lines, of_A: Numbering) -> Lines:
    """Put the lines in their rows if no counting is needed. Any numbers that are left are row numbers."""
    table, numbers, N = lines.table, lines.numbers, of_A.N
    if numbers is None:
        return lines
    is_whole = len(numbers) == N and not lines.is_list
    is_each_row = is_whole and numbers.shape[1] == 1 and is_count(numbers[:, 0])
    is_index = is_each_row and is_frame_index(lines.heading)
    if of_A.nodes is not None and not (_are_rows(lines) or (is_index and numbers.min() == 0)):
        if np.array_equal(numbers[:, 0], of_A.nodes[:, 0]) and numbers.shape[1] == 1:
            return Lines(table)
        rows = of_A.rows_of(numbers, table.label)
        of_A.require_known(numbers[(rows < 0) & (abs(table.values).sum(axis=1) != 0)], table.label)
        return Lines(_scattered(table, rows, N))
    if is_index:  # pandas and R count in their own ways, which say nothing about other lists.
        return Lines(_scattered(table, numbers[:, 0] - numbers.min(), N))
    is_in_range = plain(lines.heading).startswith("row") and numbers.max() <= N
    if is_whole and not (is_each_row or is_in_range):
        # A node has a line for each of its dofs, and all have equally many.
        is_even = np.ptp(np.unique(numbers, axis=0, return_counts=True)[1]) == 0
        if is_even and (np.lexsort(numbers.T[::-1]) == np.arange(N)).all():
            return Lines(table, skips_nodes=True)
        parts = "columns" if table.is_transposed else "lines"
        raise InputError(
            f"{table.label}: its node numbers do not rise, so A's rows may follow the {parts} or the "
            f"numbers. For the {parts}, remove the numbers or give them with --nodes. For the numbers, sort "
            f"the {parts}."
        )
    if numbers.shape[1] > 1 or not are_whole(numbers, -np.inf):
        raise several_unknowns(table, N)
    return lines


def _are_rows(lines: Lines) -> bool:
    return numbers_equations(lines.heading) and "node" not in plain(lines.heading)


def several_unknowns(table: Stored, N: int) -> InputError:
    """Return the error for a list of nodes that have several unknowns each."""
    return InputError(
        f"{table.label} lists some unknowns by node, but a node with several is no row of A, which is "
        f"{N}×{N}. Give --nodes and the header 'node,dof,value', or give A's own rows under the header "
        "'row,value'."
    )


def counted(of_A: Numbering, lists: Sequence[Lines]) -> Numbering:
    """Settle the first row's number in all lists, by --count-from, their own numbers, or their formats."""
    shown = {} if of_A.first is None else {of_A.first: f"--count-from is {of_A.first}"}
    for lines in lists:
        label = lines.table.label
        if lines.skips_nodes and of_A.first is None:
            doubt = f"those of {label} are not A's rows. To go by them, give them with --nodes"
            of_A = replace(of_A, doubt=doubt)
        if lines.numbers is not None and lines.table.base is None:
            if lines.numbers.min() == 0:
                shown.setdefault(0, f"{label} has a 0")
            elif lines.numbers.max() == of_A.N:
                shown.setdefault(1, f"{label} reaches row {of_A.N}")
    if len(shown) > 1:
        raise InputError(
            f"all lists must count alike, from 0 or from 1, but {shown[0]}, while {shown[1]}. Renumber one "
            "of them, or give --nodes if they name nodes."
        )
    firsts = set(shown) or {of_A.base, *(lines.table.base for lines in lists)} - {None}
    return replace(of_A, first=firsts.pop() if len(firsts) == 1 else None)


def open_counting(label: str) -> InputError:
    """Return the error for a list that may count from 0 or from 1."""
    return InputError(
        f"nothing says whether {label} counts from 0 or from 1. If its numbers are rows of A, give "
        "--count-from 0 or --count-from 1. If they are nodes, give --nodes FILE with the node of each row."
    )


def in_rows(lines: Lines, of_A: Numbering) -> Stored:
    """Return the table with a line for each row of A. `lines` is from `by_rows`, and `of_A` is `counted`."""
    if lines.numbers is None:
        return lines.table
    table, numbers, N = lines.table, lines.numbers[:, 0], of_A.N
    if of_A.doubt and not _are_rows(lines) and not (len(numbers) == N and of_A.base is not None):
        raise InputError(
            f"{table.label} may name nodes, but {of_A.doubt}. If it names rows, head their column 'row'."
        )
    first = of_A.first if table.base is None else table.base
    if len(outside := numbers[(numbers < (first or 0)) | (numbers > N - (first == 0))]):
        raise InputError(
            f"{table.label} has a line for row {outside[0]:.0f}, but A is {N}×{N}"
            f"{'' if first is None else f', counted from {first}'}. If its numbers are nodes, give --nodes "
            "FILE with the node of each row. Otherwise, check that it belongs to this A."
        )
    if first is None:
        raise open_counting(table.label)
    is_start = N > len(numbers) >= _SHORTEST_WHOLE_TABLE and is_count(numbers) and numbers.min() == first
    if is_start and not lines.is_list and not (_are_rows(lines) and table.values.any(axis=1).all()):
        raise InputError(
            f"{table.label} has only the first {len(numbers)} rows, but A is {N}×{N}. Check that the file is "
            "complete, and belongs to this A. If the other rows are zero, add a line for row "
            f"{N - 1 + first}."
        )
    return _scattered(table, numbers - first, N)


def _scattered(table: Stored, rows: Floats | Indices, N: int) -> Stored:
    """Add each line to its row. A line whose row is negative is dropped."""
    lines = np.flatnonzero(rows >= 0)
    adding = sp.csr_array((np.ones(len(lines)), (rows[lines].astype(np.int64), lines)), shape=(N, len(rows)))
    return replace(table, values=adding @ table.values, row_names=())
