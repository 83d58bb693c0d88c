"""`hpcrel merge`."""

import sys
from argparse import Namespace
from contextlib import closing

from hpcrel.cli.summary import print_summary
from hpcrel.results.hdf5 import read_results, to_bytes
from hpcrel.results.merging import merge
from hpcrel.results.output import Output
from hpcrel.wording import printable


def main(arguments: Namespace) -> int:
    with closing(Output(arguments.output, arguments.force)) as output:
        results = merge([(path, read_results(path)) for path in arguments.results])
        output.write(to_bytes(results))
    print_summary(results, problems=sys.stderr)
    print(f"\nWrote {printable(arguments.output)}")
    return 0
