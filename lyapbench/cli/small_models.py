"""What the commands that make small models share: their options, their progress, and how they end."""

import json
import math
import warnings
from collections.abc import Callable, Iterator, Mapping, Sequence
from contextlib import contextmanager
from pathlib import Path
from typing import TYPE_CHECKING, Any

import click

from lyapbench import defaults
from lyapbench.cli.options import COUNT, INNER, library_backend_option, maxmem_option, note, threads_option
from lyapbench.cli.progress import showing_progress
from lyapbench.errors import ConvergenceWarning

if TYPE_CHECKING:
    from matplotlib.figure import Figure

FILE = click.Path(path_type=Path, readable=False)
_PLOT_SUFFIXES = (".svg", ".png", ".pdf")

json_option = click.option("--json", "as_json", is_flag=True, help="Print the result as one line of JSON.")


def solver_options(command: Callable[..., None]) -> Callable[..., None]:
    """Add the options that steer the projection, and those that answer for a matrix with few digits."""
    options = (
        click.option(
            "--insulated",
            is_flag=True,
            help="No heat leaves where a row of A sums to zero within its digits.",
        ),
        click.option("--exact", is_flag=True, help="A's entries are exact, however few digits they have."),
        maxmem_option,
        click.option(
            "--solver", metavar="NAME", default=defaults.METHOD, help="What builds the basis; auto is adi."
        ),
        click.option("--inner", type=INNER, default=defaults.INNER, help="How shifted systems are solved."),
        library_backend_option,
        threads_option,
        click.option(
            "--max-matvecs",
            type=COUNT,
            help=f"Limit on products with A.  [default: {defaults.MATVECS_PER_COLUMN} an input or output]",
        ),
    )
    for option in reversed(options):
        command = option(command)
    return command


def destinations(
    out: Path, suffixes: Sequence[str], plot: Path | None
) -> dict[str, tuple[Path, Sequence[str]]]:
    """Return, for each option that names an output file, that file and the suffixes that it may have."""
    return {"-o": (out, suffixes)} | ({"--plot": (plot, _PLOT_SUFFIXES)} if plot else {})


@contextmanager
def working() -> Iterator[None]:
    """Within this block, show progress. A missed tol gives no warning, since the command reports it."""
    from lyapbench.machine.code_cache import announcing

    with (
        warnings.catch_warnings(action="ignore", category=ConvergenceWarning),
        announcing(note),
        showing_progress(),
    ):
        yield


def write_plot(path: Path, figure: "Figure") -> None:
    from lyapbench.io.destination import destination_writer
    from lyapbench.report.plots.saving import figure_bytes

    with destination_writer(path) as stream:
        stream.write(figure_bytes(figure, path.suffix.lower()[1:]))


def json_line(result: Mapping[str, Any]) -> str:
    """Return the result as strict JSON, which has no infinity, so that null stands for it."""

    def finite(value: Any) -> Any:
        if isinstance(value, list | tuple):
            return list(map(finite, value))
        return None if isinstance(value, float) and not math.isfinite(value) else value

    return json.dumps({key: finite(value) for key, value in result.items()})


def summary(lines: Mapping[str, str], result: Mapping[str, Any]) -> str:
    """Return the result's status, then these lines, and then its time and its files, in two columns."""
    files = " and ".join(filter(None, (result["output"], result["plot"])))
    lines = {"status": result["status"], **lines, "time": f"{result['time_s']:.2f} s", "saved": files}
    return "\n".join(f"{name:<23}{value}" for name, value in lines.items())


def require_converged(status: str, notes: Sequence[str], out: Path, remedy: str) -> None:
    """End with exit code 1 unless the model has converged. `remedy` is for a miss that rounding caused."""
    if status != "converged":
        remedy = "a larger --max-matvecs" if status == "max-matvecs" else remedy
        raise click.ClickException(f"{notes[-1]} ({status}). The best model is saved in {out}. Try {remedy}.")
