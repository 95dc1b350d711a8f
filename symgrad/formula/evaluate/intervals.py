"""Interval arithmetic that knows which ends are reached, so that it can prove a strict sign."""

import math
from collections.abc import Callable, Iterable
from functools import reduce
from typing import Any, NamedTuple

import sympy as sp

from symgrad.formula import special, switches
from symgrad.formula.evaluate import mp_special
from symgrad.formula.evaluate.precise import evaluate
from symgrad.formula.precision import mp
from symgrad.formula.slack import PLAIN

End = tuple[float, bool]  # A value, and whether it is reached.


class Interval(NamedTuple):
    low: float
    high: float
    has_low: bool = True
    has_high: bool = True

    @property
    def ends(self) -> tuple[End, End]:
        return (self.low, self.has_low), (self.high, self.has_high)

    @property
    def sign(self) -> int | None:
        """1 or -1 if every value has that sign, strictly."""
        if self.low > 0 or (self.low == 0 and not self.has_low):
            return 1
        return -1 if self.high < 0 or (self.high == 0 and not self.has_high) else None

    def __neg__(self) -> "Interval":
        return Interval(-self.high, -self.low, self.has_high, self.has_low)


REALS = Interval(-math.inf, math.inf, False, False)
POSITIVE = Interval(0.0, math.inf, False, False)
UNIT = Interval(0.0, 1.0)
_SIGNED_UNIT = Interval(-1.0, 1.0)


def hull(ends: Iterable[End]) -> Interval:
    """The least interval that holds all the `ends`."""
    listed = list(ends)
    if any(math.isnan(value) for value, _ in listed):
        return REALS
    low, high = min(listed)[0], max(listed)[0]
    reached = [math.isfinite(end) and (end, True) in listed for end in (low, high)]
    if low == high and math.isfinite(low) and not all(is_reached for _, is_reached in listed):
        # Rounding has closed it up, and an empty interval would prove anything.
        below, above = (math.nextafter(low, way) for way in (-math.inf, math.inf))
        return Interval(below, above, False, False) if low else Interval(0.0, 0.0)
    return Interval(low, high, *reached)


def _unless_underflow(value: float, sign: float) -> float:
    """`value`, or the least float of that `sign` if it has underflowed to 0."""
    return value or (math.copysign(math.ulp(0), sign) if sign else 0.0)


def union(*parts: Interval) -> Interval:
    return hull(end for part in parts for end in part.ends)


def sum_of(a: Interval, b: Interval) -> Interval:
    return hull((x + y, p and q) for (x, p), (y, q) in zip(a.ends, b.ends, strict=True))


def product_of(a: Interval, b: Interval) -> Interval:
    def times(first: End, second: End) -> End:
        value = 0.0
        if first[0] and second[0]:
            value = _unless_underflow(first[0] * second[0], math.copysign(1, first[0]) * second[0])
        return value, (first[1] and second[1]) or (0.0, True) in (first, second)

    return hull(times(x, y) for x in a.ends for y in b.ends)


def _maximum(a: Interval, b: Interval) -> Interval:
    low = max(a.low, b.low)
    has_low = all(part.has_low for part in (a, b) if part.low == low)
    return union(a, b)._replace(low=low, has_low=has_low)


def _absolute(a: Interval) -> Interval:
    return a if a.low >= 0 else -a if a.high <= 0 else union(a, -a)._replace(low=0.0, has_low=True)


def _monotone(function: Callable[[Any], Any], a: Interval, domain: Interval = REALS) -> Interval:
    """The image of `a` under a monotone function.

    Values outside the `domain` are left out: they give NaN when sampled, and are reported there.
    """
    clipped = (min(max(value, domain.low), domain.high) for value, _ in a.ends)
    ends = [
        (end, reached or end != value)
        for end, (value, reached) in zip(clipped, a.ends, strict=True)
    ]
    images = ((function(mp.mpf(value)), reached) for value, reached in ends)
    return hull((_unless_underflow(float(y), float(mp.sign(y))), reached) for y, reached in images)


def _exp(a: Interval) -> Interval:
    result = _monotone(mp_special.exp, a)
    return result._replace(has_low=result.has_low and result.low > 0)


