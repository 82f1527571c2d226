"""The memory guard, under simulated cgroups and a real `ulimit`."""

import subprocess
import sys

import psutil
import pytest

from lyapbench.machine import cgroups, memory

ROOM = 50_000_000


@pytest.mark.parametrize(
    ("membership", "limited", "unlimited"),
    [
        ("0::/", "memory.max", {}),
        ("0::/slurm/job/step", "slurm/job/memory.max", {"slurm/job/step/memory.max": "max"}),
        ("0::/seen/only/from/the/host", "memory.max", {}),
        (
            "5:cpu,cpuacct:/other\n4:memory:/slurm/job\n0::/",
            "memory/slurm/memory.limit_in_bytes",
            {"memory/slurm/job/memory.limit_in_bytes": "9223372036854771712"},
        ),
    ],
)
def test_the_tightest_cgroup_above_the_process_counts(tmp_path, monkeypatch, membership, limited, unlimited):
    limit = psutil.Process().memory_info().rss + ROOM
    for name, text in {"own": membership, limited: limit, **unlimited}.items():
        (tmp_path / name).parent.mkdir(parents=True, exist_ok=True)
        (tmp_path / name).write_text(f"{text}\n")
    monkeypatch.setattr(cgroups, "_ROOT", tmp_path)
    monkeypatch.setattr(cgroups, "_MEMBERSHIPS", tmp_path / "own")
    assert memory.available_bytes() == pytest.approx(ROOM, rel=0.1)


def test_a_system_without_cgroups_has_its_free_memory(tmp_path, monkeypatch):
    monkeypatch.setattr(cgroups, "_MEMBERSHIPS", tmp_path / "absent")
    assert ROOM < memory.available_bytes() <= psutil.virtual_memory().total


@pytest.mark.skipif(sys.platform != "linux", reason="only Linux enforces these limits")
@pytest.mark.parametrize(("kind", "used"), [("RLIMIT_AS", "vms"), ("RLIMIT_DATA", "data")])
def test_ulimit_counts(kind, used):
    program = f"""
import psutil, resource
from lyapbench.machine.memory import require_memory
limit = psutil.Process().memory_info().{used} + {ROOM}
resource.setrlimit(resource.{kind}, (limit, limit))
require_memory({ROOM // 2}, "half", "")
require_memory({ROOM * 2}, "twice", "Ask for less.")
"""
    ended = subprocess.run([sys.executable, "-c", program], capture_output=True, text=True, check=False)
    assert "InputError: twice needs 100 MB of memory" in ended.stderr
