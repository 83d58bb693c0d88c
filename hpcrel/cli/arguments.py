"""The commands and their options."""

import argparse
from typing import NoReturn

from hpcrel.errors import UsageError
from hpcrel.version import __version__


class _Parser(argparse.ArgumentParser):
    def error(self, message: str) -> NoReturn:
        raise UsageError(f"{message}. See '{self.prog} --help'.")


def make_parser() -> argparse.ArgumentParser:
    parser = _Parser(
        prog="hpcrel",
        description="MPI-parallel structural reliability analysis. For N ranks: mpiexec -n N hpcrel run JOB.toml",
        epilog="Exit codes: 0 done; 1 an analysis failed; 2 bad job or usage.",
        allow_abbrev=False,
    )
    parser.add_argument("--version", action="version", version=f"hpcrel {__version__}")
    commands = parser.add_subparsers(dest="command", required=True, metavar="COMMAND")

    def command(name: str, purpose: str) -> argparse.ArgumentParser:
        return commands.add_parser(
            name, help=purpose, description=f"{purpose[0].upper()}{purpose[1:]}.", allow_abbrev=False
        )

    run = command("run", "run a job and write its results")
    _add_job(run)
    run.add_argument("-o", "--output", metavar="OUT.h5", help="the result file (default: JOB.h5 in this folder)")
    run.add_argument("--force", action="store_true", help="replace an existing result file")
    run.add_argument(
        "--progress",
        choices=("auto", "bar", "log", "none"),
        default="auto",
        help="default: a bar on a terminal, log lines otherwise",
    )

    _add_job(command("check", "validate a job and estimate its cost"))

    show = command("show", "print a result file")
    show.add_argument("results", metavar="OUT.h5")
    form = show.add_mutually_exclusive_group()
    form.add_argument("--json", action="store_true", help="everything but the histograms, as strict JSON")
    form.add_argument("--csv", action="store_true", help="one row for each threshold")
    form.add_argument("--curves", action="store_true", help="the whole exceedance curves, as CSV")

    refit = command("refit", "evaluate asymptotic sampling's stored histograms again, with no new simulation")
    refit.add_argument("results", metavar="OUT.h5")
    refit.add_argument("--thresholds", action="append", default=[], metavar="RESPONSE=A,B,...", help="may be repeated")
    refit.add_argument("--regression", choices=("auto", "similar", "surface", "power", "inverse"))
    refit.add_argument("-o", "--output", metavar="NEW.h5", help="write all results, with the new fits, to this file")
    refit.add_argument("--force", action="store_true", help="replace an existing result file")
    return parser


def _add_job(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("job", metavar="JOB.toml")
    parser.add_argument(
        "--set",
        action="append",
        default=[],
        metavar="KEY=VALUE",
        help="change a key of the job, as in analyses.reference.samples=1e5; may be repeated",
    )
    parser.add_argument(
        "--only", action="append", default=[], metavar="NAME", help="just this analysis; may be repeated"
    )
