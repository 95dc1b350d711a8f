"""Intervals that hold every component of an array node."""

import math
from typing import Any

import sympy as sp

from symgrad.formula.arrays.leaves import Data, IdentityMatrix, Positions
from symgrad.formula.arrays.linear import (
    MatrixProduct,
    RunningTotal,
    Stacked,
    Total,
    count_along,
)
from symgrad.formula.arrays.nonlinear import (
    LogSumExp,
    OtherFactors,
    OtherTerms,
    Product,
    RunningProduct,
)
from symgrad.formula.arrays.shapes import ArrayNode
from symgrad.formula.evaluate.intervals import (
    POSITIVE,
    REALS,
    UNIT,
    Interval,
    Ranges,
    product_of,
    sum_of,
    union,
)

_NONNEGATIVE = Interval(0.0, math.inf, True, False)


def data_bounds(node: Any) -> Interval:
    """Of data that a run may replace, only the signs are relied on."""
    low, high = float(node.values.min()), float(node.values.max())
    if not node.replaceable:
        return Interval(low, high)
    if low >= 0:
        return POSITIVE if low else _NONNEGATIVE
    if high <= 0:
        return -POSITIVE if high else -_NONNEGATIVE
    return REALS


def array_bounds(node: sp.Expr, ranges: Ranges) -> Interval:
    if isinstance(node, Data):
        return data_bounds(node)
    assert isinstance(node, ArrayNode)
    if isinstance(node, IdentityMatrix):
        return UNIT
    if isinstance(node, Positions):
        return Interval(1.0, math.prod(node.array_shape))
    if isinstance(node, Stacked):
        return union(*map(ranges, node.args))
    last, count = ranges(node.args[-1]), float(count_along(node.inner, node.axis))
    if node.selects:
        return last
    if isinstance(node, MatrixProduct):
        terms = product_of(ranges(node.args[0]), last)
        return product_of(Interval(node.inner[0], node.inner[0]), terms)
    if isinstance(node, Total | RunningTotal):
        return product_of(Interval(count if isinstance(node, Total) else 1.0, count), last)
    if isinstance(node, OtherTerms):
        return product_of(Interval(count - 1, count - 1), last)
    if isinstance(node, LogSumExp):
        return sum_of(last, Interval(0.0, math.log(count) + 1e-9))
    if isinstance(node, Product | RunningProduct | OtherFactors) and last.low >= 0:
        high = 1.0 if last.high <= 1 else math.inf
        return Interval(0.0, high, not last.sign, high == 1)
    return REALS
