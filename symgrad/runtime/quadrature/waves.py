"""Sines for quadrature, through the tangent, which NumPy vectorises where it does not them."""

import numpy as np

from symgrad.runtime.base import Array


def sine_by_tangent(angle: Array) -> Array:
    tangent = np.tan(angle / 2)
    return 2 * tangent / (1 + tangent * tangent)


def cosine_by_tangent(angle: Array) -> Array:
    """Its error is that of rounding 1, even beside a zero."""
    return 2 / (1 + np.square(np.tan(angle / 2))) - 1
