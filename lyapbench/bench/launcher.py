"""Whether an MPI launcher started this process, found out without loading MPI."""

import os

# Open MPI, MPICH and Intel MPI, MVAPICH, and Slurm's srun.
_VARIABLES = (
    ("OMPI_COMM_WORLD_RANK", "OMPI_COMM_WORLD_SIZE"),
    ("PMI_RANK", "PMI_SIZE"),
    ("MV2_COMM_WORLD_RANK", "MV2_COMM_WORLD_SIZE"),
    ("SLURM_PROCID", "SLURM_STEP_NUM_TASKS"),
)


def launched_as() -> tuple[int, int]:
    """This process's rank, and the number of ranks."""
    for names in _VARIABLES:
        rank, count = (os.environ.get(name, "") for name in names)
        if rank.isdecimal() and count.isdecimal():
            return int(rank), int(count)
    return 0, 1
