"""A and E as PETSc matrices, applied to blocks whose columns PETSc reads in place."""

from collections.abc import Callable
from functools import cached_property
from typing import Any

import numpy as np
from scipy import sparse

from lyapbench.arrays import Floats, Matrix
from lyapbench.machine.ranks import Ranks
from lyapbench.operators.entries import is_diagonal
from lyapbench.operators.plain.pencil import BlockMatrix, Pencil


class PetscMatrix(BlockMatrix):
    """`multiply` is that of `mat`, or anything else from one of its vectors to another. Collective."""

    def __init__(self, mat: Any, multiply: Callable[[Any, Any], None] | None = None) -> None:
        self.mat, self._multiply, self._vectors = mat, multiply or mat.mult, mat.createVecs()

    def product(self, x: Floats) -> Floats:
        x, images = np.require(x, float, ["F", "W"]), np.empty(x.shape, order="F")
        for columns in zip(x.T, images.T, strict=True):
            for vector, column in zip(self._vectors, columns, strict=True):
                vector.placeArray(column)
            try:
                self._multiply(*self._vectors)
            finally:
                for vector in self._vectors:
                    vector.resetArray()
        return images


class PetscPencil(Pencil):
    """A pencil of PETSc's matrices, built from this rank's rows. Every method is collective."""

    def __init__(self, petsc: Any, A: Matrix, E: Matrix | None, threads: int, ranks: Ranks) -> None:
        super().__init__(None, None, A.shape[0], threads, ranks)
        self.petsc, self.comm = petsc, getattr(ranks, "comm", petsc.COMM_SELF)
        self.free_unused()
        first = sum(ranks.gather(self.rows)[: ranks.rank])
        self._entries: tuple[Matrix, Matrix] = sparse.csr_array(A), E
        self.A: PetscMatrix = PetscMatrix(self._mat(self._entries[0]))
        self._masses: Floats | None = None
        if E is None or all(ranks.gather(is_diagonal(E, first))):
            self._masses = masses = np.ones(self.rows) if E is None else E.diagonal(first)
            self.E = BlockMatrix(lambda x: masses[:, None] * x)
        else:
            self.E = self._full_mass = PetscMatrix(self._mat(E))

    def shifted(self, shift: float) -> PetscMatrix:
        if self._masses is not None:
            self.set_diagonal(self._shifted.mat, self.A.mat.getDiagonal().array_r + shift * self._masses)
        else:
            (A, E), same = self._on_one_pattern, self.petsc.Mat.Structure.SAME_NONZERO_PATTERN
            A.copy(self._shifted.mat, same).axpy(shift, E, same)
        return self._shifted

    def release(self) -> None:
        for name in "_shifted", "_on_one_pattern":
            vars(self).pop(name, None)
        self.free_unused()

    def free_unused(self) -> None:
        """petsc4py frees a parallel object only when all ranks agree that it has been dropped."""
        self.petsc.garbage_cleanup(self.comm)

    def set_diagonal(self, mat: Any, diagonal: Floats) -> None:
        vector = mat.createVecLeft()
        vector.setArray(diagonal)
        mat.setDiagonal(vector)
        vector.destroy()

    def block(self, columns: int) -> Floats:
        return np.zeros((self.length, columns), order="F")

    def dots(self, x: Floats, y: Floats, weights: Floats | None = None) -> Floats:
        return self.ranks.sum(np.vecdot(x.T if weights is None else x.T * weights, y.T))

    @cached_property
    def _shifted(self) -> PetscMatrix:
        return PetscMatrix((self._on_one_pattern[0] if self._masses is None else self.A.mat).copy())

    @cached_property
    def _on_one_pattern(self) -> list[Any]:
        """A and a full E, so that a shift only adds their values."""
        entries, mats = self._entries, (self.A.mat, self._full_mass.mat)
        joint = entries[0] + 1j * entries[1]
        joint.sort_indices()
        parts = (
            sparse.csr_array((values, joint.indices, joint.indptr), joint.shape)
            for values in (joint.data.real, joint.data.imag)
        )
        return [
            mat if all(self.ranks.gather(_same_pattern(given, part))) else self._mat(part)
            for mat, given, part in zip(mats, entries, parts, strict=True)
        ]

    def _mat(self, rows: Matrix) -> Any:
        starts, columns = (np.asarray(part, self.petsc.IntType) for part in (rows.indptr, rows.indices))
        arrays = starts, columns, np.ascontiguousarray(rows.data)
        mat = self.petsc.Mat().createAIJ((rows.shape, rows.shape), csr=arrays, comm=self.comm)
        mat.setOption(self.petsc.Mat.Option.SPD, True)
        mat.setOption(self.petsc.Mat.Option.NO_OFF_PROC_ENTRIES, True)
        return mat


def _same_pattern(first: Matrix, second: Matrix) -> bool:
    return np.array_equal(first.indptr, second.indptr) and np.array_equal(first.indices, second.indices)
