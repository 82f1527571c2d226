"""`adaptive` stops soon after its residual and the error of X first meet tol, and not before."""

import numpy as np
import pytest
from exact_error import exact_error
from scipy import sparse
from spectra import line, with_spectrum

from lyapbench import solve_lyapunov
from lyapbench.equation.equation import Equation
from lyapbench.operators.factorisation.superlu import sparse_cholesky
from lyapbench.problems.instances import find_instances
from lyapbench.solvers.lanczos.process.galerkin import galerkin_solution
from lyapbench.solvers.lanczos.process.recurrence import Lanczos


def relative_distance(factor, reference):
    triangle = np.linalg.qr(np.hstack([factor, reference]), mode="r")
    own, exact = (half @ half.T for half in np.hsplit(triangle, [factor.shape[1]]))
    return np.linalg.norm(own - exact) / np.linalg.norm(exact)


@pytest.mark.parametrize(("problem", "size"), [("rail", 5177), ("thermal", 4813), ("laplace4d", 10_000)])
def test_it_takes_at_most_half_as_many_matvecs_again_as_it_needs(data, problem, size):
    A, E, B = find_instances(problem, [size])[0].loaded(lambda file: data / "paper" / file.name).given()
    operator, (c,) = Equation(A, B, E, backend="tuned").standard_form()
    process = Lanczos(operator, operator.workspace(3), c, 1e-14)
    process.advance(3000 if E is not None else 300)
    converged = galerkin_solution(T := process.projection, T, 1e-12).left

    def meets(steps, tol):
        solution = galerkin_solution(short := T.leading(steps), short, 1e-10)
        padded = np.pad(solution.left, [(0, len(T) - steps), (0, 0)])
        return solution.estimate <= tol and relative_distance(padded, converged) <= tol

    root = sparse.eye_array(size) if E is None else sparse_root(E)
    reference = solve_lyapunov(A, B, E=E, method="adi", tol=1e-9, threads=1).Z
    for tol in 5e-3, 1e-3, 1e-4, 1e-6:
        solution = solve_lyapunov(A, B, E=E, method="adaptive", tol=tol, backend="tuned", threads=1)
        assert solution.converged and relative_distance(root @ solution.Z, root @ reference) <= tol
        too_few = int(solution.matvecs / 1.5)
        assert not any(meets(steps, tol) for steps in range(too_few, too_few // 2, -(too_few // 50 + 1)))


def sparse_root(E):
    """Return R with RᵀR = E."""
    lower, order = sparse_cholesky(E)
    return sparse.csc_array(lower.T)[:, np.argsort(order)]


def two_plates(link):
    """A grounded plate, and an insulated one that hangs on it by a single link."""
    rod = line(12) - sparse.diags_array(np.eye(12)[0] + np.eye(12)[-1])
    stretch = np.eye(288)[143] - np.eye(288)[144]
    plates = sparse.block_diag([sparse.kronsum(rod, rod)] * 2)
    return sparse.csr_array(plates + np.diag(np.eye(288)[0]) + link * np.outer(stretch, stretch))


@pytest.mark.parametrize("tol", [1e-2, 1e-3, 1e-5])
@pytest.mark.parametrize("faint", [0, 1e-4])
@pytest.mark.parametrize("link", [1, 1e-2, 1e-4, 1e-6])
def test_a_local_load_does_not_hide_a_second_body(link, faint, tol):
    A, b = two_plates(link), np.eye(288)[100] + faint * np.eye(288)[200]
    solution = solve_lyapunov(A, b, method="adaptive", tol=tol, backend="plain")
    assert exact_error(A, solution.Z, b) <= tol


@pytest.mark.parametrize("tol", [1e-2, 1e-4, 1e-6])
def test_nor_does_it_hide_what_lies_behind_a_gradual_barrier(tol):
    links = 10 ** (-5 * np.exp(-(np.linspace(-10, 10, 201) ** 2))) * (np.arange(201) < 200)
    A = sparse.diags_array([-links[1:-1], links[1:] + links[:-1], -links[1:-1]], offsets=[-1, 0, 1])
    solution = solve_lyapunov(A, b := np.eye(200)[20], method="adaptive", tol=tol, backend="plain")
    assert exact_error(A, solution.Z, b) <= tol


def test_a_local_load_is_not_trusted_outside_diffusion():
    rng = np.random.default_rng(0)
    A = with_spectrum(np.append(1e-9, np.linspace(1, 10, 149)), rng)
    slow = np.linalg.eigh(A)[1][:, 0]
    b = np.zeros(150)
    b[slow.argmax()], b[slow.argmin()] = -slow.min(), 1.001 * slow.max()
    solution = solve_lyapunov(A, b, method="adaptive", tol=1e-2, backend="plain")
    assert exact_error(A, solution.Z, b) <= 1e-2
