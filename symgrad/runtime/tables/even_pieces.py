"""A table resampled as short cubics of one width, which take half the passes to read."""

import numpy as np

from symgrad.runtime.base import Array, Formula
from symgrad.runtime.tables.polynomials import chebyshev_nodes, on_pieces

EVEN_COUNT = 4096
EVEN_TOLERANCE = 1e-11
EVEN_NODES = chebyshev_nodes(4)
EVEN_CHECKS = np.array([1e-6, 0.5, 1 - 1e-6])  # The error of such an interpolant peaks here.


class EvenPieces:
    """Stands for `function` from `start` to `stop`. It gives NaN outside, and where it errs."""

    log: Formula = np.log  # For the coordinate of the points.

    def __init__(self, function: Formula, start: float, stop: float) -> None:
        width = (stop - start) / EVEN_COUNT
        self.scale, self.shift = 1 / width, 1 - start / width
        local = np.concatenate([EVEN_NODES, EVEN_CHECKS])
        values = function(start + width * (np.arange(EVEN_COUNT) + local[:, None]))
        cubics = np.linalg.inv(np.vander(EVEN_NODES)) @ values[:4]
        error = np.abs(np.vander(EVEN_CHECKS, 4) @ cubics - values[4:]).max(axis=0)
        size = np.abs(values).max(axis=0)
        typical = np.median(np.nan_to_num(size))
        sound = error <= EVEN_TOLERANCE * np.maximum(size, 1e-3 * typical)
        self.is_complete = bool(np.all(sound | np.isnan(size)))
        # One empty piece at each end catches everything out of range.
        self.cubics = np.pad(
            np.where(sound, cubics, np.nan), [(0, 0), (1, 1)], constant_values=np.nan
        )

    def times(self, points: Array, factor: Array) -> Array:
        """Its values at the points, which are overwritten, times the factor."""
        points *= self.scale
        points += self.shift
        piece = points.astype(np.intp)
        points -= piece
        value = on_pieces(self.cubics, piece, points)
        value *= factor
        return value
