"""`lyapbench simulate`: from a table of losses and boundaries to temperatures."""

import time
from pathlib import Path

import click

from lyapbench.cli.compact_results import at_option, in_columns, require_converged_model
from lyapbench.cli.launcher import require_one_process
from lyapbench.cli.model_commands import check_outputs, summary, working, write_plot
from lyapbench.cli.options import FILE, json_line, result_json_option


@click.command("simulate")
@click.argument("path", metavar="MODEL", type=FILE)
@click.argument("table_path", metavar="TABLE")
@at_option
@click.option("--ambient", type=float, metavar="T", help="The ambient, if the table has none.  [default: 0]")
@click.option("-o", "--out", type=FILE, required=True, help="A .csv file for the temperatures.")
@click.option("--plot", type=FILE, help="A .svg, .png or .pdf file: the temperatures over time.")
@result_json_option
def command(
    path: Path,
    table_path: str,
    at: dict[str, float],
    ambient: float | None,
    out: Path,
    plot: Path | None,
    as_json: bool,
) -> None:
    """Compute a compact model's temperatures for a table of losses.

    MODEL is a .npz or .mat file from `compact`. TABLE has the column time, one for each input by name, and
    any of ambient, T_FILM and h_FILM. A line's values hold until the next line's time. The run starts without
    power, in equilibrium with the first line's boundaries.

    The exit code is 1 unless the model's status is converged; the result is saved all the same.
    """
    require_one_process("Start it without the launcher.")

    from lyapbench.io.table import read_table
    from lyapbench.machine.stages import report_stage
    from lyapbench.models.compact.loading import load_model
    from lyapbench.models.compact.losses import losses_in, write_temperatures

    started = time.perf_counter()
    model = load_model(path)
    with working():
        report_stage("reading the table")
        table = read_table(table_path)
        check_outputs(out, (".csv",), plot, [path, table.file])
        losses = losses_in(table, model, at, ambient)
        temperatures = model.simulate(**losses._asdict())
        write_temperatures(out, losses.t, temperatures, model.outputs)
        lines, losses = len(losses.t), losses.refined(temperatures, model.times[0])
        del table, temperatures
        temperatures = model.simulate(**losses._asdict())
        if plot:
            from lyapbench.models.compact.plot import temperature_figure

            title = ", with ".join(filter(None, [path.stem, model.cooling_text(at, with_ranges=False)]))
            write_plot(plot, temperature_figure(title, losses.t, temperatures, model.outputs))
    result = {
        "status": model.status,
        "outputs": model.outputs,
        "peaks": temperatures.max(axis=0).tolist(),
        "peak_times": losses.t[temperatures.argmax(axis=0)].tolist(),
        "time_s": time.perf_counter() - started,
        "output": str(out),
        "plot": plot and str(plot),
    }
    if as_json:
        click.echo(json_line(result))
    else:
        span = {"lines": f"{lines:,}, for t from {losses.t[0]:g} to {losses.t[-1]:g}"}
        peaks = [
            f"{peak:.6g} at t = {when:.6g}"
            for peak, when in zip(result["peaks"], result["peak_times"], strict=True)
        ]
        click.echo(
            "\n".join([summary(span, result), "peak of each output", *in_columns(model.outputs, peaks)])
        )
    require_converged_model(model, path, out)
