"""Saved compact models: the round trip, netlists in ngspice, Foster tables and state space."""

import csv
import re
import shutil
import subprocess
from dataclasses import fields, replace
from pathlib import Path

import control
import numpy as np
import pytest
import scipy.io
from models.networks import plate, port_responses, promise_error
from scipy import sparse
from scipy.sparse.linalg import spsolve

from lyapbench import InputError, compact_model, load_model
from lyapbench.models import saved as model_files

K, CAPACITIES = plate(8)
N, SPAN = len(CAPACITIES), (1e-3, 1e3)
EDGE, NODES = np.arange(N) < 8, np.eye(N)
COOLED = K + sparse.diags_array(2.0 * EDGE)
B, C = NODES[:, [20, 45]], NODES[[22, 63]]
LIGHT = np.where(np.isin(np.arange(N), [20, 21, 22]), 0, CAPACITIES)
KINDS = {
    "cooled": (COOLED, CAPACITIES, B, None),
    "sensors": (COOLED, CAPACITIES, B, C),
    "insulated": (K, CAPACITIES, B, C),
    "bodies": (
        sparse.block_diag([K, COOLED], format="csr"),
        np.tile(CAPACITIES, 2),
        np.eye(2 * N)[:, [20, N + 45]],
        None,
    ),
    "without capacity": (COOLED, LIGHT, B, C),
    "insulated without capacity": (K, LIGHT, B, None),
    "units": (COOLED, CAPACITIES, B * [1e-6, 1e6], C * [[1e8], [1e-5]]),
}
NAMES = ("芯片 🔥𠀀", '=cmd|"a",b\n.control\nshell touch ran\n.endc\\\\')


def built(kind, times=SPAN):
    K, E, B, C = KINDS[kind]
    return compact_model(K, B, C, E=E, times=times)


@pytest.fixture(autouse=True)
def _in_a_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


@pytest.fixture(scope="module")
def with_films():
    films = {"Süd 🔥": (1.0 * EDGE, 0, 10), "Süd 🧊": (1.0 * EDGE[::-1], 1, 2)}
    model = compact_model(K, B, C, E=CAPACITIES, films=films, basis=True)
    return replace(model, inputs=NAMES, outputs=("", " датчик "), notes=["ω"])


def assert_same(found, model):
    for field in fields(model):
        np.testing.assert_equal(getattr(found, field.name), getattr(model, field.name), field.name)


@pytest.mark.parametrize("name", ["m.npz", "m.MAT"])
def test_everything_comes_back(with_films, name):
    lumps = (compact_model([[2.0]], [1.0], E=[capacity]) for capacity in (1.0, 3.0))
    for model in with_films, with_films.at(**dict.fromkeys(with_films.films, 1)), built("bodies"), *lumps:
        model.save(name)
        assert_same(load_model(name), model)


@pytest.mark.parametrize("name", ["plate.npz", "plate.mat"])
def test_a_stored_model_of_format_1_opens_whole(name):
    """These files stand for what users have stored, so they must never be written again."""
    model = load_model(Path(__file__).parents[1] / "fixtures" / "compact1" / name)
    assert (model.inputs, model.outputs) == (("Süd", "north"), ("row 1", "row 2"))
    assert (model.status, model.tol, model.times) == ("converged", 1e-3, SPAN)
    assert model.films["edge"][1:] == (0, 10) and model.basis.shape == (N, model.order)
    times = np.geomspace(*SPAN, 20)
    exact = port_responses(COOLED, CAPACITIES, np.hstack([B, C.T]), times)
    assert promise_error(model.at(edge=2).step_response(times), exact) <= 1e-3


