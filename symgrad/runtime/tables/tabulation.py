"""Piecewise polynomial tables of the pathwise derivative, for many draws at fixed parameters."""

from functools import partial

import numpy as np
from scipy import special

from symgrad.runtime.base import Array, Formula, repair
from symgrad.runtime.quadrature.density import Density
from symgrad.runtime.tables.cache import TableCache
from symgrad.runtime.tables.even_pieces import EvenPieces
from symgrad.runtime.tables.polynomials import TABLE_NODES, TO_POWERS, on_pieces

TABLE_CELLS = 32
TABLE_TOLERANCE = 1e-11
TABLE_TAIL = 1e-9
TABLE_WORTHWHILE = 1024  # Points in one call.
EVEN_WORTHWHILE = 16384
TABLE_CHECKS = np.array([0.0, 0.5, 1.0])  # The error of such an interpolant peaks here.


class Coordinate:
    """Stretches the support over the real line, so that the derivative is smooth to its ends."""

    def __init__(self, low: float, high: float, centre: float, width: float) -> None:
        self.low, self.high, self.centre, self.width = low, high, centre, width
        self.bounded = (bool(np.isfinite(low)), bool(np.isfinite(high)))

    def forward(self, x: Array, log: Formula = np.log) -> tuple[Array, Array]:
        """The coordinate t of x, and dx/dt up to a constant factor."""
        above = x - self.low if self.low else x
        if all(self.bounded):
            below = self.high - x
            return log(above / below), above * below
        if any(self.bounded):
            gap = above if self.bounded[0] else self.high - x
            return log(gap), gap
        z = (x - self.centre) / self.width
        return np.arcsinh(z), np.sqrt(1 + z * z)

    def backward(self, t: Array) -> Array:
        if all(self.bounded):
            return self.low + (self.high - self.low) * special.expit(t)
        if any(self.bounded):
            return self.low + np.exp(t) if self.bounded[0] else self.high - np.exp(t)
        return self.centre + self.width * np.sinh(t)


