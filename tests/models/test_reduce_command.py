"""`lyapbench reduce`, its saved file in other programs, and the manual's example."""

import json
import re
from pathlib import Path

import control
import numpy as np
import pytest
import scipy.io
from click.testing import CliRunner
from models.exact_models import Dense, points, rod
from scipy import signal, sparse

from lyapbench.cli.main import main
from lyapbench.models import saved as model_files

N = 40
A, E = rod(N), sparse.diags_array([1.0, 4.0, 1.0], offsets=[-1, 0, 1], shape=(N, N), format="csr")
B, C, D = points(N, 8, 30), points(N, 15, 22, 39).T, np.arange(6.0).reshape(3, 2)
DENSE = Dense(A, B, C, E)
VERSION_1_KEYS = {
    *("A", "B", "C", "D", "order", "hankel_singular_values", "h2_norm", "largest_gain", "error_bound"),
    *("checked_error", "dc_error", "slowest_time_constant", "status", "notes", "inputs", "outputs"),
    "format_version",
}


@pytest.fixture(autouse=True)
def model_file(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    scipy.io.savemat("model.mat", {"A": -A, "E": E, "B": B, "C": C, "D": D})


def reduce(words, **environment):
    arguments = ["reduce", "--backend", "plain", *words.split()]
    return CliRunner().invoke(main, arguments, env=environment, catch_exceptions=False)


def load(name):
    if name.endswith(".npz"):
        with np.load(name) as file:
            return dict(file)
    return {key: value for key, value in scipy.io.loadmat(name).items() if not key.startswith("__")}


@pytest.mark.parametrize("name", ["small.mat", "small.npz"])
def test_the_file_loads_in_control_and_scipy(name):
    done = reduce(f"model.mat --order 6 -o {name}")
    assert done.exit_code == 0, done.output
    for line in "order +6, from 40", "error bound", "checked error", "steady-state error", "slowest", "time":
        assert re.search(f"^{line}", done.stdout, re.MULTILINE)
    saved = load(name)
    assert (
        set(saved) == {*VERSION_1_KEYS, "accurate_from", "checksum"}
        and saved["format_version"] == 1
        and saved["status"] == "converged"
    )
    matrices = [saved[letter] for letter in "ABCD"]
    found = control.ss(*matrices)(1j * DENSE.frequencies).transpose(2, 0, 1)
    error = np.linalg.norm(found - D - DENSE.responses, 2, axis=(1, 2)).max()
    assert error == pytest.approx(saved["checked_error"].item(), rel=0.05) and error < saved["error_bound"]
    times = np.linspace(0, 1e5, 3)
    settled = signal.lsim(signal.StateSpace(*matrices), np.tile([1, 0], (3, 1)), times)[1][-1]
    assert settled == pytest.approx((DENSE.responses[0].real + D)[:, 0], abs=1.01 * saved["dc_error"].item())


def test_tables_keep_their_names_in_json_file_and_plot():
    scipy.io.mmwrite("K.mtx", A)
    scipy.io.mmwrite("M.mtx", E)
    np.savetxt("heaters.csv", B, delimiter=",", header="left,$\\right$", comments="")
    np.savetxt("sensors.csv", C.T, delimiter=",", header="core,_rim,Süd", comments="", encoding="utf-8")
    files = "--A K.mtx --E M.mtx --B heaters.csv --C sensors.csv"
    done = reduce(f"{files} --tol 1e-3 --match-dc --basis -o small.mat --plot small.svg --json")
    result, saved = json.loads(done.stdout), load("small.mat")
    for key, names in ("inputs", ["left", "$\\right$"]), ("outputs", ["core", "_rim", "Süd"]):
        assert result[key] == [cell.item() for cell in saved[key].ravel()] == names
    assert result["error_bound"] <= 1e-3 * DENSE.gain and result["dc_error"] < 1e-12 and result["time_s"] > 0
    assert result["hankel_singular_values"] == saved["hankel_singular_values"].ravel().tolist()
    assert saved["basis"].shape == (N, result["order"]) and saved["order"].dtype == float
    picture = Path("small.svg").read_text("utf-8")
    for text in "Hankel singular values", "Frequency response", "Step response", "$\\right$ → _rim":
        assert text in picture


def test_without_c_and_on_a_terminal():
    done = reduce("model.mat --C none --D none --order 1 -o small.npz", TTY_COMPATIBLE="1", TERM="xterm")
    saved = load("small.npz")
    assert "checking the reduced model" in done.stderr and "outputs are Bᵀx" in done.stderr
    assert saved["outputs"].tolist() == saved["inputs"].tolist() and saved["C"].shape == (2, 1)


def test_a_basis_too_large_for_one_variable(monkeypatch):
    reduce("model.mat --order 5 --basis -o small.npz")
    monkeypatch.setattr(model_files, "MAT5_LARGEST_BYTES", 3 * 8 * N)
    reduce("model.mat --order 5 --basis -o small.mat")
    saved = load("small.mat")
    assert "basis" not in saved
    assert np.hstack([saved["basis_1"], saved["basis_2"]]) == pytest.approx(load("small.npz")["basis"])


def test_a_miss_is_saved_and_exits_with_1():
    done = reduce("model.mat --order 8 --max-matvecs 20 -o small.npz --plot small.svg")
    assert done.exit_code == 1 and "a larger --max-matvecs" in done.stderr
    assert load("small.npz")["status"] == "max-matvecs"


@pytest.mark.parametrize(
    ("change", "words", "message"),
    [
        ({"C": C[:, 1:]}, "", "C "),
        ({"C": 0 * C}, "", "transfer function is zero"),
        ({"A": A + 0.1 * sparse.eye_array(N, k=2)}, "", "not symmetric"),
        ({"A": rod(N, ground=0)}, "", "no steady state. To ground it"),
        ({}, "--order 3 --tol 1e-3", "both order and tol"),
        ({}, "--tol -1", "tol is -1"),
        ({}, "-o bad.mat", "also an input"),
        ({}, "-o small.mtx", ".mat or .npz"),
        ({}, "--plot small.gif", ".svg, .png or .pdf"),
    ],
)
def test_bad_input_overwrites_nothing(change, words, message):
    scipy.io.savemat("bad.mat", {"A": A, "B": B, "C": C, **change})
    before = {path: path.read_bytes() for path in Path().iterdir()}
    done = reduce(f"bad.mat {words}" if "-o " in words else f"bad.mat -o model.mat {words}")
    assert done.exit_code == 2 and message in done.stderr.partition("Error:")[2]
    assert {path: path.read_bytes() for path in Path().iterdir()} == before


def test_the_example_of_the_manual():
    page, names = (Path(__file__).parents[2] / "docs" / "reduce.md").read_text("utf-8"), {}
    exec(re.search(r"```python\n(.*?)```", page, re.DOTALL)[1], names)
    small, field = names["small"], names["field"]
    assert small.converged and small.order < 10
    assert names["error"] < 1e-3 * names["readings"].max()
    assert small.basis @ names["states"][-1] == pytest.approx(field, abs=0.05 * field.max())
