import re
from pathlib import Path

import pytest

from lyapbench.bench.planning.batches import plan_suite
from lyapbench.bench.planning.config import read_config
from lyapbench.errors import InputError
from lyapbench.problems.catalog import families

GRID = '[[run]]\nproblem = "laplace4d"\n'


@pytest.fixture
def plan(tmp_path):
    def plan(text, encoding="utf-8"):
        (tmp_path / "mine.toml").write_bytes(text.encode(encoding))
        return plan_suite(read_config(str(tmp_path / "mine.toml")))

    return plan


def test_sweeps_multiply_and_an_entry_overrides_the_defaults(plan):
    batches = plan(
        f'solvers = "adaptive"\ntol = 0.1\n{GRID}N = [100, 4e2]\ntol = [1e-2, 1e-4]\nmaxmem = [50, 60]'
    )
    assert [batch.instance.N for batch in batches] == [100, 400]
    for batch in batches:
        assert [(job.tol, job.maxmem) for job in batch.jobs] == [
            (1e-2, 50),
            (1e-2, 60),
            (1e-4, 50),
            (1e-4, 60),
        ]


def test_entries_on_one_instance_share_a_batch_and_keep_their_repeats(plan):
    [batch] = plan(
        f'{GRID}N = 100\nsolvers = ["compress", "two-pass"]\nrepeats = 5\n'
        f'{GRID}N = 110\nsolvers = ["compress", "restart"]\nrepeats = 2\n'
    )
    assert {job.solver.name: job.repeats for job in batch.jobs} == {
        "compress": 5,
        "two-pass": 5,
        "restart": 2,
    }


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16", "cp1252"])
def test_a_config_from_windows_is_read(plan, encoding):
    [batch] = plan(f"# Größe\n{GRID}N = 400\n".replace("\n", "\r\n"), encoding)
    assert batch.instance.N == 400


@pytest.mark.parametrize(
    ("text", "message"),
    [
        (f"{GRID}{GRID}maxmen = 80", "line 5: unknown key 'maxmen'. Did you mean 'maxmem'?"),
        (f"{GRID}n = 100", "line 3: unknown key 'n'. Did you mean 'N'?"),
        (f"solver = 'compress'\n{GRID}", "line 1: unknown key 'solver'. Did you mean 'solvers'?"),
        ('\n[[runs]]\nproblem = "rail"', "line 2: unknown key 'runs'. Did you mean 'run'?"),
        ('[run]\nproblem = "rail"', "double brackets"),
        ('run = [{problem = "rail", tol = 0}]', "[[run]] 1: tol is 0"),
        (f'{GRID}tol = "1e-6"', 'line 3: tol is "1e-6". It must be a positive number'),
        (f"{GRID}tol = nan", "line 3: tol is NaN"),
        (f"{GRID}repeats = true", "line 3: repeats is true"),
        (f"{GRID}N = [100, 2.5]", "line 3: N is [100, 2.5]"),
        (f"{GRID}solvers = []", "line 3: solvers is []"),
        (f"{GRID}inner = 'lu'", 'line 3: inner is "lu". It must be "auto" or "direct"'),
        (
            f"{GRID}column = 'every'",
            'line 3: column is "every". It must be a positive whole number, or "all"',
        ),
        (f"{GRID}mirror = 1", "line 3: mirror is 1. It must be true or false"),
        (f"{GRID}N = 100\nlambda_min_factor = [1, 1000]", "line 4: 1000 times λmin is above λmax"),
        (f"{GRID}threads = [1, 2]", "line 3: threads is [1, 2]"),
        (f"solvers = ['compres']\n{GRID}", "line 1: unknown solver 'compres'. Did you mean 'compress'?"),
        (f"{GRID}maxmem = [120, 40]", "line 3: maxmem = 40 is too small"),
        ('[[run]]\nproblem = "termal"', "line 2: unknown problem 'termal'. Did you mean 'thermal'?"),
        ('[[run]]\nproblem = "rail"\nN = 5000', "rail has no size N = 5000"),
        (f"{GRID}[[run]]\nN = 100", "line 3: the key problem is missing"),
        (f"{GRID}N = 1,000", "(at line 3"),
        ("", "nothing to run"),
    ],
)
def test_a_mistake_is_refused_with_its_place(plan, text, message):
    with pytest.raises(InputError) as refusal:
        plan(text)
    assert message in str(refusal.value)
    assert "mine.toml" in str(refusal.value)


def test_the_documented_example_is_a_valid_config(plan):
    page = (Path(__file__).parents[2] / "docs" / "suites.md").read_text("utf-8")
    batches = plan(re.search(r"```toml\n(.*?)```", page, re.DOTALL)[1])
    assert [len(batch.jobs) for batch in batches] == [8, 9]


def test_the_paper_suite_has_every_published_row():
    planned = {
        (batch.instance.problem, batch.instance.N, job.tol, job.maxmem, job.solver.name)
        for batch in plan_suite(read_config("paper"))
        for job in batch.jobs
    }
    published = {
        (family.name, row.N, family.tol, 120, solver)
        for family in families().values()
        for row in family.published
        for solver in row.matvecs
    }
    assert len(published) == 33
    assert published == planned


def test_the_speed_suite_times_plain_beside_tuned_on_two_threads():
    batches = plan_suite(read_config("speed"))
    assert [batch.instance.N for batch in batches] == [179_776, 25_872]
    for batch in batches:
        for name in "compress", "auto":
            assert {job.backend for job in batch.jobs if job.solver.name == name} == {"plain", "tuned"}
        assert {job.threads for job in batch.jobs} == {2}


def test_the_precision_suite_sweeps_tol_for_every_solver():
    batches = plan_suite(read_config("precision"))
    assert [batch.instance.N for batch in batches] == [50_653, 79_841, 25_872, 179_776]
    for batch in batches:
        for name in "auto", "rational-krylov", "cholmod-adi", "pardiso-adi":
            assert {job.tol for job in batch.jobs if job.solver.name == name} > {1e-2, 1e-3, 1e-5}


def test_the_revised_suite_has_every_figure_of_the_authors():
    planned = {
        (batch.instance.problem, batch.instance.N, job.tol, name)
        for batch in plan_suite(read_config("revised"))
        for job in batch.jobs
        for name in (job.solver.name, f"{job.solver.name}/{job.inner}")
    }
    rows = [(family.name, row) for family in families().values() for row in family.revised]
    assert len(rows) == 11
    for problem, row in rows:
        names = {*row.matvecs, *row.seconds, "auto", "rational-krylov/multigrid"} - {"restart"}
        assert {(problem, row.N, row.tol, name) for name in names} <= planned


def test_the_models_suite_times_auto_beside_the_peer():
    batches = plan_suite(read_config("models"))
    assert [batch.instance.label for batch in batches] == [
        "rail, N = 20,209",
        "rail, N = 20,209, all columns",
        "heat3d, N = 103,823, all columns",
        "heat3d, N = 1,030,301, all columns",
    ]
    for batch in batches[:-1]:
        assert {"auto", "cholmod-adi", "pardiso-adi"} <= {job.solver.name for job in batch.jobs}


def test_the_smoke_suite_has_every_family():
    assert {batch.instance.problem for batch in plan_suite(read_config("smoke"))} == set(families())
