"""L⁻¹AL⁻ᵀ in the tuned back end, with the subtrees of L's elimination tree solved side by side.

That tree is cut into the parts and cells that `kernels.triangular` describes.
"""

import heapq
import math

import numpy as np
from scipy import sparse
from scipy.sparse.linalg import spsolve_triangular

from lyapbench.arrays import Floats, Indices, Matrix
from lyapbench.kernels import triangular
from lyapbench.kernels.simd import LANES
from lyapbench.kernels.team import team
from lyapbench.kernels.triangular import WIDTH
from lyapbench.operators.base import Operator, Recurrence
from lyapbench.operators.tuned.matrices import to_slices
from lyapbench.operators.workspaces.tuned import aligned_rows

# The heaviest part may weigh this many times the mean. Each further split adds to the serial top.
_IMBALANCE = 1.03
_MOST_SPLITS = 20_000  # A tree that is one long chain never balances, so the splits are capped.
_MOST_SUBTREES_PER_PART = 8  # More subtrees would balance better, but only by moving work into the top.
_CELL_WORK = 20_000  # This many entries of L and A stay in the second-level cache.


class TunedCongruence(Operator):
    def __init__(self, A: Matrix, lower: Matrix, order: Indices, threads: int) -> None:
        size = A.shape[0]
        super().__init__(size, size, "tuned", threads)
        self._team, work = team(threads), A.nnz + 2 * lower.nnz
        self._parts = self._team.size_for_steps(work)
        self._product_threads = self._team.size_for(work)
        moved, bounds, parts = split_tree(lower, A[order][:, order], self._parts)
        self._order = order[moved]
        self._lower = sparse.csc_array(lower[moved][:, moved])
        end = bounds[-1]
        matrix = sparse.csr_array(A[self._order][:, self._order])
        matrix.sort_indices()
        matrix.resize(end, end)
        self._stored = to_slices(matrix), _panels(self._lower, bounds, parts)
        self._scratch = aligned_rows(2, end + self._parts * (end - bounds[-2]))

    def product(self, x: Floats, out: Floats) -> Floats:
        self._scratch[0, : self.rows] = x
        self._team.run(self._product_threads, triangular.multiply, *self._stored, self._scratch)
        return self._scratch[1, : self.rows]

    def _steps(
        self, vectors: Floats, slots: Indices, state: Recurrence, tridiagonal: Floats
    ) -> tuple[int, float]:
        arguments = *self._stored, self._scratch, vectors, slots, tuple(state), tridiagonal
        return self._team.run(self._parts, triangular.steps, *arguments), math.nan

    def right_hand_side(self, b: Floats) -> Floats:
        return spsolve_triangular(self._lower, b[self._order], lower=True)

    def _to_caller(self, x: Floats) -> Floats:
        self.product(x, x)  # The first half of this product leaves L⁻ᵀx in the scratch.
        z = np.empty(self.rows)
        z[self._order] = self._scratch[0, : self.rows]
        return z


def _panels(lower: Matrix, bounds: Indices, parts: Indices) -> triangular.Panels:
    """Return L in the form that `kernels.triangular` describes."""
    top, end = int(bounds[-2]), int(bounds[-1])
    entries, count = sparse.coo_array(lower), end // WIDTH
    rows, (panels, lanes) = entries.row.astype(np.int64), np.divmod(entries.col.astype(np.int64), WIDTH)
    inside = rows // WIDTH == panels
    blocks = np.tile(np.eye(WIDTH), (count, 1, 1))
    blocks[panels[inside], rows[inside] % WIDTH, lanes[inside]] = entries.data[inside]
    inverses = np.tril(np.linalg.inv(blocks))

    keys, key_of = np.unique(panels[~inside] * end + rows[~inside], return_inverse=True)
    key_panels, key_rows = np.divmod(keys, end)
    part = np.searchsorted(bounds[parts], key_panels * WIDTH, side="right") - 1
    key_rows += np.where((key_rows >= top) & (key_panels * WIDTH < top), (part + 1) * (end - top), 0)
    lengths = np.bincount(key_panels, minlength=count)
    starts = np.concatenate([[0], np.cumsum(lengths + lengths % 2)])
    places = np.arange(len(keys)) + (starts[:-1] - (np.cumsum(lengths) - lengths))[key_panels]
    # A padding entry has zero values and points at a row of its own panel.
    stored_rows = np.repeat(np.arange(count) * WIDTH, np.diff(starts)).astype(np.uint32)
    stored_rows[places] = key_rows
    values = aligned_rows(1, WIDTH * int(starts[-1]))[0]
    values[places[key_of] * WIDTH + lanes[~inside]] = entries.data[~inside]
    both = aligned_rows(1, 2 * WIDTH * WIDTH * count)[0]
    both[:] = np.stack([inverses.transpose(0, 2, 1), inverses], axis=1).ravel()
    return bounds, starts.astype(np.int64), stored_rows, values, both, parts


