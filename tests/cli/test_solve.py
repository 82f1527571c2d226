import json
import re
import subprocess
import sys
from pathlib import Path

import numpy as np
import pytest
import scipy.io
import scipy.linalg
import scipy.sparse as sp
import scipy.sparse.linalg
from click.testing import CliRunner

import lyapbench
from lyapbench.cli.main import main

N = 150
A = sp.diags_array([-1.0, 2.1, -1.0], offsets=[-1, 0, 1], shape=(N, N)).tocsc()
E = sp.diags_array([1.0, 4.0, 1.0], offsets=[-1, 0, 1], shape=(N, N)).tocsc()
B = np.random.default_rng(0).standard_normal((N, 3))


@pytest.fixture(autouse=True)
def model_file(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    scipy.io.savemat("model.mat", {"A": A, "B": B})


def solve(*arguments, backend="plain", **environment):
    words = ["solve", "--backend", backend, "--threads", "1", *map(str, arguments)]
    return CliRunner().invoke(main, words, env=environment, catch_exceptions=False)


def dense_residual(Z, A, B, E=None):
    """Of A X E + E X A = B Bᵀ, transformed by E's Cholesky factor."""
    mass = np.eye(len(B)) if E is None else E.toarray()
    inverse = np.linalg.inv(scipy.linalg.cholesky(mass, lower=True))
    half, C = inverse @ (A @ Z) @ (inverse @ mass @ Z).T, inverse @ B
    return np.linalg.norm(half + half.T - C @ C.T) / np.linalg.norm(C @ C.T)


@pytest.mark.parametrize(
    ("variables", "equation"),
    [
        ({"A": A}, "A X + X A = B B^T"),
        ({"A": -A}, "A X + X A + B B^T = 0"),
        ({"A": -A, "E": E}, "A X E + E X A + B B^T = 0"),
    ],
)
def test_it_solves_the_equation_that_it_names(variables, equation):
    scipy.io.savemat("model.mat", variables | {"B": B})
    result = solve("model.mat", "-o", "Z.npz")
    assert result.exit_code == 0
    assert f"equation  {equation}\n" in result.stdout
    with np.load("Z.npz") as saved:
        assert saved["status"] == "converged"
        assert saved["residual"] <= 1e-6
        assert dense_residual(saved["Z"], A, B, variables.get("E")) == pytest.approx(
            saved["residual"], rel=1e-3
        )


def test_a_column_is_counted_from_one_and_json_is_alone_on_stdout():
    result = solve("model.mat", "--column", 3, "--tol", 1e-9, "--json", "-o", "Z.mtx")
    record, Z = json.loads(result.stdout), scipy.io.mmread("Z.mtx")
    assert (record["status"], record["N"], record["columns"]) == ("converged", N, 1)
    assert record["rank"] == Z.shape[1]
    assert dense_residual(Z, A, B[:, 2:]) <= 1e-9


def test_json_keeps_its_released_keys():
    record = json.loads(solve("model.mat", "--solver", "adaptive", "--json", "-o", "Z.npz").stdout)
    released = "problem equation N columns solver backend tol maxmem status residual k matvecs rank time_s"
    released += " output checksum notes method unweighted_residual"
    assert set(record) == {*released.split(), "inputs", "mass", "relative_error"}
    assert record["solver"] == record["method"] == "adaptive"


def test_by_default_auto_chooses_and_the_summary_says_what():
    record = json.loads(solve("model.mat", "--json", "-o", "Z.npz").stdout)
    assert record["solver"] == "auto" != record["method"]
    assert f"solver    {record['method']}, chosen by auto\n" in solve("model.mat", "-o", "Z.npz").stdout


def test_both_residuals_are_shown_with_their_norms():
    capacity = sp.diags_array(np.repeat([1.0, 1e4], N // 2))
    scipy.io.savemat("model.mat", {"A": A, "E": capacity, "B": B})
    weighted, plain = re.findall(
        r"(\S+e-\d\d)[ ,].*Frobenius norm (.*)", solve("model.mat", "-o", "Z.npz").stdout
    )
    with np.load("Z.npz") as saved:
        Z = saved["Z"]
    half = A @ Z @ (capacity @ Z).T
    unweighted = np.linalg.norm(half + half.T - B @ B.T) / np.linalg.norm(B @ B.T)
    assert (weighted[1], plain[1]) == ("weighted by E^-1", "unweighted")
    assert float(weighted[0]) == pytest.approx(dense_residual(Z, A, B, capacity), rel=0.01)
    assert float(plain[0]) == pytest.approx(unweighted, rel=0.01)


@pytest.mark.parametrize(("solver", "has_estimate"), [("adi", True), ("compress", False)])
def test_the_estimated_error_is_shown_and_saved(solver, has_estimate):
    arguments = "model.mat", "--solver", solver, "--column", 1, "-o", "Z.npz"
    error = json.loads(solve(*arguments, "--json").stdout)["relative_error"]
    assert (error is not None) == has_estimate
    assert f"error     {f'{error:.2e}' if has_estimate else 'not estimated'}" in solve(*arguments).stdout
    with np.load("Z.npz") as saved:
        np.testing.assert_equal(saved["relative_error"], error if has_estimate else np.nan)


def test_it_says_what_it_read():
    sp.save_npz("M.npz", E)
    np.savetxt("loads.txt", np.c_[np.linspace(0, 1, N), B], header="x left middle right")
    plain = solve("model.mat", "--E", "none", "--B", "loads.txt", "--json", "-o", "Z.npz")
    assert plain.stderr.splitlines()[:3] == [
        "A         model.mat:A, 150 x 150",
        "E         the identity",
        "B         loads.txt, 3 inputs: left, middle, right",
    ]
    assert json.loads(plain.stdout)["mass"] is None
    for choice in (["loads.txt:right"], ["loads.txt", "--column", 3]):
        picked = solve("model.mat", "--E", "M.npz", "--B", *choice, "--json", "-o", "Z.npz")
        record = json.loads(picked.stdout)
        assert (record["inputs"], record["mass"]) == (["right"], "M.npz")
        with np.load("Z.npz") as saved:
            assert dense_residual(saved["Z"], A, B[:, 2:], E) <= 1e-6


def test_a_small_model_in_text_loads_no_library_that_it_does_not_need():
    for letter, matrix in {"A": A, "B": B}.items():
        scipy.io.mmwrite(f"{letter}.mtx", matrix)
    code = "import sys; from lyapbench.cli.main import main; main(standalone_mode=False); print(*sys.modules)"
    command = [sys.executable, "-c", code, "solve", "A.mtx", "--E", "none", "-o", "Z.npz"]
    loaded = subprocess.check_output(command, text=True).split()
    assert not {"h5py", "numba", "pandas", "requests", "rich", "scipy.io"} & set(loaded)


def test_inner_reaches_the_solver():
    arguments = "model.mat", "--solver", "rational-krylov", "--column", 1, "--json", "-o", "Z.npz"
    direct, cg = (json.loads(solve(*arguments, "--inner", inner).stdout) for inner in ("direct", "cg"))
    assert direct["status"] == cg["status"] == "converged"
    assert direct["matvecs"] < cg["matvecs"]


def test_one_triangle_is_mirrored():
    scipy.io.savemat("model.mat", {"A": sp.tril(A), "E": sp.triu(E), "B": B})
    assert solve("model.mat", "--mirror", "-o", "Z.npz").exit_code == 0
    with np.load("Z.npz") as saved:
        assert dense_residual(saved["Z"], A, B, E) <= 1e-6


def test_separate_files_and_another_solver():
    sp.save_npz("K.npz", A)
    np.savetxt("load.csv", B[:, :1].T, delimiter=",")
    result = solve("--A", "K.npz", "--B", "load.csv", "--solver", "two-pass", "-o", "new/Z.mat")
    assert result.exit_code == 0
    assert "1 input: row 1" in result.stderr
    assert dense_residual(scipy.io.loadmat("new/Z.mat")["Z"], A, B[:, :1]) <= 1e-6


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize(
    ("option", "value", "status"), [("--max-matvecs", 8, "max-matvecs"), ("--tol", 1e-19, "tol-missed")]
)
def test_a_miss_saves_the_factor_and_exits_with_1(option, value, status):
    result = solve("model.mat", "--column", 1, option, value, "-o", "Z.npz")
    assert result.exit_code == 1
    assert f"Try a larger {option}" in result.stderr
    with np.load("Z.npz") as saved:
        assert saved["status"] == status
        assert dense_residual(saved["Z"], A, B[:, :1]) < 0.5


def test_an_error_of_x_above_tol_is_a_miss_although_the_residual_meets_it():
    rod = sp.diags_array([-1.0, 2.0, -1.0], offsets=[-1, 0, 1], shape=(300, 300)).tocsc()
    scipy.io.savemat("rod.mat", {"A": rod, "B": np.eye(300, 1, -40) - np.eye(300, 1, -41)})
    result = solve("rod.mat", "--solver", "adaptive", "--maxmem", 5, "--tol", 1e-2, "--json", "-o", "Z.npz")
    printed = json.loads(result.stdout)
    assert result.exit_code == 1 and "the error of X, about" in result.stderr
    assert printed["status"] == "tol-missed" and printed["residual"] <= 1e-2 < printed["relative_error"]


def test_a_zero_B_gives_an_empty_factor():
    np.save("zero.npy", np.zeros(N))
    assert solve("model.mat", "--B", "zero.npy", "-o", "Z.mat").exit_code == 0
    assert scipy.io.loadmat("Z.mat")["Z"].shape == (N, 0)


def test_progress_is_shown_on_a_terminal_only():
    arguments = "model.mat", "--column", 1, "-o", "Z.npz"
    assert "matvecs, estimate" in solve(*arguments, FORCE_COLOR="1", TERM="xterm").stderr
    assert "estimate" not in solve(*arguments, FORCE_COLOR=None).stderr


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ("model.mat -o Z.txt", ".npz, .mat or .mtx"),
        ("model.mat -o model.mat", "also an input"),
        ("--A model.mat:A --B model.mat:B -o model.mat", "also an input"),
        ("model.mat -o model.mat/Z.npz", "cannot write"),
        ("model.mat --column 4 -o Z.npz", "B has 3 columns"),
        ("model.mat --column 0 -o Z.npz", "positive whole number"),
        ("model.mat --tol nan -o Z.npz", "positive number"),
        ("model.mat --solver cmopress -o Z.npz", "Did you mean 'compress'"),
        ("model.mat --solver compress --inner cg -o Z.npz", "These do: auto, adi"),
        ("absent.mat -o Z.npz", "does not exist"),
        ("-o Z.npz", "--A and --B"),
    ],
)
def test_bad_usage_is_refused_before_solving(monkeypatch, arguments, message):
    monkeypatch.setattr(lyapbench, "solve_lyapunov", None)
    before = Path("model.mat").read_bytes()
    result = solve(*arguments.split())
    assert (result.exit_code, result.stdout) == (2, "")
    assert message in result.stderr
    assert {path.name: path.read_bytes() for path in Path().iterdir()} == {"model.mat": before}


@pytest.mark.parametrize(
    ("matrix", "message"), [(sp.tril(A), "not symmetric"), (A - sp.eye_array(N), "definite")]
)
def test_a_matrix_that_the_solver_refuses_is_bad_input(matrix, message):
    scipy.io.savemat("model.mat", {"A": matrix, "B": B})
    result = solve("model.mat", "-o", "Z.npz")
    assert result.exit_code == 2
    assert message in result.stderr
    assert not Path("Z.npz").exists()


def test_the_advice_for_unknowns_without_mass_gives_the_limit_of_small_masses():
    has_mass = np.arange(N) % 3 > 0
    model = {"A": A.tocsr(), "E": sp.diags_array(1.0 * has_mass).tocsr(), "B": B * has_mass[:, None]}
    scipy.io.savemat("model.mat", model)
    scope = model | {"scipy": scipy}
    for line in re.findall(r"^    (.*)", solve("model.mat", "-o", "Z.npz").stderr, re.MULTILINE):
        exec(line, scope)
    scipy.io.savemat("model.mat", {letter: scope[letter] for letter in "AEB"})
    assert solve("model.mat", "--tol", 1e-9, "-o", "Z.npz").exit_code == 0
    inverse = 1 / np.maximum(has_mass, 1e-7)[:, None]
    loads = inverse * model["B"]
    X = scipy.linalg.solve_continuous_lyapunov(inverse * A.toarray(), loads @ loads.T)
    with np.load("Z.npz") as saved:
        np.testing.assert_allclose(saved["Z"] @ saved["Z"].T, X[has_mass][:, has_mass], atol=1e-4)


def test_run_takes_picks_too():
    np.savetxt("loads.txt", np.c_[np.arange(N) / N, B], header="s left middle right")
    words = "run model.mat --B loads.txt:right,s --column 2 --solver compress --backend plain --json"
    result = CliRunner().invoke(main, words.split(), catch_exceptions=False)
    assert "this is column 2 (s)" in result.stderr


def test_the_rail_model_on_the_default_back_end(data):
    assert solve(data / "formats" / "rail_371_c60", "-o", "Z.npz", backend="tuned").exit_code == 0
    rail = scipy.io.loadmat(data / "formats" / "Rail371.mat", spmatrix=False)
    with np.load("Z.npz") as saved:
        assert dense_residual(saved["Z"], -rail["A"], rail["B"].toarray(), rail["E"]) <= 1e-6


def test_help_loads_no_numerical_library():
    code = "import sys, lyapbench.cli.solve, lyapbench.cli.fetch; print(*sys.modules)"
    loaded = subprocess.check_output([sys.executable, "-c", code], text=True).split()
    assert not {"numpy", "requests"} & set(loaded)
