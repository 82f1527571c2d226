import importlib.util
import pickle
import re
import subprocess
import sys
import tracemalloc
from pathlib import Path
from types import SimpleNamespace

import numpy as np
import pytest
from scipy import sparse

from lyapbench import ConvergenceWarning, InputError
from lyapbench.io.model.reader import read_model

N = 40
LINE = sparse.diags_array([1.0, -2.0, 1.0], offsets=[-1, 0, 1], shape=(N, N), format="csc")
MASS = sparse.diags_array([1.0, 4.0, 1.0], offsets=[-1, 0, 1], shape=(N, N), format="csc")
B = np.random.default_rng(0).standard_normal((N, 3))


@pytest.fixture
def pymor(require, monkeypatch):
    """The names that the tests use. `handed_back` collects what the adapter gives to pyMOR's default."""
    require(importlib.util.find_spec("pymor"), "pyMOR is not installed; it comes with the peers extra")
    from pymor.models.iosys import LTIModel
    from pymor.operators import constructions
    from pymor.operators.numpy import NumpyMatrixOperator
    from pymor.solvers.matrix_equations.default import DefaultLyapunovSolverLR, MatrixEquationSolvers
    from pymor.solvers.matrix_equations.equations import LyapunovEquation

    from lyapbench import pymor as adapter

    handed_back = []

    class Watched(DefaultLyapunovSolverLR):
        def _solve(self, equation):
            handed_back.append(equation)
            return super()._solve(equation)

    monkeypatch.setattr(adapter, "DefaultLyapunovSolverLR", Watched)
    return SimpleNamespace(
        Solver=adapter.LanczosLyapunovSolver,
        Equation=LyapunovEquation,
        Model=LTIModel,
        Solvers=MatrixEquationSolvers,
        Matrix=NumpyMatrixOperator,
        operators=constructions,
        handed_back=handed_back,
    )


def assert_same_gramian(factor, expected):
    Z = factor.to_numpy()
    assert np.linalg.norm(Z @ Z.conj().T - expected) <= 1e-7 * np.linalg.norm(expected)


def test_the_documented_balanced_truncation_matches_pymor(pymor, data, monkeypatch, capsys):
    page = (Path(__file__).parent.parent / "docs" / "pymor.md").read_text(encoding="utf-8")
    (code,) = re.findall(r"```python\n(.*?)```", page, re.DOTALL)
    monkeypatch.chdir(data / "formats")
    example = {}
    exec(code, example)
    assert f"```\n{capsys.readouterr().out}```" in page
    assert pymor.handed_back == []

    fom, rom = example["fom"], example["rom"]
    own = fom.with_(matrix_equation_solvers=pymor.Solvers())
    np.testing.assert_allclose(fom.hsv()[:30], own.hsv()[:30], rtol=1e-7)
    assert rom.order == 20
    np.testing.assert_allclose(rom.hsv(), own.hsv()[:20], rtol=1e-6)
    for s in 1j * np.geomspace(1e-6, 1e2, 9):
        gap = own.transfer_function.eval_tf(s) - rom.transfer_function.eval_tf(s)
        assert np.linalg.norm(gap, 2) <= example["bound"]

    error = (fom - rom).h2_norm()
    assert len(pymor.handed_back) == 1
    assert error == pytest.approx((own - rom).h2_norm(), rel=1e-6)


def test_the_large_rail_model_matches_pymors_adi(pymor, data):
    rail = read_model(data / "paper" / "rail_5177.mat")
    own = pymor.Model.from_matrices(rail.A.tocsc(), rail.B[:, :2], rail.B[:, 1:3].T, E=rail.E.tocsc())
    ours = own.with_(matrix_equation_solvers=pymor.Solvers(lyapunov_lr=pymor.Solver(threads=1)))
    expected = own.hsv()[:20]
    np.testing.assert_allclose(ours.hsv()[:20], expected, rtol=0, atol=1e-8 * expected[0])
    assert pymor.handed_back == []


