"""Samplers for compiled loops. Each takes a state and returns a draw and the next state.

NumPy's generators are called through a pointer for each draw, which costs as much as the rest of a
short loop. These keep the same SFC64 state in registers.
"""

import math

import numpy as np

from symgrad.runtime.base import Array
from symgrad.runtime.random.counts import MOST_TRIALS, NORMAL_POISSON
from symgrad.runtime.random.layers import (
    EXPONENTIAL_LAYERS,
    EXPONENTIAL_TAIL,
    LAYER_COUNT,
    NORMAL_LAYERS,
    NORMAL_TAIL,
)


def next_bits(state: Array) -> Array:
    a, b, c, counter = state
    bits = a + b + counter
    turned = (c << np.uint64(24)) | (c >> np.uint64(40))
    following = (
        b ^ (b >> np.uint64(11)),
        c + (c << np.uint64(3)),
        turned + bits,
        counter + np.uint64(1),
    )
    return np.int64(bits), following


def uniform_from(bits: int) -> float:
    """Strictly between 0 and 1. It leaves the lowest bits to choose a layer."""
    return (bits >> 12) * 2.0**-52 + (0.5 + 2.0**-53)


def layer_of(bits: int) -> Array:
    return np.uint64(bits & (LAYER_COUNT - 1))  # Unsigned, so that indexing needs no test.


def next_random(state: Array) -> Array:
    bits, state = next_bits(state)
    return uniform_from(bits), state


def next_standard_exponential(state: Array) -> Array:
    """Short enough to inline. The few draws that are not accepted at once take the long way."""
    bits, state = next_bits(state)
    layer = layer_of(bits)
    x = uniform_from(bits) * EXPONENTIAL_LAYERS[0, layer]
    sure = x < EXPONENTIAL_LAYERS[0, layer + np.uint64(1)]
    return (x, state) if sure else doubtful_exponential(bits, state)


def next_standard_normal(state: Array) -> Array:
    bits, state = next_bits(state)
    layer = layer_of(bits)
    x = ((bits >> 12) * 2.0**-51 + 2.0**-52) * NORMAL_LAYERS[0, layer]
    sure = abs(x) < NORMAL_LAYERS[0, layer + np.uint64(1)]
    return (x, state) if sure else doubtful_normal(bits, state)


def doubtful_exponential(bits: int, state: Array) -> Array:
    shift = 0.0
    while True:
        layer = bits & (LAYER_COUNT - 1)
        x = uniform_from(bits) * EXPONENTIAL_LAYERS[0, layer]
        if x < EXPONENTIAL_LAYERS[0, layer + 1]:
            return shift + x, state
        if layer == 0:  # The tail is the same law again.
            shift += EXPONENTIAL_TAIL
        else:
            level, state = next_random(state)
            low, high = EXPONENTIAL_LAYERS[1, layer], EXPONENTIAL_LAYERS[1, layer + 1]
            if low + level * (high - low) < math.exp(-x):
                return shift + x, state
        bits, state = next_bits(state)


def doubtful_normal(bits: int, state: Array) -> Array:
    while True:
        layer = bits & (LAYER_COUNT - 1)
        x = ((bits >> 12) * 2.0**-51 + 2.0**-52) * NORMAL_LAYERS[0, layer]
        if abs(x) < NORMAL_LAYERS[0, layer + 1]:
            return x, state
        while layer == 0:
            first, state = next_random(state)
            second, state = next_random(state)
            excess = -math.log(first) / NORMAL_TAIL
            if -2 * math.log(second) > excess * excess:
                return math.copysign(NORMAL_TAIL + excess, x), state
        level, state = next_random(state)
        low, high = NORMAL_LAYERS[1, layer], NORMAL_LAYERS[1, layer + 1]
        if low + level * (high - low) < math.exp(-x * x / 2):
            return x, state
        bits, state = next_bits(state)


def doubtful_gamma(z: float, level: float, centre: float, state: Array) -> Array:
    """The full test of a normal candidate at a uniform level, and of others until one passes."""
    while True:
        cube = (1 + z / math.sqrt(9 * centre)) ** 3
        if cube > 0 and math.log(level) < z * z / 2 + centre * (1 - cube + math.log(cube)):
            return centre * cube, state
        z, state = next_standard_normal(state)
        level, state = next_random(state)


def one_poisson(rng: np.random.Generator, rate: float) -> float:
    """As `poisson_counts`. Numba's own would overflow in silence."""
    if rate > NORMAL_POISSON:
        return np.rint(rate + math.sqrt(rate) * rng.standard_normal())
    return float(rng.poisson(rate))


def one_binomial(rng: np.random.Generator, trials: float, chance: float) -> float:
    """As `binomial_counts`."""
    if trials <= MOST_TRIALS:
        return float(rng.binomial(int(trials), chance))
    rarer = min(chance, 1 - chance)
    mean = trials * rarer
    rare = np.rint(mean + (one_poisson(rng, mean) - mean) * math.sqrt(1 - rarer))
    return trials - rare if chance > 0.5 else rare


def one_negative_binomial(rng: np.random.Generator, successes: float, chance: float) -> float:
    return one_poisson(rng, rng.standard_gamma(successes) * (1 - chance) / chance)


INLINED_SAMPLERS = (
    next_bits,
    uniform_from,
    layer_of,
    next_random,
    next_standard_exponential,
    next_standard_normal,
)
CALLED_SAMPLERS = (
    doubtful_exponential,
    doubtful_normal,
    doubtful_gamma,
    one_poisson,
    one_binomial,
    one_negative_binomial,
)