@pytest.mark.parametrize("name", ["plate.npz", "plate.mat"])
def test_format_1_exports_as_it_did_and_refuses_what_it_lacks(require, name):
    require(shutil.which("ngspice"), "needs ngspice")
    old = load_model(Path(__file__).parents[1] / "fixtures" / "compact1" / name)
    old.save(name)
    assert_same(load_model(name), old)
    times, found = simulated(old.at(edge=2), 0, 0.1, 10)
    exact = port_responses(COOLED, CAPACITIES, np.hstack([B, C.T]), times.ravel())
    assert promise_error(found[:, :, None], exact) < 2e-3
    assert "ambient must be held constant" in Path("2 my-model.cir").read_text("utf-8")
    t, power = [0, times[-1, 0]], [[1, 0], [1, 0]]
    assert old.simulate(t, power, ambient=25, films={"edge": 2})[1] - 25 == pytest.approx(
        found[-1, 2:], abs=1e-4
    )
    for call in (
        lambda: old.save("m.cir", at={"edge": 2}, pins=["edge"]),
        lambda: old.save("m.cir", live=["edge"]),
        lambda: old.simulate(t, power, ambient=[25, 30], films={"edge": 2}),
        lambda: old.simulate(t, power, temperatures={"edge": 65}, films={"edge": 2}),
    ):
        with pytest.raises(InputError, match=r"format 1.*compact_model again"):
            call()


@pytest.mark.parametrize("name", ["m.npz", "m.mat"])
def test_a_damaged_file_is_refused_or_gives_the_same_model(with_films, name):
    with_films.save(name)
    if name == "m.mat":  # Without compression, as other programs save it again, only the checksum is left.
        scipy.io.savemat(name, {key: each for key, each in scipy.io.loadmat(name).items() if key[0] != "_"})
    content, refused = Path(name).read_bytes(), 0
    for place in np.random.default_rng(0).integers(0, len(content), 30):
        Path(name).write_bytes(content[:place] + bytes([content[place] ^ 16]) + content[place + 1 :])
        try:
            found = load_model(name)
        except InputError:
            refused += 1
        else:
            np.testing.assert_equal(found.small, with_films.small)
    assert refused > 24


def test_a_mat_file_that_was_split_or_edited(with_films, monkeypatch):
    monkeypatch.setattr(model_files, "MAT5_LARGEST_BYTES", 3 * 8 * N)
    with_films.save("m.mat")
    assert_same(load_model("m.mat"), with_films)
    saved = {key: value for key, value in scipy.io.loadmat("m.mat").items() if key[0] != "_"}
    scipy.io.savemat("m.mat", saved | {"inputs": np.array(["a", "bc"], dtype=object)}, do_compression=True)
    assert_same(load_model("m.mat"), replace(with_films, inputs=("a", "bc")))


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"format_version": 3, "K": None}, "format version 3.*Upgrade"),
        ({"kind": None, "hankel_singular_values": [1.0]}, "not a compact model, but a reduced model"),
        ({"kind": None, "Z": [1.0]}, "but the factor"),
        ({"kind": None}, "such as a full model"),
        ({"E": None}, "has no 'E'"),
        ({"B": np.ones((2, 2))}, "its B has the wrong shape"),
        ({"tol": np.nan}, "not finite"),
        ({"tol": 0.1}, "checksum does not match"),
        ({"checksum": None}, "has no 'checksum'"),
        ({"format_version": 1}, "checksum does not match"),
    ],
)
def test_other_files_are_named(with_films, change, message):
    with_films.save("m.npz")
    with np.load("m.npz") as saved:
        np.savez(
            "other.npz", **{key: each for key, each in (dict(saved) | change).items() if each is not None}
        )
    with pytest.raises(InputError, match=message):
        load_model("other.npz")


@pytest.mark.parametrize("name", ["m.npz", "m.mat", "m.cir", "m.csv"])
def test_files_that_are_missing_empty_or_cut_short(name):
    with pytest.raises(InputError, match="does not exist"):
        load_model(name)
    built("cooled").save(name)
    content = Path(name).read_bytes()
    for length in 0, 130, len(content) // 2, len(content) - 9:
        Path(name).write_bytes(content[:length])
        with pytest.raises(InputError, match=name):
            load_model(name)


@pytest.mark.parametrize(
    ("name", "message"), [("m.cir", "at()"), ("m.csv", "at()"), ("m.txt", ".cir or .csv")]
)
def test_a_refused_save_keeps_the_file(with_films, name, message):
    Path(name).write_text("mine")
    with pytest.raises(InputError, match=re.escape(message)):
        with_films.save(name)
    assert [path.read_text() for path in Path().iterdir()] == ["mine"]