@pytest.mark.parametrize("trans", [False, True])
@pytest.mark.parametrize("E", [None, MASS, MASS.toarray()], ids=["no E", "sparse E", "dense E"])
@pytest.mark.parametrize("A", [LINE, LINE.toarray()], ids=["sparse A", "dense A"])
def test_symmetric_equations_are_solved_here(pymor, A, E, trans):
    equation = pymor.Equation.from_matrices(A, E, B.T if trans else B, trans=trans)
    factor = equation.solve_lr(pymor.Solver(backend="plain"))
    assert factor in equation.A.source
    assert_same_gramian(factor, equation.solve())
    assert pymor.handed_back == []


def test_a_sum_of_sparse_operators_is_assembled_and_stays_sparse(pymor):
    size = 5000
    line = pymor.Matrix(sparse.diags_array([1.0, -2.0, 1.0], offsets=[-1, 0, 1], shape=(size, size)).tocsc())
    identity = pymor.operators.IdentityOperator(line.source)
    equation = pymor.Equation(2 * line - identity, identity, line.source.ones(1))
    solver = pymor.Solver(backend="plain")
    tracemalloc.start()
    factor = equation.solve_lr(solver)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert peak < 8 * size**2 / 10
    assert pymor.handed_back == []
    x = np.random.default_rng(1).standard_normal(size)
    Z, AZ = factor.to_numpy(), equation.A.apply(factor).to_numpy()
    assert np.linalg.norm(AZ @ (x @ Z) + Z @ (x @ AZ) + x.sum()) <= 1e-10 * size * np.linalg.norm(x)


def low_rank_update(pymor):
    A = pymor.Matrix(LINE)
    columns = A.source.from_numpy(B)
    return pymor.Equation(A - pymor.operators.LowRankOperator(columns, np.eye(3), columns), None, columns)


def product_update(pymor):
    A = pymor.Matrix(LINE)
    return pymor.Equation(A - pymor.Matrix(B) @ pymor.Matrix(B.T), None, A.source.from_numpy(B))


def from_matrices(*matrices, **options):
    return lambda pymor: pymor.Equation.from_matrices(*matrices, **options)


@pytest.mark.parametrize(
    ("build", "reason"),
    [
        (from_matrices(LINE + sparse.eye_array(N, k=1) / 9 - MASS, None, B), "A is not symmetric"),
        (from_matrices(LINE, MASS + sparse.eye_array(N, k=1), B), "E is not symmetric"),
        (from_matrices(LINE * (1 + 1j), None, B), "A is complex"),
        (from_matrices(LINE, None, B * (1 + 1j)), "B is complex"),
        (from_matrices(LINE / 5, None, B, cont_time=False), "discrete time"),
        (from_matrices(LINE + sparse.eye_array(N) / 2, None, B), "A is indefinite"),
        (from_matrices(-LINE, -MASS, B), "negative definite"),
        (low_rank_update, "A is not a NumPy or SciPy matrix"),
        (product_update, "A is not a NumPy or SciPy matrix"),
    ],
)
def test_other_equations_go_to_pymors_default(pymor, monkeypatch, build, reason):
    equation, solver, logged = build(pymor), pymor.Solver(backend="plain"), []
    monkeypatch.setattr(solver.logger, "warning", logged.append)
    factor = equation.solve_lr(solver)
    assert pymor.handed_back == [equation]
    assert reason in logged[0]
    expected = equation.solve_lr().to_numpy()
    assert_same_gramian(factor, expected @ expected.conj().T)


