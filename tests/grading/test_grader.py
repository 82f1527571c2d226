"""The true residual of any factor, against exact arithmetic."""

import numpy as np
import pytest
from exact_residual import exact_residuals
from meshes import dense_residuals
from scipy import sparse
from spectra import laplacian, line, mass_matrix, with_spectrum

from lyapbench import ConvergenceWarning, InputError, solve_lyapunov
from lyapbench.equation.equation import Equation
from lyapbench.equation.pencil_form import PencilForm
from lyapbench.grading.grader import PencilFactor, StandardFactor, grade
from lyapbench.grading.orthogonal import orthogonalised
from lyapbench.grading.residual import Residual, Residuals
from lyapbench.grading.residual_by_qr import Side
from lyapbench.solvers.final_grade import final_grade
from lyapbench.solvers.registry import SOLVERS
from lyapbench.solvers.request import Answer, Request

METHODS = [name for name, solver in SOLVERS.items() if not solver.is_peer]


def graded(A, E, B, Z, backend="tuned", careful=False):
    form = PencilForm(Equation(A, B, E, backend=backend))
    factor, gram = orthogonalised(form, form.pencil.from_given(Z.T))
    return Residuals(form, factor, gram, careful, unweighted=True), form.pencil.to_given(factor).T


@pytest.mark.parametrize("backend", ["tuned", "plain"])
@pytest.mark.parametrize("careful", [False, True])
def test_every_rank_of_an_arbitrary_factor(backend, careful):
    random = np.random.default_rng(0)
    A, E, B, Z = (
        laplacian(7),
        mass_matrix(7),
        random.standard_normal((49, 3)),
        random.standard_normal((49, 11)),
    )
    residuals, turned = graded(A, E, B, np.hstack([Z, Z[:, :2], 0 * B]), backend, careful)
    np.testing.assert_allclose(turned @ turned.T, Z @ Z.T + Z[:, :2] @ Z[:, :2].T, atol=1e-12)
    for rank in range(12):
        found = residuals.at(rank, 1.0)
        assert (found.weighted, found.unweighted) == pytest.approx(
            dense_residuals(A, E, B, turned[:, :rank]), rel=1e-6
        )


@pytest.mark.parametrize(("backend", "careful"), [("tuned", False), ("plain", False), ("plain", True)])
def test_the_bound_holds_where_the_residual_is_all_rounding(backend, careful):
    A, B = sparse.csr_array(line(300) / 3), np.ones((300, 1))
    with pytest.warns(ConvergenceWarning):
        Z = solve_lyapunov(A, B, tol=1e-16, method="adi", inner="direct").Z
    residuals, Z = graded(A, None, B, Z, backend, careful)
    found, exact = residuals.at(Z.shape[1], 1.0), exact_residuals(A, Z, B, None)[0]
    assert abs(found.weighted - exact) <= found.rounding
    assert (found.rounding < exact / 10) == (careful or backend == "tuned")


@pytest.mark.filterwarnings("ignore::lyapbench.ConvergenceWarning")
@pytest.mark.parametrize("method", METHODS)
def test_an_ill_conditioned_mass(method):
    random = np.random.default_rng(1)
    E, B = with_spectrum(np.geomspace(1e-13, 1, 5), random), random.standard_normal((5, 1))
    try:
        solution = solve_lyapunov(np.eye(5), B, E=E, method=method)
    except InputError as refusal:
        assert "singular to working precision" in str(refusal)
        return
    exact = exact_residuals(np.eye(5), solution.Z, B, E)[0]
    assert solution.residual == pytest.approx(exact, rel=0.05, abs=1e-9)  # ε√κ, as one rounding of Z does
    assert exact <= 1e-6 if solution.converged else solution.notes


def test_a_residual_that_cannot_be_shown_to_meet_tol_is_no_convergence():
    request = Request(equation=Equation(line(3), np.ones(3)), tol=1e-6)
    final = final_grade(request, Answer(np.ones((1, 3)), residual=Residual(9e-7, 2e-7, 9e-7)))
    assert final.status == "tol-missed" and "cannot be shown" in final.notes[0]


@pytest.mark.parametrize("method", METHODS)
@pytest.mark.parametrize(
    ("stiffness", "load", "fault"), [(1e-60, 1e290, "overflows"), (1e60, 1e-300, "underflows")]
)
def test_a_factor_beyond_double_precision_is_an_error(method, stiffness, load, fault):
    with pytest.raises(InputError, match=fault):
        solve_lyapunov(stiffness * line(6), np.full(6, load), method=method)


@pytest.mark.parametrize("backend", ["tuned", "plain"])
def test_adi_refines_its_way_past_an_ill_conditioned_mass(backend):
    random = np.random.default_rng(1)
    E, B = with_spectrum(np.geomspace(1e-12, 1, 8), random), random.standard_normal((8, 1))
    solution = solve_lyapunov(line(8), B, E=E, backend=backend)
    assert solution.converged and solution.method == "adi"
    assert solution.residual == pytest.approx(exact_residuals(line(8), solution.Z, B, E)[0], rel=0.01)


@pytest.mark.parametrize("in_pencil", [True, False])
def test_the_rank_is_the_smallest_that_meets_the_residual_and_the_error(in_pencil):
    equation = Equation(laplacian(7), np.eye(49)[3], backend="plain")
    Z = solve_lyapunov(laplacian(7), np.eye(49)[3], tol=1e-12, backend="plain").Z
    side = Side(equation.standard_form().operator, Z.T.copy(), equation.standard_form().loads)
    candidate = PencilFactor(PencilForm(equation), Z.T.copy()) if in_pencil else StandardFactor(side, side)
    ranks, alone = np.arange(len(candidate.factor) + 1), grade(candidate, 1e-3)
    assert alone.relative_error is None and alone.residual.weighted <= 1e-3
    for accurate, expected in (1, alone.rank), (alone.rank + 2, alone.rank + 2):
        for least_error in 1e-4, 0.1:  # the second cannot meet tol, and the best will do
            both = grade(candidate, 1e-3, np.where(ranks < accurate, 1.0, least_error))
            assert (both.rank, both.relative_error) == (expected, least_error)


@pytest.mark.parametrize(("status", "limit"), [("tol-missed", "rounding"), ("max-matvecs", "max_matvecs")])
def test_an_error_above_tol_is_no_convergence(status, limit):
    capped = status == "max-matvecs"
    request = Request(equation=Equation(line(3), np.ones(3)), tol=1e-6)
    answer = Answer(np.ones((1, 3)), capped=capped, residual=Residual(1e-7, 0, 1e-7), relative_error=2e-5)
    final = final_grade(request, answer)
    assert final.status == status
    assert final.notes == [f"{limit} keeps the error of X above tol: it is about 2.0e-05"]


@pytest.mark.parametrize(("estimate", "status"), [(1e-7, "tol-missed"), (None, "converged")])
def test_a_true_error_overrules_an_estimate_but_not_a_published_rule(estimate, status):
    request = Request(equation=Equation(line(3), np.ones(3)), tol=1e-6)
    answer = Answer(np.ones((1, 3)), residual=Residual(1e-7, 0, 1e-7), relative_error=estimate)
    assert final_grade(request, answer, true_error=2e-6).status == status
