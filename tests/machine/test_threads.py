from types import SimpleNamespace

import pytest

from lyapbench.machine import cgroups, threads

pytestmark = pytest.mark.usefixtures("tuned")

EIGHT = set(range(8))


@pytest.mark.parametrize(
    ("own", "others", "share"),
    [
        (EIGHT, [], 8),
        (EIGHT, [("here", EIGHT)] * 2, 2),
        (EIGHT, [("here", EIGHT)] * 11, 1),
        (EIGHT, [("there", EIGHT)], 8),
        ({0, 1, 2, 3}, [("here", {4, 5, 6, 7})], 4),
    ],
    ids=["alone", "unbound", "crowded", "another machine", "bound"],
)
def test_ranks_share_the_cores_that_they_have_in_common(monkeypatch, own, others, share):
    monkeypatch.setattr(threads.platform, "node", lambda: "here")
    monkeypatch.setattr(threads, "_allowed_cores", lambda: own)
    monkeypatch.setattr(threads, "usable_cores", lambda: len(own))
    monkeypatch.delenv("NUMBA_NUM_THREADS", raising=False)
    monkeypatch.setenv("OMP_NUM_THREADS", "3")
    ranks = SimpleNamespace(gather=lambda mine: [mine, *others])
    assert (threads.core_share(ranks), threads.default_threads(ranks)) == (share, min(share, 3))


@pytest.mark.parametrize(
    ("membership", "files", "cores"),
    [
        ("0::/", {"cpu.max": "200000 100000"}, 2),
        ("0::/", {"cpu.max": "max 100000"}, 64),
        ("0::/pods/one/job", {"pods/one/job/cpu.max": "max 100000", "pods/cpu.max": "250000 100000"}, 3),
        ("0::/pods/one", {"pods/one/cpu.max": "50000 100000", "pods/cpu.max": "800000 100000"}, 1),
        (
            "5:cpuset:/\n4:cpu,cpuacct:/docker/seen-only-from-the-host\n0::/",
            {"cpu,cpuacct/cpu.cfs_quota_us": "200000", "cpu,cpuacct/cpu.cfs_period_us": "100000"},
            2,
        ),
        (
            "4:cpuacct,cpu:/job",
            {"cpu/job/cpu.cfs_quota_us": "40000", "cpu/job/cpu.cfs_period_us": "10000"},
            4,
        ),
        ("4:cpu:/", {"cpu/cpu.cfs_quota_us": "-1", "cpu/cpu.cfs_period_us": "100000"}, 64),
    ],
)
def test_the_tightest_quota_above_the_process_counts(tmp_path, monkeypatch, membership, files, cores):
    for name, text in {"own": membership, **files}.items():
        (tmp_path / name).parent.mkdir(parents=True, exist_ok=True)
        (tmp_path / name).write_text(f"{text}\n")
    monkeypatch.setattr(cgroups, "_ROOT", tmp_path)
    monkeypatch.setattr(cgroups, "_MEMBERSHIPS", tmp_path / "own")
    monkeypatch.setattr(threads, "_allowed_cores", lambda: set(range(64)))
    assert threads.usable_cores() == cores


@pytest.mark.parametrize(
    ("text", "count"), [("2,1", 2), (" 3 , 2", 3), ("99", 8), ("", 8), ("0", 8), ("²", 8)]
)
def test_openmps_first_level_counts(monkeypatch, text, count):
    monkeypatch.setattr(threads, "usable_cores", lambda: 8)
    monkeypatch.delenv("NUMBA_NUM_THREADS", raising=False)
    monkeypatch.setenv("OMP_NUM_THREADS", text)
    assert threads.default_threads() == count
