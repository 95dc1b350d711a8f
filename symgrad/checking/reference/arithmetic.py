"""The nodes that references are built from, and the precision at which they are evaluated."""

import math
from collections.abc import Callable
from functools import lru_cache
from itertools import count
from typing import Any, ClassVar

import sympy as sp

from symgrad.formula.evaluate.mp_special import Real
from symgrad.formula.precision import mp
from symgrad.formula.special import Special
from symgrad.formula.switches import Where

DIGITS = 60
TOLERANCE = 1e-20
QUADRATURE_TOLERANCE = 1e-18  # Within which a closed form must match a quadrature.
_SERIALS = count()


class Unsettled(Exception):
    """No reference can be had, so the claim is undecided. The message says why."""


class MpmathNode(Special):
    """A node that mpmath evaluates and SymPy leaves alone."""

    is_number = False
    rounds: ClassVar[bool] = False
    domain: ClassVar[tuple[float, float]] = (-math.inf, math.inf)  # Of the last argument.

    def _eval_evalf(self, prec: int) -> None:
        return None


class Numerical(MpmathNode):
    """A quadrature, a sum or a root. It is costly, and no proof can see into it."""

    rounds = True


def numerical(function: Callable[..., Real], base: type[MpmathNode] = Numerical) -> Any:
    """A new SymPy function, whose value in mpmath is `function` of its arguments."""
    return type(f"numerical{next(_SERIALS)}", (base,), {"precise": staticmethod(function)})


@lru_cache(maxsize=32)
def _fraction_of(digits: int, share: float) -> Real:
    return mp.ldexp(1, -int(3.32 * digits * share))


def tiny(share: float) -> Real:
    """A number with this share of the working digits as leading zeros."""
    return _fraction_of(mp.dps, share)


class Whichever(Where):
    """Two formulas for one value. The condition picks the one that loses fewer digits."""


class Nudged(MpmathNode):
    """Its first argument, moved by the step of a difference to the side 1 or -1."""

    @staticmethod
    def precise(value: Real, side: Real) -> Real:
        return value + side * tiny(1 / 3) * (abs(value) or 1)


def difference(expr: sp.Expr, symbol: sp.Symbol) -> sp.Expr:
    """A central difference, good to two thirds of the digits. It knows no rule of calculus."""
    up, down = Nudged(symbol, 1), Nudged(symbol, -1)
    return (expr.xreplace({symbol: up}) - expr.xreplace({symbol: down})) / (up - down)


def central_difference(function: Callable[[Real], Real], x: Real, step: Real) -> Real:
    """The slope of a function at x. Its values may be matrices."""
    return (function(x + step) - function(x - step)) / (2 * step)


class Snapped(MpmathNode):
    """Its argument, or the integer that only rounding keeps it from."""

    @classmethod
    def eval(cls, *args: sp.Expr) -> sp.Expr | None:
        return args[0] if args[0].is_integer or args[0].is_infinite else None

    @staticmethod
    def precise(value: Real) -> Real:
        whole = mp.nint(value)
        return whole if abs(value - whole) <= tiny(0.6) * (1 + abs(whole)) else value


class Gap(MpmathNode):
    """`a - b`, or 0 if only rounding keeps them apart."""

    @classmethod
    def eval(cls, *args: sp.Expr) -> sp.Expr | None:
        return sp.S.Zero if args[0] == args[1] else None

    @staticmethod
    def precise(a: Real, b: Real) -> Real:
        return 0 if a == b or abs(a - b) <= tiny(0.6) * min(abs(a), abs(b)) else a - b


def close(a: Real, b: Real, tolerance: float = TOLERANCE) -> bool:
    return bool(mp.isfinite(a) and mp.isfinite(b) and abs(a - b) <= tolerance * abs(b))
