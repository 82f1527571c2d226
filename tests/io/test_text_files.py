"""Matrix Market and CSV as people save them."""

from pathlib import Path

import numpy as np
import pytest
import scipy.io
import scipy.sparse as sp

from lyapbench.errors import InputError
from lyapbench.io.model.reader import read_model

MARKET = (
    "%%MatrixMarket matrix coordinate real symmetric\n% Wärme\n3 3 4\n1 1 2.5\n3 1 -1.5e-03\n2 2 3\n3 3 4\n"
)
MARKET_VALUES = [[2.5, 0, -1.5e-3], [0, 3, 0], [-1.5e-3, 0, 4]]
TABLE_VALUES = [[0.5, -1.25], [1234.5, 0], [1e-5, 3]]

pytestmark = pytest.mark.usefixtures("example")


def read_A(content, N=3):
    Path("K.mtx").write_bytes(content if isinstance(content, bytes) else content.encode())
    np.save("load.npy", np.ones(N))
    return read_model(Path("K.mtx"), B="load.npy")


def read_B(content):
    np.save("K.npy", np.eye(3))
    Path("load.csv").write_bytes(content if isinstance(content, bytes) else content.encode())
    return read_model(Path("K.npy"), B="load.csv")


@pytest.mark.parametrize(
    "content",
    [
        MARKET,
        MARKET.lower(),
        MARKET.upper(),
        MARKET.rstrip(),
        "\n  " + MARKET.replace("\n", "\n\n   "),
        MARKET.replace(" ", "\t"),
        MARKET.replace("\n", "\r\n").encode("utf-8-sig"),
        MARKET.replace("\n", "\r"),
        MARKET.encode("utf-16"),
        MARKET.encode("cp1252"),
        MARKET.replace("e-03", "D-03"),
        MARKET.replace("e-03", "-003"),
        MARKET.replace(".", ","),
        MARKET.replace("2 2 3\n", "% halfway\n2 2 +3.\n"),
        MARKET.replace("real", "integer"),
        MARKET.replace("3 1 -", "1 3 -"),
        MARKET.replace("3 3 4\n1", "3 3 5\n1 3 -1.5e-3\n1"),
        MARKET.replace("3 3 4\n1 1 2.5", "3 3 5\n1 1 2\n1 1 0.5"),
        "%%MatrixMarket matrix array real symmetric\n3 3\n 2.5\n 0\n -1.5d-3\n 3\n 0\n 4\n",
        "%%MatrixMarket matrix array real general\n3 3\n2.5 0 -1.5e-3 0\n3 0 -1.5e-3 0\n4\n",
    ],
)
def test_matrix_market_spellings(content):
    np.testing.assert_array_equal(sp.csr_array(read_A(content).A).toarray(), MARKET_VALUES)


@pytest.mark.parametrize(
    ("content", "message"),
    [
        (MARKET.removesuffix("3 3 4\n"), "truncated.*claims 4 entries, but it holds 3"),
        (MARKET.removesuffix(" 4\n"), "truncated.*line 7 reads '3 3'"),
        (MARKET + "2 1 1\n", "claims 4 entries, but it holds 5"),
        (MARKET.replace("3 3 4\n1", "3 3 400000000000\n1"), "claims 400000000000 entries.*room for at most"),
        (MARKET.replace("3 3 4\n1", f"{10**13} {10**13} 4\n1"), "needs 80 TB of memory, but .* is available"),
        ("%%MatrixMarket matrix array real general\n900000 900000\n1\n", "claims 810000000000 entries"),
        (MARKET.replace("3 3 4\n1", "3000000 3000000 4\n1"), "singular: it claims 3000000 rows"),
        (MARKET.replace("2.5", "2.5x"), "line 4 reads '1 1 2.5x'"),
        (MARKET.replace("1 1 2.5", "0 0 2.5"), "row 0, column 0.*counts from 1"),
        (MARKET.replace("3 1 -", "4 1 -"), "row 4, column 1, outside its 3×3"),
        (MARKET.replace("2.5", "nan"), "NaN at row 1, column 1"),
        (MARKET.replace("real", "complex"), "complex"),
        (MARKET.replace("real", "pattern"), "no values"),
        (MARKET.replace("symmetric", "symetric"), "unknown banner"),
        (MARKET.replace("3 3 4\n1", "3 3 5\n1 3 7\n1"), "both triangles, and they differ"),
        (MARKET.partition("\n")[2], "no Matrix Market banner"),
    ],
)
def test_bad_matrix_market(content, message):
    with pytest.raises(InputError, match=message):
        read_A(content)


@pytest.mark.parametrize("lost", [1, 4, 6])
def test_a_cut_inside_the_last_value_is_noticed(lost):
    whole = "%%MatrixMarket matrix array real general\n3 3\n" + "\n".join(
        ["1.2345e+06", *["1.2345e+05"] * 3] * 2 + ["1.2345e+06"]
    )
    assert read_A(whole).A[2, 2] == 1.2345e06
    with pytest.raises(InputError, match=r"truncated.*middle of the value"):
        read_A(whole[:-lost])


