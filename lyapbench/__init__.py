"""Low-memory solvers for large symmetric Lyapunov equations AX + XA = BBᵀ."""

import importlib
from typing import TYPE_CHECKING, Any

from lyapbench.errors import ConvergenceWarning, InputError
from lyapbench.version import __version__

if TYPE_CHECKING:
    from lyapbench.library.results import LyapunovSolution, SylvesterSolution
    from lyapbench.library.solve import solve_lyapunov, solve_sylvester
    from lyapbench.models.compact.build import compact_model
    from lyapbench.models.compact.loading import load_model
    from lyapbench.models.compact.model import CompactModel
    from lyapbench.models.reduce.model import ReducedModel, reduce_model
    from lyapbench.report.data_frame import load_records

__all__ = [
    "CompactModel",
    "ConvergenceWarning",
    "InputError",
    "LyapunovSolution",
    "ReducedModel",
    "SylvesterSolution",
    "__version__",
    "compact_model",
    "load_model",
    "load_records",
    "reduce_model",
    "solve_lyapunov",
    "solve_sylvester",
]
# These names come from other modules than `lyapbench.library.solve`.
_MODULES = {
    "CompactModel": "models.compact.model",
    "compact_model": "models.compact.build",
    "load_model": "models.compact.loading",
    "load_records": "report.data_frame",
    "LyapunovSolution": "library.results",
    "SylvesterSolution": "library.results",
    "ReducedModel": "models.reduce.model",
    "reduce_model": "models.reduce.model",
}


def __getattr__(name: str) -> Any:
    """Load SciPy on first use, so that the command line starts at once."""
    if name not in __all__:
        raise AttributeError(f"module 'lyapbench' has no attribute {name!r}")
    return getattr(importlib.import_module(f"lyapbench.{_MODULES.get(name, 'library.solve')}"), name)


def __dir__() -> list[str]:
    return sorted({*globals(), *__all__})
