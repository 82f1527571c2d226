"""The machine and the versions behind a record. Nothing here names a host, a user or a path."""

import hashlib
import importlib.metadata
import platform
import re
import subprocess
import sys
from contextlib import suppress
from functools import cache
from pathlib import Path
from typing import Any

import numpy as np
import psutil
import scipy
from threadpoolctl import threadpool_info

from lyapbench.bench.planning.jobs import Job
from lyapbench.problems.instances import Instance
from lyapbench.version import __version__


def environment(instance: Instance, job: Job, ranks: int) -> dict[str, Any]:
    """Return the machine, the versions and the input's checksum, as a record holds them."""
    names = ["numpy", "scipy", "numba", *(["mpi4py"] if ranks > 1 else [])]
    return {
        **_machine(),
        **_blas(),
        **({} if blas_obeys_threads() else {"blas_ignores_threads": True}),
        "threads": job.threads,
        "ranks": ranks,
        "python": platform.python_version(),
        "packages": {name: _version(name) for name in names} | job.solver.versions() | instance.versions(),
        "lyapbench": __version__,
        "input_checksum": instance.checksum,
    }


_version = cache(importlib.metadata.version)


@cache
def _machine() -> dict[str, Any]:
    cpu, cores, memory = _cpu(), psutil.cpu_count(), psutil.virtual_memory().total
    # The memory that a system reports moves a little from boot to boot.
    identity = repr((platform.node(), cpu, cores, round(memory / 2**30)))
    return {
        "machine": hashlib.sha256(identity.encode()).hexdigest()[:8],
        "cpu": cpu,
        "cores": cores,
        "memory_bytes": memory,
        "os": f"{platform.system()} {platform.release()} {platform.machine()}",
    }


def _cpu() -> str:
    with suppress(OSError, subprocess.SubprocessError):
        if sys.platform == "darwin":
            return subprocess.check_output(["sysctl", "-n", "machdep.cpu.brand_string"], text=True).strip()
        if found := re.search(r"^model name\s*:(.+)", Path("/proc/cpuinfo").read_text(), re.MULTILINE):
            return " ".join(found[1].split())
    return platform.processor() or platform.machine()


@cache
def blas_obeys_threads() -> bool:
    """Apple's Accelerate cannot be given a limit while it runs, nor can a library that is not recognised."""
    return not _uses_accelerate() and _blas()["blas"] is not None


def _uses_accelerate() -> bool:
    builds = (package.show_config(mode="dicts").get("Build Dependencies", {}) for package in (np, scipy))
    return any("accelerate" in build.get("blas", {}).get("name", "").lower() for build in builds)


@cache
def _blas() -> dict[str, str | None]:
    """Return the BLAS library and its kernel. Where packages each bring their own, that is SciPy's."""
    libraries = [library for library in threadpool_info() if library["user_api"] == "blas"]
    if not libraries:
        return {"blas": "accelerate" if _uses_accelerate() else None, "blas_kernel": None}
    used = max(
        libraries, key=lambda library: ("scipy" in Path(library["filepath"]).parent.name, library["filepath"])
    )
    return {"blas": f"{used['internal_api']} {used['version']}", "blas_kernel": used.get("architecture")}
