"""The numerical route where each point has parameters of its own, so that no table would pay.

Whatever the rule for batches cannot vouch for is left to the adaptive quadrature of `Density`.
"""

from collections.abc import Mapping
from functools import partial

import numpy as np

from symgrad.runtime.base import Array, Formula, Values, are_scalars, flatten, pick, repair
from symgrad.runtime.quadrature.batch import EVERY_SCORE, Batch, Modes
from symgrad.runtime.quadrature.density import Density

SMALLEST_BATCH, LARGEST_BATCH = 16, 10_000


class Batches:
    """`lean` has two functions for each of the density's kernels: one gives the parts that hold
    parameters alone, and the other takes a row, a place and those.
    """

    def __init__(
        self, density: Density, lean: Mapping[Formula, tuple[Formula, Formula]], modes: Modes
    ) -> None:
        self.density, self.batch = density, partial(Batch, density, lean, modes)
        self.modes = modes

    def cdf(self, x: Array, *values: Array) -> Array:
        return self.solved(lambda batch, x: batch.probability(-1, x), self.density.cdf, x, values)

    def sf(self, x: Array, *values: Array) -> Array:
        return self.solved(lambda batch, x: batch.probability(1, x), self.density.sf, x, values)

    def cdf_derivative(self, row: int, x: Array, *values: Array) -> Array:
        def quick(batch: Batch, x: Array) -> Array:
            found = batch.sides(x, row)
            return -found.pathwise[0] * np.exp(found.log_density)

        return self.solved(quick, partial(self.density.cdf_derivative, row), x, values)

    def pathwise(self, row: int, x: Array, *values: Array) -> Array:
        adaptive = partial(self.density.pathwise, row)
        return self.solved(lambda batch, x: batch.sides(x, row).pathwise[0], adaptive, x, values)

    @np.errstate(all="ignore")
    def every_pathwise(self, x: Array, *values: Array) -> Array:
        """A row for each parameter, from one pass. NaN marks what the rule cannot vouch for."""
        shape, flat, columns = flatten(x, values)
        found = self.in_blocks(lambda batch, x: batch.sides(x, EVERY_SCORE).pathwise, flat, columns)
        return found.reshape(len(found), *shape)

    def in_blocks(self, quick: Formula, x: Array, values: Values) -> Array:
        blocks = [slice(k, k + LARGEST_BATCH) for k in range(0, x.size, LARGEST_BATCH)]
        parts = [quick(self.batch(x[b].size, pick(values, b)), x[b]) for b in blocks]
        return np.concatenate(parts, axis=-1)

    def normalizer(self, row: int, *values: Array) -> Array:
        def quick(batch: Batch, _: Array) -> Array:
            found = batch.sides(batch.start(), row - 1)
            return found.mean_score[0] if row else found.log_total

        def adaptive(_: Array, *values: Array) -> Array:
            return self.density.normalizer(row, *values)

        if not self.modes.one_peak:
            return self.density.normalizer(row, *values)
        return self.solved(quick, adaptive, 0.0, values)

    def quantile(self, search: Formula, u: Array, *values: Array) -> Array:
        return self.solved(Batch.quantile, search, u, values)

    def draw(self, search: Formula, u: Array, *values: Array) -> Array:
        """The quantile, to about 1e-9 in probability."""
        return self.solved(Batch.rough_quantile, search, u, values, always=True)

    @np.errstate(all="ignore")
    def solved(
        self, quick: Formula, adaptive: Formula, x: Array, values: Values, always: bool = False
    ) -> Array:
        """`quick` gives NaN where it cannot vouch for its result."""
        shape, flat, columns = flatten(x, [np.asarray(value, dtype=float) for value in values])
        if not flat.size or (not always and (are_scalars(values) or flat.size < SMALLEST_BATCH)):
            return adaptive(x, *values)
        found = self.in_blocks(quick, flat, columns)
        return repair(found, ~np.isfinite(found), adaptive, flat, *columns).reshape(shape)
