"""Randomised quasi-Monte Carlo: each independent scrambling of Sobol's points is one sample."""

from collections.abc import Iterator, Sequence
from functools import lru_cache
from typing import Any

import numpy as np
from scipy import special

from symgrad.runtime.base import Array, Formula, Size
from symgrad.runtime.random.streams import Streams
from symgrad.runtime.simulation.experiment import Experiment, Job
from symgrad.runtime.simulation.moments import (
    CHUNK,
    MAIN_STREAM,
    ONES,
    PILOT_STREAM,
    ROW,
    Moments,
    moments_of,
)
from symgrad.runtime.simulation.summary import Summary, summary_of

SCRAMBLINGS = 16
# The scramblings' means are skewed and heavy-tailed, since one extreme point can decide each. At a
# kurtosis of 11, Satterthwaite's rule leaves their variance a fifth of its degrees of freedom.
FREEDOM_SHARE = 0.2
SOBOL_DIMENSIONS = 1024  # Draws beyond these are pseudo-random.
SOBOL_BITS = 52
BELOW_ONE = 1 - 2.0 ** -(SOBOL_BITS + 1)  # Taking it off leaves a point in the middle of its cell.
LONGEST_SEQUENCE = 24  # As a power of 2. More samples make more scramblings.


@lru_cache(maxsize=8)
def sobol_directions(dimensions: int, power: int) -> Array:
    """The first 2^power points are the exclusive ors of subsets of these, by dimension."""
    from scipy.stats import qmc  # Slow to import, and seldom needed.

    engine, found = qmc.Sobol(dimensions, scramble=False), np.empty((dimensions, power))
    for k in range(power):
        found[:, k] = engine.fast_forward(2 ** (k + 1) - 1 - engine.num_generated).random(1)[0]
    return (found * 2.0**SOBOL_BITS).astype(np.int64)


@lru_cache(maxsize=16)
def gray_code_moves(count: int) -> Array:
    """Which of `count` moves leads from each subset to the next, in the order of a Gray code."""
    return np.array([(n & -n).bit_length() - 1 for n in range(1, 1 << count)], dtype=np.intp)


