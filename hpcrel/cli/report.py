"""`hpcrel report`."""

from argparse import Namespace
from contextlib import closing
from pathlib import Path

from hpcrel.errors import UsageError
from hpcrel.report.page import page
from hpcrel.results.hdf5 import read_results
from hpcrel.results.output import Output
from hpcrel.wording import printable


def main(arguments: Namespace) -> int:
    results, name = read_results(arguments.results), Path(arguments.results).stem
    path = Path(arguments.output or f"{name}.html")
    if path.suffix.lower() not in (".html", ".htm"):
        raise UsageError(f"{path}: a report is HTML. Use a name such as report.html.")
    with closing(Output(path, arguments.force)) as output:
        output.write(page(results, name).encode(errors="replace"))
    print(f"Wrote {printable(str(path))}")
    return 0
