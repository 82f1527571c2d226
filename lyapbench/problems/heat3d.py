"""Linear finite elements for heat conduction in the unit cube, as docs/problems.md defines them.

All cells are cut alike, so each matrix has a few bands, and one slice of a band takes the same entry of
every cell. No list of elements is formed.
"""

import itertools
from collections import defaultdict

import numpy as np
from scipy import sparse

from lyapbench.arrays import Floats, Indices

COLUMNS = 4
PEAK_VECTORS = 50  # of memory, while the matrices are built
_CORE_CONDUCTIVITY = 30.0
# A tetrahedron is a path along the three axes. Its stiffness is h/6 times the Laplacian of that path.
_PATH_LAPLACIAN = np.array([[1, -1, 0, 0], [-1, 2, -1, 0], [0, -1, 2, -1], [0, 0, -1, 1]])


def heat3d(n: int) -> tuple[sparse.csr_array, sparse.csr_array, Floats]:
    """A, E and B on n³ cells. Node (i, j, k) lies at (i, j, k)/n, and k runs fastest."""
    return _conduction(n), _mass(n), _fluxes(n)


def _conduction(n: int) -> sparse.csr_array:
    A = _Bands(n)
    for corners in _simplices(3):
        # Centroids in units of h/4, so that a tie with the core's boundary is not left to rounding.
        x, y, z = np.ix_(*(abs(4 * np.arange(n) + offset - 2 * n) < n for offset in corners.sum(axis=0)))
        conductivity = np.ones((n, n, n))
        conductivity[x, y, z] = _CORE_CONDUCTIVITY
        A.add(corners, _PATH_LAPLACIAN / (6 * n), conductivity)
    for corners in _simplices(2):
        A.add(corners, (1 + np.eye(3)) / (24 * n**2), np.ones((n, n, 1)))
    return A.matrix()


def _mass(n: int) -> sparse.csr_array:
    E = _Bands(n)
    for corners in _simplices(3):
        E.add(corners, (1 + np.eye(4)) / (120 * n**3), np.ones((n, n, n)))
    return E.matrix()


def _fluxes(n: int) -> Floats:
    B = np.zeros((n + 1, n + 1, n + 1, COLUMNS))
    for corners in _simplices(2):
        far_x, far_y = (2 * (3 * np.arange(n) + offset) > 3 * n for offset in corners.sum(axis=0)[:2])
        quadrant = np.add.outer(2 * far_x, far_y)
        for i, j, _ in corners:
            B[i : i + n, j : j + n, n] += np.eye(COLUMNS)[quadrant] / (6 * n**2)
    return B.reshape(-1, COLUMNS)


def _simplices(axes: int) -> list[Indices]:
    """Return the corners of the simplices around the diagonal of a cell (3 axes) or of a face (2)."""
    steps = np.eye(3, dtype=int)
    return [
        np.cumsum([(0, 0, 0), *steps[list(order)]], axis=0) for order in itertools.permutations(range(axes))
    ]


class _Bands:
    """A symmetric matrix on the nodes: for each offset ≥ 0, the entries (node, node + offset)."""

    def __init__(self, n: int) -> None:
        self._side = n + 1
        self._bands: dict[int, Floats] = defaultdict(lambda: np.zeros((n + 1,) * 3))

    def add(self, corners: Indices, element: Floats, weights: Floats) -> None:
        """Adds the element matrix, times its weight, in each cell."""
        numbers = corners @ [self._side**2, self._side, 1]
        for a, b in zip(*np.nonzero(np.triu(element)), strict=True):
            nodes = tuple(map(slice, corners[a], corners[a] + weights.shape))
            self._bands[int(numbers[b] - numbers[a])][nodes] += element[a, b] * weights

    def matrix(self) -> sparse.csr_array:
        N = self._side**3
        offsets = sorted({sign * offset for offset in self._bands for sign in (-1, 1)})
        diagonals = [self._bands[abs(offset)].ravel()[: N - abs(offset)] for offset in offsets]
        banded = sparse.diags_array(diagonals, offsets=offsets)
        del diagonals
        self._bands.clear()
        matrix = banded.tocsr()
        matrix.eliminate_zeros()
        return matrix
