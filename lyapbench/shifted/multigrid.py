"""Smoothed-aggregation multigrid for A + pE. The grids come from A alone, so a new shift is cheap.

A preconditioner needs only a few digits, so the compiled cycle runs in single precision, which halves the
bytes that it moves. Its rounding is rough, and adds about κ·ε² of the energy of a smooth vector. So it runs
in double precision if the grids show A to be nearly singular, or if A's rows differ too much in size.
"""

from collections.abc import Callable
from dataclasses import dataclass, field
from itertools import pairwise
from typing import Any

import numpy as np
from scipy import sparse
from scipy.linalg.lapack import dpotrf, dpotri

from lyapbench.arrays import EPSILON, Floats, Indices, Matrix
from lyapbench.equation.pencil_form import PencilForm
from lyapbench.operators.conjugate_gradients import NegativeCurvature, Preconditioner
from lyapbench.operators.plain.pencil import BlockMatrix, Pencil

# Coarsening ends at a grid with at most this many unknowns, whose matrix is inverted for each shift. If it
# has to end at a larger grid, that gets a Jacobi step instead.
_COARSEST = 100
_MOST_GRIDS = 20
# The smoother divides this by a row's sum of magnitudes. Below 2, it converges for every definite matrix.
_RELAXATION = 1.7
# Single precision serves up to this scaled condition number, and up to this ratio of A's rows.
_SINGLE_CONDITION, _SINGLE_RANGE = 1e11, 1e12
_HEAVIEST = 1e25  # If pE is this many times A's largest row, it could overflow, and the diagonal serves.
_FLUSH = 1e-6  # Adding and subtracting this clears what is below 1e-22 in a load of size one.

# A coupling is strong from this share of its row's strongest. The weak corners of stretched bilinear cells
# reach 0.35 at a boundary.
_STRONG = 0.45
_DAMPING = 2 / 3  # This is 4/3 over the spectral radius of diag(A)⁻¹A, which is taken to be 2.


@dataclass
class _Grid:
    """One level of the multigrid hierarchy. The cycle divides all its matrices by the same unit."""

    stiffness: Any  # This is A in CSR form, until the grid is laid out for the cycle.
    sums: Floats  # These are the sums of the magnitudes in each row of A.
    masses: Floats  # These are the same sums for E, which is diagonal on a coarse grid.
    restriction: Any = None  # This matrix leads to the next coarser grid.
    prolongation: Any = None  # This matrix leads back from there.
    shifted: Callable[[Floats], BlockMatrix] | None = None  # This adds a diagonal to a coarse grid's A.
    matrix: Any = None  # This is A + pE for the current shift.
    # A Jacobi step multiplies the residual by these weights.
    scale: Floats = field(default_factory=lambda: np.zeros(0))
    # Each row of this array is a block of the compiled cycle's work space.
    blocks: Floats = field(default_factory=lambda: np.zeros((0, 0)))


