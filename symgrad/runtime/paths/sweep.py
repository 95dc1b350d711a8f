"""Reverse mode along a process: one walk back over the steps gives a whole array of derivatives."""

from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np

from symgrad.runtime.arrays.layout import Shape, add_scattered
from symgrad.runtime.base import Array, Formula


class ReverseSweep(NamedTuple):
    """The carried values from `first_kept` on are what a step keeps for the way back.

    `last` gives the adjoints of the final state. `back` takes a step's number, the adjoints after
    it, the jumps of its branches and what it kept, and gives the adjoints before it and increments.
    `first` does so for the start. An increment is (gradient, value), or (gradient, value, index,
    the index's shape) if it is for some rows only.
    """

    last: Formula
    back: Formula
    first: Formula
    first_kept: int
    adjoint_shapes: Sequence[Shape]
    gradients: Sequence[tuple[int, Shape]]  # The column that each adds to, and its shape.
    jumps: Sequence[Sequence[tuple[int, int]]]  # Of the start and a step: group and quantity.

    def tape(self, size: int) -> "Tape":
        return Tape(self, size)


class Tape:
    """The steps of one block of paths."""

    def __init__(self, rules: ReverseSweep, size: int) -> None:
        self.rules, self.size = rules, size
        self.steps: list[tuple[float, Array, Sequence[Array]]] = []

    def record(self, step: float, owners: Array, carried: Sequence[Array]) -> None:
        self.steps.append((step, owners, carried[self.rules.first_kept :]))

    def add_gradients(self, columns: list[Array], final: Sequence[Array], groups: Any) -> None:
        rules, size = self.rules, self.size
        totals = [np.zeros((*shape, size)) for _, shape in rules.gradients]
        adjoints = rules.last(*final)
        stopped = self.steps[-1][1].size < size
        if stopped:
            pairs = zip(adjoints, rules.adjoint_shapes, strict=True)
            adjoints = [value + np.zeros((*shape, size)) for value, shape in pairs]
        while self.steps:
            step, owners, kept = self.steps.pop()
            jumps = [groups[k].jumps(step, quantity) for k, quantity in rules.jumps[bool(step)]]
            some = owners if owners.size < size else None
            after = adjoints if some is None else [value[..., some] for value in adjoints]
            before, increments = (rules.back if step else rules.first)(step, *after, *jumps, *kept)
            if some is None:
                adjoints = before
            else:
                for value, new in zip(adjoints, before, strict=True):
                    value[..., some] = new
            for increment in increments:
                add_increment(totals, some, *increment)
        for (column, _), total in zip(rules.gradients, totals, strict=True):
            if np.ndim(columns[column]) or columns[column]:
                total += columns[column]
            columns[column] = total


def add_increment(
    totals: Sequence[Array],
    paths: Array,
    gradient: int,
    value: Array,
    index: Array = None,
    chosen: Sequence[int] = (),
) -> None:
    total = totals[gradient]
    if index is not None:
        add_scattered(total, index, value, tuple(chosen), paths)
    elif paths is None:
        total += value
    else:
        total[..., paths] += value
