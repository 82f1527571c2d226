import pickle
from unittest.mock import patch

import numpy as np
import pytest
from meshes import MODELS, dense_residuals
from scipy import sparse
from scipy.sparse.linalg import aslinearoperator, splu
from spectra import dense_solution, distance, laplacian, mass_matrix

from lyapbench import ConvergenceWarning, InputError, solve_lyapunov
from lyapbench.errors import NotEnoughMemory
from lyapbench.machine import fitted
from lyapbench.operators.factorisation import factoriser as factorisation
from lyapbench.operators.factorisation import libraries
from lyapbench.problems.heat3d import heat3d
from lyapbench.shifted import choice, methods
from lyapbench.solvers.adi import inexact_solves

pytestmark = pytest.mark.usefixtures("tuned")

A, E, B = heat3d(6)


def adi(A=A, B=B, E=E, **options):
    return solve_lyapunov(A, B, E=E, method="adi", **options)


def require_true(solution, A=A, B=B, E=E, tol=1e-6):
    expected = dense_residuals(A, E, B, solution.Z)
    assert solution.converged and expected[0] <= tol
    assert (solution.residual, solution.unweighted_residual) == pytest.approx(expected, rel=1e-3)


def factorised(solution):
    return any(note.startswith("factorised") for note in solution.notes)


@pytest.mark.parametrize("name", MODELS)
@pytest.mark.parametrize(("inner", "columns"), [("auto", 1), ("multigrid", 3)])
def test_finite_element_models_against_a_dense_residual(name, inner, columns):
    A, E, B = MODELS[name](400, columns)
    require_true(adi(A, B, E, inner=inner), A, B, E)


@pytest.mark.parametrize("inner", ["cg", "multigrid", "direct"])
def test_both_back_ends_give_the_dense_solution(inner):
    tuned, plain = (adi(inner=inner, backend=backend, tol=1e-9) for backend in ("tuned", "plain"))
    for solution in tuned, plain:
        assert distance(solution.Z @ solution.Z.T, dense_solution(A, B, E)) < 1e-8
    assert tuned.matvecs == pytest.approx(plain.matvecs, rel=0.05)


def test_the_published_traces_of_heat3d():
    A, E, B = heat3d(8)
    traces = [np.sum(Z * (E @ Z)) for Z in (adi(A, column, E, tol=1e-9).Z for column in B.T)]
    assert traces == pytest.approx([0.06968782, 0.06960722, 0.06960722, 0.06928565], abs=1e-8)


def test_the_rank_is_the_smallest_that_meets_tol():
    Z = adi().Z
    assert dense_residuals(A, E, B, Z[:, :-1])[0] > 0.99e-6


def test_many_columns_some_of_them_dependent_or_zero():
    loads = np.random.default_rng(0).standard_normal((len(B), 11))
    loads = np.column_stack([loads, loads[:, :2], 0 * B[:, 0]])
    require_true(adi(B=loads, tol=1e-4, maxmem=20), B=loads, tol=1e-4)


def test_threads_give_the_same_answer():
    A, E, B = heat3d(20)
    one, two = (adi(A, B, E, threads=threads, inner="multigrid") for threads in (1, 2))
    assert one.converged and two.converged
    assert distance(two.Z @ (two.Z.T @ B), one.Z @ (one.Z.T @ B)) < 1e-6


def test_multigrid_steps_hardly_grow_with_the_mesh():
    def steps_per_shift(side):
        solution = adi(laplacian(side), np.ones(side**2), mass_matrix(side), inner="multigrid")
        return np.diff([check.matvecs for check in solution.history]).max()

    assert steps_per_shift(160) < 1.6 * steps_per_shift(40)


def test_nothing_is_factorised_on_a_3d_mesh(monkeypatch):
    monkeypatch.delattr(factorisation.Factoriser, "factorise")
    A, E, B = heat3d(14)
    assert solve_lyapunov(A, B, E=E).converged


def test_an_ill_conditioned_mass_is_factorised_and_the_note_says_why():
    line = sparse.diags_array([-1.0, 2.0, -1.0], offsets=[-1, 0, 1], shape=(400, 400), format="csr")
    stiffness, mass, load = sparse.eye_array(400, format="csr"), line @ line, np.cos(np.arange(400.0))
    solution = adi(stiffness, load, mass, tol=1e-4)
    assert solution.converged and any("too ill-conditioned to iterate" in note for note in solution.notes)


