"""The equation with A and E side by side, for the solvers and the grader that never factorise E."""

from functools import cached_property
from typing import Any

import numpy as np
from scipy import sparse

from lyapbench import defaults
from lyapbench.arrays import Floats, Matrix, frobenius_norm
from lyapbench.equation.equation import Equation
from lyapbench.equation.mass import Mass
from lyapbench.equation.split_matrix import SplitMatrix
from lyapbench.errors import InputError
from lyapbench.operators.base import Operator
from lyapbench.operators.build import product_operator
from lyapbench.operators.distributed.petsc_pencil import PetscPencil
from lyapbench.operators.distributed.petsc_runtime import petsc_on
from lyapbench.operators.factorisation.fill import Fill, band_fill, estimated_fill
from lyapbench.operators.laplacian import Laplacian
from lyapbench.operators.plain.pencil import BLOCK, BlockMatrix, Pencil

_WORKING_BLOCKS = 8  # A solver or the grader holds this many blocks, with its conjugate gradients.
_PROBES = 16  # So many random vectors give a row's norm within about 20%.
_EVEN_SPREAD = 6  # Probed norms that differ by less than this factor are taken to differ by chance.


class PencilForm:
    """Everything here is in the pencil's order. Every method is collective.

    With `in_place`, that is the equation's own order, and nothing is copied or compiled.
    Dense work takes `batch` vectors at a time, and `spare_vectors` of maxmem are left beside its blocks.
    """

    def __init__(
        self, equation: Equation, in_place: bool = False, batch: int = BLOCK, maxmem: int = defaults.MAXMEM
    ) -> None:
        self.equation, self.batch = equation, batch
        self.spare_vectors = maxmem - _WORKING_BLOCKS * batch - 3 * equation.columns
        self.pencil = _pencil(equation, in_place)
        masses = self._diagonal(equation.E, self.pencil.E, "E")
        self.mass = Mass(equation, self.pencil, masses, lambda: self.stiffness_diagonal)
        if self.mass.cancels:
            self.pencil.E = SplitMatrix(self.pencil, equation.E)

    @cached_property
    def loads(self) -> Floats:
        return self.pencil.from_given(self.equation.B.T)

    @cached_property
    def stiffness_diagonal(self) -> Floats:
        return self._diagonal(self.equation.A, self.pencil.A, "A")

    @property
    def probes(self) -> int:
        """The products that `stiffness_diagonal` takes."""
        return _PROBES if isinstance(self.equation.A, Operator) else 0

    @cached_property
    def pattern(self) -> Matrix:
        """The fuller of A and E, which must be stored."""
        A, E = self.equation.entries, self.equation.E
        return E if sparse.issparse(A) and E is not None and E.nnz > A.nnz else A

    @cached_property
    def nonzeros(self) -> float:
        """The number of nonzeros in the pattern of A + pE, on an average rank."""
        return self.pencil.ranks.total(self.pattern.size) / self.pencil.ranks.count

    @cached_property
    def fill(self) -> Fill:
        """The estimated size and cost of a factor of A + pE, on one process."""
        return self.band or estimated_fill(self.pattern)

    @cached_property
    def band(self) -> Fill | None:
        """The fill if A + pE is a narrow band, whose factor costs less than iterating."""
        return band_fill(self.equation.entries, self.equation.E) if self.equation.is_stored else None

    @cached_property
    def load_norm(self) -> float:
        """‖BᵀE⁻¹B‖_F, which scales every residual."""
        return frobenius_norm(self.pencil.products(self.loads, self.mass.solved(self.loads, self.batch)))

    def _diagonal(self, given: Any, matrix: BlockMatrix, name: str) -> Floats:
        """Return the diagonal of A or E. For a function, the norms of its rows stand in for it."""
        equation, ranks = self.equation, self.pencil.ranks
        if given is None or isinstance(given, Laplacian):
            return np.full(self.pencil.length, 1.0 if given is None else 2 * given.axes * given.scale)
        if not isinstance(given, Operator):
            return self.pencil.from_given(given.diagonal(equation.first_row), padding=1.0)
        random, norms = np.random.default_rng(ranks.rank), np.zeros(equation.rows)
        for _ in range(_PROBES):
            norms = np.hypot(norms, matrix.product(random.choice([-1.0, 1.0], (equation.rows, 1)))[:, 0])
        norms /= np.sqrt(_PROBES)
        ends = np.array(ranks.gather((norms.min(initial=np.inf), norms.max(initial=0))))
        low, high = ends[:, 0].min(), ends[:, 1].max()
        if low == 0:
            raise InputError(f"{name} is singular: a row of it is zero. It must be positive definite.")
        return np.full(len(norms), np.sqrt(low) * np.sqrt(high)) if high < _EVEN_SPREAD * low else norms


def given_order_pencil(equation: Equation, compiled: bool) -> Pencil:
    """Return a pencil of a stored equation that keeps the order of the unknowns.

    It has kernels if `compiled` is set.
    """
    if compiled and equation.backend == "tuned" and sparse.issparse(equation.entries):
        from lyapbench.operators.tuned.pencil import TunedPencil

        return TunedPencil(equation.entries, equation.E, equation.threads, reorder=False)
    return Pencil(equation.entries, equation.E, equation.rows, equation.threads)


def _pencil(equation: Equation, in_place: bool) -> Pencil:
    backend, threads, ranks = equation.backend, equation.threads, equation.ranks
    if equation.has_entries and not in_place and (petsc := petsc_on(ranks)):
        return PetscPencil(petsc, equation.entries, equation.E, threads, ranks)
    A = equation.entries if equation.is_stored and not in_place else equation.A
    if equation.is_stored and backend == "tuned" and sparse.issparse(A) and not in_place:
        from lyapbench.operators.tuned.pencil import TunedPencil

        return TunedPencil(A, equation.E, threads)

    def applied(matrix: Any) -> Any:
        if matrix is None or (ranks.count == 1 and not isinstance(matrix, Laplacian)):
            return matrix
        return product_operator(matrix, backend, threads, ranks)

    return Pencil(applied(A), applied(equation.E), equation.rows, threads, ranks)
