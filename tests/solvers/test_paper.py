"""The quick rows of the paper's tables. The other rows are in results/published."""

import pytest
from spectra import laplace_equation

from lyapbench.equation.equation import Equation
from lyapbench.io.model.reader import read_model
from lyapbench.operators.laplacian import Laplacian
from lyapbench.problems.equations import laplace_spectrum
from lyapbench.solvers.final_grade import final_grade
from lyapbench.solvers.registry import SOLVERS
from lyapbench.solvers.request import Request


def run(equation, solver, tol, cap=10000, **options):
    spectrum = laplace_spectrum(2, equation.A.side) if isinstance(equation.A, Laplacian) else None
    request = Request(equation=equation, spectrum=spectrum, tol=tol, max_matvecs=cap, **options)
    answer = SOLVERS[solver].solve(request)
    return answer.k, request.matvecs, final_grade(request, answer, independently=True).residual


@pytest.mark.parametrize(
    ("side", "backend", "k", "matvecs"),
    [(424, "tuned", 35, 658), (424, "plain", 35, 658), (600, "tuned", 38, 936)],
)
def test_laplace4d(side, backend, k, matvecs):
    equation, residual = laplace_equation(2, side, backend, 1), pytest.approx(5.3e-7, abs=0.05e-7)
    assert run(equation, "compress", 1e-6) == (k, matvecs, residual)
    assert run(equation, "two-pass", 1e-6) == (k, 2 * matvecs, residual)
    assert run(equation, "adaptive", 1e-6)[2] <= 1e-6


@pytest.mark.parametrize(
    ("file", "k", "matvecs", "slack"),
    [
        ("mor_4813_10.mat", 45, 1337, 0.05),
        ("mor_13551_10.mat", 39, 2825, 0.05),
        ("rail_5177.mat", 31, 746, 0.1),
        ("rail_20209.mat", 30, 1476, 0.1),
    ],
)
def test_the_models(data, file, k, matvecs, slack):
    model = read_model(data / "paper" / file)
    equation = Equation(-model.A, model.B[:, 0], model.E, threads=2)
    poles, count, residual = run(equation, "compress", 1e-3)
    assert (poles, count) == (k, pytest.approx(matvecs, rel=slack))
    assert residual <= 1e-3
    assert run(equation, "two-pass", 1e-3) == (k, 2 * count, pytest.approx(residual, rel=1e-3))
    assert run(equation, "adaptive", 1e-3)[2] <= 1e-3


def test_adaptive_meets_tol_where_the_protocol_misses_it(data):
    model = read_model(data / "paper" / "rail_79841.mat")
    equation = Equation(-model.A, model.B[:, 0], model.E, threads=1)
    poles, count, residual = run(equation, "compress", 1e-3)
    assert (poles, count) == (30, pytest.approx(2479, rel=0.1))
    assert run(equation, "adaptive", 1e-3, cap=3200)[2] <= 1e-3 < residual


@pytest.mark.parametrize(("side", "matvecs"), [(50, 74), (100, 188)])
def test_restart(side, matvecs):
    _, count, residual = run(laplace_equation(2, side, "tuned", 1), "restart", 1e-6, truncation=1e-10)
    assert count == pytest.approx(matvecs, rel=0.05)
    assert residual <= 1e-6
