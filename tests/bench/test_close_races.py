"""Solvers whose times lie close together take turns until their ratio is known, within a budget."""

import json

import numpy as np
import pytest
from bench.harness import QUICK, invoke, saved
from scipy import stats

from lyapbench.bench.measuring.interleaving import with_close_races_repeated
from lyapbench.bench.measuring.sample import Sample
from lyapbench.bench.measuring.warm_parents import BatchSampler
from lyapbench.bench.planning.jobs import Job
from lyapbench.bench.time_ratio import paired_ratio
from lyapbench.solvers.registry import SOLVERS


def sample_counts(times, may_repeat=True):
    """Run a race in which each solver takes its `times` in turn, on a clock that counts only those."""
    spent = []

    def take(job, repeat, upcoming):
        own = times[job.solver.name]
        if (seconds := own[(repeat - 1) % len(own)]) is None:
            return Sample(status="failed")
        spent.append(seconds)
        return Sample(status="converged", seconds=seconds)

    jobs = [Job(solver=SOLVERS[name], tol=1e-6, threads=1, may_repeat=may_repeat) for name in times]
    finished = dict(with_close_races_repeated(jobs, take, lambda: sum(spent)))
    return [len(samples) for samples in finished.values()]


RACES = {
    "far apart": ([0.1], [0.4], [1, 1, 1]),
    "steady": ([0.1], [0.101], [4, 4, 1]),
    "slow spells fall on both": ([0.1, 0.2], [0.11, 0.22], [4, 4, 1]),
    "noisy": ([0.1], [0.1, 0.11], [7, 7, 1]),
    "samples in two groups": ([0.165], [0.34, 0.33, 0.18], [11, 11, 1]),
    "the budget ends it": ([1.0, 1.5], [1.5, 1.0], [5, 5, 1]),
    "too long for an interval": ([3.0], [3.2], [1, 1, 1]),
    "a failure": ([0.1], [0.11, None], [2, 2, 1]),
}


@pytest.mark.parametrize("race", RACES)
def test_only_the_runs_of_an_open_race_are_repeated(race):
    first, second, counts = RACES[race]
    assert sample_counts({"compress": first, "adi": second, "restart": [50.0]}) == counts


def test_a_rival_leaves_the_race_once_its_ratio_is_known():
    leader, known, open_ = sample_counts({"compress": [0.1], "adi": [0.2], "two-pass": [0.1, 0.12]})
    assert leader == open_ > known == 4


def test_a_given_number_of_repeats_is_exact():
    assert sample_counts({"compress": [0.1], "adi": [0.11]}, may_repeat=False) == [1, 1]


def test_the_interval_is_that_of_a_paired_t_test():
    one, other = np.random.default_rng(0).lognormal(size=(2, 7))
    value, margin = paired_ratio([*one, 99.0], list(other))
    expected = np.exp(stats.ttest_rel(np.log(one), np.log(other)).confidence_interval(0.95))
    assert [value / margin, value * margin] == pytest.approx(expected)


@pytest.mark.parametrize(("options", "count"), [([], 4), (["--repeats", 1], 1)])
def test_a_repeated_run_has_one_record(tmp_path, monkeypatch, options, count):
    def measured(self, job, *_):
        return Sample(
            status="converged", residual=1e-7, seconds={"compress": 1.0, "adi": 1.1}[job.solver.name]
        )

    monkeypatch.setattr(BatchSampler, "take", measured)
    race = ["--solver", "compress", "--solver", "adi", "--no-reference", "--json", *options]
    printed = invoke("run", "laplace4d", "--N", 36, *QUICK, *race, "--out", tmp_path).stdout.splitlines()
    assert [len(json.loads(line)["times_s"]) for line in printed] == [count, count]
    assert [len(record.times_s) for record in saved(tmp_path)] == [count, count]
