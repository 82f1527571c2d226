"""A compact model as a thermal network: its pins in ngspice and `simulate`, against the full model."""

import json
import re
import shutil
import subprocess
import tracemalloc
from dataclasses import replace
from pathlib import Path

import numpy as np
import pytest
import scipy.io
from click.testing import CliRunner
from models.random_models import axis, brick, face
from scipy.linalg import block_diag, eigh

from lyapbench import InputError, compact_model
from lyapbench.cli.main import main
from lyapbench.models.compact import simulate

SIDES = [np.full(10, 0.1)]
K, E = brick(axis(SIDES[0]), axis(np.full(5, 0.1), 2.0, 3.0))
BOTTOM, TOP = face(SIDES, -1, 5), face(SIDES, 0, 5, slice(5, None))
POWERS = np.column_stack([face(SIDES, 0, 5, slice(2)).sum(axis=1) / 0.2, np.eye(66)[39]])
SENSOR = np.eye(66)[[20]]
FILMS = {"bottom": (BOTTOM, 0, 1e3), "top": (TOP, 0.1, 100)}


@pytest.fixture(autouse=True)
def _in_a_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


@pytest.fixture(scope="module")
def plate():
    model = compact_model(K, POWERS * [100, 1], SENSOR, E=E, films=FILMS)
    return replace(model, inputs=("die 1", "diode"), outputs=("ntc",))


@pytest.fixture(scope="module")
def module(data):
    saved = scipy.io.loadmat(data / "models" / "module.mat", spmatrix=False)
    films = {name: (saved[name], 0, 1e4) for name in ("bottom", "top")}
    return compact_model(saved["K"], saved["B"], E=saved["M"], films=films, times=(1e-3, 1e3))


@pytest.fixture
def ngspice(require):
    require(shutil.which("ngspice"), "needs ngspice")

    def run(elements, vectors, times, options=""):
        """Return a column for each of the `vectors` at these times."""
        includes = "".join(f'.include "{path}"\n' for path in Path().glob("*.cir"))
        Path("deck.sp").write_text(
            f"test\n{includes}{elements}\n.control\nset wr_singlescale\nset numdgt=15\n"
            f"tran {times[-1] / 1e4} {times[-1]} 0 {times[-1] / 1000} {options}\nwrdata found.txt {vectors}\n"
            "quit\n.endc\n.end\n",
            "utf-8",
        )
        done = subprocess.run(["ngspice", "-b", "deck.sp"], capture_output=True, timeout=100)
        assert not re.search(b"(?i)error|warning|singular|too small", done.stdout + done.stderr), done
        steps, *columns = np.loadtxt("found.txt").T
        return np.column_stack([np.interp(times, steps, column) for column in columns])

    return run


def stepped(stiffness, mass, start, load, times):
    """The exact fields at the times, for a constant load and a definite stiffness."""
    rates, modes = eigh(stiffness, mass)
    final = np.linalg.solve(stiffness, load)
    return final + np.exp(-np.outer(times, rates)) * (modes.T @ mass @ (start - final)) @ modes.T


def test_the_module_on_a_heat_sink(ngspice, module):
    module.save("m.cir", at={"bottom": 1e4, "top": 0}, pins=["bottom"])
    loads = "".join(f"I{n} 0 d{n} PWL(0 0 1u {watts})\n" for n, watts in enumerate([100, 30, 100, 30]))
    deck = f"X1 d0 d1 d2 d3 sink 0 m\n{loads}Csink sink 0 40\nRsink sink 0 0.2"
    found = np.vstack([ngspice(deck, "v(d0) v(sink)", times) for times in ([0.1], [7, 100])])
    assert found[:, 0] == pytest.approx([10.7264, 43.0419, 80.2215], rel=3e-3)
    assert found[:, 1] == pytest.approx([0.0080, 18.2527, 51.9480], rel=3e-3, abs=1e-4)


