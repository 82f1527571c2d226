"""C and D, which only `reduce` reads."""

from pathlib import Path

import numpy as np
import pandas as pd
import pytest
import scipy.io
import scipy.sparse as sp

from lyapbench.errors import InputError
from lyapbench.io.model.reader import read_model

C = np.array([[0, 1.5, 0, 0, 0, 0], [0, 0, 0, 0.5, 0.25, 0], [0, 0, 2.5, 0, 0, 0]])
D = np.array([[1.5, 2], [3, 4], [5, 6]])
NAMES = ("tip", "wall", "core")
FRAME = pd.DataFrame(C.T, columns=NAMES)


def read(example, path="model.mat", variables=None, **options):
    scipy.io.savemat("model.mat", example.matrices | (variables or {}))
    return read_model(path and Path(path), with_outputs=True, **options)


@pytest.mark.parametrize("stored", [C, C.T, sp.csc_array(C), sp.csc_array(C.T), C.astype(np.float32)])
def test_a_stored_C_and_D(example, stored):
    model = read(example, variables={"C": stored, "D": D})
    np.testing.assert_array_equal(model.C, C, strict=True)
    np.testing.assert_array_equal(model.D, D)
    assert (model.sources["C"], len(model.outputs), model.notes) == ("model.mat:C", 3, [])


@pytest.mark.parametrize(
    ("text", "names"),
    [
        (FRAME.to_csv(index=False), NAMES),
        (FRAME.to_csv(), NAMES),
        (FRAME.assign(x=np.linspace(0, 1, 6)).to_csv(sep=";", decimal=",", index_label="node"), NAMES),
        (FRAME[FRAME.any(axis=1)].to_csv(), NAMES),
        (FRAME.T.to_csv(), NAMES),
        (FRAME.T.to_csv(index_label="sensor"), NAMES),
        (FRAME.T.to_csv(index=False), ("row 1", "row 2", "row 3")),
        (pd.DataFrame(C).to_csv(), ("row 1", "row 2", "row 3")),
        ("1 2 1.5\n2 4 0.5\n2 5 0.25\n3 3 2.5\n", ("row 1", "row 2", "row 3")),
        ("row,col,value\n1,0,1.5\n3,1,0.5\n4,1,0.25\n2,2,2.5\n5,2,0\n", ("column 1", "column 2", "column 3")),
        ("row,tip,wall,core\n2,1.5,0,0\n4,0,0.5,0\n5,0,0.25,0\n3,0,0,2.5\n", NAMES),
    ],
)
def test_tables_of_sensors(example, text, names):
    Path("sensors.csv").write_text(text)
    model = read(example, C="sensors.csv", count_from={",tip": 0, "row,t": 1}.get(text[:5].rstrip(",")))
    np.testing.assert_array_equal(model.C, C)
    assert model.outputs == names


def test_D_follows_the_picks(example):
    model = read(example, variables={"C": C, "D": D}, B="B:2", C="model.mat:C:3,1")
    np.testing.assert_array_equal(model.C, C[[2, 0]])
    np.testing.assert_array_equal(model.D, [[6], [2]])
    FRAME.to_csv("sensors.csv")
    model = read(example, variables={"D": D}, C="sensors.csv:core,tip")
    np.testing.assert_array_equal(model.D, D[[2, 0]])


@pytest.mark.parametrize("path", ["rod", "rod.A", "."])
def test_C_and_D_of_a_set(example, path):
    for letter, matrix in (example.matrices | {"C": C, "D": D}).items():
        with open(f"rod.{letter}", "wb") as stream:
            scipy.io.mmwrite(stream, matrix)
    model = read_model(Path(path), with_outputs=True)
    np.testing.assert_array_equal(np.c_[model.C, model.D], np.c_[C, D])
    assert Path("rod.C") in model.files
    apart = {"A": "rod.A", "E": "rod.E", "B": "rod.B", "with_outputs": True}
    with pytest.raises(InputError, match=r"give --C rod\.C\. Otherwise, give --C none"):
        read_model(None, **apart)
    with pytest.raises(InputError, match=r"give --D rod\.D\. Otherwise, give --D none"):
        read_model(None, **apart, C="rod.C")
    assert read_model(None, **apart, C="none").C is None


def test_a_stored_D_does_not_go_with_other_sensors(example):
    np.save("other.npy", 2 * C)
    model = read(example, variables={"C": C, "D": D}, C="other.npy")
    assert model.D is None


@pytest.mark.parametrize(
    "variables", [{"D": 0}, {"D": np.empty((0, 0))}, {"D": np.eye(6)}, {"d": 0.5}, {"c": 4180}]
)
def test_what_is_no_feedthrough_and_no_output(example, variables):
    model = read(example, variables=variables if "c" in variables else variables | {"C": C})
    assert model.D is None
    assert (model.C is None) == ("c" in variables)


def test_capacities_called_C_are_no_outputs(example):
    variables = {"C": example.matrices.pop("E")}
    with pytest.raises(InputError, match=r"capacities.*--E C.*--C C"):
        read(example, variables=variables)
    as_mass = read(example, variables=variables, E="C")
    example.assert_is(as_mass)
    assert (as_mass.C, as_mass.notes) == (None, [])
    assert read(example, variables=variables, E="none", C="none").C is None
    assert read(example, variables=variables, C="C").C.shape == (6, 6)


@pytest.mark.parametrize(
    ("variables", "message"),
    [
        ({"C": C[:, :5]}, r"C \(model.mat:C\) is 3×5, but A is 6×6"),
        ({"C": C, "D": D.T}, "D .* is 2×3, but .* need 3×2"),
        ({"C": "text"}, "not a numeric matrix"),
        ({"C": C * np.nan}, "C .* holds NaN"),
    ],
)
def test_bad_outputs_are_refused_only_where_they_are_needed(example, variables, message):
    with pytest.raises(InputError, match=message):
        read(example, variables=variables)
    example.assert_is(read_model(Path("model.mat")))


@pytest.mark.parametrize("name", ["1st floor", "_tip", "°C core"])
def test_a_name_need_not_start_with_a_letter(example, name):
    names = (name, *NAMES[1:])
    pd.DataFrame(C, index=names).to_csv("C.csv")
    model = read(example, C="C.csv")
    np.testing.assert_array_equal(model.C, C)
    assert model.outputs == names
