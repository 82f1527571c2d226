"""The public solvers, which take a caller's arrays to a method and return its graded factor."""

from collections.abc import Callable
from functools import partial
from typing import Any

import numpy as np

from lyapbench import defaults
from lyapbench.arrays import EPSILON, Floats
from lyapbench.equation.checks import row_count
from lyapbench.equation.equation import Equation
from lyapbench.equation.input_arrays import columns_of
from lyapbench.errors import InputError
from lyapbench.library.arguments import SolverOptions, ranks_of, require_agreement, require_options
from lyapbench.library.petsc import from_petsc
from lyapbench.library.results import LyapunovSolution, SylvesterSolution, warn_of_a_miss
from lyapbench.machine.threads import default_threads
from lyapbench.solvers.final_grade import final_grade, graded
from lyapbench.solvers.registry import library_solver
from lyapbench.solvers.request import Answer, Check, Request, require_count

_SAME_RESIDUAL = 0.01  # Two grades of one factor agree to this share, apart from rounding.


def solve_lyapunov(
    A: Any,
    B: Any,
    *,
    E: Any = None,
    tol: float = defaults.TOL,
    maxmem: int = defaults.MAXMEM,
    method: str = defaults.METHOD,
    spectrum: tuple[float, float] | None = None,
    max_matvecs: int | None = None,
    callback: Callable[[Check], Any] | None = None,
    backend: str = defaults.LIBRARY_BACKEND,
    threads: int | None = None,
    comm: Any = None,
    inner: str = defaults.INNER,
    preconditioner: Callable[[float], Any] | None = None,
    unweighted: bool = False,
) -> LyapunovSolution:
    """Solve A X E + E X A = B Bᵀ for X ≈ ZZᵀ, with A and E symmetric positive definite.

    For a stable system Eẋ = Ax + Bu, pass -A. Your arrays are never changed. Held (Dirichlet) unknowns that
    B does not load are left out, and get zero rows in Z.

    Parameters
    ----------
    A
        A SciPy sparse matrix, a dense array, a PETSc Mat, a LinearOperator, or a function that returns Ax.
        A matrix may also be one that is symmetric only after a scaling of its rows, such as a stiffness
        matrix that was divided by the capacities. The equation is then AXE + EXAᵀ = BBᵀ.
    B
        A vector, or N×p, dense or sparse. Or a PETSc Mat, a Vec or a list of Vecs.
    E
        Like A, or its diagonal as a vector. The identity by default.
    tol
        The bound on the residual ‖L⁻¹RL⁻ᵀ‖_F / ‖L⁻¹BBᵀL⁻ᵀ‖_F, where R = AXE + EXA − BBᵀ and E = LLᵀ. A small
        residual alone can leave X far off, so "auto", "adi" and "adaptive" go on until their estimate of the
        error ‖Lᵀ(X − ZZᵀ)L‖_F / ‖LᵀXL‖_F meets tol too, and return the smallest rank that meets both. Where
        rounding, `maxmem` or `max_matvecs` keeps either above tol, the solution has not converged.
    maxmem
        How many vectors of length N to hold, at least 4. Lanczos needs 8 more. `adi` adds twice the rank of
        Z and up to four times the size of A and E. With several columns, `adi` may hold maxmem + 8 vectors,
        three times the rank of Z, and twice the size of A and E.
    method
        "auto" picks "adaptive" (Lanczos with compression) or "adi", and says why in `notes`. For a very
        wide B it picks a dense solve, and the solution's `method` is then "dense". The paper's
        methods are "compress", "two-pass", "restart", "reference" and "lanczos". Their rivals are
        "rational-krylov", "extended-krylov" and "multishift-cg".
    spectrum
        (λmin, λmax), for the methods that take poles from it; they estimate it otherwise. "adaptive" and
        "adi" need none.
    max_matvecs
        The cap on products of A, or of A + pE, with one vector. 200,000 for each column of B by default.
    callback
        This function is given each entry of `history` as it comes. An exception in it ends the solve.
    backend
        "tuned" runs compiled kernels, and "plain" only NumPy and SciPy. "auto" is "plain" while N times
        the number of columns, counted up to 8, is below 10,000.
    threads
        The threads of this process. By default every core, or NUMBA_NUM_THREADS, or OMP_NUM_THREADS.
    comm
        An mpi4py communicator. A, E, B and Z are then each rank's block of rows. PETSc's objects bring
        their own.
    inner
        How "adi" and the two Krylov rivals solve systems with A + pE: "cg" (conjugate gradients with the
        diagonal), "multigrid", or "direct". "auto" iterates, and factorises only where that is clearly
        faster and fits in memory. "multigrid" needs matrices, and petsc4py under MPI; "direct", one process.
    preconditioner
        For those conjugate gradients: a function from a shift p to a function or LinearOperator that
        approximates (A + pE)⁻¹ on a vector.
    unweighted
        Whether to compute `unweighted_residual` during the call, which takes up to a tenth longer. Otherwise
        that is put off until it is read, unless A or E is a function or distributed.

    Returns
    -------
    LyapunovSolution
        The factor `Z`, its recomputed `residual`, its estimated `relative_error`, and the `status`. A
        missed tol gives the best factor and a ConvergenceWarning.

    Raises
    ------
    InputError
        For bad input, such as an A or E that is not symmetric or not positive definite. The message names
        the cause and the remedy.
    """
    A, B, _, E, comm, notes = from_petsc(A, B, None, E, comm)
    ranks = ranks_of(comm)
    options = SolverOptions(
        maxmem, method, spectrum, max_matvecs, callback, backend, threads, inner, preconditioner
    )
    solver = options.solver(ranks, tol, callable(A), callable(E), E is None)
    equation = Equation(A, B, E, backend=backend, threads=int(threads or default_threads(ranks)), ranks=ranks)
    equation.notes += notes
    require_agreement(ranks, equation.columns)
    if equation.is_zero:
        return LyapunovSolution(
            Z=equation.to_caller(np.zeros((0, equation.rows))),
            method="adaptive" if method == "auto" else method,
            backend=equation.backend,
            relative_error=0.0 if solver.estimates_error else None,
            notes=equation.notes,
        )

    unweighted = unweighted or not equation.is_stored
    request = options.request(equation, equation.columns, tol=float(tol), unweighted=unweighted)
    answer = solver.solve(request)
    matvecs, final = request.matvecs, final_grade(request, answer)
    Z = equation.to_caller(answer.factor)
    later = partial(_unweighted_residual, A, B, E, Z, equation.backend, equation.threads, answer.residual)
    solution = LyapunovSolution(
        Z=Z,
        status=final.status,
        residual=final.residual,
        notes=final.notes,
        method=answer.method,
        backend=equation.backend,
        k=answer.k,
        relative_error=answer.relative_error,
        matvecs=matvecs,
        history=request.history,
        _unweighted=later if final.unweighted_residual is None else final.unweighted_residual,
    )
    warn_of_a_miss(solution, request.tol, answer.choice)
    return solution


