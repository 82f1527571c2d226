"""What `compact`, `export` and `simulate` share: fixing the films, saving the model and showing it."""

import math
import shutil
from collections.abc import Mapping, Sequence
from functools import partial
from pathlib import Path
from typing import TYPE_CHECKING, Any

import click

from lyapbench.cli.model_commands import summary, working, write_plot
from lyapbench.cli.options import COUNT, FILE, json_line, result_json_option, stacked
from lyapbench.errors import InputError
from lyapbench.io.inert import printable

if TYPE_CHECKING:
    from lyapbench.models.compact.model import CompactModel
    from lyapbench.models.compact.network import SteadyRises

_PORT_LINES = 13  # With these, the summary fits a terminal of 24 lines.
_SHORTEST_NAME = 9
_MOST_RISES = 400  # More pairs of a sensor and an input than these are left to --json.
_SAVE_OPTIONS = "at", "pins", "live", "terms", "sensors"


def by_name(ctx: click.Context, param: click.Parameter, values: Sequence[tuple[Any, ...]]) -> dict[str, Any]:
    """Return the values of a repeated option by their first word, which must differ."""
    names = [value[0] for value in values]
    for name in names:
        if names.count(name) > 1:
            raise InputError(f"{param.opts[0]} names {name!r} twice. Give each name once.")
    return {name: rest[0] if len(rest) == 1 else rest for name, *rest in values}


named_option = partial(click.option, multiple=True, callback=by_name)
at_option = named_option(
    "--at", type=(str, float), metavar="NAME H", help="Fix a film's coefficient. Repeat for several."
)


result_options = stacked(
    at_option,
    click.option(
        "--pin", "pins", metavar="FILM", multiple=True, help="SPICE: a pin for the film's other side."
    ),
    click.option("--live", metavar="FILM", multiple=True, help="SPICE: a pin whose voltage is the film's h."),
    click.option("--terms", type=COUNT, help="Foster: the most terms of each network."),
    named_option(
        "--sensor",
        "sensors",
        type=(str, str),
        metavar="INPUT OUTPUT",
        help="Foster: take that input's network at this output.",
    ),
    click.option(
        "-o", "--out", type=FILE, required=True, help="A .npz, .mat, .cir (SPICE) or .csv (Foster) file."
    ),
    click.option("--plot", type=FILE, help="A .svg, .png or .pdf file: Zth, cross terms and the error."),
    result_json_option,
)


def save_options(settings: dict[str, Any]) -> dict[str, Any]:
    """Take the arguments of `CompactModel.save` out of a command's settings."""
    return {name: settings.pop(name) for name in _SAVE_OPTIONS}


def require_converged_model(model: "CompactModel", path: Path, out: Path) -> None:
    """End with exit code 1 unless the model that was loaded from `path` has converged."""
    if not model.converged:
        raise click.ClickException(
            f"the model in {path} has missed its tol. The result is saved in {out} all the same. Build it "
            "again with a larger --tol or --max-matvecs."
        )


def save_and_show(
    model: "CompactModel",
    out: Path,
    options: Mapping[str, Any],
    plot: Path | None,
    as_json: bool,
    facts: Mapping[str, Any],
) -> None:
    """Save the model with these `options` and its plot, and print its figures and the command's `facts`."""
    from lyapbench.models.compact.spice import pin_names, subcircuit_name

    at, inputs = options["at"], len(model.inputs)
    with working():
        fit_errors = model.save(out, **options)
    if plot:
        from lyapbench.models.compact.plot import compact_figure

        write_plot(plot, compact_figure(model, facts["problem"], at))
    found = [model.steady_rises(model.modes(cooling)) for cooling in model.extremes(at)]
    keys = "status", "order", "tol", "times", "checked_error", "inputs", "outputs", "notes"
    result = {key: getattr(model, key) for key in keys} | {
        "films": {name: film[1:] for name, film in model.films.items() if name not in at},
        "totals": model.boundaries and model.boundaries.totals.tolist(),
        "steady_resistances": found[0].values.diagonal().tolist(),
        "weakest_steady_resistances": found[-1].values.diagonal().tolist(),
        "steady_rises": found[0].values[model.output_ports, :inputs].tolist(),
        "weakest_steady_rises": found[-1].values[model.output_ports, :inputs].tolist(),
        **({"fit_errors": fit_errors} if fit_errors else {}),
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
    if cooling := model.cooling_text(at):
        lines["films"] = printable(cooling)
    if out.suffix.lower() == ".cir":
        pins = pin_names(model, options["pins"], options["live"])
        lines["subcircuit"] = f"{subcircuit_name(out.stem)}, with the pins {' '.join(pins)}"
    parts = [summary(lines, result), *_totals(model), *_steady_state(model, found)]
    if options["terms"] or options["sensors"]:
        parts += [
            "largest error of each fit",
            *in_columns(model.inputs, [f"{100 * each:.2g}%" for each in fit_errors]),
        ]
    click.echo("\n".join(parts))


def _totals(model: "CompactModel") -> list[str]:
    """Return lines with the total of each input's load, which the figures below them are scaled by."""
    if model.boundaries is None:
        return []
    figures = [f"{total:.4g}" for total in model.boundaries.totals]
    if len(set(figures)) == 1:
        lines = [f"each load totals {figures[0]}" + ", and is scaled to 1" * (figures[0] not in ("0", "1"))]
    else:
        lines = ["total of each load, which is scaled to 1", *in_columns(model.inputs, figures)]
    return lines + ["a load that totals 0 is no power: it only moves heat, and stays as given"] * (
        "0" in figures
    )


def _steady_state(model: "CompactModel", found: Sequence["SteadyRises"]) -> list[str]:
    """Return lines with the inputs' steady resistances and the sensors' rises, for each cooling `found`."""
    names, inputs = model.ports, range(len(model.inputs))
    sections = {"steady resistance of each input": [(port, port) for port in inputs]}
    if model.has_outputs:
        pairs = [(sensor, port) for sensor in range(len(inputs), len(names)) for port in inputs]
        sections["steady rise of each sensor for each input"] = pairs
    lines, is_any_late = [], False
    for heading, pairs in sections.items():
        lines.append(heading + ", from the strongest cooling to the weakest" * (len(found) > 1))
        if len(pairs) > max(_MOST_RISES, len(names)):
            lines.append("  these are too many to show, and --json lists them")
            continue
        figures = [
            " to ".join(f"{'~' * int(each.is_late[pair])}{each.values[pair]:.4g}" for each in found)
            for pair in pairs
        ]
        lines += in_columns([names[i] if i == j else f"{names[j]} → {names[i]}" for i, j in pairs], figures)
        is_any_late |= "~" in "".join(figures)
    return lines + ["~ settles after the last time, so it was not checked"] * is_any_late


def in_columns(names: Sequence[str], figures: Sequence[str]) -> list[str]:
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
