"""Nodes for everything that kinks or jumps.

SymPy's own versions assume complex arguments, fold conditions at great cost and hide a jump inside
a zero derivative. These stay as written, and each names the functions whose zeros it switches at.
A condition is a number, 0 or 1: `and` is a product, and `not c` is `1 - c`.
"""

import operator
from collections.abc import Callable
from functools import lru_cache
from typing import ClassVar

import sympy as sp


def _is_constant(value: sp.Expr) -> bool:
    """`is_comparable` alone starts by asking whether a formula is real, which is slow."""
    return bool(value.is_number and value.is_comparable)


class Switch(sp.Function):
    """Differentiates branch by branch; whoever differentiates one accounts for its jumps."""

    is_real: ClassVar[bool | None] = True
    jumps: ClassVar[bool] = True

    def boundaries(self) -> tuple[sp.Expr, ...]:
        """The node is smooth wherever none of these is zero."""
        return (self.args[0],)

    def _eval_derivative(self, symbol: sp.Symbol) -> sp.Expr:
        return sp.S.Zero


class Comparison(Switch):
    is_nonnegative = True
    sign: ClassVar[str]
    holds: ClassVar[Callable[..., object]]

    @classmethod
    def eval(cls, left: sp.Expr, right: sp.Expr) -> sp.Expr | None:
        if left == right:
            return sp.Integer(bool(cls.holds(0, 0)))
        if _is_constant(left) and _is_constant(right):
            return sp.Integer(bool(cls.holds(left.evalf(50), right.evalf(50))))
        return None

    def boundaries(self) -> tuple[sp.Expr, ...]:
        return (self.args[1] - self.args[0],)


class Less(Comparison):
    sign = "<"
    holds = operator.lt


class LessEqual(Comparison):
    sign = "<="
    holds = operator.le


class Equal(Comparison):
    sign = "=="
    holds = operator.eq


class Differs(Comparison):
    """Only for `is_nan`, so it is never folded."""

    sign = "!="

    @classmethod
    def eval(cls, left: sp.Expr, right: sp.Expr) -> sp.Expr | None:
        return sp.S.Zero if left.is_Rational else None


def is_nan(value: sp.Expr) -> sp.Expr:
    return Differs(value, value)


class Where(Switch):
    """`Where(c, a, b)` is `a if c else b`."""

    is_real = None
    jumps = False  # The comparisons inside the condition do.

    @classmethod
    def eval(cls, condition: sp.Expr, then: sp.Expr, otherwise: sp.Expr) -> sp.Expr | None:
        if condition.is_Number:
            return otherwise if condition == 0 else then
        return then if then == otherwise else None

    def boundaries(self) -> tuple[sp.Expr, ...]:
        return ()

    def _eval_derivative(self, symbol: sp.Symbol) -> sp.Expr:
        return Where(self.args[0], self.args[1].diff(symbol), self.args[2].diff(symbol))


class Sign(Switch):
    @classmethod
    def eval(cls, value: sp.Expr) -> sp.Expr | None:
        if _is_constant(value) or value.is_positive or value.is_negative:
            return sp.sign(value)
        return -cls(-value) if value.is_Mul and value.could_extract_minus_sign() else None


class Absolute(Switch):
    is_nonnegative = True
    jumps = False

    @classmethod
    def eval(cls, value: sp.Expr) -> sp.Expr | None:
        if value.is_extended_nonnegative:
            return value
        if value.is_extended_nonpositive:
            return -value
        return cls(-value) if value.is_Mul and value.could_extract_minus_sign() else None

    def _eval_derivative(self, symbol: sp.Symbol) -> sp.Expr:
        return Sign(self.args[0]) * self.args[0].diff(symbol)


class Floor(Switch):
    @classmethod
    def eval(cls, value: sp.Expr) -> sp.Expr | None:
        if value.is_integer or value.is_infinite:
            return value
        return sp.floor(value.evalf(330)) if _is_constant(value) else None

    def boundaries(self) -> tuple[sp.Expr, ...]:
        return (sp.sin(sp.pi * self.args[0]),)


class Extremum(Switch):
    jumps = False
    pick: ClassVar[Callable[..., sp.Expr]]

    @classmethod
    def eval(cls, *values: sp.Expr) -> sp.Expr | None:
        flat = [part for v in values for part in (v.args if isinstance(v, cls) else [v])]
        numbers = [value for value in flat if _is_constant(value)]
        kept = list(dict.fromkeys(value for value in flat if not _is_constant(value)))
        if numbers:
            best = cls.pick(numbers, key=lambda number: number.evalf(50))
            if not kept or best == cls.pick(sp.oo, -sp.oo):
                return best
            kept += [] if best.is_infinite else [best]
        if len(kept) == 1:
            return kept[0]
        return cls(*kept) if len(kept) != len(values) or set(kept) != set(values) else None

    def boundaries(self) -> tuple[sp.Expr, ...]:
        return tuple(a - b for i, a in enumerate(self.args) for b in self.args[:i])

    def _eval_derivative(self, symbol: sp.Symbol) -> sp.Expr:
        slope = self.args[-1].diff(symbol)
        for value in reversed(self.args[:-1]):
            slope = Where(Equal(value, self), value.diff(symbol), slope)
        return slope


class Maximum(Extremum):
    pick = max


class Minimum(Extremum):
    pick = min


def jumps(node: sp.Expr) -> bool:
    return isinstance(node, Switch) and node.jumps


def opposite_signs(first: sp.Expr, second: sp.Expr) -> sp.Expr:
    """The condition `first*second < 0`, by signs, since that product may underflow."""
    return Less(Sign(first) * Sign(second), 0)


@lru_cache(maxsize=200_000)
def is_condition(expr: sp.Expr) -> bool:
    """Whether the form of `expr` shows that it is always 0 or 1."""
    if isinstance(expr, Comparison) or expr in (0, 1):
        return True
    if expr.is_Mul or isinstance(expr, Extremum):
        return all(map(is_condition, expr.args))
    if expr.is_Pow:
        return bool(expr.exp.is_positive) and is_condition(expr.base)
    if expr.is_Add and len(expr.args) == 2 and expr.args[0] == 1:
        return is_condition(-expr.args[1])
    return False


def as_condition(expr: sp.Expr) -> sp.Expr:
    """`expr != 0`, unless it is a condition already."""
    return expr if is_condition(expr) else 1 - Equal(expr, 0)