class Multigrid(Preconditioner):
    """A V-cycle with one Jacobi step before and one after each coarse correction. Coarse grids lump E."""

    products = 3  # A conjugate-gradient step with this cycle counts as so many matvecs for each column.

    def __init__(self, form: PencilForm) -> None:
        self._pencil = pencil = form.pencil
        self._grids, condition = _coarsened(form)
        (finest, *coarse), last = self._grids, self._grids[-1]
        is_mild = condition < _SINGLE_CONDITION and finest.sums.max() < _SINGLE_RANGE * finest.sums.min()
        self.precision = precision = np.float32 if pencil.is_compiled and is_mild else np.float64
        self._unit = unit = 1.0 if precision is np.float64 else float(finest.sums.max())
        # A step multiplies by this many nonzeros.
        self.nonzeros = 3 * form.nonzeros + 2 * sum(
            fine.prolongation.nnz + grid.stiffness.nnz for fine, grid in pairwise(self._grids)
        )
        self._coarsest = last.stiffness.toarray() / unit if coarse and len(last.sums) <= _COARSEST else None
        for grid in self._grids:
            if grid is not last:
                grid.shifted = (
                    None if grid is finest else pencil.grid_matrix(grid.stiffness / unit, precision)
                )
                grid.restriction = pencil.transfer(grid.restriction, precision)
                grid.prolongation = pencil.transfer(grid.prolongation, precision)
            grid.stiffness, grid.sums = None, grid.sums / unit
            grid.scale = np.zeros(pencil.padded(len(grid.sums)), precision)
        self.scale, self._inverse = np.zeros(pencil.length), np.zeros((0, 0))
        self._mass_size = float(max(grid.masses.max() for grid in self._grids))
        self._table: Indices | None = None
        self._borrowed: tuple[Any, ...] = ()

    def shift_to(self, shift: float, matrix: Any) -> Preconditioner:
        """Return the preconditioner for this shift. `matrix` is A + shift·E on the finest grid."""
        (finest, *coarse), is_single = self._grids, self.precision is not np.float64
        shift, rows = shift / self._unit, len(finest.sums)
        scale = _RELAXATION / (finest.sums + shift * finest.masses)
        np.divide(scale, self._unit, out=self.scale[:rows])
        if not coarse or (is_single and shift * self._mass_size > _HEAVIEST):
            return Preconditioner(self.scale)
        finest.scale[:rows] = scale
        finest.matrix = matrix.in_single_precision(self._unit, finest.matrix) if is_single else matrix
        for grid in coarse:
            added = shift * grid.masses
            grid.scale[: len(added)] = _RELAXATION / (grid.sums + added)
            if grid.shifted is not None:
                grid.matrix = grid.shifted(added)
            elif self._coarsest is not None:
                self._inverse = np.zeros((len(added), len(grid.scale)))
                self._inverse[:, : len(added)] = _inverse(self._coarsest + np.diag(added))
        self._table = None
        return self

    def apply(self, residual: Floats, level: int = 0) -> Floats:
        """Return one V-cycle for the block `residual`, from the grid `level` down. The finest grid is 0."""
        grid = self._grids[level]
        if grid.matrix is None:
            return grid.scale[:, None] * residual if self._coarsest is None else self._inverse @ residual
        x = grid.scale[:, None] * residual
        x += grid.prolongation.product(
            self.apply(grid.restriction.product(residual - grid.matrix.product(x)), level + 1)
        )
        x += grid.scale[:, None] * (residual - grid.matrix.product(x))
        return x

    def cycle(self, image: Floats) -> tuple[Any, ...]:
        """Return the `Cycle` of the compiled steps. It borrows the block `image`, which is idle meanwhile."""
        if self._table is None or self._borrowed != (image.ctypes.data, image.shape):
            self._table = np.array([self._addresses(grid, image) for grid in self._grids], dtype=np.int64)
            self._borrowed = image.ctypes.data, image.shape
        return self._table, self.precision(1), self._unit, 0.0 if self.precision is np.float64 else _FLUSH

    def _addresses(self, grid: _Grid, image: Floats) -> list[int]:
        """Return the grid's row in the table of the compiled cycle, for blocks as wide as `image`."""
        from lyapbench.operators.workspaces.tuned import aligned_rows

        size = len(grid.scale) * image.shape[1]
        borrowed: list[Floats] = []
        if grid is self._grids[0]:
            borrowed += list(image.reshape(-1).view(self.precision).reshape(-1, size))
        if grid.blocks.shape[1] != size:
            grid.blocks = np.zeros((0, 0))
            grid.blocks = aligned_rows(3 - len(borrowed), size, self.precision)[:, :size]
        scale, guess, load, result = (array.ctypes.data for array in (grid.scale, *grid.blocks, *borrowed))
        if grid.matrix is not None:
            matrices = grid.matrix.addresses + grid.restriction.addresses + grid.prolongation.addresses
            return [*matrices, scale, load, guess, result]
        inverse = *self._inverse.shape, self._inverse.ctypes.data
        return [*inverse, *[0] * 9, scale, load, guess, guess if self._coarsest is None else result]


def _coarsened(form: PencilForm) -> tuple[list[_Grid], float]:
    """Return the grids with their matrices in CSR form, and an estimate of A's scaled condition number."""
    pencil, E = form.pencil, form.equation.E
    A = _reordered(sparse.csr_array(form.equation.entries), pencil)
    ones = np.ones(pencil.rows)
    given = (ones, ones) if E is None else (np.maximum(E @ ones, E.diagonal()), abs(E) @ ones)
    masses, mass_sums = (pencil.from_given(values)[: pencil.rows] for values in given)
    grids = [_Grid(A, _magnitude_sums(A), mass_sums)]
    # `sizes` holds the finest grid's sums of magnitudes, lumped as E is.
    sizes, diagonal, condition = grids[0].sums, form.stiffness_diagonal[: pencil.rows], 1.0
    while len(grids) < _MOST_GRIDS and (len(grids) == 1 or A.shape[0] > _COARSEST):
        if (P := prolongation(A, diagonal)) is None:
            break
        R, grid = sparse.csr_array(P.T), grids[-1]
        grid.prolongation, grid.restriction = P, R
        A, shares = R @ (A @ P), P @ np.ones(P.shape[1])
        masses, sizes, diagonal = R @ (masses * shares), R @ (sizes * shares), A.diagonal()
        if not diagonal.min() > 0:
            A = A + sparse.diags_array(_rounding_guard(A, R @ grid.sums))
            diagonal = A.diagonal()
        grids.append(_Grid(A, _magnitude_sums(A), masses))
        condition = max(condition, (sizes / diagonal).max())
    if len(grids) > 1 and A.shape[0] <= _COARSEST:
        weights = sizes**-0.5
        slowest = np.linalg.eigvalsh(A.toarray() * weights * weights[:, None])[0]
        condition = max(condition, 1 / slowest) if slowest > 0 else np.inf
    return grids, condition


