"""What a checkpoint holds: for each sampling loop of an analysis, how far it got and its tallies.

A method is a deterministic function of its tallies. So to resume, it simply runs again, and each loop takes from
the journal what was done before. No method needs code of its own for that.
"""

import math
import time
from collections import Counter
from collections.abc import Callable
from dataclasses import dataclass, field
from functools import partial
from typing import Any

from hpcrel.arrays import Integers


@dataclass(frozen=True)
class Record:
    reached: int
    totals: list[Integers]


@dataclass
class Journal:
    """`write` saves a checkpoint, on all ranks together, about every `interval` seconds."""

    records: dict[str, Record] = field(default_factory=dict)
    write: Callable[[], None] = lambda: None
    interval: float = math.inf
    #: Gives the outcome so far, if the method has one.
    preview: Callable[[], Any] | None = None

    def __post_init__(self) -> None:
        self._loops: Counter[int] = Counter()
        self.due = time.monotonic() + self.interval

    def next_name(self, stream: int) -> str:
        self._loops[stream] += 1
        return f"{stream:016x}-{self._loops[stream]}"

    def note(self, name: str, reached: int, totals: list[Integers], preview: Callable[[int], Any] | None) -> None:
        self.records[name] = Record(reached, totals)
        self.preview = preview and partial(preview, reached)

    def save(self) -> None:
        self.write()
        self.due = time.monotonic() + self.interval
