"""A file that cannot be used is refused with its cause, before anything large is allocated."""

import gzip
import pickle
import struct
import zipfile
from pathlib import Path

import h5py
import numpy as np
import pytest
import scipy.io
import scipy.sparse as sp

from lyapbench.errors import InputError
from lyapbench.io.formats import sources
from lyapbench.io.model.reader import read_model
from lyapbench.machine import memory


def refused(path, message, **options):
    with pytest.raises(InputError, match=message):
        read_model(Path(path), **options)


@pytest.mark.parametrize("share", [0.1, 0.5, 0.97])
@pytest.mark.parametrize("name", ["v5.mat", "v7.mat", "v73.mat", "all.npz", "K.npz", "K.npy", "K.mtx.gz"])
def test_truncated_files(example, save_mat73, name, share):
    scipy.io.savemat("v5.mat", example.matrices)
    scipy.io.savemat("v7.mat", example.matrices, do_compression=True)
    save_mat73("v73.mat", example.matrices)
    np.savez("all.npz", A=example.A.toarray(), B=example.B)
    sp.save_npz("K.npz", example.A)
    np.save("K.npy", example.A.toarray())
    with gzip.open("K.mtx.gz", "wb") as stream:
        scipy.io.mmwrite(stream, example.A)
    np.save("load.npy", example.B)
    assert read_model(Path(name), B="load.npy").A.shape == (6, 6)

    content = Path(name).read_bytes()
    Path(name).write_bytes(content[: int(share * len(content))])
    refused(name, f"{name} is truncated or damaged", B="load.npy")


def test_no_damaged_byte_crashes_the_mat_reader(example):
    scipy.io.savemat("whole.mat", {"A": example.A[:2, :2], "s": {"B": example.B[:2]}})
    whole = Path("whole.mat").read_bytes()
    refusals = 0
    for place in range(128, len(whole), 4):
        Path("damaged.mat").write_bytes(whole[:place] + b"\x7f" + whole[place + 1 :])
        try:
            assert read_model(Path("damaged.mat")).A.shape == (2, 2)
        except InputError:
            refusals += 1
    assert refusals > 30


def test_an_npy_header_that_claims_more_than_the_file(example):
    with open("K.npy", "wb") as stream:
        header = {"descr": "<f8", "fortran_order": False, "shape": (10**6, 10**6)}
        np.lib.format.write_array_header_1_0(stream, header)
    refused("K.npy", r"claims 1000000×1000000 entries \(8 TB\), but it holds 0 bytes", B="K.npy")


def test_mat_headers_that_claim_more_than_memory(example, save_mat73):
    scipy.io.savemat("v5.mat", {"A": np.eye(6), "B": example.B})
    shape, claim = struct.pack("<ii", 6, 6), struct.pack("<ii", 10**7, 10**7)
    Path("v5.mat").write_bytes(Path("v5.mat").read_bytes().replace(shape, claim))
    save_mat73("v73.mat", {"B": example.B})
    with h5py.File("v73.mat", "r+") as file:
        file.create_dataset("A", (10**7, 10**7), np.float64, chunks=(8, 8))
    for name in ("v5.mat", "v73.mat"):
        refused(name, "claims 10000000×10000000 entries, needs 800 TB of memory, but .* is available")


def test_a_sparse_matrix_with_too_many_rows(example):
    sp.save_npz("K.npz", sp.coo_array(([1.0], ([0], [0])), shape=(10**13, 10**13)))
    refused("K.npz", "needs 240 TB of memory", B="K.npz")


def test_archives_are_not_unpacked_beyond_memory(example, monkeypatch):
    Path("K.mtx.gz").write_bytes(gzip.compress(bytes(2 * 10**6)))
    with zipfile.ZipFile("set.zip", "w", zipfile.ZIP_DEFLATED) as archive:
        archive.writestr("A.mtx", bytes(2 * 10**6))
        archive.writestr("B.txt", "1\n")
    for module in (memory, sources):
        monkeypatch.setattr(module, "available_bytes", lambda: 10**6)
    refused("K.mtx.gz", "unpacks to more than 250 kB")
    refused("set.zip", "needs 2 MB of memory, but 1 MB is available")


class LeavesATrace:
    def __reduce__(self):
        return Path.touch, (Path("unpickled"),)


@pytest.mark.parametrize("name", ["K.npy", "all.npz", "sparse.npz", "K.pkl"])
def test_pickles_are_never_loaded(example, name):
    objects = np.array([LeavesATrace()])
    np.save("K.npy", objects)
    np.savez("all.npz", A=objects, B=example.B)
    np.savez("sparse.npz", format="csr", shape=(1, 1), data=objects, indices=[0], indptr=[0, 1])
    Path("K.pkl").write_bytes(pickle.dumps(LeavesATrace()))
    np.save("load.npy", example.B)
    refused(name, "pickled", B="load.npy")
    assert not Path("unpickled").exists()


def test_a_sparse_index_outside_the_matrix(example):
    np.savez("K.npz", format="csr", shape=(2, 2), data=[1.0, 1.0], indices=[0, 10**8], indptr=[0, 1, 2])
    refused("K.npz", "damaged", B="K.npz")


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"A": np.eye(6) * 1j}, "A has complex values"),
        ({"E": sp.eye_array(6, format="csc") * 1j}, "E has complex values"),
        ({"A": np.ones((6, 5))}, "is 6×5, but must be square"),
        ({"A": np.ones((6, 6, 2))}, "is 6×6×2, but must be square"),
        ({"A": "text"}, "not a numeric matrix"),
        ({"E": np.eye(5)}, "is 5×5, but A is 6×6"),
        ({"B": np.ones((5, 2))}, "is 5×2, but A is 6×6"),
        ({"B": np.ones((6, 0))}, "at least one column"),
        ({"E": sp.csc_array(np.diag([1, 1, np.inf, 1, 1, 1]))}, "Inf at row 3, column 3"),
    ],
)
def test_unusable_variables(example, change, message):
    scipy.io.savemat("model.mat", example.matrices | change)
    refused("model.mat", message)


def test_complex_values_in_mat73(example, save_mat73):
    save_mat73("model.mat", {"A": np.zeros((6, 6), [("real", "f8"), ("imag", "f8")]), "B": example.B})
    refused("model.mat", "complex values")


@pytest.mark.parametrize(
    ("content", "message"),
    [
        (b"", "is empty"),
        (b"# Created by Octave 9.2.0\n# name: A\n", "save -v7"),
        (b"<!DOCTYPE html>\n<p>Sign in</p>\n", "no other format that lyapbench reads"),
        (bytes(range(256)), "binary format"),
    ],
)
def test_files_of_other_kinds(example, content, message):
    Path("model.mat").write_bytes(content)
    refused("model.mat", message)


def test_what_is_missing_is_named(example):
    scipy.io.savemat("model.mat", {"A": example.A, "load": example.B})
    np.save("K.npy", np.eye(6))
    Path("empty").mkdir()
    refused("modle.mat", r"does not exist. Did you mean model\.mat")
    refused("model.mat", "has no B. It holds: A, load")
    refused("model.mat", "has no variable 'lod'. It holds: A, load", B="model.mat:lod")
    refused("model.mat", "lod does not exist.* A, load", B="lod")
    refused("K.npy", "one matrix only, so B is missing")
    refused("empty", "no matrices")
    with pytest.raises(InputError, match="--A and --B"):
        read_model(None, A="K.npy")
