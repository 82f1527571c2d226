"""Coordinates and numberings are no loads, loads are never dropped, and picks settle the rest."""

import re
import shlex
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
import scipy.io
import scipy.sparse as sp
from scipy.spatial import Delaunay

from lyapbench.errors import InputError
from lyapbench.io.model.reader import read_model

N = 12
A = sp.diags_array([-1.0, 2.0, -1.0], offsets=[-1, 0, 1], shape=(N, N))
ROWS = np.arange(N)
COLUMNS = {
    "n": ROWS + 1,
    "i": ROWS,
    "d": ROWS // 3 + 2 + (ROWS % 3 + 1) / 10,  # node.dof
    "m": ROWS // 3 + 1,
    "k": ROWS % 3 + 1,
    "x": (ROWS % 4) / 4,
    "y": (ROWS // 4) / 2,
    "z": np.zeros(N),
    "q": np.cos(ROWS).round(3),
    "p": 2.5 * (ROWS == 4),
    "r": (ROWS + 1) / 8,  # a ramp
    "c": np.full(N, 0.5),
}


@pytest.fixture(autouse=True)
def _system(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    sp.save_npz("K.npz", A)


def values(letters):
    return np.column_stack([COLUMNS[letter] for letter in letters])


def table(header, letters, delimiter=" "):
    return (
        header + "\n" + "".join(delimiter.join(f"{cell:g}" for cell in row) + "\n" for row in values(letters))
    )


def read(text, picks="", name="load.txt", count_from=None):
    Path(name).write_text(text, "utf-8")
    return read_model(Path("K.npz"), E="none", B=name + picks, count_from=count_from)


def follow(message, count_from=None):
    """The loads that each `--B` in a message gives."""
    options = re.findall(r"--B ('.*?'|\S+)\.(?: |$)", str(message))
    return [
        read_model(Path("K.npz"), B=shlex.split(option)[0], count_from=count_from).B for option in options
    ]


COMSOL = "% Model:              rod.mph\n% Nodes:              12\n% Length unit:        m\n"


@pytest.mark.parametrize(
    ("header", "letters", "delimiter", "inputs"),
    [
        (COMSOL + "% x                       Q (W)", "xq", "     ", ["Q (W)"]),
        (
            COMSOL + "% X     Y     Z     ht.Qtot (W/m^3) @ t=0 T (K) @ t=1",
            "xyzqp",
            "  ",
            ["ht.Qtot (W/m^3) @ t=0", "T (K) @ t=1"],
        ),
        (
            COMSOL + "% r                 z              Heat source (W/m^3)",
            "xyq",
            "  ",
            ["Heat source (W/m^3)"],
        ),
        ("% Model,rod.mph\n% Nodes,12\n% x,Q (W)", "xq", ",", ["Q (W)"]),
        ('% Nodes,12\n% x,y,"Total flux, x component (W)"', "xyq", ",", ["Total flux, x component (W)"]),
        (
            "Node Number\tX Location (mm)\tY Location (mm)\tZ Location (mm)\tHeat (W)",
            "nxyzq",
            "\t",
            ["Heat (W)"],
        ),
        ("Node Number X Location (m) Y Location (m) Heat Flow (W)", "nxyq", " ", ["Heat Flow (W)"]),
        ("    NODE        X           Y           Z          HEAT", "nxyzq", "    ", ["HEAT"]),
        ("nodenumber,    x-coordinate,    y-coordinate,  temperature", "nxyq", ", ", ["temperature"]),
        ('"Point ID","heater","Points:0","Points:1","Points:2"', "iqxyz", ",", ["heater"]),
        ("Node Label, COORD.COOR1, COORD.COOR2, CFL11", "nxyq", ", ", ["CFL11"]),
        ("Knoten-Nr.;X-Koordinate [mm];Last [N]", "nxq", ";", ["Last [N]"]),
        ("# x/m y/m left right", "xypq", " ", ["left", "right"]),
        ("# x [m] q [W]", "xq", " ", ["q [W]"]),
        ("# r (m)\tq", "xq", "\t", ["q"]),
        ("# node 1 2", "npq", " ", ["1", "2"]),
        ("% r    Q (W)", "xq", " ", ["Q (W)"]),
        ("Arc length (mm),load", "xq", ",", ["load"]),
        ("node,direction,load", "mkq", ",", ["load"]),
        ("# heater fan", "pq", " ", ["heater", "fan"]),
        ("# node.dof load", "dq", " ", ["load"]),
        ("heater,pos_x,fan,y_mm,node", "pxqyn", ",", ["heater", "fan"]),
        ("x_undeformed,z_undeformed,node in mesh,heater", "xznp", ",", ["heater"]),
        ("X position of the heat source,Node number of the load,b", "xnq", ",", ["b"]),
        ("node,x,heater\n-,m,W", "nxq", ",", ["heater"]),
        ("heater,fan\n[W],[W]", "pq", ",", ["heater", "fan"]),
        ("load,", "qi", ",", ["load"]),
        ("node,load,index", "nqi", ",", ["load"]),
        ("load,Unnamed: 0.1,__index_level_0__", "qii", ",", ["load"]),
    ],
)
def test_labels_are_left_out_wherever_they_stand(header, letters, delimiter, inputs):
    model = read(table(header, letters, delimiter))
    np.testing.assert_array_equal(model.B, values(letter for letter in letters if letter in "pq"))
    assert list(model.inputs) == inputs


@pytest.mark.parametrize(
    ("header", "letters"),
    [
        ("heat_flux_x,Fx,x_load,X Force (N),Y (N)", "rcqrq"),
        ("X-Component,y direction,Z Reaction,other", "qrqc"),
        ("x_left,y_gravity,other", "pcq"),
        ("Point 1,node_5,Node heat,No cooling", "ppqc"),
        ("X1,X2,X3,X4", "qpcq"),
        ("L,R", "qc"),
        ("heater,y", "qp"),
        ("load,", "qr"),
        ("# x and y", "qpc"),
        ("# load at x", "qpq"),
    ],
)
def test_loads_stay_loads(header, letters):
    model = read(table(header, letters, " " if "#" in header else ","))
    np.testing.assert_array_equal(model.B, values(letters))
    assert not model.notes


@pytest.mark.parametrize(
    ("header", "letters"), [("", "rq"), ("", "qi"), ("", "xyq"), ("abscissa heater", "rp")]
)
def test_a_column_that_looks_like_a_label_is_one_of_two_readings(header, letters):
    with pytest.raises(InputError, match="two ways") as caught:
        read(table(header, letters))
    as_loads, as_labels = follow(caught.value)
    np.testing.assert_array_equal(as_loads, values(letters))
    np.testing.assert_array_equal(as_labels, values(set(letters) & set("pq")))


@pytest.mark.parametrize(("header", "letters"), [("load1 load2", "rq"), ("", "r"), ("y", "r"), ("", "cpq")])
def test_a_ramp_is_a_load_if_it_is_named_so_or_has_nothing_to_label(header, letters):
    np.testing.assert_array_equal(read(table(header, letters)).B, values(letters))


def test_the_coordinates_of_an_unstructured_mesh_are_noticed():
    rng = np.random.default_rng(0)
    points = rng.random((60, 2))
    stiffness = np.eye(60)
    for corners in Delaunay(points).simplices:
        vertices = np.c_[np.ones(3), points[corners]]
        gradients = np.linalg.inv(vertices)[1:]
        stiffness[np.ix_(corners, corners)] += abs(np.linalg.det(vertices)) / 2 * gradients.T @ gradients
    np.save("K.npy", stiffness)
    np.savetxt("B.txt", np.c_[points, rng.random(60), np.sin(3 * points[:, 0])])
    with pytest.raises(InputError, match=r"coordinate, give --B B\.txt:3,4"):
        read_model(Path("K.npy"), B="B.txt")


def test_node_and_dof_without_a_header_are_one_of_three_readings():
    with pytest.raises(InputError, match=r"two ways.*head it 'node,dof,value'"):
        read(table("", "mkq"))
    np.testing.assert_array_equal(read(table("node,dof,value", "mkq", ",")).B, values("q"))


def test_calculix_labels_are_one_of_two_readings():
    with pytest.raises(InputError, match="two ways") as caught:
        read(table("", "dpq"), name="load case.txt")
    as_loads, by_label = follow(caught.value)
    np.testing.assert_array_equal(by_label, values("pq"))
    np.testing.assert_array_equal(as_loads, values("dpq"))


@pytest.mark.parametrize(
    ("picks", "letters", "inputs"),
    [
        (":fan", "q", ("fan",)),
        (":FAN, heater", "qp", ("fan", "Heater (W)")),
        (":Heater (W),5", "pq", ("Heater (W)", "fan")),
        (":3,4", "xp", ("x", "Heater (W)")),
    ],
)
def test_picks_by_name_or_by_the_number_in_the_file(picks, letters, inputs):
    frame = pd.DataFrame(values("nxpq"), columns=["node", "x", "Heater (W)", "fan"]).sample(
        frac=1, random_state=0
    )
    frame.insert(0, "part", "rod")
    model = read(frame.to_csv(index=False), picks)
    np.testing.assert_array_equal(model.B, values(letters))
    assert model.inputs == inputs


@pytest.mark.parametrize("B", ["fem.mat:F:3,1", "F:3,1", "F.mtx:3,1", "F.npy:3,1", "F.csv:2,0", "F.mat:3,1"])
def test_picks_in_every_format(B):
    loads = values("pcq")
    scipy.io.savemat("fem.mat", {"A": A, "F": sp.csc_array(loads)})
    scipy.io.savemat("F.mat", {"loads": loads})
    scipy.io.mmwrite("F.mtx", sp.coo_array(loads))
    np.save("F.npy", loads.T)
    pd.DataFrame(loads).to_csv("F.csv")
    np.testing.assert_array_equal(read_model(Path("fem.mat"), B=B).B, values("qp"))


@pytest.mark.parametrize(
    ("picks", "message"),
    [
        (":haeter", r"no column 'haeter'.* 1 \(node\), 2 \(heater\), 3 \(fan\), 4 \(fan\)"),
        (":0", "no column '0'"),
        (":5", "no column '5'"),
        (":heater,", "no column ''"),
        (":fan", "more than one column 'fan'"),
        (":heater,2", "twice"),
    ],
)
def test_bad_picks(picks, message):
    with pytest.raises(InputError, match=message):
        read(table("node heater fan fan", "npqc"), picks)


def test_one_table_gives_the_masses_and_the_loads():
    Path("nodes.csv").write_text(table("x,capacity,heater", "xrp", ","))
    model = read_model(Path("K.npz"), E="nodes.csv:capacity", B="nodes.csv:heater")
    np.testing.assert_array_equal(np.c_[model.E.diagonal(), model.B], values("rp"))
    Path("nodes.txt").write_text(table("% x    m (kg)", "xr"))
    np.testing.assert_array_equal(
        read_model(Path("K.npz"), E="nodes.txt", B="nodes.csv:3").E.diagonal(), COLUMNS["r"]
    )


LISTED = np.zeros((N, 2))
LISTED[[3, 8], 0], LISTED[[3, 6], 1] = (1.5, 2), (0.5, 4)


@pytest.mark.parametrize(
    ("text", "columns"),
    [
        ("4 1.5\n9 2\n", 1),
        ("9.0e+00,2.0e+00\n4.0e+00,1.5e+00\n", 1),
        ("0 0\n3 1.5\n8 2\n", 1),
        ("row;value\n4;1\n9;2\n4;0,5\n", 1),
        ("# node load\n4 1.5\n9 2\n", 1),
        (",load\n3,1.5\n8,2\n", 1),
        ('"","load"\n"4",1.5\n"9",2\n', 1),
        ("index,Node Number,X Location (m),Heat (W)\n0,4,0.3,1.5\n1,9,0.8,2\n", 1),
        ("node,dof,row,value\n2,1,4,1.5\n3,3,9,2\n", 1),
        ("4 1.5 0.5\n7 0 4\n9 2 0\n", 2),
        ("dof,left,right\n4,1.5,0.5\n7,0,4\n9,2,0\n", 2),
        ("** Assembled nodal loads\n*CLOAD, REAL\n4  1.5e+00\n9  2.0e+00\n*CLOAD, IMAGINARY\n4 0.\n", 1),
        ("*LOAD CASE, NAME=A\n*Cload\n4,1.5\n9,2\n*END LOAD CASE\n** B\n*CLOAD\n7,4\n** end\n4,.5", 2),
        ("3\t0\t1.5\n8\t0\t2\n3\t1\t0.5\n6\t1\t4\n12\t2\t0\n", 2),
    ],
)
def test_lists_of_the_loaded_rows(text, columns):
    is_from_0, is_settled = text.startswith(("0", ",", "3")), text.startswith(("0", "3", "*"))
    model = read(text, count_from=None if is_settled else int(not is_from_0))
    np.testing.assert_array_equal(model.B, LISTED[:, :columns])
    assert not model.notes
    if not is_settled:
        with pytest.raises(InputError, match=r"--count-from 0 or --count-from 1.*--nodes"):
            read(text)


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("node,load\n4,1.5\n13,2\n", "row 13, but A is 12×12.*--nodes"),
        ("row,load\n-1,1.5\n3,2\n", "row -1"),
        ("node,load\n1,1.5\n2,2\n3,2\n4,2\n", "only the first 4 rows"),
        (",load\n0,1.5\n1,2\n2,2\n3,2\n", "only the first 4 rows"),
        ("*CLOAD\n2, 3, 1.5\n", "by node"),
        ("node.dof load\n2.3 1.5\n", "by node"),
        ("2 .1 .2 .3\n3 .1 .2 .3\n5 .1 .2 .3\n7 .1 .2 .3\n", "by node"),
        ("Node Number,X Location (m)\n4,0.5\n9,0.75\n", "no values beside"),
        ("*CLOAD, IMAGINARY\n4, 1.5\n", "complex"),
    ],
)
def test_lists_that_do_not_fit(text, message):
    with pytest.raises(InputError, match=message):
        read(text, count_from=int(text[0] != ","))


def test_three_columns_of_whole_numbers_are_either_list():
    with pytest.raises(InputError, match="two ways") as caught:
        read("4 1 0\n12 2 2\n")
    assert [dict(sp.dok_array(B)) for B in follow(caught.value)] == [
        {(11, 1): 2},
        {(3, 0): 1, (11, 0): 2, (11, 1): 2},
    ]


def test_picks_in_a_list_of_entries_need_its_header():
    entries = "4 1 1.5\n7 2 4\n9 1 2\n"
    with pytest.raises(InputError, match="add the header line 'row,col,value'"):
        read(entries, ":2")
    np.testing.assert_array_equal(read("row,col,value\n" + entries, ":1").B, LISTED[:, :1])


def test_a_comma_parts_two_columns_if_one_column_would_be_too_short():
    np.testing.assert_array_equal(read("4,150\n9,200\n", count_from=1).B, 100 * LISTED[:, :1])
