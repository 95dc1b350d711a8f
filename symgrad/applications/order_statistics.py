"""Order statistics near one level of a stream, in memory that grows as the root of its length."""

import math
from collections.abc import Iterable

import numpy as np

from symgrad.errors import NotApplicableError
from symgrad.runtime.base import Array

_ROOM = 1 << 19
_SAFE_DEVIATIONS = 8


class Neighbourhood:
    """The sorted values around the level, and how many lie below them."""

    def __init__(self, chunks: Iterable[Array], level: float) -> None:
        self.level, self.size, self.below = level, 0, 0
        self.kept: Array = np.empty(0)
        low, high, waiting, count = -np.inf, np.inf, [], 0
        for chunk in chunks:
            if np.isnan(chunk).any():
                raise NotApplicableError(
                    "the quantity is NaN in some samples, so it has no quantile."
                )
            self.size += chunk.size
            self.below += int(np.count_nonzero(chunk < low))
            waiting.append(chunk[(chunk >= low) & (chunk <= high)])
            count += waiting[-1].size
            if count > _ROOM:
                self.kept, waiting, count = np.sort(np.concatenate([self.kept, *waiting])), [], 0
                self.refuse_atom()
                low, high = self.at(-_SAFE_DEVIATIONS), self.at(_SAFE_DEVIATIONS)
                self.below += int(np.count_nonzero(self.kept < low))
                self.kept = self.kept[(self.kept >= low) & (self.kept <= high)]
        self.kept = np.sort(np.concatenate([self.kept, *waiting]))
        self.refuse_atom()

    def index(self, deviations: float) -> int:
        spread = math.sqrt(self.size * self.level * (1 - self.level)) + 1
        rank = math.ceil(self.size * self.level + deviations * spread - 1e-9)
        return min(max(rank - 1 - self.below, 0), self.kept.size - 1)

    def at(self, deviations: float = 0) -> float:
        """The value whose rank is this many standard deviations from that of the quantile."""
        return float(self.kept[self.index(deviations)])

    def just_above(self, deviations: float = 0) -> float:
        """Halfway to the next value, so that no sample ties with it."""
        index = self.index(deviations)
        return float(
            self.kept[index : index + 2].mean()
            if index + 1 < self.kept.size
            else np.nextafter(self.kept[index], np.inf)
        )

    def refuse_atom(self) -> None:
        near = self.kept[self.index(-3) : self.index(3) + 1]
        repeated = near[2:][near[2:] == near[:-2]]
        if repeated.size:
            raise NotApplicableError(
                f"the quantity has an atom at {repeated[0]:.6g}, at or next to this level, so it "
                "has no density there and the quantile's slope is not that of its distribution. "
                "Choose a level clear of the atom."
            )
