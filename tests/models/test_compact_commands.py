"""`lyapbench compact` and `lyapbench export`, on a rod whose responses come from a dense solve."""

import json
import re
import shlex
import shutil
from pathlib import Path

import numpy as np
import pytest
import scipy.sparse as sp
from click.testing import CliRunner
from models.networks import port_responses, promise_error
from saved_rod import CAPACITIES, B, C, D, E, K, N, assert_gain, gain, reduce, rod, save, text

from lyapbench import load_model
from lyapbench.cli.main import main

ROOT = Path(__file__).parents[2]
END = np.zeros((N, N))
END[-2:, -2:] = [[2, 1], [1, 2]]
INSULATED = K - np.diag(K.sum(axis=1))
FILM = "--film end end 0 100"
TIMES = np.geomspace(1e-3, 1e3, 30)
POWERS = B / B.sum(axis=0)
LIGHT = np.diag(np.where(np.arange(N) == 1, 0, CAPACITIES))


@pytest.fixture(autouse=True)
def _in_a_folder_with_the_rod(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    save({"model.mat": rod(end=END), "end.npz": {"F": END}})


def run(words, files=None, **environment):
    save(files or {})
    arguments = shlex.split(words) + ["--backend", "plain"] * (words.startswith(("compact", "solve")))
    return CliRunner().invoke(main, arguments, env=environment, catch_exceptions=False)


def assert_responses(done, K=K, E=E, B=B, C=C):
    assert done.exit_code == 0, done.stderr
    exact = port_responses(K, E, np.hstack([B, C.T]), TIMES)
    assert promise_error(load_model("out.npz").step_response(TIMES), exact) < 1e-3


@pytest.mark.parametrize(
    ("words", "files"),
    [
        (f"model.mat {FILM}", {}),
        ("model.mat --film end end.npz 0 100", {}),
        ("model.mat --film end model.mat:end 7 7", {}),
        ("model.mat --film end F.mtx 1 10 --mirror", {"F.mtx": sp.coo_array(np.tril(END))}),
        ("model.mat --film end F.txt 1 10", {"F.txt": "11 11 2\n11 12 1\n12 11 1\n12 12 2\n"}),
        (f"m.mat {FILM}", {"m.mat": rod(A=None, E=None, K=K, M=E, end=END)}),
        (f"m.mat --A K {FILM}", {"m.mat": rod(A=None, E=None, K=K, M=E, end=END)}),
        ("m.mat --film end D 1 10", {"m.mat": rod(D=END)}),
    ],
)
def test_films_from_files_and_variables(words, files):
    assert_responses(run(f"compact {words} --at end 7 -o out.npz", files), K + 7 * END)


def test_export_fixes_the_films_without_the_mesh():
    save({"q.csv": text(B, "left,$\\right$")})
    done = run(f"compact model.mat --B q.csv --C none {FILM} -o small.mat --plot small.svg --json")
    result = json.loads(done.stdout)
    assert result["outputs"] == result["inputs"] == ["left", "$\\right$"] and result["time_s"] > 0
    assert result["times"] == [0, None] and result["films"] == {"end": [0, 100]}
    for key, h in ("steady_resistances", 100), ("weakest_steady_resistances", 0):
        assert result[key] == pytest.approx(np.diag(gain(POWERS, POWERS.T, K=K + h * END)), rel=1e-3)
    assert result["totals"] == [2, 0.5]
    for label in "weakest cooling", "strongest cooling", "left → $\\right$", "promise (tol)":
        assert label in Path("small.svg").read_text("utf-8")
    Path("model.mat").unlink()
    assert_responses(run("export small.mat --at end 3 -o out.npz"), K + 3 * END, C=B.T)
    assert run("export small.mat --at end 3 -o out.cir").exit_code == 0
    assert ".subckt out left right ambient" in Path("out.cir").read_text("utf-8")


def test_the_summary_marks_what_does_not_settle():
    files = {"m.mat": rod(A=INSULATED, B=B[:, :1], C=None)}
    done = run("compact m.mat -o out.csv --plot out.svg", files, TTY_COMPATIBLE="1", TERM="xterm")
    assert "column 1 inf" in done.stdout and "singular" not in done.stderr and "pruning" in done.stderr
    assert "~" in run("compact model.mat --times 0 1 -o out.cir").stdout


def test_the_summary_is_for_powers_and_gives_each_sensors_rise():
    loads = np.column_stack([50 * B[:, 0], POWERS[:, 0] - POWERS[:, 1]])
    shown = run("compact m.mat --tol 1e-6 -o out.cir --plot out.svg", {"m.mat": rod(B=loads)}).stdout
    assert "column 1 100" in shown and "a load that totals 0 is no power" in shown
    assert f"column 1 {gain(POWERS, POWERS.T)[0, 0]:.4g}" in shown
    for (sensor, source), rise in np.ndenumerate(gain(loads / [100, 1])):
        assert f"column {source + 1} → row {sensor + 1} {rise:.4g}" in shown
    assert "each sensor's rise" in Path("out.svg").read_text("utf-8")


def test_an_input_that_is_switched_off():
    done = run("compact m.mat -o out.npz --plot out.svg", {"m.mat": rod(B=np.insert(B, 1, 0, axis=1))})
    assert done.exit_code == 0 and "column 2 of B is zero" in done.stderr
    steady = load_model("out.npz").step_response(1e6)[0]
    assert steady == pytest.approx(np.insert(gain(), 1, 0, axis=1), rel=1e-3) and not steady[:, 1].any()
    assert all(run(f"export out.npz -o out.{suffix}").exit_code == 0 for suffix in ("cir", "csv"))


def test_fifty_ports_fit_one_screen():
    loads = text(
        np.random.default_rng(0).dirichlet(np.ones(N), 50).T,
        ",".join(f"a long die name {j}" for j in range(50)),
    )
    done = run(
        "compact model.mat --B q.csv --C none -o out.npz --plot out.svg", {"q.csv": loads}, COLUMNS="80"
    )
    lines = done.stdout.splitlines()
    assert len(lines) < 24 and max(map(len, lines)) <= 80 and done.stdout.count("…") == 50
    assert "44 more" in Path("out.svg").read_text("utf-8")


def test_a_miss_is_saved_and_exits_with_1():
    done = run("compact model.mat --max-matvecs 2 -o out.npz")
    assert done.exit_code == 1 and "a larger --max-matvecs" in done.stderr
    assert load_model("out.npz").status == "max-matvecs"
    assert run("export out.npz -o out.csv").exit_code == 1 and Path("out.csv").exists()


@pytest.mark.parametrize(
    ("words", "change", "message"),
    [
        (f"compact bad.mat {FILM}", {"end": -END}, "not positive semidefinite"),
        (f"compact bad.mat {FILM}", {"end": END[1:, 1:]}, "has shape (11, 11)"),
        (f"compact bad.mat {FILM}", {"end": np.tril(END)}, "not symmetric"),
        (f"compact bad.mat {FILM} {FILM}", {}, "twice"),
        ("compact bad.mat --film end end 5 1", {}, "empty or negative"),
        ("compact bad.mat --film end end -1 1", {}, "empty or negative"),
        ("compact bad.mat --film end gone 0 1", {}, "does not exist"),
        ("compact bad.mat --film top model.mat 0 1", {}, "--film top FILE:VARIABLE"),
        ("compact bad.mat --times 1 1", {}, "first < last"),
        ("compact bad.mat --tol 0", {}, "tol is 0"),
        ("compact bad.mat --tol 2", {}, "between 0 and 1"),
        ("compact bad.mat --insulated --exact", {}, "contradict"),
        ("compact bad.mat", {"B": 0 * B}, "B is zero"),
        ("compact bad.mat", {"C": 0 * C}, "C is zero"),
        ("compact bad.mat", {"D": D}, "--D none"),
        ("compact bad.mat", {"A": np.eye(N) - K / 10, "E": None, "Ts": 0.1}, "discrete"),
        ("compact bad.mat -o out.txt", {}, ".cir or .csv"),
        ("compact bad.mat --plot out.gif", {}, ".png or .pdf"),
        ("compact bad.mat -o bad.mat", {}, "also an input"),
        ("compact bad.mat --film end end.npz 0 1 -o end.npz", {}, "also an input"),
        (f"compact unread.mat {FILM} -o out.cir", {}, "--at NAME H"),
        (f"compact unread.mat {FILM} --at end 101", {}, "only from 0 to 100"),
        ("compact unread.mat --basis -o out.csv", {}, "cannot hold a basis"),
        ("compact unread.mat --at end 1", {}, "has no films"),
        ("export small.npz -o out.cir", {}, "--at NAME H"),
        ("export small.npz --at end nan", {}, "only from 0 to 100"),
        ("export small.npz --at end 1", {}, "'other' has no coefficient"),
        ("export small.npz --at ends 1", {}, "Did you mean 'end'"),
        ("export small.npz --at end 1 --at end 2", {}, "twice"),
        ("export small.npz -o small.npz", {}, "also an input"),
        ("export small.npz -o out.sp", {}, ".cir or .csv"),
        ("export small.npz --at end 1 --at other 1 --pin end", {}, "is for a .cir file"),
        ("export small.npz --at end 1 --at other 1 --terms 4 -o out.cir", {}, "is for a .csv file"),
        ("export small.npz --at end 1 --live end --at other 1 -o out.cir", {}, "both live and fixed"),
        ("export small.npz --live end -o out.cir", {}, "'other' has no coefficient"),
        ("export small.npz --live end --live other --pin ends -o out.cir", {}, "Did you mean 'end'"),
        ("export small.npz --at end 1 --at other 1 --sensor T1 hot -o out.csv", {}, "unknown input 'T1'"),
        ("export model.mat", {}, "not a compact model"),
    ],
)
def test_bad_input_overwrites_nothing(words, change, message):
    save({"bad.mat": rod(**{"end": END} | change), "out.cir": "mine", "out.npz": b"mine"})
    if "small.npz" in words:
        run(f"compact model.mat {FILM} --film other end 1 1 -o small.npz")
    before = {path: path.read_bytes() for path in Path().iterdir()}
    done = run(words if "-o " in words else f"{words} -o out.npz")
    assert done.exit_code == 2 and message in done.stderr.partition("Error:")[2]
    assert {path: path.read_bytes() for path in Path().iterdir()} == before


DIVIDED = rod(A=-K / CAPACITIES[:, None], E=None, B=B / CAPACITIES[:, None])


@pytest.mark.parametrize(
    ("words", "files", "model"),
    [
        ("model.mat --C s.csv --count-from 1", {"s.csv": "sensor,node\njunction,3\ncase,8\n"}, {}),
        ("m.mat --B B_0 --B B_1", {"m.mat": rod(B=None, B_0=B[:, :1], B_1=B[:, 1:])}, {}),
        ("m.mat", {"m.mat": DIVIDED}, {}),
        ("m.mat", {"m.mat": rod(E=LIGHT)}, {"E": LIGHT}),
        ("m.mat", {"m.mat": rod(A=INSULATED)}, {"K": INSULATED}),
        ("m.mat --D none", {"m.mat": rod(D=D)}, {}),
        ("m.mat", {"m.mat": rod(D=0 * D)}, {}),
    ],
)
def test_models_as_people_hold_them(words, files, model):
    assert_responses(run(f"compact {words} -o out.npz", files), **model)


def test_a_port_without_capacity_keeps_its_feedthrough_in_reduce():
    assert_gain(reduce("m.mat", {"m.mat": rod(E=LIGHT, C=B.T)}), gain(C=B.T))
    with np.load("out/small.npz") as small:
        assert small["D"] == pytest.approx(np.diag([B[1, 0] ** 2 / K[1, 1], 0]), abs=1e-3)
    done = run("solve m.mat -o Z.npz")
    assert done.exit_code == 2 and "reduce" in done.stderr


def examples_of(page):
    names = {}
    for code in re.findall(r"```python\n(.*?)```", (ROOT / "docs" / page).read_text("utf-8"), re.DOTALL):
        exec(code, names)
    return names


def test_the_manuals_fields():
    names = examples_of("compact.md")
    assert names["model"].converged and names["model"].order < 40
    assert names["field_error"] < 1e-2 and names["start_error"] < 1e-2


def test_the_manuals_module_with_a_pump_that_stops(require):
    require(shutil.which("ngspice"), "needs ngspice")
    names = examples_of("networks.md")
    settled = names["t"] > 0.5  # Before that, the full model's own time steps are too long.
    for found in "in_spice", "simulated":
        assert names[found][settled] - 25 == pytest.approx(names["die"][settled] - 25, rel=3e-3)
    assert names["die"][-1] > names["die"][2000] + 20
