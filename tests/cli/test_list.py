from bench.harness import invoke, one_line

from lyapbench.solvers.registry import SOLVERS


def test_list_shows_problems_data_solvers_and_suites(tmp_path):
    (tmp_path / "rail_20209.mat").touch()
    result = invoke("list", "--data-dir", tmp_path)
    assert result.exit_code == 0
    assert result.stdout.count("on disk") == 1
    for expected in (
        "--source paper --N 20209 on disk",
        "--source morwiki --N 371 not fetched",
        "--source morwiki --N 66917 not fetched gas sensor",
        "laplace6d 6D Laplacian, tol 1e-6",
        "ignores maxmem",
        "as published; factorises E",
        "takes --inner",
        "cholmod-adi",
        "budget, misjudged, models, paper, precision, ratio, revised, smoke, speed",
        "heat3d 3D heat conduction",
        "from the files of rail",
    ):
        assert expected in one_line(result.stdout)
    for name, solver in SOLVERS.items():
        assert f" {name} {solver.summary}" in one_line(result.stdout)
    *lines, folder = result.stdout.splitlines()
    assert folder.strip() == str(tmp_path)
    assert max(map(len, lines)) <= 80
