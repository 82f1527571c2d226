"""The machines and versions that made a set of records."""

from typing import Any

from lyapbench.bench.records import Record
from lyapbench.report.comparison.conditions import grouped

_ENVIRONMENT_LABELS = {
    "machine": "Machine",
    "cpu": "CPU",
    "cores": "Cores",
    "memory_bytes": "Memory",
    "os": "System",
    "blas": "BLAS",
    "blas_kernel": "BLAS kernel",
    "python": "Python",
    "lyapbench": "lyapbench",
}


def machines_of(records: list[Record]) -> list[dict[str, str]]:
    """Return the facts of each distinct machine in `records`, by their labels on the page."""

    def identity(record: Record) -> tuple[tuple[str, str], ...]:
        known = ((key, record.environment.get(key)) for key in _ENVIRONMENT_LABELS)
        return tuple((_ENVIRONMENT_LABELS[key], _fact(key, value)) for key, value in known if value)

    return [
        dict(facts) | {"Packages": _packages(runs) or "not recorded", "Runs": str(len(runs))}
        for facts, runs in grouped(records, identity).items()
    ]


def _fact(key: str, value: Any) -> str:
    if key == "memory_bytes" and isinstance(value, int) and value < 2**80:
        return f"{value / 2**30:.1f} GiB"
    return str(value)


def _packages(records: list[Record]) -> str:
    tables = (record.environment.get("packages") for record in records)
    versions = {
        f"{name} {version}" for table in tables if isinstance(table, dict) for name, version in table.items()
    }
    return ", ".join(sorted(versions))
