"""The one sampling loop: ranks take chunks in turn, tally them, and reduce the tallies."""

import time
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Protocol

import numpy as np

from hpcrel.errors import AnalysisError
from hpcrel.parallel.team import Team
from hpcrel.probability.streams import Stream

_ROUND_SECONDS = 0.5


class Tally(Protocol):
    """A total that does not depend on the order in which chunks are added, or on which rank adds them."""

    def reduce(self, team: Team) -> None:
        """Fold what each rank has added since the last call into the total that all ranks hold."""


class Work(Protocol):
    def __len__(self) -> int: ...

    def __getitem__(self, position: int, /) -> range: ...


@dataclass(frozen=True)
class Run:
    """What one analysis runs with. `progress(done, total)` hears of the samples finished so far."""

    team: Team
    stream: Stream
    progress: Callable[[int, int], None] = lambda done, total: None


def share(run: Run, chunks: Work, add: Callable[[range], None], tallies: Sequence[Tally], total: int) -> None:
    """Call `add` for each chunk on one of the ranks, then reduce the tallies that it fills.

    The ranks meet after each round, about twice a second, to report progress towards `total` samples and to
    learn of errors. The clock sets the length of a round, but no result depends on it. An AnalysisError is
    raised on all ranks; it is that of the earliest chunk, whatever the number of ranks.
    """
    team = run.team
    position, turns = 0, 1
    while position < len(chunks):
        end = min(position + turns * team.size, len(chunks))
        started, error, mine = time.perf_counter(), None, 0
        try:
            for mine in range(position + team.rank, end, team.size):
                add(chunks[mine])
        except AnalysisError as raised:
            error = raised
        seconds, failed = team.reduce(np.array([time.perf_counter() - started, error is not None]), "max")
        if failed:
            team.raise_first(error, mine)
        position = end
        turns = int(np.clip(turns * _ROUND_SECONDS / max(seconds, 1e-9), 1, 4 * turns))
        run.progress(chunks[end - 1].stop, total)
    for tally in tallies:
        tally.reduce(team)