def _unweighted_residual(A: Any, B: Any, E: Any, Z: Floats, backend: str, threads: int, known: Any) -> float:
    """Grade Z again, for its residual without E⁻¹. The weighted one is `known`, and shows any change."""
    equation = Equation(A, B, E, backend=backend, threads=threads)
    factor = np.ldexp(Z.T if equation.free is None else Z[equation.free].T, -equation.exponent)
    found = graded(Request(equation=equation, tol=EPSILON, unweighted=True), Answer(factor)).residual
    assert found is not None and found.unweighted is not None
    noise = max(known.floor, found.floor) + known.rounding + found.rounding
    if abs(found.weighted - known.weighted) > _SAME_RESIDUAL * known.weighted + noise:
        raise InputError(
            "A, E, B or Z has changed since the solve, so unweighted_residual can no longer be computed. "
            "Read it before the change, or solve with unweighted=True."
        )
    return found.unweighted


def solve_sylvester(
    A1: Any,
    A2: Any,
    c1: Any,
    c2: Any,
    *,
    tol: float = defaults.TOL,
    maxmem: int = defaults.MAXMEM,
    max_matvecs: int | None = None,
    callback: Callable[[Check], Any] | None = None,
    backend: str = defaults.LIBRARY_BACKEND,
    threads: int | None = None,
) -> SylvesterSolution:
    """Solve A1 X + X A2 = c1 c2ᵀ for X ≈ left @ right.T, with A1 and A2 symmetric positive definite.

    Parameters
    ----------
    A1, A2
        Of any two sizes: sparse matrices, dense arrays, LinearOperators, or functions that return Ax.
    c1, c2
        Vectors.
    tol
        The bound on the residual's Frobenius norm, relative to ‖c1‖·‖c2‖, and on the estimated error
        ‖X − left·rightᵀ‖_F / ‖X‖_F.
    maxmem
        How many vectors each side may hold, at least 4.
    max_matvecs
        The cap on the products with A1 and A2 together. 400,000 by default.
    callback, backend, threads
        As in `solve_lyapunov`.

    Returns
    -------
    SylvesterSolution
        The factors `left` and `right`, their recomputed `residual`, their estimated `relative_error`, and
        the `status`. A missed tol gives the best factors and a ConvergenceWarning.

    Raises
    ------
    InputError
        For bad input. The message names the cause and the remedy.
    """
    require_options(tol, maxmem, max_matvecs, callback, backend, threads)
    max_matvecs = max_matvecs or 2 * defaults.MATVECS_PER_COLUMN
    require_count(max_matvecs, "max_matvecs", 2, 10000)
    threads = int(threads or default_threads())
    sides = _sylvester_side(A1, c1, 1, backend, threads), _sylvester_side(A2, c2, 2, backend, threads)
    if any(side.is_zero for side in sides):
        empty = [side.to_caller(np.zeros((0, side.rows))) for side in sides]
        return SylvesterSolution(left=empty[0], right=empty[1], relative_error=0.0)

    request = Request(
        equation=sides[0],
        right=sides[1],
        tol=float(tol),
        maxmem=int(maxmem),
        max_matvecs=int(max_matvecs),
        callback=callback,
    )
    answer = library_solver("adaptive").solve(request)
    matvecs, final = request.matvecs, final_grade(request, answer)
    assert answer.right_factor is not None
    solution = SylvesterSolution(
        left=sides[0].to_caller(answer.factor),
        right=sides[1].to_caller(answer.right_factor),
        status=final.status,
        residual=final.residual,
        relative_error=answer.relative_error,
        matvecs=matvecs,
        history=request.history,
        notes=final.notes,
    )
    warn_of_a_miss(solution, request.tol)
    return solution


def _sylvester_side(A: Any, c: Any, index: int, backend: str, threads: int) -> Equation:
    column = columns_of(c, f"c{index}", row_count(A))
    if column.shape[1] != 1:
        raise InputError(f"c{index} has {column.shape[1]} columns. Solve for each, and add the solutions.")
    return Equation(A, column, backend=backend, threads=threads, name=f"A{index}")
