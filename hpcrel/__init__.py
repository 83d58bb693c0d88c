"""MPI-parallel structural reliability analysis.

The names in `__all__` are the public interface; the rest of the package is internal. Importing the package
loads nothing heavy and starts no MPI.
"""

from importlib import import_module
from typing import TYPE_CHECKING, Any

from hpcrel.errors import HpcrelError, JobError, UsageError
from hpcrel.version import __version__

if TYPE_CHECKING:
    from hpcrel.job.job import Job, load_job
    from hpcrel.results.hdf5 import read_results
    from hpcrel.results.records import AnalysisResult, Results
    from hpcrel.runner.execution import run

__all__ = [
    "AnalysisResult",
    "HpcrelError",
    "Job",
    "JobError",
    "Results",
    "UsageError",
    "__version__",
    "load_job",
    "read_results",
    "run",
]

_HOMES = {
    "AnalysisResult": "results.records",
    "Job": "job.job",
    "Results": "results.records",
    "load_job": "job.job",
    "read_results": "results.hdf5",
    "run": "runner.execution",
}


def __getattr__(name: str) -> Any:
    if name not in _HOMES:
        raise AttributeError(f"module 'hpcrel' has no attribute '{name}'")
    return getattr(import_module(f"hpcrel.{_HOMES[name]}"), name)


def __dir__() -> list[str]:
    return list(__all__)