def heat_model(discretizer, boundary):
    """As pyMOR builds it. Its finite elements replace the Dirichlet rows and keep the columns."""
    from pymor import basic
    from pymor.algorithms.to_matrix import to_matrix

    one = basic.ConstantFunction(1.0, 2)
    problem = basic.StationaryProblem(
        basic.RectDomain(left=boundary, right=boundary, top="neumann", bottom=boundary),
        diffusion=basic.ExpressionFunction("1 + x[0]", 2),
        rhs=basic.ExpressionFunction("x[1]", 2),
        robin_data=(one, one) if boundary == "robin" else None,
        outputs=[("l2", one), ("l2_boundary", one)],
    )
    model, _ = getattr(basic, discretizer)(basic.InstationaryProblem(problem, one), 1 / 4, nt=2)
    operators = model.operator, model.rhs, model.output_functional, model.mass
    A, B, C, E = (None if each is None else sparse.csc_array(to_matrix(each)) for each in operators)
    return -A, B.toarray(), C.toarray(), E


def whole_mass():
    return heat_model("discretize_instationary_cg", "robin")[3]


@pytest.mark.parametrize(
    ("discretizer", "boundary", "change", "handed_back"),
    [
        ("discretize_instationary_cg", "dirichlet", None, [True]),
        ("discretize_instationary_cg", "dirichlet", lambda A, B, C, E: (A.T, C.T, B.T, E.T), [False]),
        (
            "discretize_instationary_cg",
            "dirichlet",
            lambda A, B, C, E: (A, B, C, whole_mass()),
            [False, True],
        ),
        ("discretize_instationary_cg", "robin", None, []),
        ("discretize_instationary_fv", "dirichlet", None, []),
    ],
    ids=["replaced rows", "its dual", "whole mass", "robin", "finite volumes"],
)
def test_both_gramians_of_pymors_own_models(pymor, discretizer, boundary, change, handed_back):
    A, B, C, E = heat_model(discretizer, boundary)
    A, B, C, E = change(A, B, C, E) if change else (A, B, C, E)
    solvers = pymor.Solvers(lyapunov_lr=pymor.Solver(backend="plain"))
    model = pymor.Model.from_matrices(A, B, C, E=E, matrix_equation_solvers=solvers)
    for kind in "co":
        assert_same_gramian(model.gramian(f"{kind}_lr"), model.gramian(f"{kind}_dense"))
    assert [equation.trans for equation in pymor.handed_back] == handed_back


@pytest.mark.parametrize("columns", [0, 2])
def test_a_zero_right_hand_side_gives_an_empty_factor(pymor, columns):
    equation = pymor.Equation.from_matrices(LINE, None, np.zeros((N, columns)))
    assert len(equation.solve_lr(pymor.Solver(backend="plain"))) == 0
    assert pymor.handed_back == []


def test_a_missed_tolerance_warns_and_returns_the_best_factor(pymor):
    equation = pymor.Equation.from_matrices(LINE, None, B)
    with pytest.warns(ConvergenceWarning, match="max-matvecs"):
        assert len(equation.solve_lr(pymor.Solver(max_matvecs=30, backend="plain"))) > 0
    assert pymor.handed_back == []


@pytest.mark.parametrize("option", [{"tol": 0}, {"maxmem": 1}, {"backend": "fast"}, {"threads": 0}])
def test_bad_options_are_refused_at_once(pymor, option):
    with pytest.raises(InputError):
        pymor.Solver(**option)


def test_the_solver_is_an_immutable_pymor_object(pymor):
    solver = pickle.loads(pickle.dumps(pymor.Solver(maxmem=50).with_(tol=1e-4)))
    assert (solver.tol, solver.maxmem) == (1e-4, 50)
    with pytest.raises(Exception, match="not allowed"):
        solver.tol = 1e-3


def test_without_pymor_the_import_names_the_extra():
    script = "import sys; sys.modules['pymor'] = None; import lyapbench.pymor"
    result = subprocess.run([sys.executable, "-c", script], capture_output=True, text=True)
    assert result.stderr.splitlines()[-1].startswith("ImportError: lyapbench.pymor needs pyMOR")
    assert "lyapbench[peers]" in result.stderr