def test_stalled_iterations_turn_to_a_factorisation_only_if_it_fits(monkeypatch):
    A, E, B = MODELS["elastic_plate"](4000)
    solution = adi(A, B, E)
    assert solution.converged and factorised(solution)
    monkeypatch.setattr(choice, "available_bytes", lambda: 100_000)
    iterated = adi(A, B, E)
    assert iterated.converged and not factorised(iterated) and iterated.matvecs > 3 * solution.matvecs
    assert iterated.matvecs < 30_000  # Changing to and fro between the iterations took over 100,000.


@pytest.mark.parametrize("width", [1, 3])
def test_a_narrow_band_is_factorised_from_the_start(monkeypatch, width):
    offsets, size = range(-width, width + 1), 300
    rod = sparse.diags_array(
        [2.0 * width if not k else -1.0 for k in offsets], offsets=offsets, shape=(size, size)
    )
    mass, loads = (
        sparse.diags_array([1.0, 4, 1], offsets=[-1, 0, 1], shape=rod.shape),
        np.eye(size)[:, [5, 99]],
    )
    monkeypatch.setattr(fitted, "BANDED_FROM_ROWS", size)
    solution = adi(rod, loads, mass)
    assert solution.converged and "LAPACK" in solution.notes[0] and "narrow bands" in solution.notes[0]
    assert solution.residual == pytest.approx(dense_residuals(rod, mass, loads, solution.Z)[0], rel=1e-3)
    ring = mass + sparse.coo_array(([1.0, 1.0], ([0, size - 1], [size - 1, 0])))
    assert "LAPACK" not in " ".join(adi(rod, loads, ring).notes)
    with pytest.raises(InputError, match="not positive definite"):
        adi(rod - 0.01 * mass, loads, mass)


def test_the_unweighted_residual_is_computed_when_it_is_read():
    mass = E.copy()
    early, late, spoiled = adi(E=mass, unweighted=True), adi(E=mass), adi(E=mass)
    assert pickle.loads(pickle.dumps(late)).unweighted_residual == pytest.approx(
        early.unweighted_residual, rel=1e-3
    )
    mass.data *= 1.001
    assert early.unweighted_residual == pytest.approx(dense_residuals(A, E, B, early.Z)[1], rel=1e-3)
    with pytest.raises(InputError, match="has changed since the solve"):
        _ = spoiled.unweighted_residual


def test_a_factorisation_that_cannot_fit_is_refused_at_once(monkeypatch):
    monkeypatch.setattr(methods, "available_bytes", lambda: 1000)
    with pytest.raises(NotEnoughMemory, match="inner cg or multigrid"):
        adi(inner="direct")


@pytest.mark.parametrize("method", ["adi", "rational-krylov"])
def test_a_large_factor_is_pardisos(monkeypatch, method):
    pardiso = pytest.importorskip("lyapbench.operators.factorisation.pardiso")
    monkeypatch.setattr(fitted, "THREADS_FROM_FLOPS", 0)
    with patch.object(pardiso, "_call", wraps=pardiso._call) as calls:
        require_true(solve_lyapunov(A, B, E=E, method=method, inner="direct"))
    phases = [call.args[5] for call in calls.call_args_list]
    assert phases.count(pardiso._ANALYSE) == phases.count(pardiso._RELEASE) > 0
    with pytest.raises(InputError, match=r"^A is not positive definite"):
        solve_lyapunov(A - 2 * E, B, E=E, method=method, inner="direct")


def test_superlu_stands_in_for_cholmod(monkeypatch):
    monkeypatch.setattr(libraries, "is_installed", lambda package: False)
    require_true(adi(inner="direct"))
    with pytest.raises(InputError, match=r"^A is not positive definite"):
        adi(A - 2 * E, inner="direct")


def test_functions_give_the_answer_and_every_product_is_counted():
    calls = []
    solution = adi(lambda x: calls.append(1) or A @ x, E=aslinearoperator(E))
    require_true(solution)
    assert len(calls) == pytest.approx(solution.matvecs + 2, rel=0.02)  # two probe its symmetry


def test_the_callers_preconditioner():
    shifts = []

    def exact(shift):
        shifts.append(shift)
        return splu(sparse.csc_matrix(A + shift * E)).solve

    solution = solve_lyapunov(A.__matmul__, B[:, 0], E=E, preconditioner=exact)
    require_true(solution, B=B[:, 0])
    assert solution.method == "adi" and len(shifts) == len(solution.history) + 1  # and one for A⁻¹B
    assert min(shifts) > 0
    assert solution.matvecs < 4 * len(shifts) + 80


