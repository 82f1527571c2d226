"""What the commands on a user's model share: reading it, guarding its files, the progress and the result."""

import time
import warnings
from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from contextlib import contextmanager
from pathlib import Path
from typing import TYPE_CHECKING, Any, TypeVar

import click

from lyapbench.cli.options import note
from lyapbench.cli.progress import showing_progress
from lyapbench.errors import ConvergenceWarning
from lyapbench.io.destination import check_destination, destination_writer
from lyapbench.io.inert import printable

if TYPE_CHECKING:
    from matplotlib.figure import Figure

    from lyapbench.io.model.reader import Model
    from lyapbench.problems.columns import Column

_PLOT_SUFFIXES = (".svg", ".png", ".pdf")
_MATRIX_OPTIONS = (*"AEBCD", "mirror", "nodes", "count_from", "films")
_MOST_NAMES = 12
_Result = TypeVar("_Result", bound=Any)


def check_outputs(out: Path, suffixes: Sequence[str], plot: Path | None, inputs: Iterable[Path] = ()) -> None:
    """Refuse the files of -o and --plot unless they can be written, and are none of the `inputs`."""
    check_destination(out, suffixes, inputs)
    if plot:
        check_destination(plot, _PLOT_SUFFIXES, inputs, "--plot")


def load_model(
    path: Path | None,
    options: dict[str, Any],
    out: Path,
    suffixes: Sequence[str],
    plot: Path | None = None,
    column: "Column" = "all",
) -> "Model":
    """Read the model that `path` and the matrix options name, check the outputs, and print what was read.

    The matrix options are taken out of `options`. C, D and films are read only if it has keys for them.
    `column` keeps one column of B, counted from 1.
    """
    from lyapbench.io.model.reader import read_model
    from lyapbench.problems.columns import with_column

    where = {name: options.pop(name) for name in _MATRIX_OPTIONS if name in options}
    check_outputs(out, suffixes, plot)  # A bad name is refused before a long read.
    model = with_column(read_model(path, **where, with_outputs="C" in where), column)
    check_outputs(out, suffixes, plot, model.files)
    N = len(model.B)
    details = {"A": f", {N} x {N}", "B": _ports("input", model.inputs), "C": _ports("output", model.outputs)}
    for letter, source in ({"A": "", "E": "the identity"} | model.sources).items():
        note(f"{letter:<9} " + printable(source + details.get(letter, "")))
    _show_notes(model.notes)
    return model


def computed(
    function: Callable[..., _Result], model: "Model", *matrices: Any, **options: Any
) -> tuple[_Result, dict[str, Any]]:
    """Call a library `function` on the model's A, B, further `matrices` and E, and show its notes.

    Return its result, and the facts that every command reports.
    """
    started = time.perf_counter()
    with working():
        result = function(model.A, model.B, *matrices, E=model.E, **options)
    seconds = time.perf_counter() - started
    _show_notes(result.notes)
    return result, {
        "problem": model.name,
        "N": len(model.B),
        "mass": model.sources.get("E"),
        "checksum": model.checksum,
        "time_s": seconds,
        "notes": [*model.notes, *result.notes],
    }


def _show_notes(notes: Sequence[str]) -> None:
    for text in notes:
        note(f"Note: {text}")


def _ports(kind: str, names: Sequence[str]) -> str:
    """List the inputs or outputs. A long list is shortened only if its columns have no headings."""
    is_numbered = all(name.startswith(("column ", "row ")) for name in names)
    shown = [*names[:2], "...", names[-1]] if is_numbered and len(names) > _MOST_NAMES else names
    return f", {len(names)} {kind}{'s' * (len(names) != 1)}: {', '.join(shown)}"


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
    from lyapbench.report.plots.saving import figure_bytes

    with destination_writer(path) as stream:
        stream.write(figure_bytes(figure, path.suffix.lower()[1:]))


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
