"""One table of a pathwise derivative over a shape and x, for many points with shapes of their own.

It is made of patches, each built when a call first has many points in its cell of shapes.
"""

from collections.abc import Sequence
from functools import lru_cache

import numpy as np

from symgrad.runtime.base import Array, Formula, flatten, repair
from symgrad.runtime.quadrature.batch import Batch
from symgrad.runtime.quadrature.batches import Batches
from symgrad.runtime.tables.patches import CELLS_PER_OCTAVE, PATCH_PIECES, PATCH_POINTS, Patches
from symgrad.runtime.tables.polynomials import on_pieces
from symgrad.runtime.tables.tabulation import Coordinate

FEWEST_IN_CELL, FARTHEST_CELL = 16, 60


def unknown_at(x: Array, *values: Array) -> Array:
    return np.nan * x


class ShapeTable:
    """Stands in for `batches.pathwise`, and serves the row of the parameter number `index`.

    `standard(x, *values)` gives the point z of equal level where the other parameters have their
    `usual` values, and dx/dz.
    """

    def __init__(
        self, batches: Batches, index: int, standard: Formula, usual: Sequence[float]
    ) -> None:
        self.batches, self.index, self.standard, self.usual = batches, index, standard, usual
        self.patches = Patches(self.exact, self.quantile, batches.density.support, [index])
        self.joined = lru_cache(maxsize=4)(self.join)

    def exact(self, x: Array, *values: Array) -> Array:
        def quick(batch: Batch, x: Array) -> Array:
            return batch.sides(x, self.index).pathwise[0]

        return self.batches.solved(quick, unknown_at, x, values, always=True)

    def quantile(self, u: Array, *values: Array) -> Array:
        return self.batches.draw(unknown_at, u, *values)

    def join(self, *cells: int) -> tuple[Array, Array]:
        """The patches' coefficients side by side, and where and how wide each one's pieces are."""
        coefficients = np.full((6, 6, len(cells) + 1, PATCH_PIECES + 2), np.nan)
        frames = np.ones((4, len(cells) + 1))
        for number, cell in enumerate(cells, start=1):
            values = list(np.array(self.usual, dtype=float))
            whole, negative = divmod(cell, 2)
            size = 2 ** ((whole - FARTHEST_CELL) / CELLS_PER_OCTAVE)
            values[self.index] = np.float64(-size if negative else size)
            if patch := self.patches.patch(*values):
                coefficients[:, :, number] = patch.coefficients.reshape(6, 6, -1)
                own = patch.coordinate
                frames[:, number] = patch.start, patch.step, own.centre, own.width
        return coefficients.reshape(6, 6, -1), frames

    @np.errstate(all="ignore")
    def __call__(self, row: int, x: Array, *values: Array) -> Array:
        shape, flat, columns = flatten(x, values)
        if row != self.index or flat.size < PATCH_POINTS:
            return self.batches.pathwise(row, x, *values)
        own = np.broadcast_to(columns[row], flat.shape)
        place = CELLS_PER_OCTAVE * np.log2(np.abs(own)) + FARTHEST_CELL
        whole = np.fmin(np.fmax(place, 0), 2 * FARTHEST_CELL).astype(np.intp)
        place -= whole
        cell = 2 * whole + (own < 0)
        served = np.bincount(cell) >= FEWEST_IN_CELL
        served[:2] = served[4 * FARTHEST_CELL :] = False
        coefficients, frames = self.joined(*np.flatnonzero(served).tolist())
        number = (np.cumsum(served) * served).take(cell)
        start, step, centre, width = frames.take(number, axis=1)
        z, scale = self.standard(flat, *columns)
        low, high = self.batches.density.support(*np.array(self.usual, dtype=float))
        position, stretch = Coordinate(low, high, centre, width).forward(z)
        position = np.clip((position - start) / step + 1, 0, PATCH_PIECES + 1)
        piece = position.astype(np.intp)
        position -= piece
        piece += number * (PATCH_PIECES + 2)
        value = on_pieces(coefficients[0], piece, position)
        for rows in coefficients[1:]:
            value *= place
            value += on_pieces(rows, piece, position)
        value *= stretch * scale

        def direct(x: Array, *values: Array) -> Array:
            return self.batches.pathwise(row, x, *values)

        return repair(value, np.isnan(value), direct, flat, *columns).reshape(shape)
