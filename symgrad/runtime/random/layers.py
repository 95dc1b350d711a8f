"""Layers of equal area under the normal and exponential densities.

Marsaglia and Tsang, "The Ziggurat Method for Generating Random Variables", 2000.
"""

import math
from collections.abc import Callable

import numpy as np

from symgrad.runtime.base import Array

# More than the usual 256, since a doubtful draw costs far more than a sure one.
LAYER_COUNT = 1024
# Where the tail begins, if that many layers of equal area are to cover the density.
NORMAL_TAIL, EXPONENTIAL_TAIL = 4.038849846109504, 9.256164544265544


def layers(
    density: Callable[[float], float], inverse: Callable[[float], float], tail: float, beyond: float
) -> Array:
    """The right edge of each layer from the bottom up, and the density there."""
    area = tail * density(tail) + beyond
    edges = [area / density(tail), tail]
    while len(edges) < LAYER_COUNT:
        edges.append(inverse(density(edges[-1]) + area / edges[-1]))
    return np.array([[*edges, 0.0], [*map(density, edges), 1.0]])


NORMAL_LAYERS = layers(
    lambda x: math.exp(-x * x / 2),
    lambda y: math.sqrt(-2 * math.log(y)),
    NORMAL_TAIL,
    math.sqrt(math.pi / 2) * math.erfc(NORMAL_TAIL / math.sqrt(2)),
)
EXPONENTIAL_LAYERS = layers(
    lambda x: math.exp(-x), lambda y: -math.log(y), EXPONENTIAL_TAIL, math.exp(-EXPONENTIAL_TAIL)
)
