"""Uniform levels that depend only on the seed, on what they are for and on the path.

So runs at nearby parameter values share their noise, even where their paths stop at other steps.
"""

import hashlib
from collections.abc import Callable
from itertools import count

import numpy as np

from symgrad.checking.as_written.arithmetic import Number

Levels = Callable[[], Number]  # Each call gives a fresh level for every path.


def levels_for(paths: Number, *purpose: object) -> Levels:
    calls = count()

    def levels() -> Number:
        digest = hashlib.blake2b(repr((purpose, next(calls))).encode(), digest_size=8).digest()
        # Steele, Lea and Flood's SplitMix64, at the position of each path.
        z = paths.astype(np.uint64) * np.uint64(0x9E3779B97F4A7C15)
        z += np.uint64(int.from_bytes(digest, "little"))
        z = (z ^ (z >> np.uint64(30))) * np.uint64(0xBF58476D1CE4E5B9)
        z = (z ^ (z >> np.uint64(27))) * np.uint64(0x94D049BB133111EB)
        z ^= z >> np.uint64(31)
        return ((z >> np.uint64(12)).astype(float) + 0.5) * 2.0**-52

    return levels
