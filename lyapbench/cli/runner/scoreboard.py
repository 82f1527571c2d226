"""What `run` and `suite` show and save while they work."""

import shutil
import sys
import textwrap
from collections.abc import Callable
from dataclasses import replace
from pathlib import Path

import click

from lyapbench.bench.measuring.sample import OnProgress, Sample
from lyapbench.bench.planning.jobs import Batch, Job
from lyapbench.bench.recording import record_of
from lyapbench.bench.records import NOT_ASKED, Record, save_record
from lyapbench.cli.options import note
from lyapbench.problems.instances import Instance
from lyapbench.report.record_paths import LEFT_OUT, save_left_out
from lyapbench.report.tables.render import render_tables

_WIDTH = 79


def wrapped_note(text: str, indent: str = "") -> None:
    """Print `text` to standard error, wrapped. URLs and paths stay whole, so that they can be copied."""
    wrapper = textwrap.TextWrapper(
        _WIDTH, indent, indent + "  ", break_long_words=False, break_on_hyphens=False
    )
    note("\n".join(map(wrapper.fill, text.splitlines())))


def _job_labels(jobs: list[Job]) -> dict[Job, str]:
    """Return each job's label, with the other settings in which the jobs differ."""
    phrases: list[Callable[[Job], str]] = [
        lambda job: job.backend,
        lambda job: f"tol {job.tol:g}",
        lambda job: f"maxmem {job.maxmem}",
        lambda job: f"threads {job.threads}",
    ]
    telling = [phrase for phrase in phrases if len(set(map(phrase, jobs))) > 1]
    return {job: ", ".join([job.label, *(phrase(job) for phrase in telling)]) for job in jobs}


class Scoreboard:
    """The scoreboard saves each record as its run ends. The live line is drawn on a terminal only."""

    def __init__(self, out: Path, as_json: bool, ranks: int = 1) -> None:
        self._out, self._as_json, self._ranks = out, as_json, ranks
        self._drawn = self._printed = 0
        self._saved: dict[str, Path] = {}  # These are the files that this command wrote, by run key.
        self.records: list[Record] = []
        self._left_out: list[Record] = []

    def begin(self, batch: Batch) -> None:
        self._print_json()
        self._labels = _job_labels(batch.jobs)
        wrapped_note(batch.instance.label)
        for text in batch.instance.notes:
            wrapped_note(text, "  ")

    def await_step(self, step: str) -> None:
        self._draw(f"  {step}")

    def progress(self, job: Job, repeat: int) -> OnProgress:
        turn = f" {repeat}/{job.repeats}" if 1 < job.repeats >= repeat else ""

        def show(phase: str, sample: Sample) -> None:
            parts = [f"{sample.matvecs} matvecs" if phase == "solving" and sample.matvecs else phase]
            if phase == "solving" and sample.history:
                parts.append(f"estimate {sample.history[-1].estimate:.1e} (tol {job.tol:g})")
            self._draw(f"  {self._labels[job]}{turn}: {', '.join(parts)}")

        return show

    def finish(self, instance: Instance, job: Job, samples: list[Sample]) -> None:
        """Save and announce the job's record. If the job comes again with more samples, that replaces it."""
        record = record_of(instance, job, samples, self._ranks)
        earlier = self._saved.get(record.run_key)
        if earlier:  # The run keeps its place among the records, which are sorted by `created`.
            [first] = (each for each in self.records if each.run_key == record.run_key)
            record = replace(record, created=first.created)
        self._saved[record.run_key] = save_record(record, self._out)
        # The run may have been left out before.
        (self._out / f"{record.run_key}{LEFT_OUT}").unlink(missing_ok=True)
        self.clear()
        if not earlier or record.status != first.status:
            wrapped_note(f"{self._labels[job]}: {_result(record, samples[-1])}", "  ")
            for text in samples[-1].notes:
                wrapped_note(text, "    ")
        if earlier:
            earlier.unlink(missing_ok=True)
            self.records[self.records.index(first)] = record
        else:
            self.records.append(record)

    def skip(self, instance: Instance, jobs: list[Job], reason: str) -> None:
        """Announce that `jobs` are skipped. The reason's first line is saved, for the tables to give."""
        refusal = Sample(status="failed", error=reason.partition("\n")[0])
        for job in jobs:
            self._left_out.append(record_of(instance, job, [refusal]))
            save_left_out(self._left_out[-1], self._out)
        self.clear()
        skipped = self._labels[jobs[0]] if len(jobs) == 1 else f"{len(jobs)} runs"
        wrapped_note(f"Skipped {skipped}: {reason}", "  ")

    def clear(self) -> None:
        if self._drawn:
            self._draw("")

    def close(self) -> None:
        """Print the table of what has finished."""
        self.clear()
        self._print_json()
        if saved := len(self._saved):
            note(f"Saved {saved} record{'s' * (saved > 1)} in {self._out}.")
        if count := len(self._left_out):
            wrapped_note(f"Skipped {count} run{'s' * (count > 1)}, for the reasons above.")
        if self.records and not self._as_json:
            if sys.stderr.isatty():
                note("")
            click.echo(render_tables(self.records, left_out=self._left_out))

    @property
    def any_failed(self) -> bool:
        return any(record.status == "failed" for record in self.records)

    def _print_json(self) -> None:
        """Print the new records. This waits for the end of a batch, when no repeat can change them."""
        for record in self.records[self._printed :] if self._as_json else ():
            click.echo(record.to_json())
        self._printed = len(self.records)

    def _draw(self, line: str) -> None:
        if sys.stderr.isatty():
            line = line[: shutil.get_terminal_size().columns - 1]
            click.echo(f"\r{line.ljust(self._drawn)}\r", err=True, nl=False)
            self._drawn = len(line)


def _result(record: Record, last: Sample) -> str:
    """Return a line that shows how the work goes. The time may change with repeats, so the table has it."""
    if record.status == "failed":
        return f"failed: {last.error}"
    parts = [record.status]
    if record.matvecs is not None:
        parts.append(f"{record.matvecs} matvecs")
    if record.residual is not None:
        parts.append(f"residual {record.residual:.1e}")
    if record.relative_error is not None:
        parts.append(f"error {'below ' * record.error_is_bound}{record.relative_error:.1e}")
    elif record.no_reference not in (None, NOT_ASKED):
        parts.append(f"error unknown ({record.no_reference})")
    return ", ".join(parts)