@pytest.mark.parametrize(
    "content",
    [
        "0.5,-1.25\n1234.5,0\n1e-5,3",
        "   0.5   -1.25\n\n1234.5 0\n 1.0D-05 3 \n",
        "# load\n0.5\t-1.25\n1234.5\t0\n1e-5\t3\n",
        "Load case 2\n\nb 1, b 2\n0.5, -1.25,\n1234.5, 0,\n1e-5, 3,\n,,\n",
        "sep=;\r\nWärme;Kühlung\r\n0,5;-1,25\r\n1.234,5;0\r\n1E-05;3\r\n".encode("cp1252"),
        "u\tv\r\n0,5\t−1,25\r\n1\xa0234,5\t0\r\n1,0E-05\t3",
        "0,5 -1,25\n1234,5 0\n0,00001 3\n".encode("utf-16"),
        '"0,5","-1,25"\n"1234,5",0\n"0,00001",3\n'.encode("utf-8-sig"),
        '0.5,-1.25\n"1,234.5",0\n1e-5,3\n',
        ",0,1\n0,0.5,-1.25\n1,1234.5,0\n2,1e-5,3\n",
        "b1,b2,remark\n0.5,-1.25,ok\n1234.5,0,checked\n1e-5,3,ok\n",
        ";;b1;b2\n;;0,5;-1,25\n;;1234,5;0\n;;1e-5;3\n",
        "0,1\n0.5,-1.25\n1234.5,0\n1e-5,3\n",
        '"","V1","V2"\n"1",0.5,-1.25\n"2",1234.5,0\n"3",1e-5,3\n',
        "```csv\n０．５,－1.25\n1234.5,0\n1e-5,3\n```\n",
        "0.5,1234.5,1e-5\n-1.25,0,3\n",
    ],
)
def test_table_spellings(content):
    np.testing.assert_array_equal(read_B(content).B, TABLE_VALUES)


@pytest.mark.parametrize(
    ("content", "values"),
    [
        ("0,5\n2\n1,25\n", [[0.5], [2], [1.25]]),
        ("0,5\n2,05\n1,25\n", [[0.5], [2.05], [1.25]]),
        ("b\n0,5\n2,5\n1,25\n", [[0.5], [2.5], [1.25]]),
        ("b1,b2\n0,5\n2,5\n1,25\n", [[0, 5], [2, 5], [1, 25]]),
        ("node,b\n2,5E-01\n3,1E+00\n7,2E+00\n", [[0.5], [1], [2]]),
        ("load, in W\n2,5E-01\n3,1E+00\n7,2E+00\n", [[0.25], [3.1], [7.2]]),
        ("0,5\n4,-5\n1,25\n", [[0, 5], [4, -5], [1, 25]]),
        ("0,5\n2,5\n1,234567891\n", [[0.5], [2.5], [1.234567891]]),
    ],
)
def test_one_comma_a_line(content, values):
    model = read_B(content)
    np.testing.assert_array_equal(model.B, values)
    assert not model.notes


@pytest.mark.parametrize(
    ("content", "message"),
    [
        ("0,5\n2,5\n1,25\n", "two ways.*load.csv:1,2.*decimal comma"),
        ("1,0\n0,1\n0,0\n", "two ways.*load.csv:1,2.*decimal comma"),
        ('"1,234",1\n2,3\n4,5\n', "decimals or thousands"),
        ("1.5,2\n3\n4,5\n", "line 2: 1 values, but line 1 has 2"),
        ("1.5,2\n,3\n4,5\n", "line 2: a cell is empty"),
        ("1.5,NA,2\n3,4,5\n", "line 1: 'NA' is not a number"),
        ("1\n#DIV/0!\n2\n", "line 2: '#DIV/0!' is not a number"),
        ("NA\n1\n2\n", "'NA' was taken for a heading"),
        ("1.5,NA\n3,NA\n5,NA\n", "line 1: 'NA' is not a number"),
        ("1\ninf\n2\n", "Inf at row 2"),
        ("1+2i\n3-1i\n2+0i\n", "complex"),
        ("b1,b2\n", "no table of numbers"),
    ],
)
def test_bad_tables(content, message):
    with pytest.raises(InputError, match=message):
        read_B(content)


@pytest.fixture
def symmetric():
    factor = np.random.default_rng(0).standard_normal((8, 8))
    return factor @ factor.T + 8 * np.eye(8)


@pytest.mark.parametrize(("asymmetry", "is_rounding"), [(2e-7, True), (1e-3, False)])
@pytest.mark.parametrize("storage", ["single", "text"])
def test_only_the_asymmetry_of_storage_is_removed(symmetric, storage, asymmetry, is_rounding):
    perturbed = symmetric * (1 + asymmetry * np.tri(8, k=-1))
    with open("K", "wb") as stream:
        if storage == "single":
            np.save(stream, perturbed.astype(np.float32))
        else:
            scipy.io.mmwrite(stream, sp.coo_array(perturbed), precision=7)
    np.save("load.npy", np.ones(8))
    model = read_model(Path("K"), B="load.npy")
    assert (abs(model.A - model.A.T).max() == 0) == is_rounding
    assert any("symmetrised" in note for note in model.notes) == is_rounding
    np.testing.assert_allclose(sp.csr_array(model.A).toarray(), perturbed, rtol=1e-6)


def test_short_exact_values_are_not_taken_for_rounded_ones():
    model = read_A("%%MatrixMarket matrix array real general\n2 2\n2\n-1\n-1.0001\n2\n", N=2)
    assert model.A[0, 1] != model.A[1, 0]
