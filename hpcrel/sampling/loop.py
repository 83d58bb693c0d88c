"""The one sampling loop: ranks take chunks, tally them, and reduce the tallies."""

import time
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Protocol

from hpcrel.errors import AnalysisError
from hpcrel.parallel.team import Team
from hpcrel.probability.streams import Stream

_HAND_SECONDS = 0.25
_REQUESTS_PER_SECOND = 2000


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
    """Call `add` for each chunk on whichever rank is free, then reduce the tallies that it fills.

    The clock decides which rank gets a chunk, but no result depends on that. Progress is reported towards
    `total` samples. An AnalysisError is raised on all ranks; it is that of the earliest chunk, whatever the
    number of ranks.
    """
    team, count = run.team, len(chunks)
    dealer = team.dealer(0, count)
    hand = range(team.rank, min(team.rank + 1, count))
    seconds_per_hand = max(_HAND_SECONDS, team.size / _REQUESTS_PER_SECOND)
    error, position = None, 0
    while hand:
        started = time.perf_counter()
        try:
            for position in hand:
                add(chunks[position])
                dealer.serve()
        except AnalysisError as raised:
            error = raised
        run.progress(chunks[position].stop, total)
        growth = min(seconds_per_hand / max(time.perf_counter() - started, 1e-9), 4)
        hand = dealer.take(0 if error else max(int(len(hand) * growth), 1))
    team.raise_first(error, position)
    for tally in tallies:
        tally.reduce(team)
