"""Callers get notes as plain strings, although the solvers give them types."""

import numpy as np
import pytest
from spectra import line

from lyapbench import solve_lyapunov, solve_sylvester


@pytest.mark.filterwarnings("ignore::lyapbench.ConvergenceWarning")
@pytest.mark.parametrize("method", ["adaptive", "compress", "two-pass"])
def test_the_columns_share_one_plain_note_of_each_kind(method):
    B = np.random.default_rng(0).standard_normal((200, 2))
    notes = solve_lyapunov(line(200), B, method=method, spectrum=(1e-9, 2e-9)).notes
    assert sum("the given spectrum is wrong" in note for note in notes) == 1
    assert {type(note) for note in notes} == {str}


def test_a_sylvester_solution_has_plain_notes():
    notes = solve_sylvester(line(200), line(150), np.ones(200), np.ones(150), maxmem=20).notes
    assert {type(note) for note in notes} == {str}
