"""Read the tables of a pathwise derivative in a compiled loop."""

from functools import cached_property

import numpy as np

from symgrad.runtime.base import Array
from symgrad.runtime.compiled.functions import compiled_log
from symgrad.runtime.compiled.jit import jitted
from symgrad.runtime.tables.even_pieces import EVEN_COUNT, EvenPieces
from symgrad.runtime.tables.tabulation import TabulatedPathwise


def read_cubics(points: Array, factor: Array, scale: float, shift: float, cubics: Array) -> None:
    """In place. `cubics` has the four coefficients of each piece in turn.

    Finding the pieces is a loop of its own, since it can be vectorised and reading them cannot.
    """
    firsts = np.empty(points.size, np.uint32)
    for i in range(points.size):
        position = points[i] * scale + shift
        position = min(position, EVEN_COUNT + 1.5) if position > 0.5 else 0.5  # NaN is outside.
        whole = np.floor(position)
        firsts[i], points[i] = np.int32(4 * whole), position - whole
    for i in range(points.size):
        first, local = np.uint64(firsts[i]), points[i]
        value = cubics[first]
        for power in range(1, 4):
            value = value * local + cubics[first + np.uint64(power)]
        points[i] = value * factor[i]


class CompiledPieces(EvenPieces):
    log = staticmethod(compiled_log)

    @cached_property
    def by_piece(self) -> Array:
        return self.cubics.T.ravel()

    def times(self, points: Array, factor: Array) -> Array:
        flat = points.ravel()
        jitted(read_cubics, True)(flat, factor.ravel(), self.scale, self.shift, self.by_piece)
        return flat.reshape(points.shape)


class CompiledTabulatedPathwise(TabulatedPathwise):
    even_type = CompiledPieces
