"""A researcher's own solver, as `module:function` or an entry point. docs/own-solver.md is the contract."""

import numbers
from collections import Counter
from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import cache, cached_property

import numpy as np
from scipy import sparse
from scipy.sparse.linalg import LinearOperator
from threadpoolctl import threadpool_limits

from lyapbench.arrays import Floats, Matrix
from lyapbench.bench.own_code import OwnFunction, find_function, installed
from lyapbench.equation.equation import Equation
from lyapbench.errors import InputError, unknown_name
from lyapbench.operators.build import product_operator
from lyapbench.solvers.lanczos.superposition import solve_standard_form
from lyapbench.solvers.registry import SOLVERS
from lyapbench.solvers.request import Answer, Request
from lyapbench.solvers.solver import SPARE_VECTORS, Solver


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
        if not self._equation.has_entries:
            raise InputError("this problem gives A or E as a function, so it has no entries.")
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


_FORMS: dict[str, type[Problem]] = {"standard": StandardProblem, "pencil": PencilProblem}


@dataclass(frozen=True)
class Plugin(Solver):
    function: OwnFunction

    under_mpi = False

    def versions(self) -> dict[str, str]:
        return {self.name: self.function.fingerprint}

    def vectors(self, maxmem: int) -> int:
        return SPARE_VECTORS

    def load(self) -> None:
        self.function.load()

    def stand_in(self) -> "Plugin":
        """Return a trivial plugin to warm up with, so that the user's code sees only the user's equation."""
        return replace(
            self, function=OwnFunction(f"{__name__}:{_one_product.__name__}", form=self.function.form)
        )

    def set_up(self, equation: Equation) -> None:
        if self.function.form == "standard":
            equation.standard_form()

    def _solve(self, request: Request) -> Answer:
        problems: list[Problem] = []  # The standard form has a problem for each column of B.

        def call(part: Request) -> Answer:
            problems.append(_FORMS[self.function.form](part))
            return self._call(part, problems[-1])

        answer = solve_standard_form(request, call) if self.function.form == "standard" else call(request)
        counts = [problem.solves for problem in problems if problem.solves is not None]
        return replace(answer, solves=sum(counts) if counts else None)

    def _call(self, request: Request, problem: Problem) -> Answer:
        with threadpool_limits(request.equation.threads):
            Z, N = self.function(problem), request.equation.size
        if not (isinstance(Z, np.ndarray) and Z.dtype.kind in "fiu" and Z.ndim in (1, 2) and len(Z) == N):
            found = f"a {Z.dtype} array of shape {Z.shape}" if isinstance(Z, np.ndarray) else type(Z).__name__
            raise TypeError(f"the solver returned {found}; it must return a real array Z of shape ({N}, r)")
        return Answer(np.atleast_2d(np.require(Z, float, "W").T), capped=request.matvecs_left <= 0)


def _one_product(problem: Problem) -> Floats:
    return problem.A @ np.ones(problem.A.shape[0])


def find_solver(name: str) -> Solver:
    """Return the solver called `name`, which is built in, an entry point, or `module:function`."""
    if name in SOLVERS:
        return SOLVERS[name]
    stem = name.partition("?")[0]
    if stem in SOLVERS:
        raise InputError(f"{stem} is built in and takes no parameters. Leave out the ? and what follows it.")
    if ":" not in stem and stem not in installed("solver"):
        error = unknown_name("solver", stem, [*SOLVERS, *installed("solver")])
        raise InputError(f"{error} Name your own as module:function.")
    function = find_function("solver", name)
    if function.form not in _FORMS:
        raise InputError(f"cannot load the solver {name!r}: {unknown_name('form', function.form, _FORMS)}")
    return Plugin(name, f"plugin {function.target}", function)
