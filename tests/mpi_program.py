"""Run under mpiexec by test_mpi.py, with the name of a check."""

import sys
import tracemalloc

import numpy as np
import pytest
from exact_error import exact_error
from loaded_kernels import load_lanczos_kernels
from meshes import dense_residuals
from mpi4py import MPI
from scipy import sparse
from spectra import dense_residual, laplace_equation, laplacian, mass_matrix

from lyapbench import InputError, solve_lyapunov
from lyapbench.machine import mpi
from lyapbench.machine.mpi import Communicator
from lyapbench.problems.equations import laplace_spectrum
from lyapbench.solvers.final_grade import final_grade
from lyapbench.solvers.registry import SOLVERS
from lyapbench.solvers.request import Request

sys.modules["petsc4py"] = None  # as if it were not installed; tests/petsc has the runs with it

comm = MPI.COMM_WORLD
A, B = laplacian(24), np.random.default_rng(0).standard_normal((576, 2))
# Uneven blocks; of three ranks, the middle one has no rows.
ROWS = slice(*{2: [0, 101, 576], 3: [0, 401, 401, 576]}[comm.size][comm.rank : comm.rank + 2])


def whole(rows):
    return np.concatenate(comm.allgather(rows))


def solve(equation, solver):
    request = Request(equation=equation, spectrum=laplace_spectrum(equation.A.axes, equation.A.side))
    return request, SOLVERS[solver].solve(request)


def library():
    E = sparse.diags_array(np.linspace(1, 3, 576), format="csr")
    for method in ("adaptive", "compress", "two-pass", "restart"):
        for backend in ("tuned", "plain"):
            options = {"tol": 1e-4, "maxmem": 56, "method": method, "backend": backend}
            solution = solve_lyapunov(A[ROWS], B[ROWS, 0], E=E[ROWS], comm=comm, **options)
            assert solution.converged
            assert solution.residual == pytest.approx(
                dense_residual(A, whole(solution.Z), B[:, 0], E), rel=1e-4
            )
            assert (
                len(
                    {
                        tuple(check.estimate for check in history)
                        for history in comm.allgather(solution.history)
                    }
                )
                == 1
            )
    for given, maxmem in (A[ROWS], 120), (lambda x: A[ROWS] @ whole(x), 20):
        solution = solve_lyapunov(given, B[ROWS], maxmem=maxmem, backend="tuned", comm=comm)
        assert dense_residual(A, whole(solution.Z), B) <= 1e-6


def error_of_x():
    """The second tol is so near rounding that its part of the error is measured."""
    grounded, B = sparse.csr_array(A - sparse.diags_array((1 - 1e-5) * A.sum(axis=1))), np.eye(576)[:, 90:92]
    B[:, 0] -= 0.999 * B[:, 1]
    B[:, 1] *= 1e-5
    for tol in 1e-3, 1e-10:
        solution = solve_lyapunov(grounded[ROWS], B[ROWS], tol=tol, method="adaptive", comm=comm)
        error = exact_error(grounded, whole(solution.Z), B)
        assert len(set(comm.allgather(solution.relative_error))) == 1
        assert error / 2 <= solution.relative_error <= tol


def full_mass():
    E, blocks = mass_matrix(24), A[ROWS][:, ROWS]

    def block_jacobi(shift):
        inverse = np.linalg.inv((blocks + shift * E[ROWS][:, ROWS]).toarray())
        return lambda x: inverse @ x

    functions = {"A": lambda x: A[ROWS] @ whole(x), "E": lambda x: E[ROWS] @ whole(x)}
    for options in (
        {},
        {"backend": "tuned"},
        {"backend": "plain", "method": "rational-krylov"},
        functions,
        {"preconditioner": block_jacobi},
    ):
        solution = solve_lyapunov(
            **{"A": A[ROWS], "B": B[ROWS], "E": E[ROWS], **options}, tol=1e-4, comm=comm
        )
        assert solution.converged and solution.method == options.get("method", "adi")
        expected = dense_residuals(A, E, B, whole(solution.Z))
        assert (solution.residual, solution.unweighted_residual) == pytest.approx(expected, rel=1e-4)
    for inner, remedy in ("direct", "on one process"), ("multigrid", "install petsc4py"):
        with pytest.raises(InputError, match=remedy):
            solve_lyapunov(A[ROWS], B[ROWS], E=E[ROWS], inner=inner, comm=comm)


def grids():
    for axes, side in (2, 2), (2, 61), (3, 14):
        for backend in ("tuned", "plain"):
            shared, alone = (
                laplace_equation(axes, side, backend, 1, *ranks) for ranks in ([Communicator(comm)], [])
            )
            (task, outcome), (serial_task, serial) = solve(shared, "compress"), solve(alone, "compress")
            assert task.matvecs == serial_task.matvecs
            Z, probe = whole(outcome.factor.T), alone.B[:, 0]
            np.testing.assert_allclose(Z @ (probe @ Z), (serial.factor @ probe) @ serial.factor, rtol=1e-8)


def paper_row():
    load_lanczos_kernels()
    tracemalloc.start()
    equation = laplace_equation(2, 424, "tuned", 1, Communicator(comm))
    tracemalloc.clear_traces()
    task, outcome = solve(equation, "compress")
    assert tracemalloc.get_traced_memory()[1] <= (120 + 8) * 8 * 424**2 / comm.size
    assert (outcome.k, task.matvecs) == (35, 658)
    assert final_grade(task, outcome).residual == pytest.approx(5.3e-7, abs=0.05e-7)


def reductions():
    class Counting(Communicator):
        sums = 0

        def sum(self, values):
            self.sums += 1
            return super().sum(values)

    for backend in ("tuned", "plain"):
        ranks = Counting(comm)
        task, _ = solve(laplace_equation(2, 100, backend, 1, ranks), "compress")
        assert 0 < ranks.sums <= 2 * task.matvecs


def errors():
    last, calls = comm.rank == comm.size - 1, iter(range(30))

    def failing(x):
        image = A[ROWS] @ whole(x)
        if last and next(calls, None) is None:
            raise KeyError("from the user's function")
        return image

    def interrupting(check):
        if last:
            raise KeyError("from the callback")

    skewed = sparse.csr_array(A + sparse.eye_array(576, k=500))
    for arguments, error, cause in [
        ({"B": B[ROWS] * (np.nan if last else 1)}, InputError, "NaN"),
        ({"A": A[ROWS][:, : 576 - last]}, InputError, "shape"),
        ({"A": skewed[ROWS]}, InputError, "not symmetric"),
        ({"A": -A[ROWS]}, InputError, "pass -A"),
        ({"A": sparse.csr_array(A - sparse.eye_array(576))[ROWS]}, InputError, "indefinite"),
        ({"E": mass_matrix(24)[ROWS], "method": "adaptive"}, InputError, "must be diagonal"),
        ({"tol": 1e-3 if last else 1e-6}, InputError, "disagree"),
        ({"A": failing}, KeyError, "user's function"),
        ({"callback": interrupting}, KeyError, "callback"),
    ]:
        with pytest.raises(error, match=cause):
            solve_lyapunov(**{"A": A[ROWS], "B": B[ROWS], **arguments}, comm=comm)


def stranded():
    """One rank fails before the exchange that the others are waiting in."""
    mpi._PATIENCE = 0.5

    def product(x):
        if comm.rank == 1:
            raise KeyError("before the exchange")
        return A[ROWS] @ whole(x)

    solve_lyapunov(product, B[ROWS], comm=comm)


for name in sys.argv[1:]:
    globals()[name]()
    comm.Barrier()
    if comm.rank == 0:
        print("passed", name)
