"""Parameter values at which formulas overflow or cancel unless they are written with care."""

import numpy as np

from symgrad.families.derive.family import derive_family
from symgrad.formula.evaluate.precise import evaluate

# Scales go near the ends of the type. Shapes go as far as leaves the draws distinct in it.
SCALES = {"float32": (1e-30, 1e30), "float64": (1e-100, 1e100)}
SHAPES = (0.05, 1000.0)


def extreme_points(family, dtype):
    """Two sets: every parameter small, and every one large."""
    derived = derive_family(family.declaration).by_name
    for scale, shape in zip(SCALES[dtype], SHAPES, strict=True):
        point = {}
        for parameter in family.declaration.parameters:
            low, high = (float(evaluate(end, point)) for end in (parameter.low, parameter.high))
            own = derived.get(parameter.name)
            role = getattr(own and own.pathwise, "role", "")
            size = scale if role else shape
            if parameter.count:
                value = np.ceil(shape)
            elif np.isfinite(high):
                value = low + (high - low) * (1e-4 if shape < 1 else 1 - 1e-4)
            elif np.isfinite(low):
                value = low + max(size, abs(low))
            else:
                value = size if role else min(size, 5.0)
            point[parameter.symbol] = float(np.asarray(value, dtype))
        yield list(point.values())