class Table:
    """Equal cells, each cut into as many pieces as its error needs. NaN marks what it lacks."""

    def __init__(
        self,
        exact: Formula,
        coordinate: Coordinate,
        ends: Array,
        even_type: type[EvenPieces] = EvenPieces,
    ) -> None:
        self.exact, self.coordinate, self.even_type = exact, coordinate, even_type
        self.even: dict[int, EvenPieces] = {}
        start, stop = np.sort(np.clip(coordinate.forward(ends)[0], -690, 690))
        self.start, self.step = start, max(stop - start, 1e-300) / TABLE_CELLS
        counts = np.full(TABLE_CELLS, 2)
        fitted: list[Array] = [None] * TABLE_CELLS
        previous = np.full(TABLE_CELLS, np.inf)
        pending = np.arange(TABLE_CELLS)
        while pending.size:
            coefficients, excess = self.fit(pending, counts[pending])
            firsts = np.cumsum(counts[pending]) - counts[pending]
            for cell, part in zip(pending, np.split(coefficients, firsts[1:], -1), strict=True):
                fitted[cell] = part
            worst = np.maximum.reduceat(excess, firsts)
            # A kink or rounding noise does not shrink as the sixth power: leave those pieces out.
            improving = (worst < previous[pending] / 4) | (counts[pending] < 32)
            again = (worst > 1) & improving & (counts[pending] < 256)
            previous[pending] = worst
            pending = pending[again]
            growth = np.clip(np.ceil(1.1 * worst[again] ** (1 / 6)), 2, 8).astype(int)
            counts[pending] *= growth
        # One empty piece at each end catches everything out of range.
        empty = np.full((*fitted[0].shape[:-1], 1), np.nan)
        self.coefficients = np.concatenate([empty, *fitted, empty], axis=-1)
        self.counts = np.array([1, *counts, 1], dtype=float)
        self.offsets = np.cumsum(self.counts) - self.counts * np.arange(1, TABLE_CELLS + 3)

    def fit(self, cells: Array, counts: Array) -> tuple[Array, Array]:
        """Coefficients by row, power and piece, and each piece's error over the tolerance."""
        pieces = np.concatenate([c + np.arange(n) / n for c, n in zip(cells, counts, strict=True)])
        widths = np.repeat(1 / counts, counts)
        local = np.concatenate([TABLE_NODES, TABLE_CHECKS])
        x = self.coordinate.backward(self.start + self.step * (pieces + widths * local[:, None]))
        value = self.exact(x) / self.coordinate.forward(x)[1]
        coefficients = TO_POWERS @ value[:, :6]
        error = np.abs(np.vander(TABLE_CHECKS, 6) @ coefficients - value[:, 6:]).max(axis=1)
        size = np.abs(value).max(axis=1)
        typical = np.median(np.nan_to_num(size), axis=-1, keepdims=True)
        excess = error / (TABLE_TOLERANCE * np.maximum(size, 1e-3 * typical) + 1e-300)
        coefficients = np.where(excess[:, None] < 30, coefficients, np.nan)
        # Further rows leave out the pieces that are accurate only beside the typical size.
        close = error <= 30 * TABLE_TOLERANCE * size
        coefficients = np.vstack([coefficients, np.where(close[:, None], coefficients, np.nan)])
        return coefficients, np.nan_to_num(excess, posinf=0).max(axis=0)

    def evaluate(self, row: int, x: Array) -> Array:
        position, stretch = self.coordinate.forward(x, self.even_type.log)
        if x.size >= EVEN_WORTHWHILE and row < len(self.coefficients) // 2:
            if row not in self.even:
                stop = self.start + TABLE_CELLS * self.step
                self.even[row] = self.even_type(partial(self.at, row), self.start, stop)
            if self.even[row].is_complete:
                return self.even[row].times(position, stretch)
        value = self.at(row, position)
        value *= stretch
        return value

    def at(self, row: int, position: Array) -> Array:
        """At values of the coordinate, which are overwritten."""
        position *= 1 / self.step
        position += 1 - self.start / self.step
        np.clip(position, 0.5, TABLE_CELLS + 1.5, out=position)
        index = position.astype(np.intp)
        scratch = self.counts.take(index, mode="clip")
        position *= scratch
        position += self.offsets.take(index, mode="clip", out=scratch)
        np.copyto(index, position, casting="unsafe")
        position -= index
        return on_pieces(self.coefficients[row], index, position)


class TabulatedPathwise:
    """Reads a table where it has one, and calls `direct` elsewhere.

    `mend(row, value, x, *values)` restores the digits beside a zero of the derivative.
    """

    even_type = EvenPieces

    def __init__(
        self, density: Density, quantile: Formula, direct: Formula, mend: Formula | None = None
    ) -> None:
        self.density, self.quantile, self.direct, self.mend = density, quantile, direct, mend
        self.tables = TableCache(self.build_table)

    def __call__(self, row: int, x: Array, *values: Array, strict: bool = False) -> Array:
        """With `strict`, values too small to matter to an estimate keep their digits too."""

        def read(table: Table, points: Array) -> Array:
            return table.evaluate(row + strict * len(table.coefficients) // 2, points)

        direct = partial(self.direct, row)
        value = self.tables.read(read, x, values) if np.size(x) >= TABLE_WORTHWHILE else None
        if value is None:
            value = direct(x, *values)
        else:
            value = repair(value, np.isnan(value), direct, x, *values)
        return self.mend(row, value, x, *values) if strict and self.mend else value

    def build_table(self, *floats: float) -> Table:
        values = list(np.array(floats))
        levels = np.array([TABLE_TAIL, 0.25, 0.5, 0.75, 1 - TABLE_TAIL])
        first, lower, median, upper, last = self.quantile(levels, *values)
        low, high = self.density.support(*values)
        # Closer to an end than this, x itself has too few digits.
        margins = [abs(end) * 1e-7 if np.isfinite(end) else 0 for end in (low, high)]
        ends = np.clip([first, last], low + margins[0], high - margins[1])
        coordinate = Coordinate(low, high, median, upper - lower)
        return Table(
            lambda x: self.density.sweep(x, values).pathwise, coordinate, ends, self.even_type
        )
