"""Getting a data file while showing the download's progress."""

from pathlib import Path

from rich.console import Console
from rich.progress import BarColumn, DownloadColumn, Progress, TextColumn, TransferSpeedColumn

from lyapbench.cli.options import note
from lyapbench.io.download import set_aside_path
from lyapbench.problems.catalog import DataFile
from lyapbench.problems.data import is_on_disk, obtain


def obtain_with_progress(file: DataFile, data_dir: Path | None) -> Path:
    """As `obtain`. It prints nothing unless bytes arrive, and draws the bar on a terminal only."""
    console = Console(stderr=True)
    columns = (TextColumn("{task.description}"), BarColumn(), DownloadColumn(), TransferSpeedColumn())
    bar = Progress(*columns, console=console, transient=True, redirect_stdout=False)
    was_on_disk = is_on_disk(file, data_dir)

    def show(received: int, total: int | None) -> None:
        if not bar.task_ids:
            note(f"Downloading {file.url}")
            bar.add_task(file.name, total=total)
            if console.is_terminal:
                bar.start()
        bar.update(bar.task_ids[0], completed=received, total=total)

    try:
        path = obtain(file, data_dir, show)
    finally:
        if bar.live.is_started:
            bar.stop()
    if was_on_disk and bar.task_ids:
        note(f"The earlier {file.name} had the wrong checksum; it is kept as {set_aside_path(path)}.")
    return path
