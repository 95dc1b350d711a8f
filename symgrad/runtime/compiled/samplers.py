"""Samplers for compiled loops. Each takes a state and returns a draw and the next state.

NumPy's generators are called through a pointer for each draw, which costs as much as the rest of a
short loop. These keep the same SFC64 state in registers.
"""

import math

import numpy as np

from symgrad.runtime.base import Array
from symgrad.runtime.random.layers import (
    EXPONENTIAL_LAYERS,
    EXPONENTIAL_TAIL,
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


def next_random(state: Array) -> Array:
    bits, state = next_bits(state)
    return ((bits >> 12) + 0.5) * 2.0**-52 + 0.5, state


def next_standard_exponential(state: Array) -> Array:
    """Short enough to inline. The few draws that are not accepted at once take the long way."""
    bits, following = next_bits(state)
    layer = np.uint8(bits)  # Unsigned, so that indexing needs no test.
    x = ((bits >> 12) + (2**51 + 0.5)) * 2.0**-52 * EXPONENTIAL_LAYERS[0, layer]
    return (x, following) if x < EXPONENTIAL_LAYERS[0, layer + 1] else whole_exponential(state)


def next_standard_normal(state: Array) -> Array:
    bits, following = next_bits(state)
    layer = np.uint8(bits)
    x = ((bits >> 12) + 0.5) * 2.0**-51 * NORMAL_LAYERS[0, layer]
    return (x, following) if abs(x) < NORMAL_LAYERS[0, layer + 1] else whole_normal(state)


def whole_exponential(state: Array) -> Array:
    shift = 0.0
    while True:
        bits, state = next_bits(state)
        layer = bits & 255
        x = (((bits >> 12) + 0.5) * 2.0**-52 + 0.5) * EXPONENTIAL_LAYERS[0, layer]
        if x < EXPONENTIAL_LAYERS[0, layer + 1]:
            return shift + x, state
        if layer == 0:  # The tail is the same law again.
            shift += EXPONENTIAL_TAIL
            continue
        level, state = next_random(state)
        low, high = EXPONENTIAL_LAYERS[1, layer], EXPONENTIAL_LAYERS[1, layer + 1]
        if low + level * (high - low) < math.exp(-x):
            return shift + x, state


def whole_normal(state: Array) -> Array:
    while True:
        bits, state = next_bits(state)
        layer = bits & 255
        x = ((bits >> 12) + 0.5) * 2.0**-51 * NORMAL_LAYERS[0, layer]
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