def test_a_preconditioner_sees_the_held_unknowns_too():
    held = sparse.block_diag([A, [[1.0]]], format="csr"), sparse.block_diag([E, [[0.0]]], format="csr")
    solution = adi(
        held[0],
        np.append(B[:, 0], 0),
        held[1],
        preconditioner=lambda p: lambda x: x / (held[0] + p * held[1]).diagonal(),
    )
    assert solution.converged and not solution.Z[-1].any()


def test_a_preconditioner_that_stalls_is_left():
    scale = 10 ** np.random.default_rng(0).uniform(-6, 6, len(B))
    solution = adi(B=B[:, 0], preconditioner=lambda p: lambda x: scale * x)
    assert solution.converged and any("left the preconditioner" in note for note in solution.notes)


def test_a_miss_is_repaired(monkeypatch):
    monkeypatch.setattr(inexact_solves, "_IN_RESIDUAL", 30.0)
    monkeypatch.setattr(inexact_solves, "_IN_ERROR", 30.0)
    solution = adi()
    require_true(solution)
    assert any("another pass" in note for note in solution.notes)


def test_a_tol_below_rounding_gives_the_best_factor_and_the_cause():
    with pytest.warns(ConvergenceWarning, match="below what rounding allows"):
        solution = adi(B=B[:, 0], tol=1e-18)
    assert solution.status == "tol-missed" and solution.residual < 1e-11


@pytest.mark.parametrize("inner", ["cg", "multigrid", "direct"])
@pytest.mark.parametrize("cap", [1, 30, 70])
def test_the_cap_is_kept_and_the_residual_is_true(inner, cap):
    with pytest.warns(ConvergenceWarning):
        solution = adi(max_matvecs=cap, inner=inner)
    assert solution.status == "max-matvecs" and solution.matvecs <= cap
    assert solution.residual == pytest.approx(dense_residuals(A, E, B, solution.Z)[0], rel=1e-4)


def test_the_callback_sees_the_history_and_can_interrupt():
    seen = []
    assert adi(callback=seen.append).history == seen and seen[-1].estimate <= 1e-6

    def interrupt(check):
        raise KeyboardInterrupt

    with pytest.raises(KeyboardInterrupt):
        adi(callback=interrupt)


def floating(matrix):
    return sparse.csr_array(matrix - sparse.diags_array(matrix.sum(axis=1)))


@pytest.mark.parametrize("inner", ["auto", "cg", "multigrid", "direct"])
@pytest.mark.parametrize("stiffness", [A - 2 * E, floating(A)], ids=["indefinite", "singular"])
def test_a_bad_stiffness_is_named_quickly(stiffness, inner):
    with pytest.raises(InputError, match=r"^A is not positive definite"):
        adi(stiffness, B[:, 0], inner=inner, max_matvecs=5000)


@pytest.mark.parametrize("as_function", [False, True])
@pytest.mark.parametrize(
    "mass", [E - 0.7 * sparse.diags_array(E.diagonal()), floating(A)], ids=["indefinite", "singular"]
)
def test_a_bad_mass_is_named(mass, as_function):
    with pytest.raises(InputError, match=r"^E is (not positive definite|singular)"):
        adi(E=mass.__matmul__ if as_function else mass)


@pytest.mark.parametrize(
    ("options", "cause"),
    [
        ({"inner": "amg"}, "unknown inner solver"),
        ({"inner": "direct", "A": A.__matmul__}, "needs the entries"),
        ({"inner": "direct", "preconditioner": lambda p: None}, "takes no preconditioner"),
        ({"inner": "cg", "method": "compress"}, "takes no inner"),
        ({"preconditioner": aslinearoperator(A)}, "function of the shift"),
        ({"preconditioner": lambda p: A}, "must return a function"),
        ({"preconditioner": lambda p: np.negative}, "preconditioner is not positive definite"),
        ({"preconditioner": lambda p: lambda x: x[1:]}, "preconditioner returned"),
    ],
)
def test_bad_options(options, cause):
    with pytest.raises(InputError, match=cause):
        solve_lyapunov(**{"A": A, "B": B, "E": E, **options})
