"""Pathwise derivatives for few draws at ever new parameter values, as an optimiser asks for them.

A table for each set of values would cost more than the draws. A patch is one table for a whole cell
of values, interpolated in the parameters too. Cells are fixed, so no result depends on past calls.
"""

import math
from collections.abc import Sequence
from functools import lru_cache, reduce
from itertools import product
from typing import Any

import numpy as np

from symgrad.runtime.base import Array, Formula, are_scalars, repair
from symgrad.runtime.doubts import Collecting
from symgrad.runtime.tables.polynomials import TABLE_NODES, TO_POWERS, on_pieces
from symgrad.runtime.tables.tabulation import Coordinate

PATCH_POINTS = 4096  # Beyond this many in a call, a table of its own pays.
PATCH_PIECES = 96
PATCH_TOLERANCE = 1e-7
CELLS_PER_OCTAVE = 3
DEGREES = np.arange(5, -1, -1)


class Patch:
    """Polynomials in x and in each varying parameter. NaN marks a piece that failed its check."""

    def __init__(
        self, exact: Formula, at: Formula, count: int, coordinate: Coordinate, ends: Array
    ) -> None:
        self.coordinate = coordinate
        self.start, stop = np.sort(coordinate.forward(ends)[0])
        self.step = (stop - self.start) / PATCH_PIECES
        x = coordinate.backward(
            self.start + self.step * (np.arange(PATCH_PIECES) + TABLE_NODES[:, None])
        )
        values = np.array([exact(x, *at(place)) for place in product(TABLE_NODES, repeat=count)])
        pieces = np.pad(
            TO_POWERS @ (values / coordinate.forward(x)[1]),
            [(0, 0), (0, 0), (1, 1)],
            constant_values=np.nan,
        )
        self.coefficients = reduce(np.kron, [TO_POWERS] * count) @ pieces.reshape(len(pieces), -1)
        # Such an interpolant errs most at the ends of its pieces and the corners of its cell.
        x = coordinate.backward(self.start + self.step * (np.arange(PATCH_PIECES) + 1e-6))
        for corner in product((0.0, 1.0), repeat=count):
            truth = exact(x, *at(corner))
            sound = np.abs(self.evaluate(x, corner) - truth) <= PATCH_TOLERANCE * np.abs(truth)
            self.coefficients.reshape(-1, 6, PATCH_PIECES + 2)[..., 1:-1][..., ~sound] = np.nan

    def evaluate(self, x: Array, place: Sequence[float]) -> Array:
        weights = reduce(np.multiply.outer, [position**DEGREES for position in place]).ravel()
        rows = np.einsum("i,ij->j", weights, self.coefficients).reshape(6, -1)
        position, stretch = self.coordinate.forward(x)
        position = position * (1 / self.step) + (1 - self.start / self.step)
        index = position.astype(np.intp)
        position -= index
        return on_pieces(rows, index, position) * stretch


class Patches:
    """Stands in for `exact`. `varying` has the places of the parameters that are not constant."""

    def __init__(
        self, exact: Formula, quantile: Formula, support: Formula, varying: Sequence[int]
    ) -> None:
        self.exact, self.quantile, self.support, self.varying = exact, quantile, support, varying
        self.patch = lru_cache(maxsize=256)(self.build_patch)

    def __call__(self, x: Array, *values: Array) -> Array:
        if not 0 < np.ndim(x) <= 2 or x.size > PATCH_POINTS or not are_scalars(values):
            return self.exact(x, *values)
        cell: list[Any] = list(values)
        place = []
        for index in self.varying:
            whole, part = divmod(CELLS_PER_OCTAVE * math.log2(abs(values[index]) or 1), 1)
            cell[index] = np.sign(values[index]) * 2 ** (whole / CELLS_PER_OCTAVE)
            place.append(part)
        patch = self.patch(*cell)
        if patch is None:
            return self.exact(x, *values)
        value = patch.evaluate(x, place)
        return repair(value, np.isnan(value), self.exact, x, *values)

    def build_patch(self, *cell: Array) -> Patch | None:
        def at(place: Sequence[float]) -> list[Array]:
            values = list(cell)
            for index, position in zip(self.varying, place, strict=True):
                values[index] = cell[index] * 2 ** (position / CELLS_PER_OCTAVE)
            return values

        count = len(self.varying)
        middle = at([0.5] * count)
        low, high = self.support(*middle)
        if tuple(self.support(*cell)) != (low, high):
            return None
        first, lower, median, upper, last = self.quantile(
            np.array([1e-8, 0.25, 0.5, 0.75, 1 - 1e-8]), *middle
        )
        if not low < first < last < high:
            return None
        with Collecting():  # A cell may reach beyond the family's domain.
            return Patch(
                self.exact,
                at,
                count,
                Coordinate(low, high, median, upper - lower),
                np.array([first, last]),
            )
