"""Draws of vectors whose components depend on each other."""

from collections.abc import Callable, Sequence

import numpy as np
from scipy import special

from symgrad.checking.as_written import arrays
from symgrad.checking.as_written.arithmetic import Number
from symgrad.checking.as_written.arrays import Vector
from symgrad.checking.as_written.laws.kinds import ReferenceLaw
from symgrad.checking.as_written.laws.scipy_laws import SCIPY_LAWS
from symgrad.checking.as_written.noise import Levels
from symgrad.checking.as_written.obstacles import OutsideDomain


def multivariate_normal(mean: Vector, cov: Sequence[Vector], levels: Levels) -> Vector:
    """mean + L z, where L is Cholesky's factor of cov."""
    normals = [special.ndtri(levels()) for _ in mean]
    deviations = arrays.matrix_product(arrays.cholesky(cov), normals)
    return [centre + deviation for centre, deviation in zip(mean, deviations, strict=True)]


def dirichlet(alpha: Vector, levels: Levels) -> Vector:
    """By breaking a stick: each component takes a beta share of what is left."""
    if any(np.any(a < 0) for a in alpha):
        raise OutsideDomain("an argument of dirichlet is negative")
    parts, left = [], 1.0
    for k, a in enumerate(alpha[:-1]):
        u, rest = levels(), sum(alpha[k + 1 :])
        parts.append(left * SCIPY_LAWS["beta"](a, rest).quantile(u, 1 - u))
        left = left * SCIPY_LAWS["beta"](rest, a).quantile(1 - u, u)
    return [*parts, left]


def clayton(theta: Number, size: int, levels: Levels) -> Vector:
    """Each component by inverting its law given the earlier ones."""
    if np.any(theta <= 0):
        raise OutsideDomain("clayton's theta is not positive")
    parts, log_sum = [], 0.0  # Of 1 + sum(u^-theta - 1) over the earlier components.
    for k in range(size):
        rise = -np.log(levels()) * theta / (1 + k * theta)
        log_term = log_sum + rise + np.log(-np.expm1(-rise))
        parts.append(np.exp(-np.logaddexp(0, log_term) / theta))
        log_sum = log_sum + rise
    return parts


def ali_mikhail_haq(theta: Number, size: int, levels: Levels) -> Vector:
    if np.any((theta < 0) | (theta >= 1)):
        raise OutsideDomain("ali_mikhail_haq's theta is not between 0 and 1")
    frailty = SCIPY_LAWS["geometric"](1 - theta)
    return archimedean(lambda t: (1 - theta) / (np.exp(t) - theta), frailty, size, levels)


def archimedean(
    generator: Callable[[Number], Number], frailty: ReferenceLaw, size: int, levels: Levels
) -> Vector:
    shared = frailty.draw(levels)
    return [generator(-np.log(levels()) / shared) for _ in range(size)]
