"""`hpcrel validate`."""

import sys
from argparse import Namespace
from collections import Counter
from collections.abc import Sequence
from contextlib import closing
from pathlib import Path

from hpcrel.cli.progress import make_observer
from hpcrel.cli.ranks import STOPPED, on_all_ranks
from hpcrel.cli.summary import print_problems
from hpcrel.errors import MissingSoftwareError, UsageError
from hpcrel.job.examples import examples, find_example, name_of
from hpcrel.job.job import load_job
from hpcrel.parallel.team import Team
from hpcrel.report.answers import point_of, subject, value_cells
from hpcrel.results.output import make_folder
from hpcrel.runner.execution import Destination, Execution
from hpcrel.runner.plan import Task, plan
from hpcrel.runner.validation import FULL_SAMPLES, Check, Judgement, checks_of, judge, with_samples
from hpcrel.wording import aligned, counted, duration, printable

_HEADER = ("quantity", "expected", "origin", "analysis", "computed", "95% interval", "calls", "time", "verdict")


def main(arguments: Namespace) -> int:
    return on_all_ranks(_validate, arguments)


def _validate(team: Team, arguments: Namespace) -> int:
    def say(*lines: str) -> None:
        if team.is_root:
            print("\n".join(map(printable, lines)), flush=True)

    samples = arguments.samples or FULL_SAMPLES * arguments.full
    folder = Path(arguments.output or "validation") if arguments.output or samples else None
    with team.together():
        jobs, skipped = _load(arguments.jobs, samples)
        if folder and team.is_root:
            make_folder(folder)
    verdicts, missed, stopped_by = Counter[str](), [], ""
    for name, (tasks, checks) in jobs.items():
        path = folder and folder / f"{name}.h5"
        destination = Destination(path, arguments.force, not arguments.force, arguments.checkpoint_every)
        style = arguments.progress if team.is_root and (samples or arguments.progress != "auto") else "none"
        with closing(make_observer(style, name)) as observer:
            execution = Execution(team, tasks, destination, observer)
            results = execution.run()
        if stopped_by := execution.stopped_by:
            break
        judgements = judge(checks, results)
        verdicts.update(one.verdict for one in judgements)
        missed += [name] * any(one.verdict == "MISS" for one in judgements)
        kept = f" (kept from an earlier run in {path}; --force starts anew)" * (not execution.has_computed)
        say(f"{name}: {results.title}".rstrip(": ") + kept, *aligned(_HEADER, _rows(judgements)))
        for warning in results.warnings if team.is_root else ():
            print(printable(f"warning: {name}: {warning}"), file=sys.stderr, flush=True)
        for label, analysis in results.analyses.items() if team.is_root else ():
            print_problems(f"{name}: analyses.{label}", analysis, sys.stderr)
        say("")
    for reason in skipped:
        say(f"Skipped {reason}")
    passed = verdicts["ok"] + verdicts["bound holds"]
    if stopped_by:
        say(f"Stopped by {stopped_by}." + " The same command goes on from here." * bool(folder and not arguments.force))
    else:
        say(
            f"{counted(passed + verdicts['MISS'], 'check')} in {counted(len(jobs), 'job')}, on "
            f"{counted(team.size, 'rank')}: {passed:,} passed, {verdicts['MISS']:,} missed"
            + f" ({', '.join(missed)})" * bool(missed)
            + f". The results are in {folder}" * bool(folder)
            + "."
        )
    team.broadcast(None)  # Some launchers end all ranks when the first exits with a code.
    return STOPPED if stopped_by else int(bool(missed))


def _load(given: Sequence[str], samples: int) -> tuple[dict[str, tuple[list[Task], list[Check]]], list[str]]:
    """Check all jobs before any runs. Of the examples as a whole, those that lack their software are skipped."""
    jobs, skipped = {}, []
    for path in [_path(text) for text in given] or examples().values():
        if (name := name_of(path)) in jobs:
            raise UsageError(f"{path}: another job is also called '{name}'. Validate them one at a time.")
        try:
            tasks = plan(with_samples(load_job(path), path, samples))
        except MissingSoftwareError as error:
            if given:
                raise
            skipped.append(str(error).replace(f"{path}: requires", name))
        else:
            jobs[name] = tasks, checks_of(tasks, str(path))
    return jobs, skipped


def _path(text: str) -> Path:
    path = Path(text) / "job.toml" if (Path(text) / "job.toml").is_file() else Path(text)
    return path if path.is_file() or path.suffix or len(path.parts) > 1 else find_example(text)


def _rows(judgements: Sequence[Judgement]) -> list[list[str]]:
    rows, before = [], ["", "", ""]
    for one in judgements:
        check, analysis = one.check, one.analysis
        where = f"{subject(check.target, check.threshold)}, {point_of(analysis.sweep)}".rstrip(", ")
        value = f"{check.value:.4e}" if check.quantity == "pf" else f"{check.value:.5g}"
        lead = [
            check.quantity if where == "limit_state" else f"{check.quantity} of {where}",
            value + f" +-{100 * check.tolerance:.2g}%" * bool(check.tolerance),
            check.origin,
        ]
        repeated = 3 if lead == before or not check.is_judged else int(lead[0] == before[0])
        cost = [f"{analysis.model_calls:,}", duration(analysis.seconds)]
        shown = [check.task.analysis.name, *value_cells(one.computed), *cost, one.verdict]
        rows.append([""] * repeated + lead[repeated:] + shown)
        before = lead
    return rows
