"""Low-memory solvers for large symmetric Lyapunov equations AX + XA = BBᵀ."""

from typing import TYPE_CHECKING, Any

from lyapbench.errors import ConvergenceWarning, InputError
from lyapbench.version import __version__

if TYPE_CHECKING:
    from lyapbench.library import (
        LyapunovSolution,
        ReducedModel,
        SylvesterSolution,
        reduce_model,
        solve_lyapunov,
        solve_sylvester,
    )
    from lyapbench.report.data_frame import load_records

__all__ = [
    "ConvergenceWarning",
    "InputError",
    "LyapunovSolution",
    "ReducedModel",
    "SylvesterSolution",
    "__version__",
    "load_records",
    "reduce_model",
    "solve_lyapunov",
    "solve_sylvester",
]


def __getattr__(name: str) -> Any:
    """Load SciPy on first use, so that the command line starts at once."""
    if name not in __all__:
        raise AttributeError(f"module 'lyapbench' has no attribute {name!r}")
    if name == "load_records":
        from lyapbench.report.data_frame import load_records

        return load_records
    from lyapbench import library

    return getattr(library, name)


def __dir__() -> list[str]:
    return sorted({*globals(), *__all__})
