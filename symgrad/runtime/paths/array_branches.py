"""Branches of a process that has arrays."""

import math
from collections.abc import Sequence
from itertools import pairwise
from typing import Any

import numpy as np

from symgrad.runtime.base import Array, Size
from symgrad.runtime.paths.branches import Branching, Pairs


class TwinnedStreams:
    """Gives the second half of the samples the same noise as the first."""

    def __init__(self, source: Any) -> None:
        self.source = source

    @property
    def main(self) -> "TwinnedStreams":
        return TwinnedStreams(self.source.main)

    def named(self, label: str) -> "TwinnedStreams":
        return TwinnedStreams(self.source.named(label))

    def __getattr__(self, method: str) -> Any:
        def twice(*arguments: Any) -> Array:
            size: Size = arguments[-1]
            half = (*size[:-1], size[-1] // 2) if isinstance(size, tuple) else size // 2
            draws = getattr(self.source, method)(*arguments[:-1], half)
            return np.concatenate([draws, draws], axis=-1)

        return twice


class ArrayPairs(Pairs):
    """A state takes a row for each component, and the kernel sees both sides as one run of samples.

    A group with no targets keeps the jump of each branch apart, for a sweep to weigh.
    """

    def __init__(self, rules: Branching, *fields: Any) -> None:
        self.plain = rules
        firsts = np.cumsum([0, *map(math.prod, rules.shapes)]).tolist()
        self.rows = [slice(*ends) for ends in pairwise(firsts)]
        compared = [row for k in rules.compared for row in range(firsts[k], firsts[k + 1])]
        stopped = rules.stopped and self.stopped
        packed = Branching(self.proceed, stopped, self.quantities, compared, *rules[4:])
        super().__init__(packed, *fields)
        self.places: dict[float, slice] = {}
        if not self.targets:
            self.rules, self.size, self.used = packed._replace(sampled=0), 0, 0

    def add(self, owners: Array, step: float, weight: Array, *sides: Sequence[Array]) -> None:
        if not self.targets:
            self.places[step] = slice(self.used, self.used + owners.size)
            owners, self.used = self.used + np.arange(owners.size), self.used + owners.size
            self.size = self.size if self.used <= self.size else 2 * self.used
        super().add(owners, step, weight, *sides)

    def jumps(self, step: float, quantity: int) -> Array:
        place = self.places[step]
        known = np.zeros(0) if self.sums is None else self.sums[quantity, place]
        return np.pad(known, (0, place.stop - place.start - known.size))

    def state_of(self, sides: Sequence[Sequence[Array]], live: Array) -> Array:
        def chosen(value: Array) -> Array:
            return value.take(live, axis=-1) if np.shape(value)[-1:] > (1,) else value

        return np.stack([self.packed(list(map(chosen, side)), live.size) for side in sides], axis=1)

    def packed(self, values: Sequence[Array], size: int) -> Array:
        table = np.empty((self.rows[-1].stop, size))
        for value, rows, shape in zip(values, self.rows, self.plain.shapes, strict=True):
            table[rows].reshape(*shape, size)[...] = value
        return table

    def unpacked(self, step: Array, state: Sequence[Array]) -> list[Array]:
        table, size = np.array(state), state[0].size
        pairs = zip(self.rows, self.plain.shapes, strict=True)
        values = (table[rows].reshape(*shape, size) for rows, shape in pairs)
        return [np.ravel(step) if np.ndim(step) else step, *values]

    def proceed(self, streams: Any, size: int, step: Array, *state: Array) -> Array:
        values = self.plain.proceed(TwinnedStreams(streams), 2 * size, *self.unpacked(step, state))
        return self.packed(values, 2 * size).reshape(len(state), 2, size)

    def stopped(self, step: Array, *state: Array) -> Array:
        assert self.plain.stopped is not None
        return by_side(self.plain.stopped(*self.unpacked(step, state)))

    def quantities(self, step: Array, *state: Array) -> list[Array]:
        return list(map(by_side, self.plain.quantities(*self.unpacked(step, state))))


def by_side(value: Array) -> Array:
    return value.reshape(2, -1) if np.ndim(value) else value
