"""What Windows and macOS do differently, by simulation."""

import os
from multiprocessing.connection import Connection

import numpy as np
import pytest
from bench.harness import QUICK, invoke, saved

from lyapbench.bench import environment
from lyapbench.bench.child import Child, Died


def test_a_dead_childs_pipe_may_raise_on_poll(monkeypatch):
    def broken(self, timeout=0):
        raise BrokenPipeError(109, "The pipe has been ended")

    monkeypatch.setattr(Connection, "poll", broken)
    with Child(lambda parent: os._exit(3)) as child:
        assert child.receive(None) == Died(3)


@pytest.fixture
def accelerate(monkeypatch):
    """NumPy's wheels for macOS use it, and threadpoolctl does not see it."""
    build = {"Build Dependencies": {"blas": {"name": "accelerate"}}}
    monkeypatch.setattr(np, "show_config", lambda mode: build)
    monkeypatch.setattr(environment, "threadpool_info", list)
    for name in "_blas", "blas_obeys_threads":
        monkeypatch.setattr(environment, name, getattr(environment, name).__wrapped__)
    monkeypatch.setattr("lyapbench.bench.recording.blas_obeys_threads", environment.blas_obeys_threads)


def test_under_accelerate_a_record_claims_no_limit_on_blas(accelerate, tmp_path):
    invoke("run", "laplace4d", "--N", 25, *QUICK, "--solver", "compress", "--out", tmp_path)
    [record] = saved(tmp_path)
    assert (record.environment["blas"], record.environment["blas_ignores_threads"]) == ("accelerate", True)
    assert any("ignores thread limits" in note for note in record.notes)
