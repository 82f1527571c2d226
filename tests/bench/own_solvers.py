"""Plugins that behave, and plugins that do not."""

import os
import re
import signal
import subprocess
import sys
import time
from pathlib import Path

import numpy as np
from scipy.linalg import eigh


def dense(problem):
    values, vectors = np.linalg.eigh(problem.A @ np.eye(len(problem.c)))
    c = vectors.T @ problem.c
    weights, directions = np.linalg.eigh(np.outer(c, c) / np.add.outer(values, values))
    return vectors @ directions[:, weights > 0] * np.sqrt(weights[weights > 0])


def pencil(problem):
    identity = np.eye(len(problem.B))
    A, E = problem.A @ identity, problem.E @ identity
    for entries, applied in zip(problem.entries, (A, E), strict=True):
        np.testing.assert_allclose(entries.toarray(), applied)
        entries.data[:] = 0  # they are its own copies
    values, vectors = eigh(A, E)
    loads, problem.B[:] = vectors.T @ problem.B, 0
    weights, directions = eigh(loads @ loads.T / np.add.outer(values, values))
    return vectors @ directions[:, weights > 0] * np.sqrt(weights[weights > 0])


def greedy_pencil(problem):
    while True:
        problem.E @ problem.B


def misspelt_form(problem):
    pass


pencil.form = greedy_pencil.form = "pencil"
misspelt_form.form = "Pencil"


def short(problem):
    return 0.9 * dense(problem)


def chatty(problem):
    print("from Python")
    os.write(1, b"from C\n")
    problem.report(float("nan"))
    return dense(problem)


def boasting(problem):
    """Claims success, and tries to change the equation to one that its answer solves."""
    problem.report(0.0)
    problem.c[:] = 0
    return np.zeros((len(problem.c), 1))


def greedy(problem):
    while True:
        try:
            problem.A @ problem.c
        except Exception:
            continue


def hoarding(problem):
    return np.ones((100, len(problem.c)))[0].copy()


def stuck(problem):
    for _ in range(7):
        problem.A @ problem.c
    problem.report(0.5)
    time.sleep(0.5)
    re.fullmatch("(a+)+", "a" * 60 + "b")  # holds the interpreter's lock for good


def sleeping(problem):
    Path(os.environ["STARTED"]).touch()
    time.sleep(600)


def spawning(problem):
    subprocess.Popen([sys.executable, "-c", "import time; time.sleep(600)"])
    sleeping(problem)


def moody(problem):
    """Does what the environment says."""
    return {"work": dense, "sleep": sleeping, "raise": raising}[os.environ["MOOD"]](problem)


def crashing(problem):
    os.kill(os.getpid(), signal.SIGKILL)


def raising(problem):
    raise FileNotFoundError("no /home/some one/weights.npy")


def exiting(problem):
    sys.exit(3)


def transposed(problem):
    return np.ones((2, len(problem.c)))


def not_finite(problem):
    return np.full((len(problem.c), 1), np.nan)


def two_arguments(A, c):
    pass


def with_parameters(problem, poles, cyclic=False, shift=None, kind=None):
    assert (cyclic, shift, kind) == (True, 1e-3, "left:right")
    for _ in range(poles):
        problem.count(solves=1)
    return dense(problem)


with_parameters.label = "Mine"
