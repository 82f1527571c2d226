"""What a plugin is given, in either of its forms. docs/own-solver.md is the contract."""

import numbers
from collections import Counter
from collections.abc import Callable
from functools import cache, cached_property

import numpy as np
from scipy import sparse
from scipy.sparse.linalg import LinearOperator

from lyapbench.arrays import Floats, Matrix
from lyapbench.operators.build import product_operator
from lyapbench.solvers.request import Request


class OutOfMatvecs(BaseException):
    """Ends a solver that has no factor to give. It is no Exception, so that the solver does not catch it."""


class Problem:
    A: LinearOperator
    c: Floats | None

    def __init__(self, request: Request) -> None:
        self.solves: int | None = None
        self.tol, self.maxmem, self.max_matvecs = request.tol, request.maxmem, request.matvecs_left
        self.spectrum, self.report = request.spectrum, request.report

    def count(self, *, solves: int = 1) -> None:
        """Add `solves` shifted solves, one for each column solved for, to the record."""
        if not (isinstance(solves, numbers.Integral) and solves >= 0):
            raise TypeError(f"count got solves={solves!r}; it must be a whole number of at least 0")
        self.solves = (self.solves or 0) + int(solves)


class StandardProblem(Problem):
    """Find Z with A Z Zᵀ + Z Zᵀ A ≈ c cᵀ."""

    def __init__(self, request: Request) -> None:
        super().__init__(request)

        def apply(x: Floats, image: Floats) -> None:
            if request.matvecs_left <= 0:
                raise OutOfMatvecs
            request.operator.apply(x, image)

        self.A, self.c = _linear_operator(apply, len(request.c)), request.c.copy()


class PencilProblem(Problem):
    """Find Z with A Z Zᵀ E + E Z Zᵀ A ≈ B Bᵀ. Nothing is built until the plugin asks for it."""

    def __init__(self, request: Request) -> None:
        super().__init__(request)
        self._equation, self._products = request.equation, Counter[str]()
        self.A, self.E, self.B = self._counted("A"), self._counted("E"), request.equation.B.copy()
        self.c = self.B[:, 0] if self.B.shape[1] == 1 else None

    @cached_property
    def entries(self) -> tuple[Matrix, Matrix]:
        """These are copies of A and E, since the grader needs the equation as it was."""
        A, E = self._equation.entries, self._equation.E
        mass = sparse.eye_array(len(self.B), format="csr") if E is None else E.copy()
        return sparse.csr_array(A, copy=True), mass

    def _counted(self, name: str) -> LinearOperator:
        """Count the products with A or with E as matvecs, whichever are more, so that A + pE counts once."""
        equation, matrix = self._equation, getattr(self._equation, name)
        operator = cache(lambda: product_operator(matrix, equation.backend, equation.threads))

        def apply(x: Floats, image: Floats) -> None:
            if self._products[name] >= self.max_matvecs:
                raise OutOfMatvecs
            equation.count(self._products[name] == max(self._products.values(), default=0))
            self._products[name] += 1
            image[:] = x if matrix is None else operator().product(x, image)

        return _linear_operator(apply, equation.size)


def _linear_operator(apply: Callable[[Floats, Floats], None], size: int) -> LinearOperator:
    def product(x: Floats) -> Floats:
        if np.iscomplexobj(x):
            return product(x.real) + 1j * product(x.imag)
        image = np.empty(size)
        apply(np.require(x, float, ["C", "W", "E"]).reshape(-1), image)
        return image

    return LinearOperator((size, size), matvec=product, rmatvec=product, dtype=float)