@pytest.mark.parametrize("kind", ["sensors", "insulated", "without capacity"])
def test_state_space_in_python_control(kind):
    built(kind).save("m.mat")
    saved, times = scipy.io.loadmat("m.mat"), np.linspace(0, 2, 11)
    found = control.step_response(control.ss(*(saved[f"ss_{letter}"] for letter in "ABCD")), times).outputs
    exact = port_responses(*KINDS[kind][:2], np.hstack([B, C.T]), times[1:])
    assert promise_error(found.transpose(2, 0, 1)[1:], exact) < 1e-3


def simulated(model, source, first, last, ambient=25):
    """The times, and the pins' rises after a unit step into one input, at ngspice's default tolerances."""
    model.save("2 my-model.cir")
    pins = [f"p{number}" for number in range(len(model.ports))]
    rises = " ".join(f"v({pin},air)" for pin in pins)
    Path("test.cir").write_text(
        f'test\n.include "2 my-model.cir"\nX1 {" ".join(pins)} air model_2_my_model\nVair air 0 {ambient}\n'
        f"I1 air p{source} PWL(0 0 {first * 1e-4} 1)\n.control\nset wr_singlescale\nset numdgt=15\n"
        f"tran {first / 10} {last} 0 {last / 2000}\nwrdata found.txt {rises}\nquit\n.endc\n.end\n"
    )
    done = subprocess.run(["ngspice", "-b", "test.cir"], capture_output=True, text=True, timeout=60)
    assert not re.search("error|warning|singular", done.stdout + done.stderr, re.IGNORECASE), done
    table = np.loadtxt("found.txt")
    assert table[-1, 0] == pytest.approx(last)
    return np.hsplit(table[table[:, 0] >= first], [1])


@pytest.mark.parametrize("kind", [*KINDS, "fast"])
def test_netlists_in_ngspice(require, kind):
    require(shutil.which("ngspice"), "needs ngspice")
    unit = 1e-9 if kind == "fast" else 1
    model = compact_model(COOLED, B, E=CAPACITIES * unit) if kind == "fast" else built(kind)
    powers = model.B / ([1e-6, 1e6] if kind == "units" else 1)
    ports = np.hstack([powers, model.C.T]) if model.has_outputs else powers
    every = replace(model, B=ports, C=ports.T, inputs=model.ports)
    for source in 0, 1:
        for first, last in (1e-3, 1e-1), (1e-1, 10), (10, 1e3):
            # A rise of 1e-12 would vanish in the digits of a warm ambient.
            ambient = 0 if kind == "units" else 25
            times, found = simulated(replace(model, inputs=NAMES), source, first * unit, last * unit, ambient)
            exact = every.step_response(times)
            roots = np.sqrt(np.einsum("tii->ti", exact))
            assert np.max(np.abs(found - exact[:, :, source]) / roots / roots[:, [source]]) < 2e-3
    assert not Path("ran").exists()


def test_names_stay_in_comments():
    model = built("sensors")
    model.save("m.cir")
    plain = Path("m.cir").read_text("utf-8").splitlines()
    replace(model, inputs=NAMES).save("m.cir")
    changed = [
        new
        for new, old in zip(Path("m.cir").read_text("utf-8").splitlines(), plain, strict=True)
        if new != old
    ]
    assert len(changed) == 2 and all(re.fullmatch(r'\* in\d: .* of ".*"', line) for line in changed)
    assert {line[0] for line in plain} <= set("*.+RCVEFG")
    assert ".subckt m in1 in2 out1 out2 ambient" in plain


def foster(model, **options):
    """The rows of R and tau, by the name of each input."""
    model.save("m.csv", **options)
    terms = {}
    with open("m.csv", encoding="utf-8", newline="") as file:
        for row in csv.DictReader(file):
            assert float(row["C"]) == float(row["tau"]) / float(row["R"])
            terms.setdefault(row["input"], []).append([float(row["R"]), float(row["tau"])])
    assert all(0 < value < np.inf for rows in terms.values() for row in rows for value in row)
    return {name: np.array(rows) for name, rows in terms.items()}


