"""Randomised quasi-Monte Carlo: each independent scrambling of Sobol's points is one sample."""

from collections.abc import Iterator, Sequence
from functools import lru_cache
from typing import Any

import numpy as np
from scipy import special

from symgrad.numerics.base import Array, Formula
from symgrad.numerics.experiment import Experiment, Job
from symgrad.numerics.moments import CHUNK, MAIN_STREAM, PILOT_STREAM
from symgrad.numerics.streams import Streams
from symgrad.numerics.summary import Summary, summary_of

SCRAMBLINGS = 16
SOBOL_DIMENSIONS = 1024  # Draws beyond these are pseudo-random.
SOBOL_BITS = 52
LONGEST_SEQUENCE = 24  # As a power of 2. More samples make more scramblings.


@lru_cache(maxsize=8)
def sobol_directions(dimensions: int, power: int) -> Array:
    """The first 2^power points are the exclusive ors of subsets of these, by dimension."""
    from scipy.stats import qmc  # Slow to import, and seldom needed.

    engine, found = qmc.Sobol(dimensions, scramble=False), np.empty((dimensions, power))
    for k in range(power):
        found[:, k] = engine.fast_forward(2 ** (k + 1) - 1 - engine.num_generated).random(1)[0]
    return (found * 2.0**SOBOL_BITS).astype(np.int64)


def scrambled_blocks(
    directions: Array, count: int, block: int, rng: np.random.Generator
) -> Iterator[Array]:
    """`count` scramblings side by side, `block` points of each at a time.

    The scrambling is SciPy's, a random triangular matrix and a shift (Matousek, "On the
    L2-Discrepancy for Anchored Boxes", 1998). An engine for each would outlast a short run.
    """
    dimensions, power = directions.shape
    digits = 1 << np.arange(SOBOL_BITS - 1, SOBOL_BITS - 1 - power, -1)
    bits = rng.integers(1 << SOBOL_BITS, size=(dimensions, count, power + 1))
    matrix = (bits[..., 1:] & (digits - 1)) | digits
    present = (directions[:, None, :, None] & digits) != 0
    moves = np.bitwise_xor.reduce(matrix[:, :, None, :] * present, axis=-1)
    inner, points = block.bit_length() - 1, np.empty((dimensions, count, block), dtype=np.int64)
    points[..., 0] = bits[..., 0]
    for k in range(inner):
        np.bitwise_xor(points[..., : 1 << k], moves[..., k, None], out=points[..., 1 << k : 2 << k])
    for number in range(1 << (power - inner)):
        if number:  # In the order of a Gray code, each block is one move from the last.
            points ^= moves[..., inner + (number & -number).bit_length() - 1, None]
        yield (points.reshape(dimensions, -1) + 0.5) * 2.0**-SOBOL_BITS


class Inverted:
    """The samplers of a NumPy Generator, by inversion of one coordinate after another."""

    def __init__(self, points: Array, rest: np.random.Generator) -> None:
        self.points, self.rest, self.used = points, rest, 0

    def random(self, size: int) -> Array:
        self.used += 1
        return (
            self.points[self.used - 1] if self.used <= len(self.points) else self.rest.random(size)
        )

    def standard_normal(self, size: int) -> Array:
        return special.ndtri(self.random(size))

    def standard_exponential(self, size: int) -> Array:
        return -np.log(self.random(size))

    def standard_gamma(self, shape: Array, size: int) -> Array:
        return np.where(shape > 0, special.gammaincinv(shape, self.random(size)), 0.0)

    def beta(self, a: Array, b: Array, size: int) -> Array:
        return special.betaincinv(a, b, self.random(size))

    def __getattr__(self, name: str) -> Any:
        """Counts whose law varies by sample are slow to invert, and stay pseudo-random."""
        return getattr(self.rest, name)


class SobolExperiment(Experiment):
    independent = False
    dimensions = 0

    def prepare(
        self, values: Sequence[Array], samples: int, seed: int, budget: float = np.inf
    ) -> Job:
        job = super().prepare(values, samples, seed, budget)
        if not self.dimensions:
            streams = Streams(seed, PILOT_STREAM, 3)
            streams.main = Inverted([], streams.main)
            self.bound(job)[0](streams, 2)
            self.dimensions = min(max(streams.main.used, 1), SOBOL_DIMENSIONS)
        # The points are balanced only in powers of 2.
        power = min(max((samples // SCRAMBLINGS).bit_length() - 1, 0), LONGEST_SEQUENCE)
        count, room = -(-samples >> power), min(CHUNK, 1 << (22 - self.dimensions.bit_length()))
        return job | {
            "samples": count << power,
            "size": count,
            "chunk": max(room >> power, 1),
            "block": min(1 << power, room),
            "directions": sobol_directions(self.dimensions, power),
        }

    def measure(self, sample: Formula, job: Job, number: int, size: int) -> Summary:
        streams, block = Streams(job["seed"], MAIN_STREAM, number), job["block"]
        rest, sums = streams.main, np.zeros((len(self.controls), size))
        for points in scrambled_blocks(job["directions"], size, block, rest):
            streams.main = Inverted(points, rest)
            for total, column in zip(
                sums, self.columns(sample(streams, size * block), job), strict=True
            ):
                total += (
                    column.reshape(size, block).sum(axis=1) if np.ndim(column) else column * block
                )
        return summary_of(list(sums * (job["size"] / job["samples"])), size, self.joint)
