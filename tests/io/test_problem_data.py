import io
import zipfile
from pathlib import Path

import numpy as np
import pytest
import scipy.io
import scipy.sparse as sp
from loopback import Answer, serving, sha256

from lyapbench.errors import DownloadError, InputError
from lyapbench.problems.catalog import DataFile, family
from lyapbench.problems.data import data_folder, is_on_disk, load_model, obtain


def fenics_archive(parts):
    content = io.BytesIO()
    with zipfile.ZipFile(content, "w", zipfile.ZIP_DEFLATED) as archive:
        for name, matrix in parts.items():
            with archive.open(f"rail/ODE_6_{name}.mtx", "w") as member:
                scipy.io.mmwrite(member, matrix)
    return content.getvalue()


def test_the_option_beats_the_variable_which_beats_the_cache(monkeypatch):
    monkeypatch.setenv("LYAPBENCH_DATA", "~/matrices")
    assert data_folder(Path("here")) == Path("here")
    assert data_folder(None) == Path.home() / "matrices"
    monkeypatch.setenv("LYAPBENCH_DATA", "")
    assert "lyapbench" in data_folder(None).parts


def test_a_fenics_rail_archive_from_download_to_model(example):
    boundary = sp.coo_array(([3.0], ([5], [5])), shape=(6, 6))
    parts = {"M": example.E, "S": example.A, "M_GAMMA": boundary, "B": example.B, "C": example.B.T}
    content = fenics_archive(parts)
    with serving() as server:
        file = DataFile(6, server.offer("fenics_rail_6.zip", Answer(content)), sha256(content))
        assert not is_on_disk(file, None)
        path = obtain(file, None)
        assert is_on_disk(file, None)
        assert obtain(file, None) == path
        assert len(server.requests) == 1
    model = load_model(file, path)
    np.testing.assert_array_equal(model.A.toarray(), -(example.A + boundary).toarray())
    np.testing.assert_array_equal(model.E.toarray(), example.E.toarray())
    np.testing.assert_array_equal(model.B, example.B)
    assert model.checksum == file.checksum


def test_an_archive_that_lacks_a_matrix(example):
    Path("fenics_rail_6.zip").write_bytes(fenics_archive({"M": example.E, "S": example.A}))
    with pytest.raises(InputError, match=r"no ODE_6_M_GAMMA\.mtx"):
        load_model(DataFile(6, "/fenics_rail_6.zip", ""), Path("fenics_rail_6.zip"))


def test_a_corrupt_file_is_never_taken_for_data_nor_destroyed(tmp_path):
    (tmp_path / "model.mat").write_bytes(b"bad")
    with serving() as server:
        file = DataFile(6, server.offer("model.mat", Answer(status=404), Answer(b"good")), sha256(b"good"))
        with pytest.raises(DownloadError, match="wrong checksum"):
            obtain(file, tmp_path)
        assert obtain(file, tmp_path).read_bytes() == b"good"
    assert (tmp_path / "model.mat.rejected").read_bytes() == b"bad"


@pytest.mark.parametrize(("problem", "N", "columns"), [("rail", 5177, 7), ("thermal", 4813, 23)])
def test_the_papers_files(data, problem, N, columns):
    file = family(problem).data_file("paper", N)
    model = load_model(file, obtain(file, data / "paper"))
    assert (model.A.shape, model.E.shape, model.B.shape) == ((N, N), (N, N), (N, columns))
    assert model.A.diagonal().max() < 0 < model.E.diagonal().min()
    assert abs(model.A - model.A.T).max() <= 1e-14 * abs(model.A).max()
