"""Counter-based random numbers.

A number is a function of (seed, analysis, stage, sample, dimension) and of nothing else, so any rank can
draw any sample. Philox4x32-10 (Salmon et al. 2011) maps the counter (sample low, sample high,
dimension // 2, stage) to 128 bits, and Box and Muller (1958) turn those into two normal numbers. The radius
takes 64 bits, so the numbers reach 9.49 standard deviations.
"""

import hashlib
import math
from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import lru_cache

from hpcrel.arrays import Floats
from hpcrel.expressions.elementary import log_of_normal, sine_and_cosine_of_small, small_integer_to_float, turned_sine
from hpcrel.expressions.graph import Node, apply, lane, over, parameter, store, symbol
from hpcrel.expressions.kernel import Kernel, host

_WORD = 2**32 - 1
_MULTIPLIERS = (0xD2511F53, 0xCD9E8D57)
_KEY_STEPS = (0x9E3779B9, 0xBB67AE85)


@dataclass(frozen=True)
class Stream:
    """An endless table of independent standard normal numbers, by sample and dimension."""

    key: int
    stage: int = 0

    @classmethod
    def named(cls, seed: int, name: str) -> "Stream":
        digest = hashlib.sha256(f"{seed}:{name}".encode()).digest()
        return cls(int.from_bytes(digest[:8], "little"))

    def at_stage(self, stage: int) -> "Stream":
        return replace(self, stage=stage)

    def branch(self, name: str) -> "Stream":
        """Return an independent stream with stages of its own."""
        return Stream.named(self.key, f"{self.stage}:{name}")

    def parameters(self, first: int, dimension: int, scale: float = 1.0) -> dict[str, float]:
        """Return the run-time parameters of the loop made by `draw`."""
        words = {"key_low": self.key & _WORD, "key_high": self.key >> 32, "stage": self.stage}
        return {**words, "first": first, "pairs": (dimension + 1) // 2, "scale": scale}

    def normals(self, first: int, samples: int, dimension: int) -> Floats:
        """Return the numbers of consecutive samples, with shape (dimension, samples)."""
        kernel = _generator(dimension, few=samples < 4 * host()[2])
        return kernel.run(samples, {}, ["u"], **self.parameters(first, dimension))[0]


def philox(counter: Sequence[Node], key: Sequence[Node]) -> list[Node]:
    """Return the four 32-bit words of Philox4x32-10. Bits above the 32nd of the inputs are ignored."""
    (c0, c1, c2, c3), (k0, k1) = counter, key
    for _ in range(10):
        p0, p1 = (c0 & _WORD) * _MULTIPLIERS[0], (c2 & _WORD) * _MULTIPLIERS[1]
        c0, c1, c2, c3 = (p1 >> 32) ^ c1 ^ k0, p1, (p0 >> 32) ^ c3 ^ k1, p0
        k0, k1 = k0 + _KEY_STEPS[0], k1 + _KEY_STEPS[1]
    return [word & _WORD for word in (c0, c1, c2, c3)]


def box_muller(words: Sequence[Node], scale: Node) -> tuple[Node, Node]:
    """Return two independent normal numbers with standard deviation `scale` from four random words."""
    low = small_integer_to_float(words[1], 2.0**-64) + 2.0**-65
    uniform = small_integer_to_float(words[0], 2.0**-32) + low
    radius = apply("sqrt", -2.0 * log_of_normal(uniform)) * scale
    fraction = small_integer_to_float((words[2] << 20) | (words[3] >> 12), 2.0**-52)
    sine, cosine = sine_and_cosine_of_small((fraction - 0.5) * (math.pi / 2))
    return radius * turned_sine(words[3] + 1, sine, cosine), radius * turned_sine(words[3], sine, cosine)


def draw(array: str) -> Node:
    """Return the loop that fills an even number of rows of an array with a stream's numbers."""
    pair = symbol("pair", "int", varying=False)
    sample = lane() + parameter("first", "int")
    counter = [sample, sample >> 32, pair, parameter("stage", "int")]
    words = philox(counter, [parameter("key_low", "int"), parameter("key_high", "int")])
    even, odd = box_muller(words, parameter("scale"))
    stores = store(array, pair * 2, even), store(array, pair * 2 + 1, odd)
    return over("store", parameter("pairs", "int"), pair, *stores)


@lru_cache(maxsize=16)
def _generator(rows: int, few: bool) -> Kernel:
    return Kernel([draw("u")], {"u": rows}, 2 if few else None)
