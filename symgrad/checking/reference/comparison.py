"""Compare two formulas at a point, in a way that rounding can neither convict nor acquit.

Sides that differ are evaluated again with more digits and with noise in the last ones. Only a
difference that survives both is real: `1 - Phi(100)` is exactly 0 at every modest precision.
"""

from collections.abc import Sequence
from enum import Enum
from functools import lru_cache
from typing import Any, NamedTuple

import sympy as sp

from symgrad.checking.reference.arithmetic import DIGITS, MpmathNode, Numerical, close
from symgrad.checking.reference.rounding_noise import with_noise
from symgrad.formula import special
from symgrad.formula.evaluate.mp_special import Real
from symgrad.formula.evaluate.precise import Point, evaluate
from symgrad.formula.precision import mp
from symgrad.formula.switches import Where

_MORE_DIGITS = (150, 400)


class Finding(Enum):
    AGREE = "agree"
    DIFFER = "differ"
    UNRESOLVED = "unresolved"


class Values(NamedTuple):
    claimed: Real
    true: Real


def compare(claimed: sp.Expr, true: sp.Expr, point: Point) -> tuple[Finding, Values]:
    now = _values(claimed, true, point, DIGITS)
    if now.true and close(*now):
        return Finding.AGREE, now
    ladder = _MORE_DIGITS[:1] if _is_costly(claimed) or _is_costly(true) else _MORE_DIGITS
    noisy = with_noise(claimed), with_noise(true)
    now = _values(*noisy, point, DIGITS)
    if not (now.claimed or now.true):  # Zero by their form, or by symmetry, and not by underflow.
        return Finding.AGREE, now
    for digits in ladder:
        before, now = now, _values(*noisy, point, digits)
        if close(*now):
            return Finding.AGREE, now
        if not (close(before.true, now.true, 1e-8) or _vanishes(before.true, now.true)):
            continue
        with mp.workdps(digits):
            steady = close(before.claimed - before.true, now.claimed - now.true, 1e-6)
        if steady or (not mp.isfinite(now.claimed) and _is_undefined(claimed, point)):
            settled = (0 if _vanishes(*pair) else pair[1] for pair in zip(before, now, strict=True))
            return Finding.DIFFER, Values(*settled)
    both_zero = all(map(_vanishes, before, now))
    return (Finding.AGREE if both_zero else Finding.UNRESOLVED), now


@lru_cache(maxsize=1024)
def _is_costly(expr: sp.Expr) -> bool:
    return bool(expr.has(Numerical))


def _values(claimed: sp.Expr, true: sp.Expr, point: Point, digits: int) -> Values:
    with mp.workdps(digits):
        return Values(evaluate(claimed, point), evaluate(true, point))


def _vanishes(before: Real, now: Real) -> bool:
    """Whether a value is only rounding error, which shrinks as digits are added."""
    underflowed = now and mp.mag(now) < -1e12
    return bool(mp.isfinite(before) and abs(now) <= 1e-12 * abs(before) and not underflowed)


_DOMAINS: dict[Any, Sequence[float]] = {
    sp.log: (0, mp.inf),
    sp.acosh: (1, mp.inf),
    **dict.fromkeys((sp.asin, sp.acos, sp.atanh, sp.erfinv), (-1, 1)),
    **dict.fromkeys((special.gammainc, special.gammaincc), (0, mp.inf)),
    **dict.fromkeys((special.Phi_inv, special.betainc), (0, 1)),
}


def _is_undefined(expr: sp.Expr, point: Point) -> bool:
    """Whether a function in `expr` is outside its domain, rather than beyond mpmath's reach."""

    def values(part: sp.Expr) -> list[Real]:
        return [
            _values(with_noise(part), sp.S.Zero, point, d).claimed for d in (DIGITS, 2 * DIGITS)
        ]

    if not expr.args:
        return expr.is_finite is False or expr.is_real is False or expr is sp.nan
    args = expr.args
    if isinstance(expr, Where):
        args = (args[1 if values(args[0])[1] else 2],)
    failing = [arg for arg in args if not mp.isfinite(values(arg)[1])]
    if failing:
        return any(_is_undefined(arg, point) for arg in failing)
    rough, fine = values(expr.base if expr.is_Pow else args[-1])
    if expr.is_Pow or expr.func is sp.log:
        return close(rough, fine, 1e-8) and fine <= 0
    low, high = _DOMAINS.get(expr.func, getattr(expr, "domain", MpmathNode.domain))
    return close(rough, fine, 1e-8) and not low - 1e-12 <= fine <= high + 1e-12
