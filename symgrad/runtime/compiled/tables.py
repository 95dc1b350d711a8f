"""Read the tables of a pathwise derivative in a compiled loop."""

from functools import cached_property

import numpy as np

from symgrad.runtime.base import Array
from symgrad.runtime.compiled.jit import jitted
from symgrad.runtime.tables.tabulation import TABLE_CELLS, Table, TabulatedPathwise


def read_pieces(
    points: Array, stretch: Array, start: float, step: float, cells: Array, pieces: Array
) -> None:
    """As `Table.evaluate`, in place. `cells` has each cell's count of pieces and its offset.

    Two short loops let the processor overlap more points than one long one would.
    """
    scale, shift = 1 / step, 1 - start / step
    index = np.empty(points.size, np.uint32)  # Unsigned, so that indexing needs no test.
    for i in range(points.size):
        position = points[i] * scale + shift
        position = min(position, TABLE_CELLS + 1.5) if position > 0.5 else 0.5  # NaN is outside.
        cell = np.uint32(np.int32(position))
        position = position * cells[cell, 0] + cells[cell, 1]
        whole = np.floor(position)
        points[i], index[i] = position - whole, np.int32(whole)
    for i in range(points.size):
        position, piece = points[i], index[i]
        value = pieces[piece, 0]
        for power in range(1, 6):
            value = value * position + pieces[piece, power]
        points[i] = value * stretch[i]


class CompiledTable(Table):
    @cached_property
    def by_piece(self) -> tuple[Array, Array]:
        pieces = np.ascontiguousarray(self.coefficients.swapaxes(1, 2))
        return np.column_stack([self.counts, self.offsets]), pieces

    def evaluate(self, row: int, x: Array) -> Array:
        points, stretch = self.coordinate.forward(np.ravel(x))
        cells, pieces = self.by_piece
        jitted(read_pieces, True)(points, stretch, self.start, self.step, cells, pieces[row])
        return points.reshape(np.shape(x))


class CompiledTabulatedPathwise(TabulatedPathwise):
    table_type = CompiledTable
