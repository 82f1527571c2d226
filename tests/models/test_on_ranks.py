"""reduce_model under a real mpiexec; the checks themselves are in on_ranks.py."""

import sys
from pathlib import Path


def test_three_ranks_of_which_one_has_no_rows(launch):
    program = str(Path(__file__).with_name("on_ranks.py"))
    assert launch("-n", "3", sys.executable, "-m", "mpi4py", program).count("passed") == 3
