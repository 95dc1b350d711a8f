"""Prove that a density is symmetric about a point."""

from collections.abc import Collection

import sympy as sp

from symgrad.families.declare.declaration import X
from symgrad.families.family import Shape
from symgrad.formula.algebra.identities import is_zero


def fixed_centre(shape: Shape, moving: Collection[sp.Symbol]) -> sp.Expr | None:
    """One that stands still as these parameters change, if there is one."""
    low, high, gap = shape.low, shape.high, sp.Dummy(positive=True)
    if low.is_infinite or high.is_infinite:
        places = (sp.S.Zero, *shape.centres, *shape.breaks) if low == -high else ()
    else:
        places = ((low + high) / 2,)
    for place in (place for place in places if not place.has(*moving)):
        mirrored = shape.log_kernel.xreplace({X: 2 * place - X})
        above, below = (shape.log_kernel.xreplace({X: place + side * gap}) for side in (1, -1))
        if shape.region.thinned(6).agree(shape.log_kernel, mirrored) and is_zero(above - below):
            return place
    return None
