"""The solution from all eigenvectors of (A, E), for a B so wide that X has nearly full rank."""

import numpy as np
from scipy import sparse
from scipy.linalg import LinAlgError, eigh
from scipy.linalg.lapack import dpstrf

from lyapbench.arrays import EPSILON, Matrix, frobenius_norm
from lyapbench.equation.equation import Equation
from lyapbench.equation.pencil_form import PencilForm
from lyapbench.grading.grader import PencilFactor
from lyapbench.grading.rank import dropped_shares
from lyapbench.machine.memory import available_bytes
from lyapbench.machine.stages import report_stage
from lyapbench.machine.threads import blas_threads
from lyapbench.solvers.repair import checked_answer
from lyapbench.solvers.request import Answer, Request

# ADI's factor grows to some 25 vectors for each column of B. Once there are fewer than 16 unknowns for each
# column, compressing that costs more than all eigenvectors do. Up to 32 columns, either takes no time.
_UNKNOWNS_PER_COLUMN, _FEW_COLUMNS = 16, 32
_SQUARES = 10  # The method and its check hold up to this many N×N arrays.
_DROPPED = 0.1  # Before it is graded, the factor may lack at most this share of tol.


def suits_dense(equation: Equation) -> bool:
    """Say whether the dense method is the fastest for this equation, and fits in memory."""
    is_wide = equation.columns > max(_FEW_COLUMNS, equation.size / _UNKNOWNS_PER_COLUMN)
    return is_wide and equation.is_stored and 8 * _SQUARES * equation.size**2 < available_bytes()


def dense(request: Request) -> Answer | None:
    """Solve in the eigenvectors, where Xᵢⱼ = bᵢ·bⱼ / (λᵢ + λⱼ). Return None unless all λ are positive."""
    equation = request.equation
    form = PencilForm(equation, maxmem=request.maxmem)
    report_stage(f"finding all {equation.size} eigenvectors")
    with blas_threads(equation.threads):
        try:
            rates, modes = eigh(*(_as_array(matrix) for matrix in (equation.entries, equation.E)))
        except LinAlgError:
            return None
        if not rates[0] > 0:
            return None
        loads = modes.T @ equation.B
        X = loads @ loads.T
        negligible = _DROPPED * request.tol * frobenius_norm(X) / (2 * rates[-1])
        X /= np.add.outer(rates, rates)
        upper, pivots, rank, _ = dpstrf(X, tol=negligible / equation.size)
        factor = form.pencil.from_given(np.triu(upper[:rank]) @ modes.T[pivots - 1])
    del modes, X, upper
    report_stage(f"compressing {rank} columns")
    # With full rank the residual is all rounding, which only a careful check can measure.
    candidate = PencilFactor(
        form, factor, negligible, careful=rank == equation.size, unweighted=request.unweighted
    )
    # The grader adds the error that rounding has left in the slow modes.
    errors = dropped_shares(np.diag(candidate.gram)) + max(_DROPPED * request.tol, EPSILON)
    answer = checked_answer(request, candidate, False, errors)
    if answer.residual is not None:
        request.report(answer.residual.weighted)
    return answer


def _as_array(matrix: Matrix) -> Matrix:
    return matrix.toarray() if sparse.issparse(matrix) else matrix
