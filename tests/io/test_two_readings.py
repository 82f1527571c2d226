"""Tables that fit two readings, often because they are as wide or as long as A, and what settles each."""

from pathlib import Path

import numpy as np
import pytest

from lyapbench.errors import InputError
from lyapbench.io.model.reader import read_model
from lyapbench.io.table import read_table

pytestmark = pytest.mark.usefixtures("example")


def read(letter, N, content, picks=""):
    """The table as B, or as C transposed."""
    np.save("K.npy", 2.5 * np.eye(N) - np.eye(N, k=1) - np.eye(N, k=-1))
    np.save("b.npy", np.ones(N))
    with open("t", "wb") as stream:
        stream.write(content.encode()) if isinstance(content, str) else np.save(stream, content)
    model = read_model(Path("K.npy"), with_outputs=True, count_from=1, **{"B": "b.npy", letter: "t" + picks})
    return model.B if letter == "B" else model.C.T


@pytest.mark.parametrize("letter", "BC")
@pytest.mark.parametrize(
    ("lines", "header", "ports"),
    [
        ("1,0.5\n2,0.25\n", "n1,n2", [[1, 2], [0.5, 0.25]]),
        ("1,0.5,2\n0,0.25,0\n", "load1,load2,load3", [[1, 0.5, 2], [0, 0.25, 0]]),
        ("0.5,0,0\n0.5,1,0\n0,0,2\n", "a,b,c", [[0.5, 0, 0], [0.5, 1, 0], [0, 0, 2]]),
        ("1,0.5,0\n3,0,2\n", "row,a,b", [[0.5, 0], [0, 0], [0, 2]]),
        ("1,1.5,0\n3,0,2\n", "n1,n2,n3", [[1, 3], [1.5, 0], [0, 2]]),
        ("1,0.5,0.25,2\n2,1,0,0\n", "row,a,b,c", [[0.5, 0.25, 2], [1, 0, 0], [0, 0, 0], [0, 0, 0]]),
        ("3,0.5\n1,1.5\n2,2.5\n", "row,a", [[1.5], [2.5], [0.5]]),
        ("2,0.5,1,0.25\n1,1.5,0,0\n", "row,a,b,c", [[1.5, 0, 0], [0.5, 1, 0.25]]),
        ("a,1,3\nb,1,2\nb,3,4\n", "port,row,weight", [[3, 2], [0, 0], [0, 4]]),
        ("1,1,0.5\n2,2,1.5\n", "row,a,b", [[1, 0.5], [2, 1.5], *[[0, 0]] * 5]),
        ("1,1,0.5\n2,2,1.5\n", "row,col,value", [[0.5, 0], [0, 1.5], *[[0, 0]] * 5]),
    ],
)
def test_a_header_settles_what_the_shape_leaves_open(letter, lines, header, ports):
    with pytest.raises(InputError, match="two ways"):
        read(letter, len(ports), lines)
    np.testing.assert_array_equal(read(letter, len(ports), f"{header}\n{lines}"), ports)


def test_entries_may_have_more_inputs_than_unknowns():
    with pytest.raises(InputError, match=r"two ways.*row,col,value"):
        read("B", 3, "1,2,1\n1,3,1\n2,1,1\n2,4,1\n")


def test_an_id_may_count_the_sensors_or_name_the_rows():
    with pytest.raises(InputError, match="two ways"):
        read("C", 3, "id,T1,T2,T3\n2,1,0,0\n3,0,1,2\n")


def test_the_entries_of_a_square_B_may_be_transposed():
    entries = "1,1,4\n1,2,2\n2,3,4\n"
    with pytest.raises(InputError, match="add the entry 3, 3, 0"):
        read("B", 3, "row,col,value\n" + entries)
    square = np.array([[4, 2, 0], [0, 0, 4], [0, 0, 0]])
    np.testing.assert_array_equal(read("B", 3, f"row,col,value\n{entries}3,3,0\n"), square)
    np.testing.assert_array_equal(read("B", 3, "col,row,value\n" + entries), square[:2].T)


@pytest.mark.parametrize(("letter", "entry"), [("B", "2 1 5\n"), ("C", "1 2 5\n")])
def test_one_line_of_three_numbers_beside_two_unknowns_need_not_be_an_entry(letter, entry):
    with pytest.raises(InputError, match="t:row,col,value"):
        read(letter, 2, entry)
    np.testing.assert_array_equal(read(letter, 2, entry, ":row,col,value"), [[0], [5]])


@pytest.mark.parametrize(("letter", "entries"), [("B", "1,1,5\n1,2,5\n"), ("C", "1,1,5\n2,1,5\n")])
def test_two_ports_on_one_of_two_unknowns_are_not_transposed_unasked(letter, entries):
    with pytest.raises(InputError, match="add the entry 2, 2, 0"):
        read(letter, 2, "row,col,value\n" + entries)
    np.testing.assert_array_equal(read(letter, 2, f"row,col,value\n{entries}2,2,0\n"), [[5, 5], [0, 0]])
    np.testing.assert_array_equal(read(letter, 2, "col,row,value\n" + entries), [[5], [5]])


@pytest.mark.parametrize("load", [np.cos(np.arange(9)), np.linspace(1, 2, 9)])
def test_a_binary_B_may_start_with_coordinates(load):
    B = np.c_[np.linspace(0, 0.1, 9), load]
    with pytest.raises(InputError, match="coordinate, give --B t:2"):
        read("B", 9, B)
    np.testing.assert_array_equal(read("B", 9, B, ":1,2"), B)


@pytest.mark.parametrize("load", [np.sin(np.linspace(0, 3, 1500)), 1 + 2.0**-52 * (np.arange(1500) % 4)])
def test_a_smooth_or_uniform_load_is_no_coordinate(load):
    B = np.c_[load, np.cos(np.arange(1500))]
    np.testing.assert_array_equal(read("B", 1500, B), B)


def test_a_total_that_sums_up_nothing_is_a_port():
    np.testing.assert_array_equal(read("C", 3, "tip,total\n1,1\n0,1\n0,1\n"), [[1, 1], [0, 1], [0, 1]])


def test_an_empty_column_is_refused_unless_it_is_not_picked_or_for_remarks():
    with pytest.raises(InputError, match="nothing in its column 'weight'"):
        read("C", 3, "sensor,row,weight\ntip,1,\ncase,2,\n", ":tip")
    for header, picks in ("row,a,b", ":a"), ("row,a,remark", ""):
        np.testing.assert_array_equal(read("B", 3, header + "\n3,2,\n", picks), [[0], [0], [2]])


@pytest.mark.parametrize(
    ("top", "names"),
    [
        ("time,q\nms,kW", ("time (ms)", "q (kW)")),
        ("time,q\n[s],[W]", ("time (s)", "q (W)")),
        ("time,q\n(min),", ("time (min)", "q")),
        ("time,q\n-,kW", ("time", "q (kW)")),
        ("time,q\n# ms, W", ("time (ms)", "q (W)")),
        ("h,W\ntime,q", ("time (h)", "q (W)")),
        ("Drive cycle\ntime,q\n# measured twice", ("time", "q")),
    ],
)
def test_a_line_of_units_joins_the_names(top, names):
    Path("t.csv").write_text(top + "\n0,1.5\n1,2.5\n")
    assert read_table("t.csv").names == names