@pytest.mark.parametrize("pins", [[], ["bottom"]])
def test_the_module_when_its_coolant_steps(ngspice, module, pins):
    module.save("m.cir", at={"bottom": 5000, "top": 0}, pins=pins)
    deck = f"X1 d0 d1 d2 d3 side {'0' * len(pins)} m\nVside side 0 PWL(0 0 1u 1)"
    found = np.vstack([ngspice(deck, "v(d0) i(Vside)", times) for times in ([0.1], [1, 10])])
    assert found[:, 0] == pytest.approx([0.02008, 0.31096, 0.97959], rel=3e-3)
    assert -found[:, 1] == pytest.approx([10.889, 7.6460, 0.2265], rel=3e-3)
    exact = module.simulate(
        [-1, 0, 0.1, 1, 10],
        np.zeros((5, 4)),
        temperatures={"bottom": [0, 1, 1, 1, 1]},
        films={"bottom": 5000, "top": 0},
    )
    assert exact[2:, 0] == pytest.approx([0.02008, 0.31096, 0.97959], rel=3e-3)


def test_the_module_between_two_coolants(ngspice, module):
    module.save("m.cir", at={"bottom": 5000, "top": 100}, pins=["bottom", "top"])
    found = ngspice("X1 d0 d1 d2 d3 b t 0 m\nVb b 0 65\nVt t 0 105", "v(d0) v(d2)", [1])
    assert found[0] - 65 == pytest.approx([0.8666, 0.8564], rel=3e-3)


def test_the_module_when_its_pump_stops(ngspice, module):
    module.save("m.cir", at={"top": 0}, live=["bottom"])
    loads = "".join(f"I{n} 0 d{n} {watts}\n" for n, watts in enumerate([100, 30, 100, 30]))
    found = ngspice(f"X1 d0 d1 d2 d3 h 0 m\n{loads}Vh h 0 PWL(0 1e4 1u 10)", "v(d0)", [0, 1, 10])
    assert found[:, 0] == pytest.approx([28.2788, 39.7019, 125.942], rel=3e-3)
    films = {"bottom": [1e4, 10, 10, 10], "top": 0}
    exact = module.simulate([-1e3, 0, 1, 10], np.tile([100, 30, 100, 30], (4, 1)), films=films)
    assert exact[1:, 0] == pytest.approx([28.2788, 39.7019, 125.942], rel=1e-3)
    lines = Path("m.cir").read_text("utf-8").splitlines()
    rank = sum("VALUE" in line for line in lines)
    assert len(lines) < module.order * (2 * rank + 12) and rank < module.order


@pytest.mark.parametrize("live", [[], ["bottom"], ["bottom", "top"]])
def test_heat_balances_and_a_uniform_temperature_stays(ngspice, plate, live):
    at = {"bottom": 20, "top": 3}
    plate.save(
        "m.cir", at={name: h for name, h in at.items() if name not in live}, pins=["bottom"], live=live
    )
    controls = "".join(f"V{name} h{name} 0 {at[name]}\n" for name in live)
    deck = f"X1 a b s side {' '.join(f'h{name}' for name in live)} air m\n{controls}Vair air 0 25\n"
    assert ngspice(deck + "Vside side 0 25", "v(a) v(s) i(Vair) i(Vside)", [1])[0] == pytest.approx(
        [25, 25, 0, 0], abs=1e-9
    )
    found = ngspice(deck + "Vside side 0 60\nI1 0 a 7\nI2 0 b 2", "v(a) v(s) i(Vair) i(Vside)", [1])[0]
    field = np.linalg.solve(
        K + 20 * BOTTOM + 3 * TOP, POWERS @ [7, 2] + (1200 * BOTTOM + 75 * TOP).sum(axis=1)
    )
    exact = [POWERS[:, 0] @ field, field[20], 3 * TOP.sum(axis=0) @ (field - 25)]
    assert found[:3] == pytest.approx(exact, rel=1e-3) and found[2:].sum() == pytest.approx(9, rel=1e-10)


