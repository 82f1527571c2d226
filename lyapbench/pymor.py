"""pyMOR's low-rank Gramians from `solve_lyapunov`. docs/pymor.md has an example."""

from typing import Any

from scipy import sparse

from lyapbench import defaults
from lyapbench.arrays import Matrix
from lyapbench.equation.checks import checked
from lyapbench.equation.held import isolated_rows
from lyapbench.errors import InputError
from lyapbench.library.arguments import require_options
from lyapbench.library.solve import solve_lyapunov
from lyapbench.machine.ranks import ALONE

try:
    from pymor.operators.constructions import IdentityOperator
    from pymor.operators.numpy import NumpyMatrixOperator
    from pymor.solvers.matrix_equations.default import DefaultLyapunovSolverLR
    from pymor.solvers.matrix_equations.interface import LyapunovSolverLR
except ImportError as error:
    raise ImportError(
        "lyapbench.pymor needs pyMOR 2026.1 or later, which the `peers` extra brings: "
        "pip install 'lyapbench[peers]'"
    ) from error

__all__ = ["LanczosLyapunovSolver"]


class LanczosLyapunovSolver(LyapunovSolverLR):
    """Solves A X E + E X A + BBᵀ = 0 for X ≈ ZZᵀ, with −A and E symmetric positive definite matrices.

    Give it to an LTIModel as `MatrixEquationSolvers(lyapunov_lr=...)`. It runs the method "auto". Any other
    equation goes to pyMOR's default solver, and the log says why.

    The options are those of `solve_lyapunov`, and `max_matvecs` holds for each Gramian. A bad one raises
    InputError at once. A missed tolerance gives the best factor and a ConvergenceWarning.
    """

    def __init__(
        self,
        *,
        tol: float = defaults.PYMOR_TOL,
        maxmem: int = defaults.MAXMEM,
        max_matvecs: int | None = None,
        backend: str = defaults.LIBRARY_BACKEND,
        threads: int | None = None,
    ) -> None:
        self.tol, self.maxmem, self.max_matvecs = tol, maxmem, max_matvecs
        self.backend, self.threads = backend, threads
        # Later, a bad option would pass for an equation to hand back.
        require_options(tol, maxmem, max_matvecs, None, backend, threads)

    def _solve(self, equation: Any) -> Any:
        try:
            Z = self._factor(*_positive_form(equation))
        except InputError as error:
            reason = str(error)
        else:
            return equation.A.source.from_numpy(Z)
        self.logger.warning(f"Using pyMOR's default solver, since lyapbench cannot take (-A, E, B): {reason}")
        return DefaultLyapunovSolverLR().solve(equation)

    def _factor(self, A: Matrix, E: Matrix | None, B: Matrix) -> Matrix:
        # The scaling that makes convection symmetric magnifies rounding past pyMOR's tight tol.
        if checked(A, E, B, ALONE).scales is not None:
            raise InputError("A is not symmetric.")
        Z = solve_lyapunov(
            A,
            B,
            E=E,
            tol=self.tol,
            maxmem=self.maxmem,
            max_matvecs=self.max_matvecs,
            backend=self.backend,
            threads=self.threads,
        ).Z
        # The library reads a replaced row of A as a held unknown. To pyMOR it moves if E still couples it.
        rows = sparse.csr_array(A)
        held = ~Z.any(axis=1) & isolated_rows(rows, rows.diagonal())
        if E is not None and held.any() and (E @ Z)[held].any():
            raise InputError("A has replaced (Dirichlet) rows, and E still couples their unknowns.")
        return Z


def _positive_form(equation: Any) -> tuple[Matrix, Matrix | None, Matrix]:
    """Return −A, E and B.

    `trans` matters where held unknowns have their rows replaced and their columns kept.
    """
    if not equation.cont_time:
        raise InputError("the equation is in discrete time.")
    A = _stored_matrix(equation.A, "A", equation.trans)
    identity = equation.E is None or isinstance(equation.E, IdentityOperator)
    return -A, None if identity else _stored_matrix(equation.E, "E", equation.trans), equation.B.to_numpy()


def _stored_matrix(operator: Any, name: str, transposed: bool) -> Matrix:
    """pyMOR's `to_matrix` takes more operators, but would multiply a low-rank update out to a dense array."""
    assembled = operator.assemble()
    if not isinstance(assembled, NumpyMatrixOperator):
        raise InputError(f"{name} is not a NumPy or SciPy matrix, but a {type(assembled).__name__}.")
    return assembled.matrix.T if transposed else assembled.matrix
