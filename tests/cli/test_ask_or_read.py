"""An input that settles its meaning is read without a note. Any other is refused with what to type."""

import errno
import json
import os
import struct
import zlib
from pathlib import Path

import h5py
import numpy as np
import pandas as pd
import pytest
import scipy.linalg
import scipy.sparse as sp
from click.testing import CliRunner
from saved_rod import CAPACITIES, B, C, E, K, N, assert_gain, gain, reduce, rod, save, text

from lyapbench.bench.planning.batches import plan_suite
from lyapbench.bench.planning.config import read_config
from lyapbench.cli.main import main
from lyapbench.errors import InputError
from lyapbench.io.model.reader import read_model

G = gain()
ROWS = np.arange(1, N + 1)
NODES = np.array([19, 5, 22, 11, 12, 3, 7, 1, 30, 8, 2, 4])  # B loads nodes 5 and 8, and C reads 22 and 1.
MAPPING = "    Matrix Eqn          Node    DOF\n" + text(
    zip(ROWS, NODES, ["TEMP"] * N, strict=True), delimiter="   "
)
DOF = text([[f"{node}.0"] for node in NODES])
LOADS, SENSORS = "input,node,power\ndie,5,2\nfan,8,0.5\n", "sensor,node\ntip,22\ncase,1\n"
BY_NODE = {"q.csv": LOADS, "s.csv": SENSORS}
UPPER = sp.coo_array(np.triu(K))
CON = text(zip(UPPER.row + 1, UPPER.col + 1, UPPER.data, strict=True), delimiter=" ")
SPH = text(zip(ROWS, ROWS, CAPACITIES, strict=True), delimiter=" ")
CALCULIX = "--A job.con --E job.sph --mirror --B q.csv --C s.csv"
NO_MASS = rod(E=None)
STEP = np.linalg.inv(np.eye(N) + 250 * K)
TOOLBOX = {"K": K - np.eye(N) / 8, "A": np.eye(N) / 8, "Q": 0 * K, "H": np.zeros((0, N)), "M": E, "G": B}