def _reordered(A: Matrix, pencil: Pencil) -> Matrix:
    """Return A with its rows and columns in the pencil's order."""
    if pencil.order is None or pencil.places is None:
        return A
    rows = A[pencil.order]
    return sparse.csr_array(
        (rows.data, pencil.places.astype(rows.indices.dtype)[rows.indices], rows.indptr), shape=A.shape
    )


def _magnitude_sums(A: Matrix) -> Floats:
    """Return Σⱼ|aᵢⱼ| for each row i."""
    return np.add.reduceat(np.abs(A.data), A.indptr[:-1])


def _rounding_guard(A: Matrix, magnitudes: Floats) -> Floats:
    """Return what to add to a coarse A's diagonal that has cancelled to rounding, to make it positive.

    That happens on a floating body without a load. `magnitudes` are the sizes of the terms that cancelled.
    """
    guard = 64 * EPSILON * magnitudes
    if np.any(A.diagonal() + guard <= 0):
        raise NegativeCurvature
    return guard


def _inverse(matrix: Floats) -> Floats:
    """Return the inverse of a dense matrix, or raise NegativeCurvature if it is not positive definite."""
    factor, failed = dpotrf(matrix, lower=True)
    if failed:
        raise NegativeCurvature
    lower = dpotri(factor, lower=True)[0]
    return lower + np.tril(lower, -1).T


def prolongation(A: Matrix, diagonal: Floats) -> Matrix | None:
    """Return the prolongation from A's aggregates, or None if no unknowns are strongly coupled.

    An aggregate is a group of strongly coupled unknowns, which becomes one unknown of the coarser grid.
    `diagonal` is A's.
    """
    strong = _strong_couplings(A, diagonal)
    if not strong.nnz:
        return None
    aggregates = _aggregates(strong)
    # The aggregates are smoothed by a Jacobi step on the strong couplings alone, so that the coarse matrix of
    # a stretched mesh stays sparse.
    ones = np.ones(A.shape[0])
    pulls = strong @ ones
    filtered = pulls + np.maximum(A @ ones, 0)
    strong.data *= np.repeat(_DAMPING / np.where(pulls > 0, filtered, 1), np.diff(strong.indptr))
    return strong @ aggregates + (1 - _DAMPING) * aggregates


def _aggregates(strong: Matrix) -> Matrix:
    """Return a column of ones for each aggregate. An unknown without strong couplings is in none."""
    try:
        from pyamg.aggregation import standard_aggregation
    except ImportError:  # PyAMG has no wheel for ARM Linux.
        return _independent_set_aggregates(strong)
    return sparse.csr_array(standard_aggregation(sparse.csr_matrix(strong))[0], dtype=float)


def _independent_set_aggregates(strong: Matrix) -> Matrix:
    """Gather the unknowns around roots at least three couplings apart, which Luby's rounds find."""
    size = strong.shape[0]
    graph = sparse.csr_array(abs(strong) + abs(strong.T) + sparse.eye_array(size))

    def largest_near(values: Any) -> Any:
        """Return the largest of the `values` at each unknown and its neighbours."""
        return np.maximum.reduceat(values[graph.indices], graph.indptr[:-1])

    priorities = (np.random.default_rng(0).permutation(size) + 1) * (np.diff(graph.indptr) > 1)
    roots = np.zeros(size, dtype=bool)
    while priorities.any():
        roots |= (priorities > 0) & (largest_near(largest_near(priorities)) == priorities)
        priorities[largest_near(largest_near(roots))] = 0
    labels = np.cumsum(roots) * roots
    for _ in range(2):
        labels = np.where(labels, labels, largest_near(labels))
    members = np.flatnonzero(labels)
    return sparse.csr_array(
        (np.ones(len(members)), (members, labels[members] - 1)), shape=(size, roots.sum())
    )


def _strong_couplings(A: Matrix, diagonal: Floats) -> Matrix:
    """Return −aᵢⱼ wherever −aᵢⱼ/√(aᵢᵢaⱼⱼ) comes near the strongest of row i or of row j."""
    scale, counts = diagonal**-0.5, np.diff(A.indptr)
    couplings = A.data * np.repeat(-scale, counts)
    couplings *= scale[A.indices]
    least = _STRONG * np.maximum(np.maximum.reduceat(couplings, A.indptr[:-1]), EPSILON)
    places = np.flatnonzero((couplings >= np.repeat(least, counts)) | (couplings >= least[A.indices]))
    del couplings
    starts = np.searchsorted(places, A.indptr).astype(np.int32)
    return sparse.csr_array((-A.data[places], A.indices[places].astype(np.int32), starts), shape=A.shape)
