from dataclasses import replace

from lyapbench.bench.measuring.interleaving import interleaved
from lyapbench.bench.measuring.sample import Sample
from lyapbench.bench.planning.jobs import Job
from lyapbench.bench.plugins import find_solver
from lyapbench.bench.recording import record_of, run_key
from lyapbench.problems.instances import find_instances

[GRID] = find_instances("laplace4d", [100])


def job(name="compress", **settings):
    return Job(**{"solver": find_solver(name), "tol": 1e-6, "threads": 1} | settings)


def test_jobs_take_turns_and_each_is_handed_over_as_it_ends():
    events = []

    def take(job, repeat, upcoming):
        events.append(f"{job.solver.name} {repeat}")
        return Sample(status="timeout" if job.solver.name == "restart" else "converged")

    jobs = [job("compress", repeats=3), job("restart", repeats=3), job("two-pass", repeats=2)]
    for done, samples in interleaved(jobs, take):
        events.append(f"{done.solver.name} has {len(samples)}")
    assert ", ".join(events) == (
        "compress 1, restart 1, restart has 1, two-pass 1, "
        "compress 2, two-pass 2, two-pass has 2, compress 3, compress has 3"
    )


def test_a_record_has_the_median_time_and_the_worst_repeat():
    samples = [
        Sample(status="converged", seconds=9.0, residual=1e-7, peak_vectors=5),
        Sample(status="tol-missed", seconds=1.0, residual=1e-5, peak_vectors=7),
        Sample(status="converged", seconds=2.0, residual=1e-8, peak_vectors=6),
    ]
    record = record_of(GRID, job(repeats=3), samples)
    assert (record.time_s, record.times_s) == (2.0, [9.0, 1.0, 2.0])
    assert (record.status, record.residual, record.peak_vectors) == ("tol-missed", 1e-5, 7)


def test_the_total_is_the_median_of_each_repeats_own_sum():
    pairs = [(1.0, 9.0), (5.0, 1.0), (2.0, 2.0)]
    samples = [
        Sample(status="converged", setup_s=setup, seconds=solve, total_vectors=solve)
        for setup, solve in pairs
    ]
    record = record_of(GRID, job(repeats=3), samples)
    assert (record.setup_s, record.time_s, record.total_s, record.total_vectors) == (2, 2, 6, 9)


def test_every_option_the_input_and_the_version_change_the_run_key(monkeypatch):
    changes = {"tol": 1e-5, "threads": 2, "backend": "plain", "maxmem": 99, "max_matvecs": 9, "timeout": 1.0}
    changes |= {"inner": "cg", "lambda_min_factor": 2.0}
    keys = [run_key(GRID, job(**{name: value})) for name, value in (changes | {"repeats": 2}).items()]
    keys += [run_key(GRID, job()), run_key(GRID, job("restart")), run_key(GRID, job(), ranks=2)]
    keys += [run_key(replace(GRID, checksum="other"), job()), run_key(replace(GRID, column=2), job())]
    assert run_key(GRID, job()) in keys
    monkeypatch.setattr("lyapbench.bench.environment.__version__", "99")
    keys.append(run_key(GRID, job()))
    assert len(set(keys)) == len(keys)