@pytest.fixture(autouse=True)
def _in_a_folder_with_the_rod(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    save({"model.mat": rod()})


def lyapbench(words):
    return CliRunner().invoke(main, words, catch_exceptions=False)


@pytest.mark.parametrize(
    ("arguments", "files", "expected"),
    [
        ("model.mat --B q.csv --C s.csv", BY_NODE | {"model.mapping": MAPPING}, G),
        (CALCULIX, BY_NODE | {"job.con": CON, "job.sph": SPH, "job.dof": DOF}, G),
        ("model.mat --B q.csv --C s.csv --nodes n.txt", BY_NODE | {"n.txt": text(NODES[:, None])}, G),
        (
            "model.mat --B q.csv",
            {
                "model.mapping": "Matrix Eqn  Node  DOF\n"
                + "".join(f"{row + 1} {9 - row // 2} {['UX', 'UY'][row % 2]}\n" for row in range(N)),
                "q.csv": "node,dof,a,b\n9,2,2,0\n5,2,0,0.5\n",
            },
            G,
        ),
        ("m.mat --C s.csv --nodes ids", BY_NODE | {"m.mat": rod(ids=NODES)}, G),
        ("model.mat --C s.csv", {"model.dof": DOF, "s.csv": "sensor,row\ntip,3\ncase,8\n"}, G),
        (
            "model.mat --C s.csv --nodes none",
            {"model.dof": DOF, "s.csv": "sensor,node\nend,12\n"},
            gain(C=np.eye(N)[-1]),
        ),
        ("model.mat --B q.csv", {"model.dof": DOF, "q.csv": "node,a,b\n5,2,0\n6,0,0\n8,0,0.5\n"}, G),
        (
            "model.mat --B q.csv",
            {"model.dof": DOF, "q.csv": text(sorted(map(tuple, np.c_[NODES, B])), "node,a,b")},
            G,
        ),
        (
            "model.mat --C s.csv",
            {"model.dof": DOF, "s.csv": text(C[:, ::-1], ",".join(f"n{n}" for n in NODES[::-1]))},
            G,
        ),
        (
            "model.mat --B q.csv",
            {
                "model.dof": text([[f"{4 + row // 3}.{1 + row % 3}"] for row in range(N)]),
                "q.csv": "node,dof,a,b\n4,2,2,0\n7,1,0,0.5\n",
            },
            G,
        ),
        (
            "model.mat --B q.csv --C s.csv",
            {"q.csv": "input,node,weight\ndie,0,1\n", "s.csv": "sensor,node\ncase,9\n"},
            gain(np.eye(N)[0], np.eye(N)[9]),
        ),
        (
            "model.mat --B q.mtx --C s.csv",
            {"q.mtx": "*CLOAD, REAL\n4  1.0e+00\n11  2.0e+00\n", "s.csv": "sensor,row\ntip,3\n"},
            gain(np.eye(N)[3] + 2 * np.eye(N)[10], C[0]),
        ),
        (
            "m.mat --C s.csv",
            {
                "m.mat": {"A": K[:3, :3], "B": B[:3, 0]},
                "s.csv": "sensor,n1,n2,n3\nchip,1,0,0\ncase,0.5,0.5,0\nsink,0,0.25,0.75\n",
            },
            gain(B[:3, 0], [[1, 0, 0], [0.5, 0.5, 0], [0, 0.25, 0.75]], K=K[:3, :3]),
        ),
        (
            "model.mat --B q.txt",
            {
                "q.txt": "Losses of each node\n\n"
                + "".join(f"{row} (Part {chr(64 + row)});   {B[row - 1, 0]};\n" for row in ROWS[::-1])
            },
            G[:, :1],
        ),
        ("m.mat", {"m.mat": {"fem": {"K": K, "M": E, "B": B, "C": C}}}, G),
        ("m.mat", {"m.mat": {"K": K, "M": E, "B": B, "C": C, "A": 0.01}}, G),
        (
            "m.mat",
            {"m.mat": rod(A=K / 4 + np.eye(N, k=1) / 3 + np.eye(N, k=-1) / 3, E=None, Ts=0)},
            gain(K=K / 4 + np.eye(N, k=1) / 3 + np.eye(N, k=-1) / 3),
        ),
    ],
)
def test_what_the_input_settles_is_read_quietly(arguments, files, expected):
    result = reduce(arguments, files)
    assert_gain(result, expected)
    assert "Note" not in result.stderr


@pytest.mark.parametrize(
    ("arguments", "files", "words"),
    [
        (
            "model.mat --C s.csv",
            {"model.dof": DOF, "s.csv": "sensor,node\nheld,6\n"},
            "node 6, which model.dof lacks",
        ),
        ("model.mat --C s.csv", BY_NODE | {"model.dof": DOF[5:]}, "each of A's 12 rows, but has 11"),
        (
            "model.mat --C s.csv",
            {
                "model.dof": text([[f"{1 + row // 2}.{1 + row % 2}"] for row in range(N)]),
                "s.csv": "sensor,node\ntip,3\n",
            },
            "node 3, which has several unknowns",
        ),
        (
            CALCULIX,
            {"job.con": CON, "job.sph": SPH, "q.csv": "node,q\n12,1\n", "s.csv": SENSORS},
            "Give its .dof file",
        ),
        (
            "model.mat --E M.mtx --C s.csv",
            BY_NODE | {"M.mtx": sp.coo_array(E), "model.dof": DOF, "M.dof": DOF[5:] + "19.0\n"},
            "M.dof differs",
        ),
        (
            "model.mat --B q.csv --C s.csv",
            {"q.csv": "node,q\n0,1\n", "s.csv": "sensor,node\nend,12\n"},
            "must count alike",
        ),
        ("model.mat --B q.csv --count-from 1", {"q.csv": "node,q\n0,1\n"}, "must count alike"),
        (
            "model.mat --B q.csv --C s.csv",
            {"q.csv": text(np.c_[2 * ROWS, B], "node,a,b"), "s.csv": "sensor,node\nend,12\n"},
            "those of q.csv are not A's rows",
        ),
        (
            "model.mat --B q.csv --C s.csv",
            {"q.csv": pd.DataFrame(B).to_csv(), "s.csv": "sensor,node\ntip,3\n"},
            "--count-from",
        ),
        (
            "model.mat --C s.csv --count-from 1",
            {"s.csv": "id,node,weight\n1,3,1\n2,8,1\n"},
            "head it 'sensor number'",
        ),
        (
            "model.mat --C s.csv",
            {"s.csv": "sensor,node,weight\n,3,1\n,12,1\n"},
            "nothing in its column 'sensor'",
        ),
        ("m.mat --E FEM.M --B FEM.G", {"m.mat": {"FEM": TOOLBOX}}, "PDE Toolbox"),
        ("m.mat --A FEM.K --B FEM.G", {"m.mat": {"FEM": TOOLBOX}}, "PDE Toolbox"),
        ("m.mat", {"m.mat": rod(A=2 * STEP - np.eye(N), E=None, Ts=500)}, "discrete time, since m.mat:Ts"),
        ("m.mat", {"m.mat": rod(A=scipy.linalg.expm(-K / 4), E=None)}, "save -A in the place of A"),
        ("m.h5", {"m.h5": {"A": -K / CAPACITIES, "B": B[:, 0], "C": C[0]}}, "may be transposed"),
        (
            "m.mat",
            {"m.mat": rod(A=-K / np.r_[1e20, CAPACITIES[1:]][:, None], E=None)},
            "row 1 (counted from 1)",
        ),
        (
            "model.mat --A links.csv",
            {"links.csv": text(zip(ROWS, ROWS - 1, CAPACITIES, strict=True), "from,to,conductance")},
            "network's conductances",
        ),
        ("m.mat", {"m.mat": {"K": K, "M": E, "C": K / 100, "B": B}}, "capacities or damping"),
        ("m.mat", {"m.mat": rod(B=sp.eye_array(N, 20_000, format="csc"))}, "20,000 ports"),
    ],
)
def test_what_it_leaves_open_is_refused(arguments, files, words):
    result = reduce(arguments, files)
    assert (result.exit_code, words in result.stderr) == (2, True), result.stderr


@pytest.mark.parametrize(
    ("files", "A", "name"),
    [
        ({"m.mat": NO_MASS | {"M": E}}, None, "M"),
        ({"m.mat": NO_MASS | {"fem": {"K": K, "M": E}}}, None, "fem.M"),
        ({"m.mat": NO_MASS | {"heat": CAPACITIES}}, None, "heat"),
        ({"m.mat": {"G": K, "C": CAPACITIES[:, None], "B": B}}, "G", "C"),
        ({"m.mat": NO_MASS, "m.npy": E}, None, "m.npy"),
        ({"m.mat": NO_MASS, "mass.mtx": sp.coo_array(E)}, None, "mass.mtx"),
        (
            {"m.mat": NO_MASS, "capacities.csv": text(np.c_[ROWS, CAPACITIES], "node,c")},
            None,
            "capacities.csv",
        ),
        ({"m.mat": NO_MASS, "transient.sph": SPH}, None, "transient.sph"),
    ],
)
@pytest.mark.parametrize("with_outputs", [False, True])
def test_a_forgotten_mass_is_refused_until_it_is_named_or_declined(files, A, name, with_outputs):
    save(files)
    with pytest.raises(InputError, match=f"--E {name}\\."):
        read_model(Path("m.mat"), A=A, with_outputs=with_outputs)
    np.testing.assert_array_equal(sp.csr_array(read_model(Path("m.mat"), A=A, E=name).E).toarray(), E)
    assert read_model(Path("m.mat"), A=A, E="none").E is None


def test_what_cannot_be_the_mass_is_not_mentioned():
    others = {"x0": np.zeros(N), "I": np.eye(N), "f": B[:, 0], "rho": 2.0, "rom": {"A": K, "E": E}}
    save(
        {
            "m.mat": rod(E=None, C=CAPACITIES, **others),
            "m.mtx": sp.coo_array(K),
            "m.npz": {"Z": E, "status": "x"},
        }
    )
    save({"other_A.npy": K, "other_E.npy": E, "mass.npy": np.eye(3), "weights.npy": CAPACITIES})
    model = read_model(Path("m.mat"))
    assert (model.E, model.notes) == (None, [])


@pytest.mark.parametrize(
    "command", ["solve -o Z.npz", "compact -o out.npz", "run --solver adi --no-reference"]
)
def test_every_command_finds_K_and_M_and_asks_alike(command):
    save({"m.mat": {"fem": {"K": K, "M": E}}, "q.csv": "node,q\n5,2\n", "n.dof": DOF})
    words = f"{command} m.mat --B q.csv --backend plain --json"
    assert "--count-from" in lyapbench(words).stderr
    by_row = json.loads(lyapbench(words + " --count-from 0").stdout)
    by_node = json.loads(lyapbench(words + " --nodes n.dof").stdout)
    assert by_row["status"] == by_node["status"] == "converged"
    assert "run" in command or by_row["mass"] == "m.mat:fem.M"


def test_a_suite_takes_the_same_keys_from_its_own_folder():
    save({"set/model.mat": rod(), "set/q.csv": "node,q\n5,2\n", "set/n.dof": DOF})
    entry = '[[run]]\nproblem = "model.mat"\nB = "q.csv"\nsolvers = "adi"\n'
    save({"set/open.toml": entry, "set/same.toml": f'{entry}nodes = "n.dof"\n{entry}count_from = 1\n'})
    assert "--count-from" in lyapbench("suite set/open.toml --dry-run").stderr
    by_node, by_row = (batch.instance.given()[2] for batch in plan_suite(read_config("set/same.toml")))
    np.testing.assert_array_equal(np.c_[by_node, by_row], 2 * np.eye(N)[:, [1, 4]])


def test_a_sweep_of_millions_is_refused_at_once():
    lists = "".join(f"{key} = {[*range(100, 300)]}\n" for key in ("N", "maxmem", "lambda_min_factor"))
    save({"big.toml": f'[[run]]\nproblem = "laplace4d"\n{lists}'})
    assert "24,000,000 runs, and the limit is" in lyapbench("suite big.toml --dry-run").stderr


def test_a_matrix_of_a_transient_step_gets_a_note():
    conductances = K - np.diag(K.sum(axis=1)) + np.diag(np.eye(N)[0])
    save({"steady.mat": rod(A=conductances), "step.mat": rod(A=conductances + E / 0.25)})
    assert not read_model(Path("steady.mat")).notes
    assert "time step of 0.25" in read_model(Path("step.mat")).notes[0]


def test_julias_sparse_matrices():
    lower = sp.csc_array(K / CAPACITIES[:, None])
    with h5py.File("m.h5", "w") as file:
        file.update({"A/colptr": lower.indptr + 1, "A/rowval": lower.indices + 1, "A/nzval": lower.data})
        file.update({"A/m": N, "A/n": N, "B": B[:, 0]})
    np.testing.assert_array_equal(read_model(Path("m.h5")).A.toarray(), lower.toarray())


def test_octave_may_overstate_the_size_of_a_packed_struct():
    save({"info.mat": {"info": {"ports": np.arange(3.0)}}})
    kind, size = struct.unpack("<II", (content := Path("info.mat").read_bytes())[128:136])
    packed = zlib.compress(struct.pack("<II", kind, size + 4) + content[136:])
    save({"m.mat": Path("model.mat").read_bytes() + struct.pack("<II", 15, len(packed)) + packed})
    assert_gain(reduce("m.mat"), G)


def test_a_workbook_is_read_like_its_csv():
    loads = pd.DataFrame({"node": ROWS, "part": "rod; left", "igbt, top": B[:, 0], "diode": B[:, 1] / 3})
    loads.to_excel("one.xlsx", index=False, startrow=2, startcol=1)
    with pd.ExcelWriter("two.xlsx") as book:
        loads.to_excel(book, sheet_name="full load")
        loads.assign(diode=None).to_excel(book, sheet_name="idle", index=False)
    for name in ("one.xlsx", "two.xlsx:full load"):
        model = read_model(Path("model.mat"), B=name)
        np.testing.assert_allclose(model.B, B / [1, 3], rtol=1e-15)
        assert (model.inputs, model.notes) == (("igbt, top", "diode"), [])
    assert read_model(Path("model.mat"), B="one.xlsx:diode").inputs == ("diode",)
    assert "It holds: full load, idle" in reduce("model.mat --B two.xlsx").stderr
    assert "'diode' has no values" in reduce("model.mat --B two.xlsx:idle").stderr


def test_a_full_disk_names_the_file(monkeypatch):
    def fail(_):
        raise OSError(errno.ENOSPC, os.strerror(errno.ENOSPC))

    monkeypatch.setattr(os, "fsync", fail)
    result = lyapbench("solve model.mat --backend plain -o Z.npz")
    assert (result.exit_code, os.listdir()) == (1, ["model.mat"])
    assert "cannot write Z.npz (No space left on device). Free some space" in result.stderr