def curves(terms, times):
    return np.array([-np.expm1(-times[:, None] / rows[:, 1]) @ rows[:, 0] for rows in terms.values()]).T


@pytest.mark.parametrize("span", [SPAN, None])
@pytest.mark.parametrize("kind", KINDS)
def test_foster_tables_against_the_full_model(kind, span):
    times = np.geomspace(*(span or (1e-7, 1e4)), 400)
    terms = foster(built(kind, span))
    exact = np.einsum("tii->ti", port_responses(*KINDS[kind][:3], times)) / KINDS[kind][2].sum(axis=0) ** 2
    np.testing.assert_allclose(curves(terms, times), exact, rtol=1e-3)
    assert max(map(len, terms.values())) <= 12


def test_names_stay_text_in_a_foster_table():
    model = built("cooled")
    assert list(foster(replace(model, inputs=NAMES))) == [NAMES[0], "'" + NAMES[1].replace("\n", " ")]
    assert list(foster(replace(model, inputs=("die", "die")))) == ["die (1)", "die (2)"]


def test_foster_tables_of_the_power_module(data):
    module = scipy.io.loadmat(data / "models" / "module.mat", spmatrix=False)
    cooled = module["K"] + 100 * module["bottom"] + 1e4 * module["top"] + 10 * module["sides"]
    terms = foster(compact_model(cooled, module["B"], E=module["M"], times=(1e-6, 100)))
    known = [[1.10897e-5, 3.28187e-2, 0.142769, 0.231017], [1.44217e-4, 0.415812, 1.07193, 1.23859]]
    np.testing.assert_allclose(curves(terms, np.array([1e-6, 1e-2, 1, 100])).T[[0, 2]], known, rtol=1e-3)
    assert max(map(len, terms.values())) <= 16


def test_four_terms_for_a_data_sheet(data):
    module = scipy.io.loadmat(data / "models" / "module.mat", spmatrix=False)
    cooled, loads = module["K"] + 5000 * module["bottom"], module["B"]
    hot = np.eye(1, len(loads), np.argmax(spsolve(cooled.tocsc(), loads[:, 0])))
    model = compact_model(cooled, loads, np.vstack([loads.T, hot]), E=module["M"], times=(1e-6, 100))
    times = np.geomspace(1e-6, 100, 300)
    for sensors, rows in ({}, range(4)), ({"column 1": "row 5"}, [4, 1, 2, 3]):
        terms, exact = (
            foster(model, terms=4, sensors=sensors),
            model.step_response([*times, 1e9])[:, rows, range(4)],
        )
        errors = np.abs(curves(terms, times) / exact[:-1] - 1).max(axis=0)
        assert (
            [len(each) for each in terms.values()] == [4] * 4 and errors.max() < 0.025 and errors[2] < 0.015
        )
        assert [each[:, 0].sum() for each in terms.values()] == pytest.approx(exact[-1], rel=1e-12)
        assert model.save("m.csv", terms=4, sensors=sensors) == pytest.approx(errors, rel=0.1)
    assert exact[-1, 2] == pytest.approx(1.52772, rel=1e-3)
    with pytest.raises(InputError, match="lags behind"):
        model.save("m.csv", sensors={"column 1": "row 2"})


@pytest.mark.parametrize("kind", KINDS)
@pytest.mark.parametrize("most", [1, 3, 40])
def test_any_number_of_terms_has_the_error_that_it_states(kind, most):
    model, times = built(kind), np.geomspace(*SPAN, 300)
    terms = foster(model, terms=most)
    exact = np.einsum("tii->ti", port_responses(*KINDS[kind][:3], times)) / KINDS[kind][2].sum(axis=0) ** 2
    errors = np.abs(curves(terms, times) / exact - 1).max(axis=0)
    assert max(map(len, terms.values())) <= most and errors.max() < {1: 1, 3: 0.25, 40: 2e-3}[most]
    assert model.save("m.csv", terms=most) == pytest.approx(errors, rel=0.05, abs=1e-3)
