"""Whole arrays of draws from compiled samplers."""

import math

import numpy as np

from symgrad.runtime.base import Array, Formula, Size
from symgrad.runtime.compiled.jit import jitted
from symgrad.runtime.compiled.samplers import (
    doubtful_gamma,
    next_bits,
    next_random,
    next_standard_exponential,
    next_standard_normal,
)
from symgrad.runtime.random.bulk import BulkGenerator
from symgrad.runtime.random.streams import Streams

FEWEST_COMPILED_DRAWS = 1024  # Fewer do not repay seeding a loop.


def fill_uniform(draws: Array, state: Array) -> None:
    for i in range(draws.size):
        draws[i], state = next_random(state)


def fill_normal(draws: Array, state: Array) -> None:
    for i in range(draws.size):
        draws[i], state = next_standard_normal(state)


def fill_exponential(draws: Array, state: Array) -> None:
    for i in range(draws.size):
        draws[i], state = next_standard_exponential(state)


def fill_gamma(draws: Array, state: Array, shape: float) -> None:
    """Marsaglia and Tsang, "A Simple Method for Generating Gamma Variables", 2000.

    With t = scale*z, the log of the chance to accept is -3*centre times the integral of
    s^3/(1 + s) from 0 to t. Bounding that gives a closer squeeze than theirs. The first byte of a
    uniform level settles nearly all draws, in a loop that has no branch and so is vectorised.
    """
    centre = shape - 1 / 3
    scale, squeeze = 1 / math.sqrt(9 * centre), 256 / (108 * centre)
    words = np.empty((draws.size + 7) // 8, np.int64)
    for word in range(words.size):
        words[word], state = next_bits(state)
    for i in range(draws.size):
        draws[i], state = next_standard_normal(state)
    doubts = np.zeros_like(words)
    first_bytes, doubtful = words.view(np.uint8), doubts.view(np.bool_)
    for i in range(draws.size):
        z = draws[i]
        root, square = 1 + scale * z, z * z
        doubtful[i] = first_bytes[i] * min(root, 1.0) <= squeeze * square * square
        draws[i] = z if doubtful[i] else centre * root * root * root
    for word in range(doubts.size):
        if not doubts[word]:
            continue
        for i in range(8 * word, 8 * word + 8):
            if doubtful[i]:
                rest, state = next_random(state)
                level = (255 - first_bytes[i] + rest) / 256
                draws[i], state = doubtful_gamma(draws[i], level, centre, state)


class CompiledGenerator(BulkGenerator):
    def filled(self, fill: Formula, size: Size, *arguments: float) -> Array:
        draws = np.empty(size)
        jitted(fill)(draws.ravel(), tuple(self.bit_generator.random_raw(4)), *arguments)
        return draws

    def random(self, size: Size) -> Array:  # type: ignore[override]
        return self.filled(fill_uniform, size) if are_many(size) else super().random(size)

    def standard_normal(self, size: Size) -> Array:  # type: ignore[override]
        return self.filled(fill_normal, size) if are_many(size) else super().standard_normal(size)

    def standard_exponential(self, size: Size) -> Array:  # type: ignore[override]
        if not are_many(size):
            return super().standard_exponential(size)
        return self.filled(fill_exponential, size)

    def standard_gamma(self, shape: Array, size: Size) -> Array:  # type: ignore[override]
        if not are_many(size) or np.ndim(shape) or not 1 < shape < 1e6:
            return super().standard_gamma(shape, size)
        return self.filled(fill_gamma, size, float(shape))


def are_many(size: Size) -> bool:
    return (math.prod(size) if isinstance(size, tuple) else size) >= FEWEST_COMPILED_DRAWS


class CompiledStreams(Streams):
    main_type = CompiledGenerator
