"""`lyapbench suite`: run a whole benchmark from a config, and resume it."""

from pathlib import Path

import click

from lyapbench.cli.launcher import require_one_process
from lyapbench.cli.options import data_dir_option, json_option, out_option
from lyapbench.cli.run import reference_option


@click.command("suite")
@click.argument("config")
@out_option
@click.option("--force", is_flag=True, help="Run everything again, also what the folder holds.")
@click.option("--dry-run", is_flag=True, help="Check the config and list what would run.")
@reference_option
@data_dir_option
@json_option
def command(
    config: str,
    out: Path,
    force: bool,
    dry_run: bool,
    no_reference: bool,
    data_dir: Path | None,
    as_json: bool,
) -> None:
    """Run the benchmark that CONFIG describes, and print its tables.

    CONFIG is a TOML file, or a shipped suite from `lyapbench list`. Started again, a suite runs
    only what is missing or failed. Rows without their data, or too large for the memory, are skipped.
    """
    if dry_run and as_json:
        raise click.UsageError("give --dry-run or --json, not both.")
    require_one_process("A suite runs in one process; use `lyapbench run --mpi` for several.")

    from lyapbench.bench.planning.batches import plan_suite
    from lyapbench.bench.planning.config import read_config
    from lyapbench.bench.recording import finished_runs, run_key
    from lyapbench.cli.runner.local import run_suite
    from lyapbench.cli.runner.scoreboard import wrapped_note
    from lyapbench.io.destination import ensure_writable_folder

    batches = plan_suite(read_config(config))
    finished = {} if force else finished_runs(out, wrapped_note, not no_reference)
    if not dry_run:
        ensure_writable_folder(out, "--out")
        run_suite(batches, finished, data_dir, not no_reference, out, as_json)
        return
    for batch in batches:
        click.echo(batch.instance.label)
        for job in batch.jobs:
            state = "done" if run_key(batch.instance, job) in finished else f"{job.repeats} to run"
            click.echo(f"  {job.label}, {job.backend}, tol {job.tol:g}, maxmem {job.maxmem}: {state}")