def _power(base: Interval, exponent: Interval) -> Interval:
    n = exponent.low
    if n != exponent.high:
        if base.low < 0:
            return REALS
        result = _exp(product_of(exponent, _monotone(mp.log, base, POSITIVE)))
        return result if base.sign else union(result, UNIT)
    if n < 0 and base.sign is None:
        return POSITIVE if base.low >= 0 or n % 2 == 0 else REALS
    if n % 2 == 1 and base.low < 0:
        parts = [-_power(-base._replace(high=min(base.high, 0.0)), exponent)]
        if base.high > 0:
            parts.append(_power(base._replace(low=0.0), exponent))
        return union(*parts)
    base = _absolute(base) if n % 2 == 0 else base
    return _monotone(lambda z: z**n if z or n >= 0 else mp.inf, base, POSITIVE)


def _sinusoid(function: Callable[[Any], Any], a: Interval, peak: float) -> Interval:
    """The image of `a` under the sine or the cosine, which has a maximum at `peak`."""
    if not (a.high - a.low < 2 * math.pi and abs(a.low) < 1e6):
        return _SIGNED_UNIT
    first, last = ((end - peak) / math.pi for end in (a.low, a.high))
    turns = range(math.ceil(first - 1e-9), math.floor(last + 1e-9) + 1)
    # An end such as pi is rounded, so its value counts as reached, and a little more.
    ends = [float(function(end)) + slack for end in (a.low, a.high) for slack in (-1e-9, 1e-9)]
    return hull(
        (min(max(value, -1.0), 1.0), True) for value in (*ends, *((-1.0) ** k for k in turns))
    )


def _monotone_rule(kind: type, domain: Interval = REALS) -> Callable[[Interval], Interval]:
    z = sp.Symbol("z")
    return lambda a: _monotone(lambda value: evaluate(kind(z), {z: value}), a, domain)


_RULES: dict[Any, Callable[..., Interval]] = {
    sp.Add: lambda *parts: reduce(sum_of, parts),
    sp.Mul: lambda *parts: reduce(product_of, parts),
    sp.Pow: _power,
    sp.exp: _exp,
    sp.log: lambda a: _monotone(mp.log, a, POSITIVE),
    sp.cosh: lambda a: _monotone_rule(sp.cosh)(_absolute(a)),
    sp.gamma: lambda a: POSITIVE if a.sign == 1 else REALS,
    sp.beta: lambda a, b: POSITIVE if a.sign == b.sign == 1 else REALS,
    sp.factorial: lambda a: POSITIVE if a.low > -1 else REALS,
    special.Phi_inv: _monotone_rule(special.Phi_inv, UNIT),
    switches.Maximum: lambda *parts: reduce(_maximum, parts),
    switches.Minimum: lambda *parts: -reduce(_maximum, [-part for part in parts]),
    switches.Absolute: _absolute,
    switches.Where: lambda _, a, b: union(a, b),
    switches.Sign: lambda a: Interval(a.sign, a.sign) if a.sign else _SIGNED_UNIT,
    switches.Floor: lambda a: hull((float(mp.floor(value)), True) for value, _ in a.ends),
    sp.sin: lambda a: _sinusoid(mp.sin, a, math.pi / 2),
    sp.cos: lambda a: _sinusoid(mp.cos, a, 0.0),
    **dict.fromkeys((special.gammainc, special.gammaincc, special.betainc), lambda *_: UNIT),
    **dict.fromkeys((switches.Less, switches.LessEqual, switches.Equal), lambda *_: UNIT),
    **{
        kind: _monotone_rule(kind)
        for kind in (sp.atan, sp.sinh, sp.tanh, sp.asinh, sp.erf, sp.erfc, special.Phi)
    },
    **{kind: _monotone_rule(kind, _SIGNED_UNIT) for kind in (sp.asin, sp.acos, sp.atanh)},
}
_RULES |= {slack: _RULES[plain] for slack, plain in PLAIN.items()}


class Ranges:
    """Bounds on formulas, given the bounds of symbols and other nodes that have no rule."""

    def __init__(self, of_leaf: Callable[[sp.Expr], Interval]) -> None:
        self.of_leaf = of_leaf
        self.known: dict[sp.Expr, Interval] = {}

    def __call__(self, expr: sp.Expr) -> Interval:
        if expr not in self.known:
            if expr.is_Number or expr.is_NumberSymbol:
                self.known[expr] = Interval(float(expr), float(expr))
            elif expr.func in _RULES:
                self.known[expr] = _RULES[expr.func](*map(self, expr.args))
            else:
                self.known[expr] = self.of_leaf(expr)
        return self.known[expr]