def test_two_parts_joined_pin_to_pin(ngspice, plate):
    """The other side of both films is one node without capacity."""
    plate.save("first.cir", at={"bottom": 50, "top": 0.1}, pins=["bottom"])
    plate.save("second.cir", at={"bottom": 5, "top": 100}, pins=["top"])
    deck = "X1 a b s joint air first\nX2 c d t joint air second\nVair air 0 25\nI1 0 a PWL(0 0 1u 10)"
    times = np.array([0.1, 0.5, 2, 5])
    surface = np.append(50 * BOTTOM.sum(axis=1), 100 * TOP.sum(axis=1))
    joined = (
        block_diag(K + 50 * BOTTOM + 0.1 * TOP, K + 5 * BOTTOM + 100 * TOP)
        - np.outer(surface, surface) / surface.sum()
    )
    fields = stepped(joined, block_diag(E, E), np.zeros(132), np.pad(10 * POWERS[:, 0], (0, 66)), times)
    exact = np.column_stack([fields[:, :66] @ POWERS[:, 0], fields[:, 86], fields @ surface / surface.sum()])
    assert ngspice(deck, "v(a) v(t) v(joint)", times) - 25 == pytest.approx(exact, rel=3e-3, abs=2e-3)


@pytest.mark.parametrize("with_film", [False, True])
def test_a_held_boundary_follows_the_ambient(ngspice, with_film):
    """The first column of nodes is held, and the film's edge touches it."""
    held, h = np.arange(66) < 6, 30 * with_film
    stiffness, mass = (np.where(held[:, None] | held, np.diag(1.0 * held), matrix) for matrix in (K, E))
    films, free = {"bottom": (BOTTOM, 1, 100)} if with_film else {}, np.ix_(~held, ~held)
    model = compact_model(stiffness, POWERS[:, 1], SENSOR, E=mass, films=films)
    model.save("m.cir", at=dict.fromkeys(films, h), pins=list(films))
    times, cooled = np.array([0.02, 0.1, 0.5, 3]), K + h * BOTTOM
    load = (h * 25 * BOTTOM.sum(axis=1) - 85 * cooled[:, held].sum(axis=1))[~held]
    exact = stepped(cooled[free], E[free], np.full(60, 25), load, times)[:, 14]
    deck = f"X1 a s {'side' * with_film} air m\nVair air 0 PWL(0 25 1u 85)\nVside side 0 25"
    assert ngspice(deck, "v(s)", times)[:, 0] == pytest.approx(exact, abs=0.06)
    boundaries = {"temperatures": dict.fromkeys(films, 25), "films": dict.fromkeys(films, h)}
    found = model.simulate([-1, 0, *times], np.zeros(6), ambient=[25, *[85] * 5], **boundaries)
    assert found[2:, 0] == pytest.approx(exact, abs=0.03)


@pytest.mark.parametrize("start", [25, 60])
def test_uic_starts_at_the_given_temperature(ngspice, plate, start):
    plate.save("m.cir", at={"bottom": 4, "top": 1})
    times, cooled = np.array([0.1, 1]), K + 4 * BOTTOM + TOP
    found = ngspice(f"X1 a b s air m T0={start}\nVair air 0 25\nI1 0 a 10", "v(s)", times, "uic")
    assert found[:, 0] - 25 == pytest.approx(
        stepped(cooled, E, start - 25, 10 * POWERS[:, 0], times)[:, 20], rel=3e-3
    )


def test_netlists_stay_apart(ngspice, plate):
    stems, long = ["модуль", "корпус", "gnd", "x" * 200], "a very long name " * 20
    for stem, h in zip(stems, (1, 2, 3, 4), strict=True):
        replace(plate, inputs=("GND", long), outputs=("Süd",)).save(f"{stem}.cir", at={"bottom": h, "top": 1})
    texts = [Path(f"{stem}.cir").read_text("utf-8") for stem in stems]
    assert max(len(line.encode()) for text in texts for line in text.splitlines()) <= 132
    names = [re.search(r"\.subckt (\S+) in1 in2 Sud ambient", text)[1] for text in texts]
    parts = "".join(f"X{n} a{n} b{n} s{n} 0 {name}\nI{n} 0 a{n} 1\n" for n, name in enumerate(names))
    found = ngspice(f".global m1 sum1 slope\nVm m1 0 5\n{parts}", "v(s0) v(s1) v(s2) v(s3)", [1])
    exact = [np.linalg.solve(K + h * BOTTOM + TOP, POWERS[:, 0])[20] for h in (1, 2, 3, 4)]
    assert found[0] == pytest.approx(exact, rel=1e-3)


