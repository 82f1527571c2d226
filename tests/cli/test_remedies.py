"""Each remedy that the readers' messages offer leads to the steady gain of a dense solve.

A case gives the files and arguments that bring up a message. Each of its remedies gives the words that the
message must have, what the user then changes, and the right gain. An option in those words is typed as it is.
"""

import re
import tarfile
from typing import NamedTuple

import numpy as np
import pytest
import scipy
import scipy.sparse as sp
from saved_rod import CAPACITIES, B, C, D, E, K, N, assert_gain, gain, reduce, rod, save, text

G = gain()
NODES = np.arange(1, N + 1)
LOAD = np.cos(NODES).round(3) + 2
SHUFFLED = np.roll(NODES, 5)


class Remedy(NamedTuple):
    words: str
    files: dict | None = None
    gain: np.ndarray = G
    arguments: str | None = None


def loads(table, *remedies, counting=" --count-from 1"):
    return tabled("--B", table, remedies, counting)


def sensors(table, *remedies, counting=" --count-from 1"):
    return tabled("--C", table, remedies, counting)


def tabled(option, table, remedies, counting):
    counted = [each._replace(arguments=each.arguments and each.arguments + counting) for each in remedies]
    return f"model.mat {option} t.csv{counting}", {"t.csv": table}, counted


def edit(words, table, expected):
    return Remedy(words, {"t.csv": table}, expected)


def pick(option, expected):
    arguments = f"model.mat {option}" if option.startswith("--") else f"model.mat --B {option}"
    return Remedy(option, None, expected, arguments)


def at(*entries):
    """The loads with these rows, counted from 1, and values."""
    loaded = np.zeros((N, len(entries[0]) - 1))
    for row, *values in entries:
        loaded[row - 1] += values
    return loaded


def entries(matrix, header="", delimiter=" ", base=1):
    listed = sp.coo_array(matrix)
    return text(zip(listed.row + base, listed.col + base, listed.data, strict=True), header, delimiter)


def foreign(content, name, words):
    """A file of another program, and the same A as that program then writes it."""
    converted = {"K.mtx": sp.coo_array(K)}
    return f"model.mat --A {name}", {name: content}, [Remedy(words, converted, G, "model.mat --A K.mtx")]


def cell_of(matrix):
    cell = np.empty((1, 1), object)
    cell[0, 0] = matrix
    return cell


BANNER = "%%MatrixMarket matrix coordinate {}\n12 12 34"
LISTED_K = sp.coo_array(K)
BY_NODE = text([(i + 1, 1, j + 1, 1, K[i, j]) for i, j in zip(*np.tril(K).nonzero(), strict=True)])
WITH_SOURCE = np.block([[K, -np.eye(N, 1)], [np.eye(1, N), np.zeros((1, 1))]])
PROBES = np.eye(N + 1)[[0, 7]]
FULL_MASS = E + 0.2 * (np.eye(N, k=2) + np.eye(N, k=-2))
LADDER = np.array([[0.1, -0.1], [-0.1, 0.2]])
NETLIST = "* ladder\nI1 0 1 1\nR1 1 2 10\nR2 2 0 10\nC1 1 0 1\nC2 2 0 1\n.end\n"