def split_tree(lower: Matrix, A: Matrix, count: int) -> tuple[Indices, Indices, Indices]:
    """Return an order that keeps L triangular, its segments' bounds, and each part's first segment."""
    size = lower.shape[0]
    children: list[list[int]] = [[] for _ in range(size + 1)]
    work = [*(np.diff(lower.indptr) + np.diff(A.indptr)).tolist(), 0]
    for node, parent in enumerate(_elimination_tree(abs(lower) + abs(A))):
        children[parent].append(node)
        work[parent] += work[node]
    segments: list[list[int]] = []
    parts = [0]
    for roots in _balanced_subtrees(children, work, count):
        segments += _segments(children, work, roots)
        parts.append(len(segments))
    below = np.array([node for nodes in segments for node in nodes], dtype=np.int64)
    top = math.ceil((size - len(below)) / triangular.WIDTH) * triangular.WIDTH
    bounds = np.cumsum([0, *map(len, segments), top], dtype=np.int64)
    return (
        np.concatenate([below, np.setdiff1d(np.arange(size), below)]),
        bounds,
        np.array(parts, dtype=np.int64),
    )


def _segments(children: list[list[int]], work: list[int], roots: list[int]) -> list[list[int]]:
    """Return a part's cells and its rest, each cut to whole slices.

    What is cut off has no ancestors left there.
    """
    cells: list[list[int]] = [[]]
    rest: list[int] = []
    waiting, filled = sorted(roots, reverse=True), 0
    while waiting:
        node = waiting.pop()
        if work[node] > _CELL_WORK:
            rest.append(node)
            waiting += reversed(children[node])
            continue
        if filled + work[node] > _CELL_WORK:
            cells.append([])
            filled = 0
        cells[-1] += _postorder(children, node)
        filled += work[node]
    for cell in cells:
        rest += [cell.pop() for _ in range(len(cell) % LANES)]
    return [*cells, sorted(rest)[: len(rest) // LANES * LANES]]


def _elimination_tree(pattern: Matrix) -> list[int]:
    """Return each node's parent, or N for a root. Coupled unknowns are always ancestor and descendant."""
    size, rows = pattern.shape[0], sparse.csr_array(pattern)
    parents, ancestors = np.full(size, size), np.full(size, size)
    triangular.elimination_tree(
        rows.indptr.astype(np.int64), rows.indices.astype(np.int64), parents, ancestors
    )
    return parents.tolist()


def _balanced_subtrees(children: list[list[int]], work: list[int], parts: int) -> list[list[int]]:
    """Split the heaviest subtree until the subtrees can be dealt out evenly."""
    heap = [(-work[root], root) for root in children[-1]]
    heapq.heapify(heap)
    for split in range(_MOST_SPLITS):
        heaviest = children[heap[0][1]]
        if split == 0 or len(heaviest) != 1:  # Going down a separator changes little.
            loads, dealt = _deal(heap, parts)
            if (
                max(loads) * parts <= _IMBALANCE * sum(loads)
                or not heaviest
                or len(heap) > _MOST_SUBTREES_PER_PART * parts
            ):
                return dealt
        heapq.heappop(heap)
        for child in heaviest:
            heapq.heappush(heap, (-work[child], child))
    return _deal(heap, parts)[1]


def _deal(heap: list[tuple[int, int]], parts: int) -> tuple[list[int], list[list[int]]]:
    loads = [0] * parts
    dealt: list[list[int]] = [[] for _ in range(parts)]
    for negative_work, root in sorted(heap):
        lightest = loads.index(min(loads))
        loads[lightest] -= negative_work
        dealt[lightest].append(root)
    return loads, dealt


def _postorder(children: list[list[int]], root: int) -> list[int]:
    nodes, waiting = [], [root]
    while waiting:
        nodes.append(waiting.pop())
        waiting += children[nodes[-1]]
    return nodes[::-1]
