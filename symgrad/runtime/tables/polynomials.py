"""Piecewise polynomials, which every table is made of. Most are of degree 5."""

import numpy as np

from symgrad.runtime.base import Array


def chebyshev_nodes(count: int) -> Array:
    """On [0, 1], without its ends."""
    return (1 - np.cos(np.pi * (np.arange(count) + 0.5) / count)) / 2


TABLE_NODES = chebyshev_nodes(6)
TO_POWERS = np.linalg.inv(np.vander(TABLE_NODES))  # From values there, the highest power first.


def interpolating(nodes: Array, values: Array) -> Array:
    """For pieces with nodes of their own: the powers of the distance from the first node."""
    nodes, powers = nodes - nodes[0], values.copy()
    # Newton's divided differences, and then his form multiplied out.
    for k in range(1, len(nodes)):
        powers[k:] = np.diff(powers[k - 1 :], axis=0) / (nodes[k:] - nodes[:-k])
    for k in range(len(nodes) - 2, 0, -1):
        powers[k:-1] -= nodes[k] * powers[k + 1 :]
    return powers[::-1]


def on_pieces(coefficients: Array, piece: Array, position: Array) -> Array:
    """Horner's rule. `coefficients` has a row for each power, and a column for each piece."""
    value, scratch = coefficients[0].take(piece, mode="clip"), None
    for row in coefficients[1:]:
        scratch = row.take(piece, mode="clip", out=scratch)
        value *= position
        value += scratch
    return value
