"""Layers of equal area under the normal and exponential densities.

Marsaglia and Tsang, "The Ziggurat Method for Generating Random Variables", 2000.
"""

import math
from collections.abc import Callable

import numpy as np

from symgrad.runtime.base import Array

# Where the tail begins, if 256 layers of equal area are to cover the density.
NORMAL_TAIL, EXPONENTIAL_TAIL = 3.6541528853610088, 7.69711747013104972
FINE_LAYER_COUNT, FINE_NORMAL_TAIL = 1024, 4.038849846109504


def layers(
    density: Callable[[float], float],
    inverse: Callable[[float], float],
    tail: float,
    beyond: float,
    count: int = 256,
) -> Array:
    """The right edge of each layer from the bottom up, and the density there."""
    area = tail * density(tail) + beyond
    edges = [area / density(tail), tail]
    while len(edges) < count:
        edges.append(inverse(density(edges[-1]) + area / edges[-1]))
    return np.array([[*edges, 0.0], [*map(density, edges), 1.0]])


def normal_layers(tail: float, count: int) -> Array:
    beyond = math.sqrt(math.pi / 2) * math.erfc(tail / math.sqrt(2))
    return layers(
        lambda x: math.exp(-x * x / 2), lambda y: math.sqrt(-2 * math.log(y)), tail, beyond, count
    )


NORMAL_LAYERS = normal_layers(NORMAL_TAIL, 256)
# In whole arrays a doubtful draw costs far more than a sure one, and finer layers leave fewer.
FINE_NORMAL_LAYERS = normal_layers(FINE_NORMAL_TAIL, FINE_LAYER_COUNT)
EXPONENTIAL_LAYERS = layers(
    lambda x: math.exp(-x), lambda y: -math.log(y), EXPONENTIAL_TAIL, math.exp(-EXPONENTIAL_TAIL)
)
