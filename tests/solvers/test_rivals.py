import numpy as np
import pytest
from meshes import MODELS, dense_residuals
from spectra import dense_solution, distance, laplace_equation

from lyapbench import ConvergenceWarning, solve_lyapunov
from lyapbench.problems.equations import laplace_spectrum
from lyapbench.problems.heat3d import heat3d
from lyapbench.solvers.registry import SOLVERS
from lyapbench.solvers.request import Request

A, E, B = heat3d(6)
PROJECTIONS = ("rational-krylov", "extended-krylov")
RIVALS = [(name, inner) for name in PROJECTIONS for inner in ("auto", "direct", "cg", "multigrid")]


@pytest.mark.parametrize(("method", "inner"), [*RIVALS, ("multishift-cg", "auto")])
@pytest.mark.parametrize(("backend", "columns"), [("tuned", 4), ("plain", 1)])
def test_against_a_dense_solve(method, inner, backend, columns):
    loads = B[:, :columns]
    solution = solve_lyapunov(A, loads, E=E, tol=1e-8, method=method, inner=inner, backend=backend)
    assert solution.converged and solution.method == method
    assert distance(solution.Z @ solution.Z.T, dense_solution(A, loads, E)) < 1e-7
    assert solution.residual == pytest.approx(
        dense_residuals(A, E, loads, solution.Z)[0], rel=1e-2, abs=1e-11
    )


@pytest.mark.parametrize("method", PROJECTIONS)
def test_more_columns_than_a_block_holds(method):
    A, E, B = MODELS["shuffled"](400, 10)
    solution = solve_lyapunov(A, B, E=E, method=method, inner="direct")
    assert solution.converged and dense_residuals(A, E, B, solution.Z)[0] <= 1e-6


@pytest.mark.parametrize("method", [*PROJECTIONS, "multishift-cg"])
@pytest.mark.parametrize("cap", [1, 40, 170])
def test_the_cap_is_kept(method, cap):
    A, E, B = MODELS["contrast"](900)
    with pytest.warns(ConvergenceWarning):
        solution = solve_lyapunov(
            A, B, E=E, method=method, max_matvecs=cap, **({"inner": "cg"} if method in PROJECTIONS else {})
        )
    assert solution.status == "max-matvecs" and solution.matvecs <= cap and np.isfinite(solution.Z).all()


@pytest.mark.parametrize(
    ("method", "inner", "solves", "matvecs"),
    [
        ("rational-krylov", "cg", 20, 6487),
        ("extended-krylov", "multigrid", 23, None),
        ("multishift-cg", "auto", 35, 729),
    ],
)
def test_the_authors_counts_on_laplace4d(method, inner, solves, matvecs):
    request = Request(
        equation=laplace_equation(2, 424, "tuned", 1), spectrum=laplace_spectrum(2, 424), inner=inner
    )
    assert SOLVERS[method].solve(request).solves == solves
    assert matvecs is None or request.matvecs == pytest.approx(matvecs, rel=0.15)
