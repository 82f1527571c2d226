"""What `compact` and `export` share: fixing the films, saving the model and showing it."""

import math
import shutil
from collections.abc import Callable, Mapping, Sequence
from pathlib import Path
from typing import TYPE_CHECKING, Any

import click

from lyapbench.cli.small_models import FILE, json_line, json_option, summary, write_plot
from lyapbench.errors import InputError
from lyapbench.io.inert import printable

if TYPE_CHECKING:
    from lyapbench.models.compact.model import CompactModel
    from lyapbench.models.projection.coolings import Film

_PORT_LINES = 13  # With these, the summary fits a terminal of 24 lines.
_SHORTEST_NAME = 9


def by_name(ctx: click.Context, param: click.Parameter, values: Sequence[tuple[Any, ...]]) -> dict[str, Any]:
    """Return the values of a repeated option by their first word, which must differ."""
    names = [value[0] for value in values]
    for name in names:
        if names.count(name) > 1:
            raise InputError(f"{param.opts[0]} names the film {name!r} twice. Give each film once.")
    return {name: rest[0] if len(rest) == 1 else rest for name, *rest in values}


def result_options(command: Callable[..., None]) -> Callable[..., None]:
    """Add the options that say what is saved and shown."""
    options = (
        click.option(
            "--at",
            type=(str, float),
            metavar="NAME H",
            multiple=True,
            callback=by_name,
            help="Fix a film's coefficient. Repeat for every film.",
        ),
        click.option(
            "-o", "--out", type=FILE, required=True, help="A .npz, .mat, .cir (SPICE) or .csv (Foster) file."
        ),
        click.option("--plot", type=FILE, help="A .svg, .png or .pdf file: Zth, cross terms and the error."),
        json_option,
    )
    for option in reversed(options):
        command = option(command)
    return command


def require_savable(films: Mapping[str, "Film"], at: Mapping[str, float], out: Path) -> None:
    """Refuse coefficients that do not fit the films, and a format that needs them if there are none."""
    from lyapbench.models.compact.arguments import require_coefficients
    from lyapbench.models.compact.saving import require_fixed_films

    if at:
        require_coefficients(films, at)
    else:
        require_fixed_films(out, films, "--at NAME H")


def save_and_show(
    model: "CompactModel", name: str, out: Path, plot: Path | None, as_json: bool, facts: Mapping[str, Any]
) -> None:
    """Save the model and its plot, and print its figures with the command's own `facts`."""
    from lyapbench.models.compact.resistances import steady_resistances

    model.save(out)
    if plot:
        from lyapbench.models.compact.plot import compact_figure

        write_plot(plot, compact_figure(model, name))
    found = [steady_resistances(each) for each in reversed(model._extremes.values())]
    keys = "status", "order", "tol", "times", "checked_error", "inputs", "outputs", "notes"
    result = {key: getattr(model, key) for key in keys} | {
        "films": {name: film[1:] for name, film in model.films.items()},
        "steady_resistances": found[0].values.tolist(),
        "weakest_steady_resistances": found[-1].values.tolist(),
        "problem": name,
        "output": str(out),
        "plot": plot and str(plot),
        **facts,
    }
    if as_json:
        click.echo(json_line(result))
        return
    first, last = model.times
    lines = {
        "order": f"{model.order}" + (f", from {facts['N']}" if "N" in facts else ""),
        "checked error": f"{model.checked_error:.1e} (tol {model.tol:g}), for t from {first:g} to {last:g}",
    }
    if model.films:
        ranges = (f"{printable(name)} {low:g} to {high:g}" for name, (_, low, high) in model.films.items())
        lines["films"] = ", ".join(ranges)
    figures = [
        " to ".join(f"{'~' * int(each.is_late[port])}{each.values[port]:.4g}" for each in found)
        for port in range(len(model._port_names))
    ]
    heading = "steady resistance of each port" + ", from the strongest cooling to the weakest" * bool(
        model.films
    )
    late = ["~ settles after the last time, so it was not checked"] * any(
        each.is_late.any() for each in found
    )
    click.echo("\n".join([summary(lines, result), heading, *_columns(model._port_names, figures), *late]))


def _columns(names: Sequence[str], figures: Sequence[str]) -> list[str]:
    """Lines with each name and its figure, in as many columns as keep them on one screen."""
    screen, width = shutil.get_terminal_size().columns, max(map(len, figures))
    count = max(min(math.ceil(len(names) / _PORT_LINES), screen // (_SHORTEST_NAME + width + 3)), 1)
    names = [printable(name) for name in names]
    room = min(max(screen // count - width - 3, _SHORTEST_NAME), max(map(len, names)))
    names = [
        name if len(name) <= room else f"{name[: (room - 1) // 2]}…{name[-(room // 2) :]}" for name in names
    ]
    cells = [f"  {name:<{room}} {figure:<{width}}" for name, figure in zip(names, figures, strict=True)]
    rows = math.ceil(len(cells) / count)
    return ["".join(cells[row::rows]).rstrip() for row in range(rows)]
