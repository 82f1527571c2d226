"""One example of each layout in docs/files.md, and tables that are long enough to be read in blocks."""

from pathlib import Path

import numpy as np
import pytest

from lyapbench.errors import InputError
from lyapbench.io.formats import delimited
from lyapbench.io.model.reader import read_model
from lyapbench.io.table import read_table

PORTS = np.array([[0, 0], [1.5, 0], [0, 0], [0, 0.25], [0, 0.75]])
LAYOUTS = {
    "a line for each unknown": "a,b\n0,0\n1.5,0\n0,0\n0,0.25\n0,0.75\n",
    "with coordinates": "x,a,b\n0,0,0\n0.1,1.5,0\n0.2,0,0\n0.3,0,0.25\n0.4,0,0.75\n",
    "with shuffled numbers": "node,a,b\n5,0,0.75\n1,0,0\n3,0,0\n2,1.5,0\n4,0,0.25\n",
    "with rising numbers": "node,a,b\n10,0,0\n20,1.5,0\n30,0,0\n40,0,0.25\n50,0,0.75\n",
    "a column for each unknown": "0,1.5,0,0,0\n0,0,0,0.25,0.75\n",
    "with numbered names": "name,n1,n5,n2,n3,n4\na,0,0,1.5,0,0\nb,0,0.75,0,0,0.25\n",
    "fewer lines": "node,a,b\n2,1.5,0\n4,0,0.25\n5,0,0.75\n",
    "named ports": "port,node,weight\na,2,1.5\nb,4,0.25\nb,5,0.75\n",
    "numbered ports": "port,node,weight\n1,2,1.5\n2,4,0.25\n2,5,0.75\n",
    "entries": "row,col,value\n2,1,1.5\n4,2,0.25\n5,2,0.75\n",
    "entries without a header": "2 1 1.5\n4 2 0.25\n5 2 0.75\n5 1 0\n",
    "Abaqus's loads": "*CLOAD\n2, 1.5\n*CLOAD\n4, 0.25\n5, 0.75\n",
}

pytestmark = pytest.mark.usefixtures("example")


@pytest.mark.parametrize("layout", LAYOUTS)
def test_each_layout_as_inputs_and_as_outputs(layout):
    np.save("K.npy", 2 * np.eye(5))
    Path("ports.csv").write_text(LAYOUTS[layout])
    model = read_model(Path("K.npy"), B="ports.csv", C="ports.csv", with_outputs=True)
    np.testing.assert_array_equal([model.B, model.C.T], [PORTS, PORTS])
    assert not model.notes


@pytest.fixture
def series(monkeypatch):
    """The first lines have whole numbers only, and so do not show the decimal mark."""
    monkeypatch.setattr(delimited, "_BLOCK_CHARACTERS", 4000)
    values = np.c_[np.arange(4000), np.random.default_rng(0).integers(-999, 999, 4000)].astype(float)
    values[2500:, 1] /= 8
    values[3500, 1] = 1.2345678901234567e-12
    return values


@pytest.mark.parametrize(
    ("gap", "mark", "end"), [(",", ".", "\n"), (";", ",", ";\r\n"), ("\t", ",", "\n"), ("  ", ".", "\n")]
)
def test_a_long_table(series, gap, mark, end):
    cells = [
        [np.format_float_positional(value, trim="-").replace(".", mark) for value in line] for line in series
    ]
    lines = [["time", "T_µ"], *cells[:3000], ["# pause"], *cells[3000:]]
    Path("t.csv").write_bytes("".join(gap.join(line) + end for line in lines).encode("cp1252"))
    table = read_table("t.csv")
    assert table.names == ("time", "T_µ")
    np.testing.assert_array_equal(table.values, series)


@pytest.mark.parametrize(
    ("line", "message"),
    [
        ("1,off", "line 3002: 'off' is not"),
        ("1,", "line 3002: a cell is empty"),
        ("1,2,3", "line 3002: 3 values"),
        ("1,nan", "value 3001 of the column 'q'"),
    ],
)
def test_a_fault_in_a_long_table_is_placed(series, line, message):
    lines = [f"{time:g},{value:g}" for time, value in series]
    Path("t.csv").write_text("\n".join(["time,q", *lines[:3000], line, *lines[3000:], ""]))
    with pytest.raises(InputError, match=message):
        read_table("t.csv")


def test_a_table_says_what_it_left_out_and_needs_a_header():
    Path("t.csv").write_text(",time,mode,ambient,q\n0,0.5,idle,,1\n1,1.5,run,,2\n")
    table = read_table("t.csv")
    assert (table.names, table.left_out) == (("time", "q"), ("mode", "ambient"))
    Path("t.csv").write_text("0.5,1\n")
    with pytest.raises(InputError, match="no header"):
        read_table("t.csv")
