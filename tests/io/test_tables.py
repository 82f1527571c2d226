"""Tables that list entries, or that number their rows: read rightly, or refused with advice that works."""

import re
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
import scipy.io
import scipy.sparse as sp

from lyapbench.errors import InputError
from lyapbench.io.model.reader import read_model

NODES = [2, 3, 4, 7, 8, 9]
LOAD = np.array([0.5, 1.5, -2.0, 0.25, 3.0, 0.75])


def triplets(matrix, base=1, line="{} {} {}", header=""):
    entries = sp.coo_array(matrix)
    rows = zip(entries.row + base, entries.col + base, entries.data, strict=True)
    return header + "".join(line.format(*row) + "\n" for row in rows)


def lines(line, *columns, header=""):
    return header + "".join(line.format(*row) + "\n" for row in zip(*columns, strict=True))


def read(example, mirror=False, count_from=None, **texts):
    """The example, with the matrices that `texts` replaces."""
    scipy.io.savemat("model.mat", example.matrices)
    for letter, text in texts.items():
        Path(f"table{letter}.txt").write_text(text, "utf-8")
    return read_model(
        Path("model.mat"),
        mirror=mirror,
        count_from=count_from,
        **{letter: f"table{letter}.txt" for letter in texts},
    )


def advised_readings(message):
    options = re.findall(r"--B (\S+)\.(?: |$)", str(message))
    return [read_model(Path("model.mat"), B=option).B for option in options]


@pytest.mark.parametrize("base", [0, 1])
@pytest.mark.parametrize(
    ("line", "header"),
    [
        ("{} {} {}", ""),
        ("{},{},{}", ""),
        ("{:.7e} {:.7e} {:.7e}", ""),
        ("{}\t{}\t{}", "i\tj\ta_ij\n"),
        ("{1};{0};{2}", "Column;Row;Entry\n"),
        ("{2},{0},{1}", "data,row,col\n"),
        ("7,{},{},{}", ",row,col,value\n"),
        ("{}    {}    {}", "% Model: rod.mph\n% Row index    Column index    Value\n"),
    ],
)
def test_triplets(example, base, line, header):
    model = read(
        example, **{key: triplets(each, base, line, header) for key, each in example.matrices.items()}
    )
    example.assert_is(model)


@pytest.mark.parametrize("base", [0, 1])
def test_a_size_line_is_no_entry(example, base):
    texts = {
        letter: triplets(matrix, base, header="{} {} {}\n".format(*matrix.shape, sp.coo_array(matrix).nnz))
        for letter, matrix in example.matrices.items()
    }
    example.assert_is(read(example, **texts))
    with pytest.raises(InputError, match="file is complete"):
        read(example, A=texts["A"].rstrip().rpartition("\n")[0] + "\n")


def test_triplets_in_any_order_repeated_halved_or_transposed(example):
    halves = "".join(reversed(triplets(example.A / 2).splitlines(True))) * 2
    model = read(example, A=halves + "6 6 0\n", B=triplets(example.B.T))
    example.assert_is(model)
    example.assert_is(read(example, A=triplets(sp.triu(example.A), 0), mirror=True))


@pytest.mark.parametrize("base", [0, 1])
def test_a_point_load(example, base):
    B = np.eye(6, 1, k=-2)
    with pytest.raises(InputError, match="two ways") as caught:  # It may as well be a row with two loads.
        read(example, count_from=base, B=triplets(B, base))
    as_entries = re.search(r"--B (\S+row,col,value)", str(caught.value))[1]
    np.testing.assert_array_equal(read_model(Path("model.mat"), B=as_entries).B, B)


def test_a_mass_with_empty_ends_counts_as_A_does_or_as_an_added_zero_says(example):
    E = np.diag([0, 1.0, 2, 3, 4, 0])
    for base, zero in enumerate(["0 0 0\n", "6 1 0\n"]):
        with pytest.raises(InputError, match=r"from 0 or from 1.*--count-from"):
            read(example, E=triplets(E, base))
        np.testing.assert_array_equal(read(example, count_from=base, E=triplets(E, base)).E.toarray(), E)
        np.testing.assert_array_equal(read(example, E=triplets(E, base) + zero).E.toarray(), E)
        np.testing.assert_array_equal(
            read(example, A=triplets(example.A, base), E=triplets(E, base)).E.toarray(), E
        )


