"""`hpcrel examples`."""

import shlex
import shutil
import tomllib
from argparse import Namespace
from pathlib import Path

from hpcrel.errors import UsageError
from hpcrel.job.examples import examples, find_example
from hpcrel.wording import printable


def main(arguments: Namespace) -> int:
    if arguments.name is None:
        width = max(map(len, examples()))
        for name, path in examples().items():
            print(f"{name:{width}}  {tomllib.loads(path.read_text(encoding='utf-8'))['title']}")
        print("\n'hpcrel examples NAME' copies one to this folder.")
        return 0
    job = find_example(arguments.name)
    if job.name == "job.toml":
        folder = Path(arguments.output or job.parent.name)
        copies = {path: folder / path.name for path in job.parent.iterdir() if path.is_file()}
    else:
        place = Path(arguments.output or ".")
        copies = {job: place / job.name if place.is_dir() or str(arguments.output).endswith("/") else place}
    try:
        for copy in copies.values():
            if copy.exists() and not arguments.force:
                raise UsageError(f"{copy}: this file exists. Use --force to replace it, or -o.")
        for path, copy in copies.items():
            copy.parent.mkdir(parents=True, exist_ok=True)
            shutil.copyfile(path, copy)
    except OSError as error:
        raise UsageError(f"{copies[job]}: cannot be written: {error.strerror or 'it is the example itself'}.") from None
    print(printable(f"Wrote {copies[job]}. Run it with: hpcrel run {shlex.quote(str(copies[job]))}"))
    return 0
