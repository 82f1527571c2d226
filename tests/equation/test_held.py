"""However held unknowns are stored, the factor is that of the free ones."""

import shutil
import subprocess
import sys
from importlib.util import find_spec
from pathlib import Path

import numpy as np
import pytest
import scipy.io
import scipy.linalg
from scipy import sparse
from scipy.sparse.linalg import aslinearoperator

from lyapbench import InputError, solve_lyapunov
from lyapbench.equation.checks import checked
from lyapbench.io.model.reader import positive_form, read_model
from lyapbench.machine.ranks import ALONE

SIDE = 6
_LINE = sparse.diags_array([-1.0, 2.0, -1.0], offsets=[-1, 0, 1], shape=(SIDE, SIDE))
_LINE_MASS = sparse.diags_array([1.0, 4.0, 1.0], offsets=[-1, 0, 1], shape=(SIDE, SIDE)) / 6
STIFFNESS = sparse.kronsum(_LINE, _LINE).toarray()
MASSES = {
    "none": None,
    "lumped": np.diag(np.linspace(1, 3, SIDE**2)),
    "full": sparse.kron(_LINE_MASS, _LINE_MASS).toarray(),
}
HELD = np.pad(np.zeros((SIDE - 2, SIDE - 2), bool), 1, constant_values=True).ravel()
LOAD = np.random.default_rng(0).uniform(1, 2, (SIDE**2, 2)) * ~HELD[:, None]


def stored(matrix, *, rows=False, columns=False, diagonal=None):
    if matrix is None:
        return None
    result = matrix.copy()
    result[HELD & rows] = 0
    result[:, HELD & columns] = 0
    result[HELD, HELD] = matrix[HELD, HELD] if diagonal is None else diagonal
    return result


ROWS, BOTH = {"rows": True}, {"rows": True, "columns": True}
KINDS = {
    "penalty-1e30": ({"diagonal": 1e30}, {}),
    "penalty-1e300": ({"diagonal": 1e300}, {}),
    "penalty-1e11": ({"diagonal": 1e11}, {}),
    "negative-penalty": ({"diagonal": -1e30}, {}),
    "penalty-alone-in-its-row": (BOTH | {"diagonal": 1e36}, {}),
    "penalty-without-mass": ({"diagonal": 1e30}, BOTH | {"diagonal": 0}),
    "rows": (ROWS | {"diagonal": 1}, ROWS | {"diagonal": 1}),
    "rows-of-A-only": (ROWS | {"diagonal": 1}, {}),
    "rows-with-their-diagonal": (ROWS, ROWS),
    "rows-and-zero-mass-rows": (ROWS | {"diagonal": 7.5}, ROWS | {"diagonal": 0}),
    "zero-rows": (ROWS | {"diagonal": 0}, ROWS | {"diagonal": 1}),
    "other-sign": (BOTH | {"diagonal": -1}, BOTH | {"diagonal": 1}),
    "other-sign-and-whole-mass": (BOTH | {"diagonal": -1}, {}),
}
KINDS_WITH_MASS = {
    "zero-mass": (BOTH | {"diagonal": 1}, BOTH | {"diagonal": 0}),
    "zero-in-both": (BOTH | {"diagonal": 0}, BOTH | {"diagonal": 0}),
    "identity": (BOTH | {"diagonal": 1}, BOTH | {"diagonal": 1}),
    "identity-and-whole-mass": (BOTH | {"diagonal": 1}, {}),
    "identity-and-own-mass": (BOTH | {"diagonal": 1}, BOTH),
    "rows-of-E-only": (BOTH | {"diagonal": 1}, ROWS | {"diagonal": 1}),
}
CASES = [(kind, mass) for kind in KINDS for mass in MASSES] + [(kind, "full") for kind in KINDS_WITH_MASS]


def model(kind, mass="full", stiffness_scale=1.0, mass_scale=1.0):
    in_A, in_E = (KINDS | KINDS_WITH_MASS)[kind]
    E = None if mass == "none" else mass_scale * MASSES[mass]
    return stored(stiffness_scale * STIFFNESS, **in_A), stored(E, **in_E)


def dense_gramian(A, E, B, held=None):
    free = np.arange(len(A)) if held is None else np.flatnonzero(~held)
    part = np.ix_(free, free)
    values, modes = scipy.linalg.eigh(A[part], None if E is None else E[part])
    loads = modes.T @ B[free]
    X = np.zeros(A.shape)
    X[part] = modes @ (loads @ loads.T / np.add.outer(values, values)) @ modes.T
    return X


def solve(A, E, B, **options):
    return solve_lyapunov(A, B, E=E, **{"tol": 1e-10, "backend": "plain", "threads": 1, **options})


def assert_solves(solution, X):
    assert solution.converged
    np.testing.assert_allclose(solution.Z @ solution.Z.T, X, rtol=0, atol=1e-8 * X.max())


def assert_is_free_solution(solution, mass="full", scale=1.0):
    assert_solves(solution, scale * dense_gramian(STIFFNESS, MASSES[mass], LOAD, HELD))
    assert not solution.Z[HELD].any()
    assert sum("20 unknowns" in note and "are held" in note for note in solution.notes) == 1


def with_stored_zeros(matrix):
    rows, columns = np.nonzero(MASSES["full"])
    return sparse.csr_array((matrix[rows, columns], (rows, columns)))


@pytest.mark.parametrize("layout", [np.asarray, sparse.csc_array, with_stored_zeros])
@pytest.mark.parametrize(("kind", "mass"), CASES)
def test_the_free_unknowns_are_solved_for(kind, mass, layout):
    A, E = (None if matrix is None else layout(matrix) for matrix in model(kind, mass))
    before = A.copy()
    assert_is_free_solution(solve(A, E, LOAD), mass)
    assert abs(A - before).max() == 0


