"""The jobs that come with the package."""

from pathlib import Path

from hpcrel.errors import UsageError, shorten, suggest

_PACKAGE = Path(__file__).parents[1]
#: A wheel has them inside the package, and a checkout beside it.
_FOLDER = _PACKAGE / "jobs" if (_PACKAGE / "jobs").is_dir() else _PACKAGE.parent / "jobs"


def name_of(job: Path) -> str:
    """A job with files of its own is NAME/job.toml."""
    return job.parent.name if job.name == "job.toml" and job.parent.name not in ("", "..") else job.stem


def examples() -> dict[str, Path]:
    return dict(sorted((name_of(path), path) for path in [*_FOLDER.glob("*.toml"), *_FOLDER.glob("*/job.toml")]))


def find_example(name: str) -> Path:
    if path := examples().get(name.removesuffix(".toml")):
        return path
    raise UsageError(f"there is no example '{shorten(name)}'.{suggest(name, examples())}")
