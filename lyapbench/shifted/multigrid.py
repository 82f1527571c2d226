"""An algebraic multigrid cycle for A + pE. The grids come from A alone, so a new shift is cheap."""

from dataclasses import dataclass, field
from typing import Any

import numpy as np
from scipy import sparse
from scipy.linalg.lapack import dpotrf, dpotri

from lyapbench.arrays import Floats, Indices, Matrix
from lyapbench.equation.pencil_form import PencilForm
from lyapbench.operators.conjugate_gradients import NegativeCurvature, Preconditioner
from lyapbench.operators.plain.pencil import BlockMatrix, Pencil
from lyapbench.shifted.aggregation import prolongation

# Coarsening ends at a grid with at most this many unknowns, whose matrix is inverted for each shift. If it
# has to end at a larger grid, that gets a Jacobi step instead.
_COARSEST = 100
_MOST_GRIDS = 20
# The smoother divides this by a row's sum of magnitudes. Below 2, it converges for every definite matrix.
_RELAXATION = 1.7


@dataclass
class _Grid:
    """One level of the multigrid hierarchy."""

    pencil: Pencil
    stiffness_sums: Floats  # These are the sums of the magnitudes in each row of A.
    mass_sums: Floats  # These are the same sums for E.
    restriction: Any = None  # This matrix leads to the next coarser grid.
    prolongation: Any = None  # This matrix leads back from there.
    matrix: Any = None  # This is A + pE for the current shift, or its inverse on the last grid.
    # A Jacobi step multiplies the residual by these weights.
    scale: Floats = field(default_factory=lambda: np.zeros(0))
    # These blocks are the compiled cycle's work space.
    blocks: list[Floats] = field(default_factory=list)


class Multigrid(Preconditioner):
    """A V-cycle with one Jacobi step before and one after each coarse correction. Coarse grids lump E."""

    products = 3  # A conjugate-gradient step with this cycle counts as so many matvecs for each column.

    def __init__(self, form: PencilForm) -> None:
        pencil, E = form.pencil, form.equation.E
        A = _reordered(sparse.csr_array(form.equation.entries), pencil)
        ones = np.ones(pencil.rows)
        masses, mass_sums = (ones, ones) if E is None else (np.maximum(E @ ones, E.diagonal()), abs(E) @ ones)
        self._grids = [_Grid(pencil, _magnitude_sums(A, pencil), pencil.from_given(mass_sums))]
        masses = pencil.from_given(masses)[: pencil.rows]
        self.nonzeros = 3 * max(A.nnz, 0 if E is None else E.nnz)  # A step multiplies by this many nonzeros.
        while len(self._grids) < _MOST_GRIDS and (len(self._grids) == 1 or A.shape[0] > _COARSEST):
            if (P := prolongation(A, pencil)) is None:
                break
            R, grid = sparse.csr_array(P.T), self._grids[-1]
            grid.prolongation, grid.restriction = pencil.transfer(P), pencil.transfer(R)
            A = pencil.sparse_product(R, pencil.sparse_product(A, P))
            masses = R @ (masses * (P @ np.ones(P.shape[1])))
            if not A.diagonal().min() > 0:
                A = A + sparse.diags_array(_rounding_guard(A, R @ grid.stiffness_sums[: P.shape[0]]))
            pencil = pencil.coarser(A, sparse.diags_array(masses, format="csr"))
            self._grids.append(_Grid(pencil, _magnitude_sums(A, pencil), pencil.from_given(masses)))
            self.nonzeros += 2 * (P.nnz + A.nnz)
        self._coarsest = (A.toarray(), masses) if A.shape[0] <= _COARSEST else None
        self._table: Indices | None = None

    def shift_to(self, shift: float, matrix: BlockMatrix) -> "Multigrid":
        """Return the preconditioner for this shift. `matrix` is A + shift·E on the finest grid."""
        for index, grid in enumerate(self._grids):
            grid.scale = _RELAXATION / (grid.stiffness_sums + shift * grid.mass_sums)
            if index < len(self._grids) - 1:
                grid.matrix = grid.pencil.shifted(shift) if index else matrix
        self.scale, last = self._grids[0].scale, self._grids[-1]
        if self._coarsest is None:
            last.matrix = last.pencil.transfer(
                sparse.diags_array(last.scale[: last.pencil.rows], format="csr")
            )
        else:
            A, masses = self._coarsest
            last.matrix = last.pencil.dense(_inverse(A + np.diag(shift * masses)))
        self._table = None
        return self

    def apply(self, residual: Floats, level: int = 0) -> Floats:
        """Return one V-cycle for the block `residual`, from the grid `level` down. The finest grid is 0."""
        grid = self._grids[level]
        if level == len(self._grids) - 1:
            return grid.matrix.product(residual) if level else super().apply(residual)
        x = grid.scale[:, None] * residual
        x += grid.prolongation.product(
            self.apply(grid.restriction.product(residual - grid.matrix.product(x)), level + 1)
        )
        x += grid.scale[:, None] * (residual - grid.matrix.product(x))
        return x

    def levels(self, width: int) -> Indices:
        """Return the addresses of each grid's arrays for the compiled cycle, on blocks of this `width`."""
        from lyapbench.kernels import conjugate_gradients as kernel

        if self._table is None or self._grids[0].blocks[0].shape[1] != width:
            self._table = np.zeros((len(self._grids), kernel.LEVEL_ENTRIES), dtype=np.int64)
            for index, (row, grid) in enumerate(zip(self._table, self._grids, strict=True)):
                kinds = [kernel.GUESS, kernel.LOAD, kernel.RESULT][: 3 if index else 1]
                if not grid.blocks or grid.blocks[0].shape[1] != width:
                    grid.blocks = [grid.pencil.block(width) for _ in kinds]
                row[kinds], row[kernel.SCALE] = (
                    [block.ctypes.data for block in grid.blocks],
                    grid.scale.ctypes.data,
                )
                matrices = grid.matrix, grid.restriction, grid.prolongation
                row[: kernel.SCALE] = np.ravel(
                    [matrix.addresses if matrix else (0,) * 4 for matrix in matrices]
                )
        return self._table


def _reordered(A: Matrix, pencil: Pencil) -> Matrix:
    """Return A with its rows and columns in the pencil's order."""
    if pencil.order is None or pencil.places is None:
        return A
    rows = A[pencil.order]
    return sparse.csr_array(
        (rows.data, pencil.places.astype(rows.indices.dtype)[rows.indices], rows.indptr), shape=A.shape
    )


def _magnitude_sums(A: Matrix, pencil: Pencil) -> Floats:
    """Return Σⱼ|aᵢⱼ| for each row i, padded with ones to the length of the pencil's vectors."""
    sums = np.ones(pencil.length)
    sums[: pencil.rows] = np.add.reduceat(np.abs(A.data), A.indptr[:-1])
    return sums


def _rounding_guard(A: Matrix, magnitudes: Floats) -> Floats:
    """Return what to add to a coarse A's diagonal that has cancelled to rounding, to make it positive.

    That happens on a floating body without a load. `magnitudes` are the sizes of the terms that cancelled.
    """
    guard = 64 * np.finfo(float).eps * magnitudes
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
