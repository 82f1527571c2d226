from pathlib import Path

import h5py
import numpy as np
import pytest
import scipy.io

from lyapbench.errors import InputError
from lyapbench.io import solution
from lyapbench.io.destination import check_destination
from lyapbench.io.model.locations import locate
from lyapbench.io.solution import FACTOR_SUFFIXES, write_solution


@pytest.fixture(params=[(5, 3), (5, 0)], ids=["factor", "empty"])
def Z(request):
    return np.random.default_rng(0).standard_normal(request.param)


def test_npz(tmp_path, Z):
    write_solution(tmp_path / "new" / "Z.NPZ", Z, status="tol-missed", residual=1 / 3, relative_error=0.5)
    with np.load(tmp_path / "new" / "Z.NPZ") as saved:
        np.testing.assert_array_equal(saved["Z"], Z, strict=True)
        assert (str(saved["status"]), float(saved["residual"])) == ("tol-missed", 1 / 3)
        assert saved["relative_error"] == 0.5


def test_mat(tmp_path, Z):
    write_solution(tmp_path / "Z.mat", Z, status="converged", residual=1 / 3)
    saved = scipy.io.loadmat(tmp_path / "Z.mat")
    np.testing.assert_array_equal(saved["Z"], Z, strict=True)
    assert (saved["status"].item(), saved["residual"].item()) == ("converged", 1 / 3)
    assert np.isnan(saved["relative_error"].item())


def test_mtx(tmp_path, Z):
    write_solution(tmp_path / "Z.mtx", Z, status="converged", residual=np.float64(0.25), relative_error=0.5)
    np.testing.assert_array_equal(scipy.io.mmread(tmp_path / "Z.mtx"), Z, strict=True)
    assert (
        "% status: converged\n% residual: 0.25\n% relative_error: 0.5\n" in (tmp_path / "Z.mtx").read_text()
    )


def test_a_factor_too_large_for_mat5_is_saved_as_v73(tmp_path, monkeypatch):
    monkeypatch.setattr(solution, "MAT5_LARGEST_BYTES", 100)
    Z, path = np.arange(15.0).reshape(5, 3), tmp_path / "Z.mat"
    write_solution(path, Z, status="converged", residual=0.5, relative_error=0.25)
    assert scipy.io.matlab.matfile_version(str(path)) == (2, 0)
    np.testing.assert_array_equal(locate(f"{path}:Z").variables[0].load().values, Z)
    with h5py.File(path) as file:
        assert "".join(map(chr, file["status"][:, 0])) == "converged"
        assert (file["residual"][0, 0], file["relative_error"][0, 0]) == (0.5, 0.25)


def test_a_failed_write_leaves_the_old_file_and_nothing_else(tmp_path, monkeypatch):
    def fill_the_disk(stream, **arrays):
        stream.write(b"half")
        raise OSError("No space left on device")

    monkeypatch.setattr(np, "savez", fill_the_disk)
    (tmp_path / "Z.npz").write_text("old")
    with pytest.raises(OSError, match="No space"):
        write_solution(tmp_path / "Z.npz", np.eye(2), status="converged", residual=0)
    assert {path.name: path.read_text() for path in tmp_path.iterdir()} == {"Z.npz": "old"}


@pytest.mark.parametrize(
    ("name", "message"),
    [
        ("Z.txt", r"\.npz, \.mat or \.mtx"),
        ("folder.npz", "is a folder"),
        ("model.mat/Z.npz", "cannot write to the folder"),
        ("Z" * 300 + ".npz", "too long"),
        ("model.mat", "also an input"),
        ("link.mat", "also an input"),
    ],
)
def test_bad_destinations(tmp_path, monkeypatch, name, message):
    monkeypatch.chdir(tmp_path)
    Path("folder.npz").mkdir()
    Path("model.mat").touch()
    Path("link.mat").symlink_to("model.mat")
    with pytest.raises(InputError, match=message):
        check_destination(Path(name), FACTOR_SUFFIXES, [tmp_path / "model.mat"])


def test_an_only_suffix_is_named_alone(tmp_path):
    with pytest.raises(InputError, match=r"End its name in \.csv\."):
        check_destination(tmp_path / "temperatures.txt", [".csv"])


def test_a_folder_that_refuses_files_is_asked_once(tmp_path, monkeypatch):
    """On Windows, os.access calls every folder writable, whatever its permissions."""
    attempts = []

    def refuse(path, *arguments, **options):
        attempts.append(path)
        raise PermissionError(13, "Access is denied")

    with monkeypatch.context() as patched:
        patched.setattr("os.open", refuse)
        patched.setattr("pathlib.Path.open", refuse)
        with pytest.raises(InputError, match=r"cannot write to the folder .*Access is denied"):
            check_destination(tmp_path / "Z.npz", FACTOR_SUFFIXES)
    assert len(attempts) == 1
    check_destination(tmp_path / "Z.npz", FACTOR_SUFFIXES)
    assert not any(tmp_path.iterdir())
