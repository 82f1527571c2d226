"""Short runs whose times lie close together are repeated, within a bound."""

import json

import pytest
from bench.harness import QUICK, invoke, saved

from lyapbench.bench.measuring.interleaving import with_close_races_repeated
from lyapbench.bench.measuring.sample import Sample
from lyapbench.bench.planning.jobs import Job
from lyapbench.cli.runner import local
from lyapbench.solvers.registry import SOLVERS


def sample_counts(times, may_repeat=True):
    """Run a race in which each solver takes its `times` in turn, on a clock that counts only those."""
    spent = []

    def take(job, repeat):
        own = times[job.solver.name]
        spent.append(own[(repeat - 1) % len(own)])
        return Sample(status="converged", seconds=spent[-1])

    jobs = [Job(solver=SOLVERS[name], tol=1e-6, threads=1, may_repeat=may_repeat) for name in times]
    finished = dict(with_close_races_repeated(jobs, take, lambda: sum(spent)))
    return [len(samples) for samples in finished.values()]


@pytest.mark.parametrize(
    ("first", "second", "counts"),
    [
        ([0.1], [0.3], [1, 1, 1]),
        ([0.1], [0.14], [3, 3, 1]),
        ([0.1], [0.11], [5, 5, 1]),
        ([0.1, 0.12], [0.11], [2, 2, 1]),
        ([1.0], [1.1], [3, 3, 1]),
        ([3.0], [3.2], [1, 1, 1]),
    ],
    ids=["far apart", "told apart", "very close", "overlapping", "out of time", "long"],
)
def test_only_the_runs_of_an_open_race_are_repeated(first, second, counts):
    assert sample_counts({"compress": first, "adi": second, "restart": [50.0]}) == counts


def test_a_given_number_of_repeats_is_exact():
    assert sample_counts({"compress": [0.1], "adi": [0.11]}, may_repeat=False) == [1, 1]


@pytest.mark.parametrize(("options", "count"), [([], 5), (["--repeats", 1], 1)])
def test_a_repeated_run_has_one_record(tmp_path, monkeypatch, options, count):
    def measured(instance, job, *_):
        return Sample(
            status="converged", residual=1e-7, seconds={"compress": 1.0, "adi": 1.1}[job.solver.name]
        )

    monkeypatch.setattr(local, "measure_isolated", measured)
    race = ["--solver", "compress", "--solver", "adi", "--no-reference", "--json", *options]
    printed = invoke("run", "laplace4d", "--N", 36, *QUICK, *race, "--out", tmp_path).stdout.splitlines()
    assert [len(json.loads(line)["times_s"]) for line in printed] == [count, count]
    assert [len(record.times_s) for record in saved(tmp_path)] == [count, count]
