"""`lyapbench run`: run solvers on a problem, save the records and print the table."""

from functools import partial
from pathlib import Path
from typing import Any

import click

from lyapbench import defaults
from lyapbench.cli.launcher import require_one_process
from lyapbench.cli.options import (
    COLUMN,
    COUNT,
    INNER,
    backend_option,
    data_dir_option,
    json_option,
    matrix_options,
    out_option,
    sizes_option,
    source_option,
    threads_option,
)

reference_option = click.option(
    "--no-reference", is_flag=True, help="Leave the error of X unmeasured, which saves a solve."
)


@click.command("run")
@click.argument("problem", required=False)
@sizes_option
@click.option(
    "--solver",
    "solvers",
    metavar="NAME",
    multiple=True,
    default=defaults.RUN_SOLVERS,
    help="A name from `lyapbench list`, or module:function; repeat for several.",
)
@click.option(
    "--tol",
    type=float,
    metavar="T",
    multiple=True,
    help="Tolerance to reach; repeat for several.  [default: the problem's]",
)
@click.option(
    "--maxmem",
    type=COUNT,
    multiple=True,
    default=[defaults.MAXMEM],
    help="Vectors of length N that a solver may hold; repeat for a sweep.",
)
@click.option(
    "--inner",
    type=INNER,
    multiple=True,
    default=[defaults.INNER],
    help="How shifted systems are solved; repeat for several.",
)
@click.option(
    "--lambda-min-factor",
    type=float,
    metavar="F",
    multiple=True,
    help="Tell the solvers F times the true smallest eigenvalue; repeat for a sweep.",
)
@click.option(
    "--spectrum", type=(float, float), metavar="LOW HIGH", help="Tell the solvers the extreme eigenvalues."
)
@backend_option
@threads_option
@click.option(
    "--max-matvecs",
    type=COUNT,
    help=f"Limit on products with A.  [default: {defaults.RUN_MAX_MATVECS} a column]",
)
@click.option("--timeout", metavar="SECONDS", default=defaults.RUN_TIMEOUT, help="Limit on one solve.")
@click.option(
    "--repeats",
    type=COUNT,
    help="Time each solver this often, in turns.  [default: once, or more in a close race]",
)
@source_option
@data_dir_option
@matrix_options
@click.option("--column", type=COLUMN, default="1", help="A column of B, counted from 1, or all.")
@click.option("--mpi", is_flag=True, help="Split the rows over the ranks of mpiexec.")
@reference_option
@out_option
@json_option
def command(
    sizes: tuple[int, ...],
    mpi: bool,
    no_reference: bool,
    data_dir: Path | None,
    out: Path,
    as_json: bool,
    **options: Any,
) -> None:
    """Run solvers on PROBLEM, save a record of each, and print the table.

    PROBLEM is a name from `lyapbench list`, the path of your own matrices, as for `solve`, or a function
    of N that returns (A, B) or (A, B, E), as module:function.

    A solver that does not converge is a result. The exit code is 1 only if a run fails.
    """
    if not mpi:
        require_one_process("Add --mpi to split the rows over them.")

    from lyapbench.bench.planning.settings import Settings
    from lyapbench.cli.runner.distributed import run_on_ranks
    from lyapbench.cli.runner.local import prepared_run, run_locally

    settings = Settings(N=sizes, **options)
    prepare = partial(prepared_run, data_dir=data_dir, out=out)
    if mpi:
        run_on_ranks(settings, prepare, not no_reference, out, as_json)
    else:
        run_locally(prepare(settings), not no_reference, out, as_json)
