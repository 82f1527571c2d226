"""Direct solves under the variables that clusters set. Each case has a process, since a fault may hang it."""

import json
import os
import subprocess
import sys

import pytest

pytest.importorskip("pypardiso")

PROGRAM = """
import json, os, sys
import numpy as np
from scipy import sparse
cores = getattr(os, "sched_getaffinity", int)(0)
from lyapbench import solve_lyapunov
from lyapbench.machine import fitted
fitted.THREADS_FROM_FLOPS = 0
line = sparse.diags_array([-1.0, 2.0, -1.0], offsets=[-1, 0, 1], shape=(27, 27))
A, b = sparse.kronsum(sparse.kronsum(line, line), line), np.ones(27**3)
threads = os.cpu_count() + 1 if "OMP_DYNAMIC" in os.environ else 2
solution = solve_lyapunov(A, b, method="adi", inner="direct", tol=0.1, threads=threads, backend="plain")
print(json.dumps({
    "converged": bool(solution.converged),
    "notes": solution.notes,
    "pardiso": "lyapbench.operators.factorisation.pardiso" in sys.modules,
    "same cores": cores == getattr(os, "sched_getaffinity", int)(0),
}))
"""


def solved(settings):
    environment = os.environ | dict(setting.split("=") for setting in settings.split())
    printed = subprocess.check_output([sys.executable, "-c", PROGRAM], env=environment, timeout=120)
    return json.loads(printed)


@pytest.mark.parametrize(
    "settings",
    [
        "OMP_THREAD_LIMIT=1",
        "KMP_LIBRARY=serial",
        # With more threads than cores, teams then shrink as they do on a busy machine.
        "OMP_DYNAMIC=true KMP_DYNAMIC_MODE=thread_limit MKL_DYNAMIC=false",
        "MKL_INTERFACE_LAYER=ILP64",
        "OMP_PROC_BIND=close",
    ],
)
def test_pardiso_solves_and_leaves_the_caller_its_cores(settings):
    assert solved(settings) == {"converged": True, "notes": [], "pardiso": True, "same cores": True}


@pytest.mark.parametrize("setting", ["PYPARDISO_MKL_RT=nowhere.so", "MKL_THREADING_LAYER=TBB"])
def test_a_library_that_cannot_be_loaded_gives_way_with_a_note(setting):
    result = solved(f"{setting} OMP_PROC_BIND=close")
    assert result["converged"] and result["same cores"] and not result["pardiso"]
    (note,) = result["notes"]
    assert note.startswith("PARDISO is installed but cannot be loaded") and setting.split("=")[1] in note
