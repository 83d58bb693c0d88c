"""Run a job's analyses in order, and save the results after each."""

import os
import time
from collections.abc import Sequence
from contextlib import closing
from functools import partial
from typing import Any

import numpy as np
from threadpoolctl import threadpool_limits

from hpcrel.errors import AnalysisError, UsageError, suggest
from hpcrel.job.build import Analysis
from hpcrel.job.job import Job
from hpcrel.methods.outcome import Outcome, no_answer
from hpcrel.models.model import Model
from hpcrel.parallel.team import Team, connect
from hpcrel.probability.streams import Stream
from hpcrel.results.hdf5 import to_bytes
from hpcrel.results.output import Output
from hpcrel.results.provenance import provenance
from hpcrel.results.records import AnalysisResult, Results
from hpcrel.sampling.loop import Run


class Observer:
    """Hears how a run goes. This one does nothing."""

    def started(self, name: str, method: str) -> None:
        pass

    def progress(self, done: int, total: int) -> None:
        pass

    def finished(self, name: str, result: AnalysisResult) -> None:
        pass


def run(
    job: Job,
    output: str | os.PathLike[str] | None = None,
    *,
    only: str | Sequence[str] | None = None,
    force: bool = False,
    comm: Any = None,
) -> Results:
    """Run a job and return its results, on every rank; the root also writes them to `output` if it is given.

    All ranks of the mpi4py communicator `comm` (by default, of the whole program) must call this with the
    same job. `only` picks analyses by name, and `force` allows replacing a file. An analysis that fails does
    not raise: see its `status` and `message`.
    """
    with closing(connect(comm)) as team:
        return run_on(team, job, output, [only] if isinstance(only, str) else only or (), force, Observer())


def chosen_analyses(job: Job, only: Sequence[str]) -> list[Analysis]:
    for name in only:
        if name not in job.analyses:
            raise UsageError(f"the job has no analysis '{name}'.{suggest(name, job.analyses)}")
    return [analysis for name, analysis in job.analyses.items() if not only or name in only]


def run_on(
    team: Team, job: Job, path: str | os.PathLike[str] | None, only: Sequence[str], force: bool, observer: Observer
) -> Results:
    digest = np.frombuffer(job.digest, np.int64)
    if not np.array_equal(team.reduce(digest, "min"), team.reduce(digest, "max")):
        raise UsageError("the ranks were given different jobs, or see different copies of the job's files.")
    analyses = chosen_analyses(job, only)
    with team.together():
        output = Output(path, force) if path is not None and team.is_root else None
    model = Model(job.problem)
    unfinished = no_answer(model.targets, "interrupted", "the run ended before this analysis did.")
    records = {analysis.name: _record(analysis, unfinished, 0.0) for analysis in analyses}
    origin = team.from_root(partial(provenance, team, job.file_digests))
    results = Results(job.title, job.seed, job.text, job.warnings, origin, records)

    # One thread on any number of ranks: more would oversubscribe the cores, and change how BLAS rounds.
    with threadpool_limits(1):
        for analysis in analyses:
            observer.started(analysis.name, analysis.method.name)
            start = time.perf_counter()
            context = Run(team, Stream.named(job.seed, analysis.name), observer.progress)
            try:
                outcome = analysis.method.apply(model, analysis.options, context)
            except AnalysisError as error:
                outcome = no_answer(model.targets, "failed", str(error))
            records[analysis.name] = _record(analysis, outcome, team.broadcast(time.perf_counter() - start))
            observer.finished(analysis.name, records[analysis.name])
            with team.together():
                if output:
                    output.write(to_bytes(results))
    return results


def _record(analysis: Analysis, outcome: Outcome, seconds: float) -> AnalysisResult:
    options = analysis.options.model_dump(mode="json")
    return AnalysisResult(method=analysis.method.name, seconds=seconds, options=options, **vars(outcome))
