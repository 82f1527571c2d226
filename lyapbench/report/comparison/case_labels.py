"""What tells the cases of an experiment apart, in words."""

from lyapbench.report.comparison import cells
from lyapbench.report.comparison.conditions import Conditions
from lyapbench.report.comparison.experiments import Experiment

_CONDITION_NAMES = (
    "N",
    "columns",
    "tol",
    "maxmem",
    "threads",
    "ranks",
    "variant",
    "backend",
    "spectrum",
    "lambda_min_factor",
)


def condition_text(experiment: Experiment, conditions: Conditions, name: str) -> str:
    """Return the value of the condition `name`, as a table's cell shows it."""
    if name == "N":
        return f"{conditions.N:,}"
    if name == "tol":
        return cells.tolerance(conditions.tol)
    if name == "variant":
        return experiment.variants[conditions.variant]
    if name == "lambda_min_factor":
        return f"{conditions.lambda_min_factor:.12g}"
    return str(getattr(conditions, name))


def varying(experiment: Experiment, also: tuple[str, ...] = ()) -> list[str]:
    """Return the names of the conditions that differ between the cases, and those in `also`."""
    also += ("lambda_min_factor",) if experiment.misjudged else ()
    return [name for name in _CONDITION_NAMES if name in also or experiment.varies(name)]


def phrase(experiment: Experiment, conditions: Conditions, name: str) -> str:
    """Return the condition `name` with its value, as in `maxmem 80`."""
    text = condition_text(experiment, conditions, name)
    if name in ("backend", "variant"):
        return text
    return f"{'error' if name == 'tol' and conditions.equal_error else name} {text}"


def distinguishing_text(experiment: Experiment, conditions: Conditions, without: tuple[str, ...] = ()) -> str:
    """Return N and the conditions that vary in the experiment, as in `N 5,177, maxmem 80`."""
    names = (name for name in varying(experiment, also=("N",)) if name not in without)
    return ", ".join(phrase(experiment, conditions, name) for name in names)
