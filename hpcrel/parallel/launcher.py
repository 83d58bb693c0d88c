"""What the environment says about how this process was started."""

import os
from pathlib import Path

# In order of trust. SLURM_NTASKS is left out: it is set in a batch shell too.
_SIZES = ("OMPI_COMM_WORLD_SIZE", "PMI_SIZE", "SLURM_STEP_NUM_TASKS")
_RANKS = ("OMPI_COMM_WORLD_RANK", "PMI_RANK", "PMIX_RANK", "SLURM_PROCID")
_LAUNCHERS = ("mpiexec", "mpirun", "prterun", "orterun", "srun")
_THREADS = ("OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS", "MKL_NUM_THREADS", "VECLIB_MAXIMUM_THREADS")


def _first_number(names: tuple[str, ...]) -> tuple[str, int] | None:
    return next(((name, int(os.environ[name])) for name in names if os.environ.get(name, "").isdecimal()), None)


def launched_size() -> tuple[str, int]:
    """Return the variable that gives the number of processes started together, and that number."""
    return _first_number(_SIZES) or ("", 1)


def launched_rank() -> int:
    """Return this process's number among those started together."""
    found = _first_number(_RANKS)
    return found[1] if found and launched_size()[1] > 1 else 0


def default_to_one_thread() -> None:
    """Keep numerical libraries that are yet to be loaded from starting a thread for each core."""
    for name in _THREADS:
        os.environ.setdefault(name, "1")


def launcher_has_terminal() -> bool:
    """Say whether a launcher above this process writes to a terminal; the ranks themselves see only pipes."""
    process = os.getppid()
    try:
        for _ in range(4):
            folder = Path("/proc", str(process))
            if (folder / "comm").read_text().startswith(_LAUNCHERS):
                return str((folder / "fd/2").readlink()).startswith(("/dev/pts/", "/dev/tty"))
            process = int((folder / "stat").read_text().rpartition(")")[2].split()[1])
    except (OSError, ValueError):
        pass
    return False
