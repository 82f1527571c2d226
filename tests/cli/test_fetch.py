from dataclasses import replace

import pytest
from click.testing import CliRunner
from loopback import Answer, serving, sha256

from lyapbench.cli.main import main
from lyapbench.problems.catalog import DataFile, families


def fetch(*arguments, **environment):
    return CliRunner().invoke(main, ["fetch", *map(str, arguments)], env=environment, catch_exceptions=False)


@pytest.fixture
def server(monkeypatch):
    """Stands in for rail's hosts. Size 2 is missing there."""
    with serving() as running:

        def offer(N, status=200):
            return DataFile(N, running.offer(f"rail_{N}.mat", Answer(b"data", status)), sha256(b"data"))

        sources = {"paper": (offer(1), offer(2, 404), offer(3)), "morwiki": (offer(4),)}
        monkeypatch.setitem(families(), "rail", replace(families()["rail"], sources=sources, default_N=1))
        yield running


@pytest.mark.parametrize(
    ("options", "sizes"),
    [([], [1]), (["--N", 3, "--N", 1, "--N", 3], [3, 1]), (["--source", "morwiki"], [4])],
)
def test_it_prints_the_paths_and_downloads_once(server, tmp_path, options, sizes):
    first, second = (fetch("rail", *options, "--data-dir", tmp_path) for _ in range(2))
    assert (first.exit_code, second.exit_code) == (0, 0)
    assert first.stdout == second.stdout == "".join(f"{tmp_path}/rail_{N}.mat\n" for N in sizes)
    assert "Downloading" in first.stderr
    assert second.stderr == ""
    assert len(server.requests) == len(sizes)


def test_a_terminal_gets_a_bar(server):
    assert "4/4 bytes" in fetch("rail", FORCE_COLOR="1", TERM="xterm").stderr


def test_one_failure_does_not_stop_the_rest(server, tmp_path):
    result = fetch("rail", "--all", "--data-dir", tmp_path)
    assert result.exit_code == 1
    assert "404" in result.stderr
    assert sorted(path.name for path in tmp_path.iterdir()) == ["rail_1.mat", "rail_3.mat"]


def test_a_generated_problem_needs_nothing():
    result = fetch("laplace4d")
    assert (result.exit_code, result.stdout) == (0, "")
    assert "nothing to download" in result.stderr


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        (["rial"], "Did you mean 'rail'"),
        (["rail", "--N", 1, "--N", 9], "no size N = 9"),
        (["rail", "--source", "wiki"], "paper, morwiki"),
        (["rail", "--all", "--N", 1], "not both"),
        (["rail", "--data-dir", __file__], "is a file"),
    ],
)
def test_bad_usage_is_refused_before_any_download(server, arguments, message):
    result = fetch(*arguments)
    assert result.exit_code == 2
    assert message in result.stderr
    assert server.requests == []
