"""A rod of twelve nodes, ways to save it, and the steady gain that `reduce` finds for it."""

import shlex
from pathlib import Path

import numpy as np
import scipy.io
import scipy.sparse as sp
from click.testing import CliRunner

from lyapbench.cli.main import main

N = 12
K = 2.25 * np.eye(N) - np.eye(N, k=1) - np.eye(N, k=-1)
CAPACITIES = np.linspace(1, 3.2, N)
E = np.diag(CAPACITIES)
B = np.zeros((N, 2))
B[1, 0], B[9, 1] = 2, 0.5
C = np.eye(N)[[2, 7]]
D = np.array([[0, 0.8], [0, 0]])


def gain(B=B, C=C, D=0, K=K):
    return D + np.atleast_2d(C) @ np.linalg.solve(K, np.reshape(B, (len(K), -1)))


def rod(**changes):
    """The variables of the rod's file. None leaves one out."""
    variables = {"A": sp.csc_array(-K), "E": sp.csc_array(E), "B": B, "C": C} | changes
    return {name: value for name, value in variables.items() if value is not None}


def text(values, header="", delimiter=","):
    lines = [delimiter.join(map(str, line)) for line in values]
    return "\n".join([header, *lines] if header else lines) + "\n"


def save(files):
    for name, content in files.items():
        path = Path(name)
        path.parent.mkdir(exist_ok=True)
        if isinstance(content, str):
            path.write_text(content, "utf-8")
        elif isinstance(content, bytes):
            path.write_bytes(content)
        elif path.suffix == ".h5":
            import h5py

            with h5py.File(path, "w") as file:
                file.update(content)
        elif path.suffix == ".npz":
            np.savez(path, **content)
        else:
            {".mat": scipy.io.savemat, ".mtx": scipy.io.mmwrite, ".npy": np.save}[path.suffix](path, content)


def reduce(arguments, files=None):
    save(files or {})
    words = ["reduce", *shlex.split(arguments), "--match-dc", "--backend", "plain", "-o", "out/small.npz"]
    return CliRunner().invoke(main, words, catch_exceptions=False)


def assert_gain(result, expected, rtol=1e-7):
    assert result.exit_code == 0, result.stderr
    with np.load("out/small.npz") as small:
        found = small["D"] - small["C"] @ np.linalg.solve(small["A"], small["B"])
    np.testing.assert_allclose(found, expected, rtol=rtol, strict=True)
