"""What the tests of `run` and `suite` share."""

import subprocess
import sys
import time
from pathlib import Path

import psutil
from click.testing import CliRunner

from lyapbench.bench.records import load_records
from lyapbench.cli.main import main

COMMAND = [sys.executable, "-m", "lyapbench"]
QUICK = ["--backend", "plain", "--threads", "1"]
# For `--solver own_solvers:NAME`.
SOLVERS_FOLDER = Path(__file__).parent


def invoke(*arguments):
    return CliRunner().invoke(main, list(map(str, arguments)), catch_exceptions=False)


def start(*arguments, **options):
    options = {"stdout": subprocess.PIPE, "stderr": subprocess.PIPE, "text": True} | options
    return subprocess.Popen([*COMMAND, *map(str, arguments)], cwd=SOLVERS_FOLDER, **options)


def saved(folder):
    damaged = []
    records = load_records([folder], damaged.append)
    assert not damaged
    return records


def one_line(text):
    return " ".join(text.split())


def wait_until(condition):
    deadline = time.monotonic() + 120
    while not condition():
        assert time.monotonic() < deadline
        time.sleep(0.02)


def has_ended(process):
    try:
        return process.status() == psutil.STATUS_ZOMBIE
    except psutil.NoSuchProcess:
        return True
