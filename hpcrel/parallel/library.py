"""Loading the MPI library, and starting it."""

import os
import re
from typing import Any


def _load() -> Any:
    """Return mpi4py's module without starting MPI, or None if there is no library."""
    try:
        import mpi4py

        mpi4py.rc(initialize=False, finalize=True)
        from mpi4py import MPI
    except (ImportError, RuntimeError, OSError):
        return None
    return MPI


def vendor() -> str:
    """Return the maker of the MPI library, or nothing. MPI is not started, since a login node may forbid that."""
    mpi = _load()
    return mpi.get_vendor()[0] if mpi else ""


def _avoid_long_addresses(version: str) -> None:
    """Under `srun --mpi=pmi2`, choose OFI if this is an MPICH that has it beside UCX.

    On UCX, MPICH 5.0 sends 4 kB as a rank's address, most of it whatever lies in the heap, with runs of zeros
    compressed. SLURM reads 1,024 characters of a line, so a start with too few zeros hangs or crashes.
    """
    device = re.search(r"^MPICH Device:\s*ch4:(.*)", version, re.MULTILINE)
    if device and "ucx" in device[1] and "ofi" in device[1] and {"PMI_JOBID", "SLURM_STEP_ID"} <= os.environ.keys():
        os.environ.setdefault("MPIR_CVAR_CH4_NETMOD", "ofi")


def start() -> Any:
    """Start MPI, unless a host program has, and return the world's communicator; None if there is no library."""
    if (mpi := _load()) is None:
        return None
    if not mpi.Is_initialized():
        _avoid_long_addresses(mpi.Get_library_version())
        mpi.Init_thread(mpi.THREAD_SERIALIZED)  # Some transports fail at mpi4py's default, the highest level.
    return mpi.COMM_WORLD
