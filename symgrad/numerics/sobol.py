"""Randomised quasi-Monte Carlo: each independent scrambling of Sobol's points is one sample."""

from collections.abc import Sequence
from typing import Any

import numpy as np
from scipy import special

from symgrad.numerics.base import Array, BiasedMethodError, Formula
from symgrad.numerics.experiment import Experiment, Job
from symgrad.numerics.moments import CHUNK, MAIN_STREAM, PILOT_STREAM
from symgrad.numerics.streams import Streams
from symgrad.numerics.summary import Summary, summary_of

SCRAMBLINGS = 16
SOBOL_DIMENSIONS = 1024  # Draws beyond these are pseudo-random.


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
        """Counts gain little from even spacing, and their inversion is slow."""
        return getattr(self.rest, name)


class SobolExperiment(Experiment):
    independent = False

    def prepare(
        self, values: Sequence[Array], samples: int, seed: int, budget: float = np.inf
    ) -> Job:
        job = super().prepare(values, samples, seed, budget)
        streams = Streams(seed, PILOT_STREAM, 3)
        streams.main = Inverted([], streams.main)
        self.bound(job)[0](streams, 2)
        # The points are balanced only in powers of 2.
        points = 1 << max(int(np.log2(samples / SCRAMBLINGS)), 0)
        count = max(-(-samples // points), 2)
        if points > 1 << 30:
            raise BiasedMethodError("sobol takes at most 2^34 samples. Ask for fewer.")
        dimensions = min(max(streams.main.used, 1), SOBOL_DIMENSIONS)
        return job | {
            "samples": count * points,
            "size": count,
            "chunk": 1,
            "shape": (points, dimensions),
        }

    def measure(self, sample: Formula, job: Job, number: int, size: int) -> Summary:
        from scipy.stats import qmc  # Slow to import, and seldom needed.

        points, dimensions = job["shape"]
        streams = Streams(job["seed"], MAIN_STREAM, number)
        engine, rest = qmc.Sobol(dimensions, bits=30, rng=streams.named("scrambling")), streams.main
        block = min(points, CHUNK, 1 << 22 - dimensions.bit_length())
        means: Array = 0.0
        for _ in range(points // block):
            # Jitter within the last bit makes each point exactly uniform, and never 0.
            jitter = (1 - rest.random((dimensions, 1))) * (2.0**-30 - 2.0**-52)
            streams.main = Inverted(np.ascontiguousarray(engine.random(block).T) + jitter, rest)
            columns = self.columns(sample(streams, block), job)
            means = means + np.array([np.mean(column) for column in columns]) * (block / points)
        return summary_of(list(means[:, None]), 1, self.joint)
