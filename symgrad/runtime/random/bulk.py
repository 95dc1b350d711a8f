"""Rejection samplers that work on whole arrays, which spares NumPy's a branch for each draw.

A candidate that is rejected is replaced by a draw from NumPy's own sampler, so the law is exact.
"""

import math

import numpy as np
from scipy import special

from symgrad.runtime.base import Array, Size
from symgrad.runtime.random.layers import LAYER_COUNT, NORMAL_LAYERS, NORMAL_TAIL

BULK_SIZE = 8192  # Fewer draws do not repay the calls.
POOL_SIZE = 1 << 15


class BulkGenerator(np.random.Generator):
    pool = np.empty(0)
    drawn_singly = 0

    def standard_normal(self, size: Size) -> Array:  # type: ignore[override]
        if isinstance(size, tuple):
            return self.from_pool(math.prod(size)).reshape(size)
        # Short calls earn a pool only by coming often, as in the steps of a process.
        if size < BULK_SIZE and self.drawn_singly < BULK_SIZE:
            self.drawn_singly += size
            return super().standard_normal(size)
        return self.from_pool(size)

    def from_pool(self, count: int) -> Array:
        """The draws of several small blocks are made at once."""
        if count > POOL_SIZE // 2:
            return self.many_normals(count)
        if self.pool.size < count:
            self.pool = self.many_normals(POOL_SIZE // count * count)
        draws, self.pool = self.pool[:count], self.pool[count:]
        return draws

    def many_normals(self, size: int) -> Array:
        bits = self.bit_generator.random_raw(size).view(np.int64)
        layer = bits & (LAYER_COUNT - 1)
        bits >>= 11
        x = (NORMAL_LAYERS[0] * 2.0**-52).take(layer, mode="wrap")
        x *= bits
        inner = NORMAL_LAYERS[0, 1:].take(layer, mode="wrap")
        doubtful = np.flatnonzero(np.abs(x, out=bits.view(float)) >= inner)
        layer, y, level = layer[doubtful], x[doubtful], 1 - self.random(doubtful.size)
        low, high = NORMAL_LAYERS[1, layer], NORMAL_LAYERS[1, layer + 1]
        rejected = (low + level * (high - low) >= np.exp(-y * y / 2)) & (layer > 0)
        y[rejected] = super().standard_normal(np.count_nonzero(rejected))
        tail = layer == 0
        y[tail] = np.copysign(special.ndtri(level[tail] * special.ndtr(-NORMAL_TAIL)), y[tail])
        x[doubtful] = y
        return x

    def standard_gamma(self, shape: Array, size: Size) -> Array:  # type: ignore[override]
        """Marsaglia and Tsang, "A Simple Method for Generating Gamma Variables", 2000."""
        if isinstance(size, tuple) or size < BULK_SIZE or np.ndim(shape) or not 1 < shape < 1e6:
            return super().standard_gamma(shape, size)
        centre, z, level = shape - 1 / 3, self.standard_normal(size), self.random(size)
        root = z * (9 * centre) ** -0.5
        root += 1
        x = root * root
        x *= root
        z *= z
        np.multiply(z, z, out=root)
        root *= 0.0331
        root += level
        doubtful = np.flatnonzero(root >= 1)
        cube = x[doubtful]
        with np.errstate(all="ignore"):
            bound = z[doubtful] / 2 + centre * (1 - cube + np.log(cube))
            rejected = doubtful[~(np.log(level[doubtful]) < bound)]
        x *= centre
        x[rejected] = super().standard_gamma(shape, rejected.size)
        return x

    def beta(self, a: Array, b: Array, size: Size) -> Array:  # type: ignore[override]
        plain = isinstance(size, tuple) or size < BULK_SIZE
        if plain or np.ndim(a) or np.ndim(b) or not min(a, b) > 1:
            return super().beta(a, b, size)
        first, total = self.standard_gamma(a, size), self.standard_gamma(b, size)
        total += first
        first /= total
        return first
