import h5py
import numpy as np
import pytest
import scipy.sparse as sp


def dense(matrix):
    return matrix.toarray() if sp.issparse(matrix) else np.asarray(matrix)


class Example:
    """A small model whose entries are exact in single precision and in short text."""

    N = 6

    def __init__(self):
        self.A = sp.diags_array([-1.0, 4.0, -1.0], offsets=[-1, 0, 1], shape=(6, 6)).tocsc()
        self.E = sp.diags_array([0.25, np.arange(2.0, 8), 0.25], offsets=[-1, 0, 1], shape=(6, 6)).tocsc()
        self.B = np.array([[0.5, -1.25], [1234.5, 0], [0, 2.75], [12, 0.125], [-3.5, 4], [1.5, 2.5]])
        self.matrices = {"A": self.A, "E": self.E, "B": self.B}

    def assert_is(self, model, *, has_mass=True):
        assert model.A.dtype == model.B.dtype == np.float64
        assert not sp.issparse(model.A) or model.A.format == "csr"
        np.testing.assert_array_equal(dense(model.A), dense(self.A))
        np.testing.assert_array_equal(model.B, self.B, strict=True)
        if has_mass:
            np.testing.assert_array_equal(dense(model.E), dense(self.E))
        else:
            assert model.E is None


@pytest.fixture
def example(tmp_path, monkeypatch):
    """The model; the test runs in an empty folder."""
    monkeypatch.chdir(tmp_path)
    return Example()


@pytest.fixture
def save_mat73():
    def store(group, name, value):
        if isinstance(value, dict):
            node = group.create_group(name)
            for field, content in value.items():
                store(node, field, content)
        elif sp.issparse(value):
            node, columns = group.create_group(name), sp.csc_array(value)
            node.attrs["MATLAB_sparse"] = np.uint64(value.shape[0])
            node["jc"] = columns.indptr.astype(np.uint64)
            if columns.nnz:
                node["data"], node["ir"] = columns.data, columns.indices.astype(np.uint64)
        elif not value.size:
            node = group.create_dataset(name, data=np.uint64(value.shape))
            node.attrs["MATLAB_empty"] = np.uint8(1)
        else:
            node = group.create_dataset(name, data=value.T)
        node.attrs["MATLAB_class"] = np.bytes_("struct" if isinstance(value, dict) else "double")

    def save(path, variables):
        with h5py.File(path, "w", userblock_size=512) as file:
            for name, value in variables.items():
                store(file, name, value)
        with open(path, "r+b") as stream:
            stream.write(b"MATLAB 7.3 MAT-file".ljust(124) + b"\0\2IM")

    return save