CASES = {
    "rows-or-loads": loads(
        text(zip(NODES, LOAD, strict=True)),
        pick("--B t.csv:2", gain(LOAD)),
        pick("--B t.csv:1,2", gain(np.c_[NODES, LOAD])),
    ),
    "entries-or-rows": loads(
        "row,case,value\n4,1,3\n9,2,5\n",
        edit(
            "head it 'input number'", "row,input number,value\n4,1,3\n9,2,5\n", gain(at((4, 3, 0), (9, 0, 5)))
        ),
        pick("--B t.csv:case,value", gain(at((4, 1, 3), (9, 2, 5)))),
    ),
    "node-and-dof": loads(
        text([(node // 2 + 1, node % 2 + 1, LOAD[node]) for node in range(N)]),
        edit(
            "head it 'node,dof,value'",
            text([(at // 2 + 1, at % 2 + 1, LOAD[at]) for at in range(N)], "node,dof,value"),
            gain(LOAD),
        ),
    ),
    "entries-twice": loads("2 1 1\n10 2 0.25\n10 2 0.25\n2 1 1\n", pick("--B t.csv:row,col,value", G)),
    "picks-among-entries": (
        "model.mat --B t.csv:2",
        {"t.csv": entries(B)},
        [edit("add the header line 'row,col,value'", entries(B, "row,col,value"), G[:, 1:])],
    ),
    "pandas-header-or-entry": loads(
        "0,1,2\n3,0,1.5\n",
        pick("t.csv:row,col,value", gain(at((1, 0, 2), (4, 1.5, 0)))),
        edit("change the line to 'row,col,value'", "row,col,value\n3,0,1.5\n", gain(at((4, 1.5)))),
    ),
    "size-or-entry": loads(
        "12 1 1\n2 1 3\n",
        pick("t.csv:row,col,value", gain(at((12, 1), (2, 3)))),
        Remedy(
            "For a size, remove the line",
            {"t.csv": "2 1 3\n"},
            gain(at((2, 3))),
            "model.mat --B t.csv:row,col,value",
        ),
    ),
    "empty-columns": loads(
        "0 8 2.5\n1 9 0.5\n",
        pick("t.csv:col,row,value", gain(at((9, 2.5, 0), (10, 0, 0.5)))),
        pick("t.csv:2,3", gain(at((1, 8, 2.5), (2, 9, 0.5)))),
        counting="",
    ),
    "open-entries": loads(
        "row,col,value\n3,2,1.5\n5,2,2.5\n",
        pick("--count-from 0", gain(at((4, 0, 0, 1.5), (6, 0, 0, 2.5))))._replace(
            arguments="model.mat --B t.csv --count-from 0"
        ),
        counting="",
    ),
    "open-counting": (
        "model.mat --C t.csv",
        {"t.csv": "sensor,node\ntip,3\n"},
        [
            Remedy("--count-from 0", None, gain(C=np.eye(N)[3]), "model.mat --C t.csv --count-from 0"),
            Remedy("--count-from 1", None, G[:1], "model.mat --C t.csv --count-from 1"),
            Remedy(
                "--nodes FILE", {"n.txt": text(SHUFFLED[:, None])}, G[1:], "model.mat --C t.csv --nodes n.txt"
            ),
        ],
    ),
    "first-rows-only": loads(
        "node,q\n1,1\n2,2\n3,0\n4,0\n",
        edit("add a line for row 12", "node,q\n1,1\n2,2\n3,0\n4,0\n12,0\n", gain(at((1, 1), (2, 2)))),
    ),
    "by-node": loads("node,Fx,Fy\n1,0,2\n", edit("header 'row,value'", "row,value\n2,2\n", G[:, :1])),
    "numbers-do-not-rise": loads(
        text(zip(10 * SHUFFLED, LOAD, strict=True), "node,q"),
        Remedy("give them with --nodes", None, gain(LOAD), "model.mat --B t.csv --nodes t.csv"),
        edit(
            "sort the lines",
            text(sorted(zip(10 * SHUFFLED, LOAD, strict=True)), "node,q"),
            gain(LOAD[SHUFFLED.argsort()]),
        ),
    ),
    "names-do-not-rise": sensors(
        text(C, ",".join(f"n{10 * node}" for node in SHUFFLED)),
        edit("remove the numbers", text(C), G),
        edit(
            "sort the columns",
            text(C[:, SHUFFLED.argsort()], ",".join(f"n{10 * node}" for node in NODES)),
            gain(C=C[:, SHUFFLED.argsort()]),
        ),
    ),
    "labels-only": loads(
        text(NODES[:, None], "node"),
        pick("--B t.csv:node", gain(NODES)),
        edit("Add the column of values", text(zip(NODES, LOAD, strict=True), "node,q"), gain(LOAD)),
    ),
    "looks-like-a-coordinate": loads(
        text(np.c_[NODES / 8, B], "s,left,right"), pick("--B t.csv:left,right", G)
    ),
    "sensor-numbers-or-weights": sensors(
        "node,sensor\n3,1\n8,2\n",
        edit("head it 'sensor number'", "node,sensor number\n3,1\n8,2\n", G),
        pick("--C t.csv:sensor", gain(C=C[0] + 2 * C[1])),
    ),
    "inputs-or-parts": loads(
        "chip,node,power\ncpu,2,2\ngpu,10,0.5\n",
        edit("head it 'input'", "input,node,power\ncpu,2,2\ngpu,10,0.5\n", G),
        pick("--B t.csv:power", gain(B.sum(axis=1))),
    ),
    "names-without-header": sensors(
        "tip,3,1.0\ncase,8,1.0\n",
        edit("add the header 'sensor,node,weight'", "sensor,node,weight\ntip,3,1\ncase,8,1\n", G),
        pick("--C t.csv:3", gain(C=C.sum(axis=0))),
    ),
    "sum-or-mean": sensors(
        "sensor,node\nlid,3\nlid,8\n",
        edit("Add a column 'weight'", "sensor,node,weight\nlid,3,0.5\nlid,8,0.5\n", gain(C=C.mean(axis=0))),
    ),
    "two-spellings": sensors(
        "sensor,node,weight\nlid,3,0.5\nLID,8,0.5\n",
        edit("Spell them alike", "sensor,node,weight\nlid,3,0.5\nlid,8,0.5\n", gain(C=C.mean(axis=0))),
        edit("rename one", "sensor,node,weight\nlid,3,0.5\ntop,8,0.5\n", G / 2),
    ),
    "total-of-nodes": sensors(
        "sensor,node\na,3\nb,8\nTotal,11\n", edit("Remove that line", "sensor,node\na,3\nb,8\n", G)
    ),
    "spoilt-first-sensor": sensors(
        "sensor,node\na,n/a\nb,8\n", edit("line 2: 'n/a'", "sensor,node\na,3\nb,8\n", G)
    ),
    "name-left-blank": sensors("sensor,node\na,3\n,8\n", edit("line 2: 'a'", "sensor,node\na,3\nb,8\n", G)),
    "blank-zeros": sensors(
        "node,tip,case\n3,1,\n8,,1\n", edit("fill in zeros", "node,tip,case\n3,1,0\n8,0,1\n", G)
    ),
    "short-lines": sensors(
        "node,tip,case\n8,0,1\n3,1\n", edit("fill in zeros", "node,tip,case\n8,0,1\n3,1,0\n", G)
    ),
    "empty-last-column": loads(
        "node,heater,fan\n2,2.0,\n5,0.0,\n",
        edit(
            "column 'fan': no values beside that name. If it is zero, fill in zeros",
            "node,heater,fan\n2,2.0,0\n5,0.0,0\n",
            gain(B * [1, 0]),
        ),
    ),
    "total": loads(text(B) + "total,2.5\n", edit("put # before a line", text(B) + "#total,2.5\n", G)),
    "size-line": loads("12\n" + text(B), edit("gives the size, remove it", text(B), G)),
    "comma-or-pair": loads(
        text([(node % 2, 125) for node in NODES]),
        pick("t.csv:1,2", gain(np.c_[NODES % 2, np.full(N, 125)])),
        edit(
            "add the header line 'b'", text([(node % 2, 125) for node in NODES], "b"), gain(NODES % 2 + 0.125)
        ),
    ),
    "square-sensors": (
        "m.mat --C t.csv",
        {"m.mat": {"A": K[:2, :2], "B": B[:2, 0]}, "t.csv": "T1,T2\n1,0\n0.5,0.5\n"},
        [
            edit(
                "headed 'sensor'",
                "sensor,T1,T2\na,1,0\nb,0.5,0.5\n",
                gain(B[:2, 0], [[1, 0], [0.5, 0.5]], K=K[:2, :2]),
            ),
            edit(
                "headed 'row'",
                "row,T1,T2\n1,1,0\n2,0.5,0.5\n",
                gain(B[:2, 0], [[1, 0.5], [0, 0.5]], K=K[:2, :2]),
            ),
        ],
    ),
    "total-line": sensors(
        "sensor,"
        + text(
            [["tip", *C[0]], ["case", *C[1]], ["Total", *C.sum(axis=0)]], ",".join(f"n{n}" for n in NODES)
        ),
        edit("Remove it", text(C), G),
        pick("--C t.csv:tip,case,Total", np.vstack([G, G.sum(axis=0)])),
    ),
    "total-column": loads(
        text(np.c_[NODES, B, B.sum(axis=1)], "row,a,b,Sum (W)"), edit("Remove it", text(B), G)
    ),
    "thousands": loads(
        "1,250\t2\n" * N, edit("without thousands separators", "1250\t2\n" * N, gain([[1250, 2]] * N))
    ),
    "wrapped-vector": loads(
        text(LOAD.reshape(2, 6), delimiter=" "), edit("one value to a line", text(LOAD[:, None]), gain(LOAD))
    ),
    "rows-or-nodes": (
        "model.mat --A K.txt --B t.csv",
        {"K.txt": BY_NODE, "t.csv": "2,1,2.5\n"},
        [
            edit("head it 'node,dof,value'", "node,dof,value\n2,1,2.5\n", gain(at((2, 2.5)))),
            Remedy(
                "--B t.csv:row,col,value",
                None,
                gain(at((2, 2.5))),
                "model.mat --A K.txt --B t.csv:row,col,value",
            ),
        ],
    ),
    "one-triangle": ("m.mat", {"m.mat": rod(A=np.tril(K))}, [Remedy("--mirror", None, G, "m.mat --mirror")]),
    "divided-by-a-full-mass": (
        "m.mat",
        {"m.mat": rod(A=np.linalg.solve(FULL_MASS, K), B=np.linalg.solve(FULL_MASS, B), E=None)},
        [Remedy("give the undivided A and B, and that E", {"m.mat": rod(E=FULL_MASS)})],
    ),
    "capacities-called-C": (
        "m.mat",
        {"m.mat": rod(E=None, C=E)},
        [
            Remedy("--E C", None, gain(C=B.T), "m.mat --E C"),
            Remedy("--C C", None, gain(C=E), "m.mat --C C"),
            Remedy("--C none", None, gain(C=B.T), "m.mat --C none --E none"),
        ],
    ),
    "unfit-D": (
        "m.mat",
        {"m.mat": rod(D=np.ones((3, 4)), F=D)},
        [
            Remedy("another with --D", None, G + D, "m.mat --D F"),
            Remedy("--D none", None, G, "m.mat --D none"),
        ],
    ),
    "unfit-E": (
        "m.mat",
        {"m.mat": rod(E=np.eye(5), M=E)},
        [Remedy("another with --E", None, G, "m.mat --E M"), Remedy("--E none", None, G, "m.mat --E none")],
    ),
    "unfit-B": ("m.mat", {"m.mat": rod(B=B[:7], F=B)}, [Remedy("another with --B", None, G, "m.mat --B F")]),
    "no-A": (
        "m.mat",
        {"m.mat": rod(A=None, S=K)},
        [Remedy("--A FILE:VARIABLE", None, G, "m.mat --A m.mat:S")],
    ),
    "two-models": (
        "m.mat",
        {"m.mat": {"fom": rod(), "rom": rod(A=2 * K)}},
        [Remedy("--A fom.A", None, G, "m.mat --A fom.A")],
    ),
    "outputs-beside": (
        "m.mat",
        {"m.mat": rod(C=None, Cm=C, Dm=D)},
        [Remedy("--C Cm", None, G + D, "m.mat --C Cm --D Dm")],
    ),
    "D-may-be-transposed": (
        "m.mat",
        {"m.mat": rod(B=B.T, C=C.T, D=D.T)},
        [Remedy("Save B with a column for each input", {"m.mat": rod(C=C.T, D=D)}, G + D)],
    ),
    "A-may-be-transposed": (
        "m.h5",
        {"m.h5": {"A": K / CAPACITIES, "B": B.T / CAPACITIES, "C": C}},
        [
            Remedy(
                "A (m.h5:A) may be transposed",
                {"m.h5": {"A": (K / CAPACITIES).T, "B": (B.T / CAPACITIES).T, "C": C}},
            )
        ],
    ),
    "continuous-beside-a-step": (
        "m.mat",
        {"m.mat": rod(A=K / 10 + np.eye(N) / 2, dt=0.1)},
        [
            Remedy(
                "save it without that",
                {"m.mat": rod(A=K / 10 + np.eye(N) / 2)},
                gain(K=K / 10 + np.eye(N) / 2),
            )
        ],
    ),
    "cell-in-a-struct": (
        "m.mat --A sys.A{1}",
        {"m.mat": {"sys": rod(A=cell_of(K))}},
        [
            Remedy(
                "cell array, not a numeric matrix. Save the matrix as a variable",
                {"m.mat": rod()},
                G,
                "m.mat",
            )
        ],
    ),
    "cell": (
        "m.mat --A m.mat:A{1}",
        {"m.mat": rod(A=cell_of(K))},
        [Remedy("cell array", {"m.mat": rod()}, G, "m.mat")],
    ),
    "netlist": (
        "net.txt",
        {"net.txt": NETLIST},
        [
            Remedy(
                "netlist, and is not read. Matrices",
                {"m.mat": {"A": LADDER, "E": np.eye(2), "B": np.eye(2, 1)}},
                np.array([[20.0]]),
                "m.mat",
            )
        ],
    ),
    "voltage-source": (
        "m.mat",
        {"m.mat": {"A": WITH_SOURCE, "E": np.diag([*CAPACITIES, 0]), "B": np.eye(N + 1)[-1], "C": PROBES}},
        [
            Remedy(
                "row 13 (counted from 1) is a source or a constraint",
                {
                    "m.mat": {
                        "A": K[1:, 1:],
                        "E": E[1:, 1:],
                        "B": -K[1:, :1],
                        "C": PROBES[:, 1:N],
                        "D": PROBES[:, :1],
                    }
                },
                gain(np.eye(N + 1)[-1], PROBES, K=WITH_SOURCE),
            )
        ],
    ),
    "pattern-as-mass": (
        "model.mat --E M.mtx",
        {
            "M.mtx": "%%MatrixMarket matrix coordinate pattern general\n12 12 12\n"
            + text(zip(NODES, NODES, strict=True), delimiter=" ")
        },
        [
            Remedy("Export the matrix as 'real'", {"M.mtx": sp.coo_array(E)}),
            Remedy("--E none", None, G, "model.mat --E none"),
        ],
    ),
    "gaps-in-the-numbering": (
        "model.mat --A K.txt",
        {"K.txt": entries(np.kron(K, [[1, 0], [0, 0]]))},
        [Remedy("Number the unknowns without gaps", {"K.txt": entries(K)})],
    ),
    "mass-by-node": (
        "model.mat --E M.txt",
        {"M.txt": BY_NODE},
        [Remedy("Export both in one format", {"K.txt": BY_NODE}, G, "model.mat --A K.txt --E M.txt")],
    ),
    "floating": (
        "m.mat",
        {"m.mat": rod(A=K - np.diag(K.sum(axis=1)))},
        [Remedy("add its cooling to A", {"m.mat": rod(A=K)})],
    ),
    "parquet": (
        "model.mat --B t.parquet",
        {"t.parquet": b"PAR1" + bytes(99)},
        [Remedy("as CSV", {"t.csv": text(B)}, G, "model.mat --B t.csv")],
    ),
    "complex": ("m.mat", {"m.mat": rod(A=K + 0j)}, [Remedy("save the real part", {"m.mat": rod(A=K)})]),
    "pickle": (
        "m.npz",
        {"m.npz": rod()},
        [Remedy("all with scipy.io.savemat", {"m.mat": rod()}, G, "m.mat")],
    ),
    "no-banner": (
        "model.mat --A K.mtx",
        {"K.mtx": entries(K, "12 12 34")},
        [Remedy("matrix coordinate real general", {"K.mtx": entries(K, BANNER.format("real general"))})],
    ),
    "marked-as-pattern": (
        "model.mat --A K.mtx",
        {"K.mtx": entries(K, BANNER.format("pattern general"))},
        [Remedy("Mark it as 'real'", {"K.mtx": entries(K, BANNER.format("real general"))})],
    ),
    "marked-as-symmetric": (
        "model.mat --A K.mtx",
        {"K.mtx": entries(K * CAPACITIES[:, None], BANNER.format("real symmetric"))},
        [
            Remedy(
                "mark the matrix as general",
                {"K.mtx": entries(K * CAPACITIES[:, None], BANNER.format("real general"))},
                gain(K=K * CAPACITIES[:, None]),
            )
        ],
    ),
    "ngsolve": (
        "model.mat --A K.txt",
        {"K.txt": "Row 0:   0: 2.25   1: -1\n"},
        [
            Remedy(
                "numpy.savez('K.npz', row=rows, col=columns, data=values)",
                {"K.npz": {"row": LISTED_K.row, "col": LISTED_K.col, "data": LISTED_K.data}},
                G,
                "model.mat --A K.npz",
            )
        ],
    ),
    "petsc": foreign("row 0: (0, 2.25)  (1, -1.)\n", "K.txt", "scipy.io.mmwrite"),
    "printed": foreign("  (0, 0)\t2.25\n", "K.txt", "scipy.io.mmwrite"),
    "mfem": foreign("[row 0] (0,2.25) (1,-1)\n", "K.txt", "PrintMM"),
    "nastran": foreign("DMIG    KAAX\n", "K.pch", "scipy.io.mmwrite"),
    "ansys": foreign(bytes(range(256)), "K.full", "as MMF"),
    "mesh": foreign("$MeshFormat\n", "K.msh", "Matrix Market"),
    "octave": ("m.mat", {"m.mat": "# Created by Octave 9\n"}, [Remedy("save -v7", {"m.mat": rod()})]),
    "abaqus": (
        "model.mat --A job.inp",
        {"job.inp": "*Heading\n"},
        [Remedy("*MATRIX OUTPUT", {"job_STIF1.mtx": BY_NODE}, G, "model.mat --A job_STIF1.mtx")],
    ),
    "comsol": (
        "m.mph",
        {"m.mph": bytes(range(256))},
        [
            Remedy(
                "Kc, Dc and Lc",
                {"m.mat": {"Kc": K, "Dc": E, "Lc": B}},
                gain(C=B.T),
                "m.mat --A Kc --E Dc --B Lc",
            )
        ],
    ),
}


@pytest.fixture(autouse=True)
def _in_a_folder_with_the_rod(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    save({"model.mat": rod()})


@pytest.mark.parametrize(
    ("arguments", "files", "remedy"),
    [
        pytest.param(arguments, files, remedy, id=f"{name}-{number}")
        for name, (arguments, files, remedies) in CASES.items()
        for number, remedy in enumerate(remedies, 1)
    ],
)
def test_the_remedy_gives_the_right_gain(arguments, files, remedy):
    assert remedy.words in reduce(arguments, files).stderr
    assert_gain(reduce(remedy.arguments or arguments, remedy.files), remedy.gain)


@pytest.mark.parametrize("sample_time", [{"Ts": 0.1}, {"dt": 0.1}, {}])
def test_a_discrete_model_is_converted_as_the_message_says(sample_time):
    step = np.linalg.inv(np.eye(N) + 0.1 * K)
    names = {"A": step, "B": 0.1 * step @ B, "Ts": 0.1, "numpy": np, "scipy": scipy}
    result = reduce("m.mat", {"m.mat": {"A": names["A"], "B": names["B"], "C": C} | sample_time})
    assert result.exit_code == 2
    assert "discrete time" in result.stderr
    exec("\n".join(re.search(r"(Ac = .*) and (Bc = .*, B\))", result.stderr).groups()), names)
    assert_gain(reduce("m.mat", {"m.mat": {"A": names["Ac"], "B": names["Bc"], "C": C} | sample_time}), G)


def test_three_lines_of_entries_are_turned_as_the_message_says():
    np.savetxt("K.txt", [LISTED_K.data, LISTED_K.row, LISTED_K.col])
    exec(re.search("`(.*)`", reduce("model.mat --A K.txt").stderr)[1], {"numpy": np})
    assert_gain(reduce("model.mat --A entries.txt"), G)


def test_noise_is_averaged_as_the_message_says():
    A = K + 1e-9 * np.eye(N, k=2)
    advice = re.search(r"pass (.*)\.", reduce("m.mat", {"m.mat": rod(A=A)}).stderr)[1]
    assert_gain(reduce("m.mat", {"m.mat": rod(A=eval(advice, {"A": A}))}), gain(K=A), rtol=1e-6)


def test_an_archive_is_unpacked_as_the_message_says():
    with tarfile.open("rod.tar", "w") as archive:
        archive.add("model.mat")
    assert "Unpack it and give the folder" in reduce("rod.tar").stderr
    with tarfile.open("rod.tar") as archive:
        archive.extractall("rod", filter="data")
    assert_gain(reduce("rod"), G)
