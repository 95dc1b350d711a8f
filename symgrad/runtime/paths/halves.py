"""Guard a steady state's run: its window is the long run only if its two halves agree."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from symgrad.runtime.base import Array, Formula
from symgrad.runtime.random.streams import Streams
from symgrad.runtime.simulation.moments import MAIN_STREAM, Moments, moments_of

HALVES_STREAM = 1


class Halves:
    """Watches the paths of a job. `moments` are of the second half less the first.

    A column is compared by its means, and a state by its last values.
    """

    def __init__(self, job: dict[str, Any], finish: Formula) -> None:
        end, begin = job["lengths"]
        self.marks, self.finish = (begin, (begin + end) // 2, end), finish
        self.states = job["watched_states"]
        self.seen: list[tuple[Array, Array]] = []
        self.moments: Sequence[Moments] = ()

    def see(self, step: float, carried: Sequence[Array], size: int) -> None:
        if step in self.marks:
            self.seen.append((self.finish(step, *carried), [carried[k] for k in self.states]))
        if step == self.marks[-1]:
            columns, states = zip(*self.seen, strict=True)
            changes = [2 * (c - 2 * b + a) for a, b, c in zip(*columns, strict=True)]
            changes += [np.subtract(c, b, dtype=float) for _, b, c in zip(*states, strict=True)]
            self.moments = [moments_of(change, size) for change in changes]


def halves_by_rerun(bound: Formula, job: dict[str, Any], number: int, size: int) -> list[Moments]:
    """For a compiled loop, which cannot be watched: some more chains, of which half stop midway."""
    (end, begin), count = job["lengths"], max(size // 16, min(size, 64))
    streams = Streams(job["seed"], MAIN_STREAM, number, HALVES_STREAM)
    whole, first = (
        bound(job | {"lengths": (last, begin)})[0](streams, count)
        for last in (end, (begin + end) // 2)
    )
    return [moments_of(2 * (a - b), count) for a, b in zip(whole, first, strict=True)]