def test_a_network_that_was_divided_by_its_capacities_takes_its_input_for_watts():
    capacities, cooled = E.sum(axis=1)[:, None], K + 4 * BOTTOM
    model = compact_model(-cooled / capacities, POWERS / capacities, SENSOR)
    assert model.boundaries.totals == pytest.approx([1, 1])
    assert model.simulate([0, 1e3], [[3, 2], [0, 0]])[1] == pytest.approx(
        SENSOR @ np.linalg.solve(cooled, POWERS @ [3, 2]), rel=1e-3
    )


@pytest.mark.parametrize("compiled", [False, True])
@pytest.mark.parametrize("massless", [False, True])
def test_simulate_against_the_full_model(monkeypatch, compiled, massless):
    monkeypatch.setattr(simulate, "_COMPILED_FROM", 0 if compiled else np.inf)
    monkeypatch.setattr(simulate, "_ENTRIES_AT_ONCE", 200)
    masses = np.diag(E.sum(axis=1) * np.where(massless & np.isin(np.arange(66), [5, 11, 20, 39]), 1e-9, 1))
    model = compact_model(K, 5 * POWERS, E=np.where(masses > 1e-8, masses, 0), films=FILMS, tol=1e-5)
    random, count = np.random.default_rng(0), 40
    t, power = np.cumsum(10 ** random.uniform(-4, 0.5, count)), random.uniform(0, 10, (count, 2))
    ambient, coolant, h = (
        random.uniform(20, 80, count),
        random.uniform(0, 60, count),
        random.choice([0, 3, 1e3], count),
    )
    found = model.simulate(
        t, power, ambient=ambient, temperatures={"bottom": coolant}, films={"bottom": h, "top": 2}
    )

    def line(at):
        return K + h[at] * BOTTOM + 2 * TOP, (h[at] * coolant[at] * BOTTOM + 2 * ambient[at] * TOP).sum(
            axis=1
        )

    field = np.linalg.solve(*line(0))
    for at, step in enumerate(np.diff(t)):
        stiffness, load = line(at)
        now, field = stepped(stiffness, masses, field, load + POWERS @ power[at], [1e-9 * massless, step])
        assert found[at] == pytest.approx(now @ POWERS, abs=2e-3)


def test_simulate_holds_no_table_of_states(plate):
    t = np.arange(60_000) * 1e-3
    power = np.ones((len(t), 2))
    tracemalloc.start()
    plate.simulate(t, power, films={"bottom": 5, "top": 1})
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert peak < 8 * len(t) * plate.order / 3


def run(table, *options):
    Path("losses.csv").write_text(table, "utf-8")
    return CliRunner().invoke(
        main, ["simulate", "m.npz", "losses.csv", "-o", "out.csv", *options], catch_exceptions=False
    )


def test_the_command_finds_a_peak_between_the_lines(plate):
    plate.save("m.npz")
    table = "Time [s];diode;die 1 (W);h_bottom;remark\n0;0;50;2,5;on\n0,02;0;0;2,5;off\n10;0;0;2,5;end\n"
    options = "--at", "top", "1", "--ambient", "25"
    result = json.loads(run(table, *options, "--plot", "out.svg", "--json").stdout)
    cooled, times = K + 2.5 * BOTTOM + TOP, np.geomspace(1e-4, 9.98, 2000)
    heated = stepped(cooled, E, 0, 50 * POWERS[:, 0], [0.02])[0]
    rises = stepped(cooled, E, heated, np.zeros(66), times)[:, 20]
    assert result["peaks"][0] - 25 == pytest.approx(rises.max(), rel=3e-3) and rises.max() > 2 * heated[20]
    assert result["peak_times"][0] == pytest.approx(0.02 + times[rises.argmax()], rel=0.15)
    assert Path("out.csv").read_text().startswith("time,ntc\n0,25\n0.02,")
    assert np.loadtxt("out.csv", delimiter=",", skiprows=1)[1, 1] == pytest.approx(25 + heated[20], abs=2e-3)
    assert "top at 1" in Path("out.svg").read_text("utf-8")
    assert f"ntc {result['peaks'][0]:.6g} at t = " in run(table, *options).stdout


