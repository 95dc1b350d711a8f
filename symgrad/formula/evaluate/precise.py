"""Evaluate a formula in mpmath, exactly as written. NaN stands for "not a real number"."""

from collections.abc import Callable, Mapping
from functools import lru_cache
from typing import Any

import sympy as sp
from mpmath import libmp

from symgrad.formula import switches
from symgrad.formula.evaluate import mp_special
from symgrad.formula.evaluate.mp_special import HUGE, Real
from symgrad.formula.precision import mp
from symgrad.formula.special import Routine, Special

Point = Mapping[sp.Symbol, Real]


def _power(base: Real, exponent: Real) -> Real:
    if base == 0 and exponent < 0:
        return mp.inf
    if base > 0 and mp.isfinite(base) and abs(exponent) * (1 + abs(mp.mag(base))) > HUGE:
        return mp_special.exp(exponent * mp.log(base))
    return base**exponent


def _polygamma(order: Real, z: Real) -> Real:
    """NaN far below 0, whence mpmath climbs one unit at a time."""
    return mp.nan if order and z < -10_000 else mp.psi(int(order), z)


def _within_floats(function: Callable[..., Real]) -> Callable[..., Real]:
    """NaN for arguments beyond the range of floats, since the cost grows with them."""
    return lambda *args: function(*args) if all(abs(a) < 1e300 for a in args) else mp.nan


def _saturating(function: Callable[[Real], Real]) -> Callable[[Real], Real]:
    return lambda z: function(mp_special.saturated(z))


_SAME_NAME = "log asin acos atan acot asinh acosh atanh acoth erfinv loggamma"
_RULES: dict[Any, Callable[..., Real]] = {
    **{getattr(sp, name): getattr(mp, name) for name in _SAME_NAME.split()},
    **{getattr(sp, n): _within_floats(getattr(mp, n)) for n in ("sin", "cos", "tan", "cot")},
    **{getattr(sp, n): _saturating(getattr(mp, n)) for n in ("sinh", "cosh", "tanh", "coth")},
    sp.Add: lambda *terms: mp.fsum(terms),
    sp.Pow: _power,
    sp.exp: mp_special.exp,
    sp.erf: mp.erf,
    sp.erfc: mp_special.erfc,
    sp.gamma: _within_floats(mp.gamma),
    sp.factorial: _within_floats(mp.factorial),
    sp.binomial: _within_floats(mp.binomial),
    sp.beta: _within_floats(mp.beta),
    sp.polygamma: _polygamma,
    sp.besseli: mp_special.besseli,
    sp.besselk: mp_special.besselk,
    sp.Abs: abs,
    sp.sign: mp.sign,
    switches.Absolute: abs,
    switches.Sign: mp.sign,
    switches.Floor: mp.floor,
    switches.Maximum: max,
    switches.Minimum: min,
    switches.Less: lambda a, b: mp.mpf(a < b),
    switches.LessEqual: lambda a, b: mp.mpf(a <= b),
    switches.Equal: lambda a, b: mp.mpf(a == b),
}


def evaluate(expr: sp.Expr, point: Point) -> Real:
    """The value at mpmath's working precision."""
    return _compiled(expr)(point, {})


def has_rule(function: type) -> bool:
    return function in _RULES or function is switches.Where or issubclass(function, Special)


Evaluator = Callable[[Point, dict[object, Real]], Real]


@lru_cache(maxsize=20_000)
def _compiled(expr: sp.Expr) -> Evaluator:
    if expr.is_Symbol:
        return lambda point, _: point[expr]
    if not expr.args and not expr.is_Function:
        return _constant(expr)
    parts = [_compiled(arg) for arg in expr.args]
    if isinstance(expr, switches.Where):
        return lambda point, seen: parts[1 if parts[0](point, seen) else 2](point, seen)
    if expr.is_Mul:
        return _product(parts, [switches.is_condition(arg) for arg in expr.args])
    rule = type(expr).precise if isinstance(expr, Special | Routine) else _RULES.get(expr.func)

    def call(point: Point, seen: dict[object, Real]) -> Real:
        if call not in seen:
            seen[call] = _apply(rule, [part(point, seen) for part in parts])
        return seen[call]

    return call


def _constant(expr: sp.Expr) -> Evaluator:
    if not expr.is_extended_real:
        return lambda *_: mp.nan
    at_precision = lru_cache(maxsize=4)(lambda bits: mp.mpf(expr._to_mpmath(bits, False)))
    return lambda *_: at_precision(mp.prec)


def _product(parts: list[Evaluator], conditions: list[bool]) -> Evaluator:
    """A false condition makes the product 0, even where another factor is undefined."""
    guards = [part for part, is_guard in zip(parts, conditions, strict=True) if is_guard]

    def multiply(point: Point, seen: dict[object, Real]) -> Real:
        if any(guard(point, seen) == 0 for guard in guards):
            return mp.mpf(0)
        product = parts[0](point, seen)
        for part in parts[1:]:
            product *= part(point, seen)
        return product

    return multiply


def _apply(rule: Callable[..., Real] | None, args: list[Real]) -> Real:
    raw = tuple(getattr(arg, "_mpf_", None) or mp.mpf(arg)._mpf_ for arg in args)
    return mp.nan if rule is None or libmp.fnan in raw else _apply_cached(rule, raw, mp.prec)


@lru_cache(maxsize=100_000)
def _apply_cached(rule: Callable[..., Real], raw: tuple[Any, ...], _precision: int) -> Real:
    """Formulas of one family share most of their parts, and are tried at the same points."""
    try:
        value = rule(*map(mp.make_mpf, raw))
    except (ArithmeticError, ValueError, TypeError, libmp.NoConvergence):
        return mp.nan
    return mp.nan if isinstance(value, mp.mpc) else mp.mpf(value)
