"""Where, when and with what a result was computed."""

import platform
import sys
from datetime import UTC, datetime
from pathlib import Path
from typing import Any

from hpcrel.expressions.kernel import host
from hpcrel.parallel.team import Team
from hpcrel.version import __version__

_PACKAGES = ("numpy", "scipy", "llvmlite", "h5py", "mpi4py")


def provenance(team: Team, file_digests: dict[str, str], folder: Path) -> dict[str, Any]:
    versions = {name: sys.modules[name].__version__ for name in _PACKAGES if name in sys.modules}
    return {
        "created": datetime.now(UTC).isoformat(timespec="seconds"),
        "versions": {"hpcrel": __version__, "python": platform.python_version(), **versions},
        "cpu": f"{_cpu_model()} ({host()[0]}, {host()[2]} doubles a vector)",
        "mpi_library": team.library,
        "ranks": team.size,
        "files": file_digests,
        "folder": str(folder) if file_digests else ".",
    }


def _cpu_model() -> str:
    try:
        with Path("/proc/cpuinfo").open() as lines:
            return next(line.partition(":")[2].strip() for line in lines if line.startswith("model name"))
    except (OSError, StopIteration):
        return platform.machine()
