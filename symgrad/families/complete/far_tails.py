"""Whether the closed forms of a normalized kernel survive floating point when its mass is tiny.

A law cut off far in a tail is a ratio of two differences, and each may underflow or cancel.
"""

from collections.abc import Iterator

import numpy as np

from symgrad.families.complete.kernels import Recognized
from symgrad.families.complete.oracle import Oracle, floats, floats_at, quietly
from symgrad.families.declare.declaration import U, X
from symgrad.families.lower.engines import compiled
from symgrad.formula.algebra.calculus import log_of
from symgrad.formula.evaluate.precise import Point
from symgrad.formula.precision import mp

_LEVELS = np.array([0.2, 0.7])


def survives_far_tails(found: Recognized, oracle: Oracle) -> bool:
    shape = oracle.shape
    symbols, ends = shape.declaration.symbols, (shape.low, shape.high)
    log_mass = compiled(log_of(found.mass, shape.domain), symbols, shape.domain)
    cdf = compiled(found.cdf, (X, *symbols), shape.region)
    quantile = found.quantile is not None and compiled(found.quantile, (U, *symbols), shape.domain)
    for point in _far_points(oracle):
        values = floats(point)
        low, high = floats_at(point, *ends)
        with quietly():
            exact = oracle.log_mass(point)
            if not (low < high and abs(exact) < 1e6):
                continue
            if not abs(log_mass(*values) - exact) < 1e-8:
                return False
            x = quantile(_LEVELS, *values) if quantile else low + 1e-3 * min(abs(low), high - low)
            levels = oracle.cdf(x, point)
            if not np.all(np.abs(cdf(x, *values) - levels) < 1e-7) and np.isfinite(low):
                return False
            if quantile and not np.all(np.abs(levels - _LEVELS) < 1e-7):
                return False
    return True


def _far_points(oracle: Oracle) -> Iterator[Point]:
    """Typical points with the parameters of the ends made large, where the domains allow."""
    shape = oracle.shape
    moving = (shape.low.free_symbols | shape.high.free_symbols) & set(shape.differentiable)
    for point in shape.typical.points[:3] if moving else ():
        for factor in (10**3, 10**5, 10**12):
            far = {s: mp.mpf(float(v * factor)) if s in moving else v for s, v in point.items()}
            if all(parameter.is_within_bounds(far) for parameter in shape.declaration.parameters):
                yield far
