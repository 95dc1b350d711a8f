"""Beside the centre of a symmetric law, where a shape's pathwise derivative passes through 0."""

import numpy as np

from symgrad.runtime.base import Array, repair
from symgrad.runtime.quadrature.density import Density

CENTRAL_MASS = 1e-3


def from_centre(
    density: Density, row: int, value: Array, x: Array, centre: Array, *values: Array
) -> Array:
    """Mends `value` near the centre. No mass crosses that, so the integral can start there."""

    def moments(row: int, values: tuple[Array, ...]) -> Array:
        return 0.0 if density.normalized else density.normalizer(row, *values)

    def integrated(x: Array, known: Array, centre: Array, *values: Array) -> Array:
        between = density.cells(np.minimum(x, centre), np.maximum(x, centre), list(values))
        flux = between.signed[row + 1] - moments(row + 1, values) * between.signed[0]
        speed = np.sign(centre - x) * flux * np.exp(between.scale - density.kernel(x, *values)[0])
        mass = between.signed[0] * np.exp(between.scale - moments(0, values))
        return np.where(x == centre, 0.0, np.where(mass < 0.1, speed, known))

    height = np.exp(density.kernel(x, *values)[0] - moments(0, values))
    near = (np.abs(x - centre) * height < CENTRAL_MASS) | (x == centre)
    return repair(value, near, integrated, x, value, centre, *values)