@pytest.mark.parametrize(
    ("text", "A"),
    [
        ("1 1 2\n2 2 3\n3 3 4\n", np.diag([2, 3, 4])),
        ("1 1 1\n1 2 2\n1 2 3\n", [[1, 1, 1], [1, 2, 2], [1, 2, 3]]),
    ],
)
def test_three_by_three_is_dense_if_it_is_symmetric(example, text, A):
    model = read(example, A=text, E="1\n2\n3\n", B="1 0 0\n0 1 0\n0 0 1\n")
    np.testing.assert_array_equal(sp.csr_array(model.A).toarray(), A)
    np.testing.assert_array_equal(model.B, np.eye(3))


def test_triplets_in_binary_files(example):
    A, E = example.A.tocoo(), example.E.tocoo()
    scipy.io.savemat(
        "model.mat",
        {
            "A": np.c_[A.row + 1, A.col + 1, A.data],
            "E": {"i": E.row, "j": E.col, "v": E.data},
            "B": example.B,
        },
    )
    example.assert_is(read_model(Path("model.mat")))
    np.savez("K.npz", row=A.row, col=A.col, data=A.data, shape=A.shape)
    example.assert_is(read_model(Path("model.mat"), A="K.npz"))


@pytest.mark.parametrize("line", ["{} {} {}", "{},{},{}", "{};{};{:.16E}"])
def test_long_tables_agree_with_short_ones(example, line):
    A = sp.diags_array([-np.pi, 7.1, -np.pi], offsets=[-1, 0, 1], shape=(900, 900))
    text, others = (
        triplets(A, line=line, header="Stiffness\n"),
        {"E": "1\n" * 900, "B": "0,5\n" * 899 + "1,05\n"},
    )
    for variant in (text, text + "# end\n", text.replace("E+", "D+")):
        model = read(example, A=variant, **others)
        assert (model.A != A).nnz == 0
        assert model.B[[0, -1]].tolist() == [[0.5], [1.05]]
    with pytest.raises(InputError, match="line 2700: '#N/A' is not a number"):
        read(example, A=text + "#N/A\n", **others)


@pytest.mark.parametrize(
    ("texts", "message"),
    [
        ({"A": "1 1 2\n2 2 2\n4 4 2\n5 5 2\n"}, "no entry in row 3 of 5"),
        ({"A": "1 1 2\n2 2 2\n3 3 2\n999999999999 1 2\n"}, "no entry in row 4 of"),
        ({"E": "1 1 2\n7 7 2\n"}, "row 7, column 7, outside a 6×6"),
        ({"B": "row col value\n0 0 2\n6 0 2\n"}, "row 6, but A is 6×6, counted from 0"),
        ({"B": "row,col,value\n1.5,1,2\n"}, "no whole number"),
        ({"B": "6 999999999999 1\n"}, "columns empty"),
        ({"B": "6 1 1\n2 1 1\n"}, "two ways.*entry, or the size"),
        ({"B": lines("{},", NODES, header="node,load\n")}, "no values beside"),
        ({"B": lines("{},", NODES, header=",load\n")}, "no values beside"),
        ({"B": lines("{},1", range(1, 7), header="row,col\n")}, "no values beside"),
        ({"B": lines("{},{}", NODES, ["n/a", *LOAD[1:]], header="node,load\n")}, "line 2: 'n/a' is not"),
        ({"B": "0,1,2\n3,0,1.5\n"}, "two ways.*pandas"),
        ({"B": "1 0 0\n0 1 0\n0 0 1\n0 0 0\n0 0 0\n"}, "is 5×3, but A is 6×6"),
        ({"B": "node,Fx,Fy\n3,1.5,0\n5,2.5,1\n"}, "by node, but a node with several is no row of A"),
        ({"B": lines("{},{}", NODES[::-1], LOAD, header="node,load\n")}, "do not rise"),
    ],
)
def test_bad_lists(example, texts, message):
    with pytest.raises(InputError, match=message):
        read(example, **texts)


@pytest.mark.parametrize("nodes", [NODES, range(6), range(1, 7), range(101, 707, 101), [1, 1, 2, 2, 5, 5]])
@pytest.mark.parametrize(
    ("line", "header"),
    [
        ("{},{}", "node,load\n"),
        ("{},{}", ",load\n"),
        ("{},{}", ",0\n"),
        ("{},{}", ",load\n-,W\n"),
        ("{},{}", "Node ID,0\n"),
        ("{};{}", "Knoten-Nr.;Last\n-;W\n"),
        ("{:.3e} {:.3e}", "# node load\n"),
        ("{}\t{}", "Node Number\tHeat Flow (W)\n"),
        ('"{}" {}', '"load"\n'),
        ("{1},{0}", "load,dof\n"),
        ("9,{},{}", "Unnamed: 0,node,load\n"),
        ("{},11,{}", "node,dof,load\n"),
        ("{},0.1,0.2,{}", "node,x,y,load\n"),
    ],
)
def test_node_numbers_are_no_load(example, nodes, line, header):
    model = read(example, B=lines(line, nodes, LOAD, header=header))
    np.testing.assert_array_equal(model.B, LOAD[:, None])


