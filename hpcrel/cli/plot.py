"""`hpcrel plot`."""

from argparse import Namespace
from contextlib import ExitStack, closing
from dataclasses import replace
from pathlib import Path

from hpcrel.errors import UsageError, suggest
from hpcrel.report.charts import MOST_CHARTS, charts
from hpcrel.results.hdf5 import read_results
from hpcrel.results.output import Output, make_folder
from hpcrel.results.records import AnalysisResult
from hpcrel.wording import counted, printable


def main(arguments: Namespace) -> int:
    results, analyses = read_results(arguments.results), dict[str, AnalysisResult]()
    for wanted in arguments.only:
        if not (found := {k: one for k, one in results.analyses.items() if wanted in (k, k.partition("[")[0])}):
            raise UsageError(f"{arguments.results} has no analysis '{wanted}'.{suggest(wanted, results.analyses)}")
        analyses |= found
    if not (figures := charts(replace(results, analyses=analyses or results.analyses))):
        raise UsageError(f"{arguments.results} holds nothing that could be drawn. 'hpcrel show' prints its numbers.")
    folder = Path(arguments.output or f"{Path(arguments.results).stem}-figures")
    if folder.suffix.lower() in (".png", ".svg", ".pdf"):
        raise UsageError(f"{folder}: -o names a folder, since there are several figures. --format gives their type.")
    make_folder(folder)
    with ExitStack() as stack:
        paths = [folder / f"{chart.name}.{arguments.format}" for chart in figures[:MOST_CHARTS]]
        outputs = [stack.enter_context(closing(Output(path, arguments.force))) for path in paths]
        for chart, output in zip(figures, outputs, strict=False):
            output.write(chart.render(arguments.format))
            print(f"Wrote {printable(str(output.path))}")
    if len(figures) > MOST_CHARTS:
        print(f"Left out {counted(len(figures) - MOST_CHARTS, 'more figure')}. Choose analyses with --only.")
    return 0
