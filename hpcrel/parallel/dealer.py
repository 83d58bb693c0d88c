"""Deal out pieces of work as ranks become free, so that slow cores and uneven models leave none idle.

Rank r starts with piece r. After that a rank asks the root for a hand of consecutive pieces. The root works
too: a thread answers while it computes, or, if MPI allows no second thread, it answers between pieces.
"""

import threading
import time
from typing import Any

import numpy as np

_REQUEST, _REPLY = 1, 2


def wait(request: Any) -> None:
    """Wait for an MPI request. A blocking call would spin at 100% CPU; this sleeps a tenth of the time waited."""
    start = time.perf_counter()
    while not request.Test():
        waited = time.perf_counter() - start
        if waited > 1e-4:
            time.sleep(min(waited / 10, 0.005))


class Dealer:
    """Holds the pieces from `first` up to `end` that are not yet dealt. This base serves a team of one."""

    def __init__(self, first: int, end: int, size: int = 1) -> None:
        self.dealt, self._end, self._size = min(first + size, end), end, size
        self._lock = threading.Lock()

    def take(self, wanted: int) -> range:
        """Return the next hand, which is smaller near the end. Asking for 0 ends the deal for everyone.

        A rank must go on asking until it gets an empty hand, and must then meet the others in a collective.
        """
        with self._lock:
            if not wanted:
                self._end = self.dealt
            left = self._end - self.dealt
            hand = range(self.dealt, self.dealt + min(wanted, left, max(left // (2 * self._size), 1)))
            self.dealt = hand.stop
            return hand

    def serve(self) -> None:
        """Answer the other ranks, if this is the root and no thread does."""


class RootDealer(Dealer):
    def __init__(self, first: int, end: int, communicator: Any, threaded: bool) -> None:
        super().__init__(first, end, communicator.Get_size())
        self._communicator, self._asking = communicator, communicator.Get_size() - 1
        self._finishing = threading.Event()
        self._thread = threading.Thread(target=self._serve_all, daemon=True) if threaded else None
        if self._thread:
            self._thread.start()

    def take(self, wanted: int) -> range:
        hand = super().take(wanted)
        if not hand:
            self._finishing.set()
            self._thread.join() if self._thread else self._serve_all()
        return hand

    def serve(self) -> None:
        if not self._thread:
            self._answer()

    def _serve_all(self) -> None:
        start = time.perf_counter()
        while self._answer():
            pause = min((time.perf_counter() - start) / 20, 0.002)
            time.sleep(pause / 4) if self._finishing.is_set() else self._finishing.wait(pause)

    def _answer(self) -> int:
        """Answer the requests that have come, and return the number of ranks that will ask again."""
        request = np.zeros(2, np.int64)
        while self._asking and (message := self._communicator.Improbe(tag=_REQUEST)):
            message.Recv(request)
            hand = super().take(int(request[1]))
            self._communicator.Send(np.array([hand.start, hand.stop]), int(request[0]), _REPLY)
            self._asking -= not hand
        return self._asking


class RemoteDealer(Dealer):
    def __init__(self, first: int, end: int, communicator: Any) -> None:
        super().__init__(first, end, communicator.Get_size())
        self._communicator = communicator

    def take(self, wanted: int) -> range:
        reply = np.zeros(2, np.int64)
        answered = self._communicator.Irecv(reply, 0, _REPLY)
        wait(self._communicator.Isend(np.array([self._communicator.Get_rank(), wanted]), 0, _REQUEST))
        wait(answered)
        return range(*reply.tolist())
