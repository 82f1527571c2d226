"""Cuts the elimination tree of a pencil into the parts and cells that `kernels.triangular` describes."""

import heapq
import math

import numpy as np
from scipy import sparse

from lyapbench.arrays import Indices, Matrix
from lyapbench.kernels import triangular
from lyapbench.kernels.simd import LANES

# The heaviest part may weigh this many times the mean. Each further split adds to the serial top.
_IMBALANCE = 1.03
_MOST_SPLITS = 20_000  # A tree that is one long chain never balances, so the splits are capped.
_MOST_SUBTREES_PER_PART = 8  # More subtrees would balance better, but only by moving work into the top.
_CELL_WORK = 20_000  # This many entries of L and A stay in the second-level cache.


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