@pytest.mark.parametrize(
    ("table", "options", "message"),
    [
        ("time,die 1,diode,h_bottom\n0,1,1,5\n2,1,1,5\n2,0,0,5", "", "times must rise, but 2 follows 2"),
        ("time,die 1,diod,h_bottom\n0,1,1,5", "", "unknown column 'diod'. Did you mean 'diode'"),
        ("time [ms],die 1,diode,h_bottom\n0,1,1,5", "", "a unit that is not converted"),
        ("time,die 1,diode,h_bottom\ns,kW,W,W/m2K\n0,1,1,5", "", "a unit that is not converted"),
        ("time,die 1,diode,h_bottom,ambient [°C],T bottom [K]\n0,1,1,5,25,300", "", "both in K and in °C"),
        ("time,die 1,diode,h_bottom,T_botom\n0,1,1,5,25", "", "Did you mean 'T_bottom'"),
        ("time,die 1,h_bottom\n0,1,5", "", "no column 'diode'"),
        ("time,die 1,diode\n0,1,1", "", "add the column h_bottom"),
        ("time,die 1,diode,h_bottom\n0,1,1,5\n1,1,1,2000", "", "only from 0 to 1000"),
        ("time,die 1,diode,h_bottom\n0,1,1,5", "--at bottom 5", "Leave one out"),
        ("time,die 1,diode,h_bottom,ambient\n0,1,1,5,25", "--ambient 25", "Leave one out"),
        ("time,die 1,diode,h_bottom,ambient\n0,1,1,5,warm\n1,1,1,5,hot", "", "empty or holds words"),
        ("time,die 1,diode,h_bottom\n0,1,1,5", "--ambient nan", "NaN"),
        ("time,die 1,diode,h_bottom\n0,1,1,5", "--plot out.gif", ".png or .pdf"),
    ],
)
def test_a_bad_table_overwrites_nothing(plate, table, options, message):
    plate.save("m.npz")
    Path("out.csv").write_text("mine")
    done = run(table + "\n", "--at", "top", "1", *options.split())
    assert done.exit_code == 2 and message in done.stderr and Path("out.csv").read_text() == "mine"


def test_simulate_keeps_to_the_models_times():
    model = compact_model(K, POWERS[:, 0], E=E, films={"bottom": (BOTTOM, 0.01, 100)}, times=(0.1, 10))
    settled = model.simulate([0, 0.1, 0.11, 1e4], np.ones(4), films={"bottom": 100})[-1]
    assert settled == pytest.approx(POWERS[:, 0] @ np.linalg.solve(K + 100 * BOTTOM, POWERS[:, 0]), rel=2e-3)
    for t, power, cause in (
        ([0, 1, 20], [1, 1, 1], "not settled"),
        ([0, 1, 1.01], [0, 1, 0], "as short as 0.01"),
    ):
        with pytest.raises(InputError, match=f"only for times from 0.1 to 10, but .*{cause}"):
            model.simulate(t, power, films={"bottom": 0.01})


def test_a_rounded_load_that_cancels_is_no_power():
    load = np.zeros(66)
    load[[0, 1, 2, 60]] = 2.590, 2.590, 2.591, -7.770
    model = compact_model(K + BOTTOM, load, SENSOR, E=E)
    assert model.simulate([0, 1e3], [1, 1])[1] == pytest.approx(
        SENSOR @ np.linalg.solve(K + BOTTOM, load), rel=2e-3
    )


def test_bad_arguments(plate, monkeypatch):
    monkeypatch.setattr(simulate, "MOST_CHANGES", 1)
    good = {"t": [0, 1, 2], "power": np.ones((3, 2)), "films": {"bottom": 1, "top": 1}}
    for change, message in (
        ({"power": np.ones((2, 3))}, r"must have shape \(3, 2\)"),
        ({"t": []}, "one or more times"),
        ({"ambient": [1, 2]}, "one for each of the 3 times"),
        ({"temperatures": {"botom": 1}}, "Did you mean 'bottom'"),
        ({"films": {"bottom": [1, 2, 3], "top": 1}}, "the limit is 1"),
    ):
        with pytest.raises(InputError, match=message):
            plate.simulate(**good | change)
    joined = compact_model(np.eye(2), [1, 0], films={"joint": ([[1, -1], [-1, 1]], 0, 1)})
    with pytest.raises(InputError, match="is a contact"):
        joined.save("m.cir", at={"joint": 1}, pins=["joint"])