def test_shuffled_rows_go_where_their_numbers_say(example):
    shuffled = pd.DataFrame(example.B).sample(frac=1, random_state=0)
    example.assert_is(read(example, B=shuffled.to_csv()))


def test_an_array_with_node_numbers_is_one_of_two_readings(example):
    example.matrices["B"] = np.c_[NODES, LOAD]
    with pytest.raises(InputError, match="two ways") as caught:
        read(example)
    as_loads, by_node = advised_readings(caught.value)
    np.testing.assert_array_equal(np.c_[as_loads, by_node], np.c_[NODES, LOAD, LOAD])


def test_dense_matrices_from_pandas(example):
    frames = {"A": pd.DataFrame(example.A.toarray()), "E": pd.DataFrame(example.E.toarray())}
    example.assert_is(read(example, **{key: frame.to_csv(index=False) for key, frame in frames.items()}))


@pytest.mark.parametrize("header", ["", "node,mass\n"])
def test_A_and_E_with_node_numbers(example, header):
    A = pd.DataFrame(example.A.toarray(), NODES, NODES).to_csv()
    model = read(example, A=A, E=lines("{},{}", NODES, abs(LOAD), header=header))
    np.testing.assert_array_equal(model.A, example.A.toarray())
    np.testing.assert_array_equal(model.E.toarray(), np.diag(abs(LOAD)))


@pytest.mark.parametrize(
    ("header", "first"),
    [
        ("", NODES),
        ("", range(1, 7)),
        ("", [3, 1, 2, 6, 5, 4]),
        ("Load case\n", NODES),
        ("# load vector\n", NODES),
        ("0,1\n", NODES),
    ],
)
def test_two_readings_are_refused_and_each_advised_pick_works(example, header, first):
    table = lines("{},{}", first, LOAD)
    with pytest.raises(InputError, match="two ways") as caught:
        read(example, B=header + table)
    as_loads, by_node = advised_readings(caught.value)
    np.testing.assert_array_equal(by_node[:, 0], LOAD[np.argsort(first)])
    np.testing.assert_array_equal(as_loads, np.c_[first, LOAD])


def test_as_many_triplets_as_rows(example):
    table = triplets(LOAD[:, None], line="{},{},{}")
    with pytest.raises(InputError, match="two ways") as caught:
        read(example, B=table)
    readings = advised_readings(caught.value)
    assert [B.shape[1] for B in readings] == [1, 3, 2]
    assert all((B[:, -1] == LOAD).all() for B in readings)


@pytest.mark.parametrize("B", [np.eye(6, 3), np.ones((6, 3)), np.c_[[100, 0, 250, 30, 7, 1], LOAD]])
def test_loads_of_whole_numbers_stay_loads(example, B):
    model = read(example, B=pd.DataFrame(B).to_csv(header=False, index=False))
    np.testing.assert_array_equal(model.B, B)
    assert not model.notes


def test_abaqus_matrices_by_node_and_dof(example):
    unknowns = ["-1,1", "4,1", "4,2", "10,1", "10,2", "200,1"]

    def by_node(matrix):
        entries = sp.coo_array(sp.tril(matrix))
        return lines(
            "{}, {}, {: .15e}", np.take(unknowns, entries.row), np.take(unknowns, entries.col), entries.data
        )

    Path("job_STIF1.mtx").write_text(by_node(example.A))
    Path("job_MASS1.mtx").write_text(by_node(example.E))
    Path("job_LOAD1.mtx").write_text(
        "** Assembled nodal loads\n*CLOAD, REAL\n10,2,  5.4e+04\n4,1, -1.0e+00\n"
    )
    files = {"A": "job_STIF1.mtx", "B": "job_LOAD1.mtx"}
    with pytest.raises(InputError, match=r"--E job_MASS1\.mtx"):
        read_model(None, **files)
    example.B = np.array([[0, -1, 0, 0, 5.4e4, 0]]).T
    example.assert_is(read_model(None, **files, E="job_MASS1.mtx"))
    Path("job_LOAD1.mtx").write_text("*CLOAD\n10,3, 1.0\n")
    with pytest.raises(InputError, match="node 10, dof 3, which A lacks"):
        read_model(None, **files, E="none")


def test_abaqus_coordinates_need_no_banner(example):
    Path("job_STIF1.mtx").write_text(triplets(example.A))
    np.save("load.npy", example.B)
    example.assert_is(read_model(Path("job_STIF1.mtx"), B="load.npy"), has_mass=False)
