"""`lyapbench list`: the problems, their sizes and data, the solvers and the suites."""

import textwrap
from collections.abc import Iterator
from pathlib import Path

import click

from lyapbench.cli.options import data_dir_option
from lyapbench.problems.catalog import Family, families


@click.command("list")
@data_dir_option
def command(data_dir: Path | None) -> None:
    """Show the problems with their sizes and which data is on disk, the solvers, and the suites."""
    from lyapbench.bench.own_code import installed
    from lyapbench.bench.planning.config import shipped_configs
    from lyapbench.problems.data import data_folder

    lines = ["Problems"]
    for family in families().values():
        lines.append(f"  {family.name:<13}{family.title}, tol {family.tol:.0e}".replace("e-0", "e-"))
        lines += [f"    {line}".rstrip() for line in _sizes(family, data_dir)]
    lines += [f"  {name:<12} plugin {target}" for name, target in installed("problem").items()]
    lines += ["", "Solvers"]
    for name, summary in _solvers():
        lines += textwrap.wrap(f"{name:<16} {summary}", 79, initial_indent="  ", subsequent_indent=" " * 19)
    lines += [
        "",
        "Suites",
        f"  {', '.join(shipped_configs())}",
        "",
        "Data folder",
        f"  {data_folder(data_dir)}",
    ]
    click.echo("\n".join(lines))


def _sizes(family: Family, data_dir: Path | None) -> Iterator[str]:
    from lyapbench.problems.data import is_on_disk

    if family.lumped_from:
        yield f"from the files of {family.lumped_from}, with their sources and sizes"
        return
    if family.generator:
        yield f"generated at any N; the default is {family.default_N}"
    if family.is_laplacian:
        yield "a stencil, or with --source csr a stored matrix"
    if family.generator and family.published:
        yield f"in the paper: N = {', '.join(str(row.N) for row in family.published)}"
    for source, files in family.sources.items():
        for file in files:
            state = "on disk" if is_on_disk(file, data_dir) else "not fetched"
            yield f"--source {source:<8} --N {file.N:<8} {state:<12} {file.title}"


def _solvers() -> Iterator[tuple[str, str]]:
    from lyapbench.bench.own_code import installed
    from lyapbench.solvers.registry import SOLVERS
    from lyapbench.solvers.solver import StandardFormSolver

    for name, solver in SOLVERS.items():
        remarks = {
            "takes --inner": solver.takes_inner,
            "factorises E": isinstance(solver, StandardFormSolver),
            "ignores maxmem": not solver.keeps_budget,
            "not under MPI": not solver.under_mpi,
            f"needs the extra `{solver.extra}`": solver.obstacle(),
        }
        yield name, "; ".join([solver.summary, *(remark for remark, holds in remarks.items() if holds)])
    for name, target in installed("solver").items():
        yield name, f"plugin {target}"