@pytest.mark.parametrize("kind", ["penalty-1e300", "rows", "rows-of-A-only", "other-sign", "zero-mass"])
@pytest.mark.parametrize(("stiffness", "mass"), [(1e-30, 1e-20), (1e-9, 1.0), (2e11, 1e-9), (1e40, 1e30)])
def test_any_scale(kind, stiffness, mass):
    with np.errstate(all="raise"):
        assert len(checked(*model(kind, "full", stiffness, mass), LOAD, ALONE).free) == 16
    solution = solve(*model(kind, "full", stiffness, mass), LOAD)
    assert_is_free_solution(solution, scale=1 / (stiffness * mass))


@pytest.mark.parametrize("method", ["adaptive", "compress", "two-pass", "restart"])
def test_every_method(method):
    assert_is_free_solution(solve(*map(sparse.csr_array, model("rows")), LOAD, method=method))


def test_a_mass_given_as_its_diagonal():
    A, E = model("zero-mass", "lumped")
    assert_is_free_solution(solve(A, E.diagonal(), LOAD), "lumped")


def test_a_mass_given_as_a_function_is_cut_down_too():
    A, E = model("rows")
    given = checked(A, aslinearoperator(E), LOAD, ALONE)
    np.testing.assert_allclose(given.E(np.arange(16.0)), E[np.ix_(~HELD, ~HELD)] @ np.arange(16.0))


@pytest.mark.parametrize("row", [0, 1], ids=["corner", "edge"])
@pytest.mark.parametrize(("kind", "mass"), CASES)
def test_a_load_on_a_held_unknown_is_refused(kind, mass, row):
    B = LOAD.copy()
    B[row, 1] = 1e-3
    with pytest.raises(InputError, match=rf"B loads held .* 1 unknown \(row {row + 1}, "):
        solve(*model(kind, mass), B)


def test_rounding_is_no_load():
    assert_is_free_solution(solve(*model("rows"), LOAD + np.sin(np.pi)))


@pytest.mark.parametrize("load", [LOAD, LOAD + 1])
@pytest.mark.parametrize(
    ("in_A", "in_E"), [(BOTH, BOTH), ({"diagonal": 1e4}, {})], ids=["uncoupled", "springs"]
)
def test_a_sound_equation_is_solved_as_it_stands(in_A, in_E, load):
    A, E = stored(STIFFNESS, **in_A), stored(MASSES["full"], **in_E)
    assert_solves(solve(A, E, load), dense_gramian(A, E, load))


@pytest.mark.parametrize("unit", [1, 1e9])
def test_a_mass_that_couples_what_A_may_hold_is_refused(unit):
    units = np.outer(*[np.where(np.arange(SIDE**2) == 0, unit, 1.0)] * 2)
    with pytest.raises(InputError, match=r"E still couples 20 unknowns.*zero their rows of E"):
        solve(units * stored(STIFFNESS, **BOTH), units * MASSES["full"], LOAD)


UNITS = np.where(np.arange(SIDE**2) == 0, 1e9, 1.0)


@pytest.mark.parametrize(
    ("A", "E", "B"),
    [
        (stored(STIFFNESS, diagonal=1e9), None, LOAD + 1),
        (np.outer(UNITS, UNITS) * STIFFNESS, np.outer(UNITS, UNITS) * MASSES["full"], LOAD),
        (np.diag(np.logspace(0, 14, SIDE**2)), MASSES["full"], LOAD),
        (scipy.linalg.block_diag(STIFFNESS[:18, :18], 1e12 * STIFFNESS[:18, :18]), None, LOAD),
        (stored(1e-15 * STIFFNESS, **BOTH, diagonal=2), stored(1e-15 * np.eye(36), diagonal=2), LOAD + 1),
    ],
    ids=["loaded-springs", "other-units", "diagonal", "two-materials", "small-scale"],
)
def test_large_entries_that_are_no_penalty(A, E, B):
    assert checked(A, E, B, ALONE).free is None


def test_an_unknown_without_mass_is_not_held_unless_A_holds_it():
    with pytest.raises(InputError, match=r"E is not positive definite.*without mass"):
        solve(STIFFNESS, stored(MASSES["full"], **BOTH, diagonal=0), LOAD)


@pytest.mark.parametrize("in_A", [BOTH | {"diagonal": 1}, ROWS | {"diagonal": 1}, {"diagonal": 1e30}])
def test_a_negative_definite_file_with_positive_held_entries(tmp_path, in_A):
    A = sparse.csc_array(stored(-STIFFNESS, **in_A))
    scipy.io.savemat(tmp_path / "model.mat", {"A": A, "E": MASSES["full"], "B": LOAD})
    positive, negated = positive_form(read_model(tmp_path / "model.mat"))
    assert negated
    assert_is_free_solution(solve(positive.A, positive.E, positive.B))
    with pytest.raises(InputError, match="pass -A"):
        solve(A, MASSES["full"], LOAD)


def test_blocks_of_rows_under_mpi(require):
    mpiexec = shutil.which("mpiexec", path=str(Path(sys.executable).parent)) or shutil.which("mpiexec")
    require(mpiexec and find_spec("mpi4py"), "needs mpi4py and mpiexec")
    program = [sys.executable, "-m", "mpi4py", str(Path(__file__).with_name("held_ranks.py"))]
    done = subprocess.run([mpiexec, "-n", "3", *program], capture_output=True, text=True, timeout=300)
    assert done.stdout.count("passed") == 3, done.stderr[-3000:]