def subset_xors(moves: Array) -> Array:
    """The exclusive or of each subset of the last axis."""
    found = np.zeros((*moves.shape[:-1], 1 << moves.shape[-1]), dtype=np.int64)
    steps = moves.take(gray_code_moves(moves.shape[-1]), axis=-1)
    np.bitwise_xor.accumulate(steps, axis=-1, out=found[..., 1:])
    return found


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
    # Under the exponent of 1.0, a point's bits are a float from 1 to 2, and need no conversion.
    shifts = bits[..., :1] | np.float64(1).view(np.int64)
    inner = block.bit_length() - 1
    coarse = subset_xors(moves[..., inner // 2 : inner]) ^ shifts
    points = coarse[..., None] ^ subset_xors(moves[..., : inner // 2])[..., None, :]
    for number in range(1 << (power - inner)):
        if number:  # In the order of a Gray code, each block is one move from the last.
            points ^= moves[..., inner + (number & -number).bit_length() - 1, None, None]
        floats = points.reshape(dimensions, -1).view(float)
        yield np.subtract(floats, BELOW_ONE, out=floats if inner == power else None)


def sums_and_moments(column: Array, count: int, block: int) -> tuple[Array, Moments]:
    """Each scrambling's sum, and the moments of the single terms."""
    if not np.ndim(column) or block < ROW:
        sums = column.reshape(count, block).sum(axis=1) if np.ndim(column) else column * block
        return sums, moments_of(column, count * block)
    by_row = np.vecdot(column.reshape(-1, ROW), ONES)
    sums = np.add.reduce(by_row.reshape(count, -1), axis=1)
    return sums, moments_of(column, count * block, by_row)


class Inverted:
    """The samplers of a NumPy Generator, by inversion of one coordinate after another."""

    def __init__(self, points: Array, rest: np.random.Generator) -> None:
        self.points, self.rest, self.used = points, rest, 0

    def random(self, size: Size) -> Array:
        if isinstance(size, tuple):
            return np.reshape([self.random(size[-1]) for _ in np.ndindex(size[:-1])], size)
        self.used += 1
        return (
            self.points[self.used - 1] if self.used <= len(self.points) else self.rest.random(size)
        )

    def standard_normal(self, size: Size) -> Array:
        levels = self.random(size)
        return special.ndtri(levels, out=levels)

    def standard_exponential(self, size: Size) -> Array:
        return -np.log(self.random(size))

    def standard_gamma(self, shape: Array, size: Size) -> Array:
        return np.where(shape > 0, special.gammaincinv(shape, self.random(size)), 0.0)

    def beta(self, a: Array, b: Array, size: Size) -> Array:
        return special.betaincinv(a, b, self.random(size))

    def __getattr__(self, name: str) -> Any:
        """Counts whose law varies by sample are slow to invert, and stay pseudo-random."""
        return getattr(self.rest, name)


def jump_layout(experiment: Experiment, job: Job) -> Job:
    """For a model whose columns may jump, and so gain less from even points than they seem to."""
    return {"jumps": True}


class SobolExperiment(Experiment):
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
        count, room = -(-samples >> power), 1 << (22 - self.dimensions.bit_length())
        room = min(room, CHUNK, 4 * self.block)
        return job | {
            "samples": count << power,
            "size": count,
            "chunk": max(room >> power, 1),
            "block": min(1 << power, room),
            "directions": sobol_directions(self.dimensions, power),
        }

    def measure(self, sample: Formula, job: Job, number: int, size: int) -> Summary:
        streams, block = Streams(job["seed"], MAIN_STREAM, number), job["block"]
        rest, sums, terms = streams.main, np.zeros(0), list[Moments]()
        for points in scrambled_blocks(job["directions"], size, block, rest):
            streams.main = Inverted(points, rest)
            rows = self.rows(sample(streams, size * block), job, size * block)
            if not terms:
                sums, terms = np.zeros((len(rows), size)), [Moments()] * len(rows)
            for index, column in enumerate(rows):
                found, moments = sums_and_moments(column, size, block)
                sums[index] += found
                terms[index] = terms[index].merged(moments) if terms[index].size else moments
        means = list(sums * (job["size"] / job["samples"]))
        return Summary(*summary_of(means, size, self.joint)[:2], terms=terms)

    def with_shared_errors(self, total: Summary, job: Job) -> Summary:
        """Often every scrambling has as many points beyond a jump, and none shows its error.

        The error is then at least that of one point of them all on the other side.
        """
        errors, pilot = np.zeros(len(total.terms)), None
        for index, (means, terms) in enumerate(zip(total.moments, total.terms, strict=True)):
            # A jump too rare for the pilot's range shows in the fourth powers.
            rare = (terms.fourths / terms.squares) ** 0.5 if terms.squares else 0.0
            # A model with no jumps of its own may still have one in a Python function or a law.
            if means.stderr * terms.size < rare * (8 if job.get("jumps") else 1e-6):
                pilot = self.pilot_rows(job) if pilot is None else pilot
                one_point = max(rare, np.ptp(pilot[index])) / terms.size
                errors[index] = max(one_point**2 - means.stderr**2, 0) ** 0.5
        return total.widened(errors.tolist()) if pilot is not None else total

    def pilot_rows(self, job: Job) -> Sequence[Array] | Array:
        with np.errstate(all="ignore"):
            size = min(job["pilot"], 4 * self.block)
            raw = self.bound(job)[0](Streams(job["seed"], PILOT_STREAM, 4), size)
            return self.rows(raw, job, size)

    def normal_size(self, total: Summary) -> float:
        return 1 + max(FREEDOM_SHARE * (total.moments[0].size - 1), 1)
