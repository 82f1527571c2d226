"""Redirected output on Windows is in a code page, which lacks most mathematical symbols."""

import os
import subprocess

import click
import numpy as np
import pytest
from bench.harness import COMMAND, QUICK
from click.testing import CliRunner

from lyapbench.cli.main import main


def in_code_page(*arguments, charset="cp1252"):
    return CliRunner(charset).invoke(main, list(map(str, arguments)), catch_exceptions=False)


def test_help_in_a_real_process():
    environment = os.environ | {"PYTHONIOENCODING": "cp1252"}
    assert b"--mirror" in subprocess.check_output([*COMMAND, "solve", "--help"], env=environment)


@pytest.mark.parametrize("command", main.list_commands(click.Context(main)))
def test_every_help(command):
    assert in_code_page(command, "--help").exit_code == 0
    assert in_code_page(command, "--help", charset="utf-8").stdout.isascii()


def test_a_run_its_tables_and_an_error(tmp_path):
    run = ["run", "laplace4d", "--N", 30, *QUICK, "--solver", "compress", "--out", tmp_path]
    assert "\\u03bbmin × 2" in in_code_page(*run, "--lambda-min-factor", 2).stderr
    for format in "text", "markdown", "latex", "csv":
        result = in_code_page("table", tmp_path, "--format", format)
        assert (result.exit_code, "compress" in result.stdout) == (0, True)
    assert "maxmem \\u2265 " in in_code_page(*run, "--maxmem", 10).stderr


@pytest.mark.parametrize(
    ("charset", "name", "shown"),
    [("cp1252", "Größe-熱", "Größe-\\u71b1"), ("utf-8", "Gr\udcf6", "Gr\\udcf6")],
)
def test_a_file_name_that_the_stream_cannot_hold(tmp_path, charset, name, shown):
    np.savez(tmp_path / "model.npz", A=np.eye(2), B=np.ones(2))
    out = tmp_path / f"{name}.npz"
    result = in_code_page("solve", tmp_path / "model.npz", *QUICK, "-o", out, charset=charset)
    assert (result.exit_code, out.exists(), shown in result.stdout) == (0, True, True)
