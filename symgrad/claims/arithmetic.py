"""Compare two formulas at a point, in a way that rounding can neither convict nor acquit.

Sides that differ are evaluated again with more digits and with noise in the last ones. Only a
difference that survives both is real: `1 - Phi(100)` is exactly 0 at every modest precision.
"""

import hashlib
import math
from collections.abc import Callable, Sequence
from enum import Enum
from functools import lru_cache
from itertools import count
from typing import Any, ClassVar, NamedTuple

import mpmath as mp
import sympy as sp

from symgrad.formula import special
from symgrad.formula.mp_special import Real
from symgrad.formula.precise import Point, evaluate
from symgrad.formula.special import Special
from symgrad.formula.switches import Switch, Where, is_condition

DIGITS = 60
TOLERANCE = 1e-20
_MORE_DIGITS = (150, 400)
_ULPS = 10**8  # The size of the noise.
_SERIALS = count()


class Unsettled(Exception):
    """No reference can be had, so the claim is undecided. The message says why."""


class Opaque(Special):
    """A node that mpmath evaluates and SymPy leaves alone."""

    is_number = False
    rounds: ClassVar[bool] = False
    domain: ClassVar[tuple[float, float]] = (-math.inf, math.inf)  # Of the last argument.

    def _eval_evalf(self, prec: int) -> None:
        return None


class Numerical(Opaque):
    """A quadrature, a sum or a root. It is costly, and no proof can see into it."""

    rounds = True


def numerical(function: Callable[..., Real], base: type[Opaque] = Numerical) -> Any:
    return type(f"numerical{next(_SERIALS)}", (base,), {"precise": staticmethod(function)})


@lru_cache(maxsize=32)
def _fraction_of(digits: int, share: float) -> Real:
    return mp.ldexp(1, -int(3.32 * digits * share))


def tiny(share: float) -> Real:
    """A number with this share of the working digits as leading zeros."""
    return _fraction_of(mp.mp.dps, share)


class Nudged(Opaque):
    @staticmethod
    def precise(value: Real, side: Real) -> Real:
        return value + side * tiny(1 / 3) * (abs(value) or 1)


def difference(expr: sp.Expr, symbol: sp.Symbol) -> sp.Expr:
    """A central difference, good to two thirds of the digits. It knows no rule of calculus."""
    up, down = Nudged(symbol, 1), Nudged(symbol, -1)
    return (expr.xreplace({symbol: up}) - expr.xreplace({symbol: down})) / (up - down)


class Snapped(Opaque):
    """Its argument, or the integer that only rounding keeps it from."""

    @classmethod
    def eval(cls, *args: sp.Expr) -> sp.Expr | None:
        return args[0] if args[0].is_integer or args[0].is_infinite else None

    @staticmethod
    def precise(value: Real) -> Real:
        whole = mp.nint(value)
        return whole if abs(value - whole) <= tiny(0.6) * (1 + abs(whole)) else value


class Gap(Opaque):
    """`a - b`, or 0 if only rounding keeps them apart."""

    @classmethod
    def eval(cls, *args: sp.Expr) -> sp.Expr | None:
        return sp.S.Zero if args[0] == args[1] else None

    @staticmethod
    def precise(a: Real, b: Real) -> Real:
        return 0 if a == b or abs(a - b) <= tiny(0.6) * min(abs(a), abs(b)) else a - b


def _noise(inputs: Sequence[Real]) -> Real:
    """From 1 to 2. It is fixed by the inputs, so that unequal ones cannot give equal results."""
    digits = repr([mp.mp.prec, *(mp.mpf(value)._mpf_ for value in inputs)])
    return 1 + int.from_bytes(hashlib.blake2b(digits.encode(), digest_size=6).digest()) / 2**48


class _Noisy(Opaque):
    """The value of a function, then its arguments."""

    @staticmethod
    def precise(value: Real, *inputs: Real) -> Real:
        return value + value * mp.eps * _ULPS * _noise(inputs)


class _NoisySum(Opaque):
    """Noisy only if a term is lost, so that sums of integers stay whole."""

    @staticmethod
    def precise(*terms: Real) -> Real:
        sizes = [abs(term) for term in terms if term]
        lost = sizes and min(sizes) < mp.eps * max(sizes) < mp.inf
        return mp.fsum(terms) + (max(sizes) * mp.eps * _ULPS * _noise(terms) if lost else 0)


class _NeverZero(Opaque):
    """For a positive function. Where it underflows, nothing is known but that it is very small."""

    @staticmethod
    def precise(value: Real, *inputs: Real) -> Real:
        return value or mp.exp(-1e13 * _noise(inputs))


class _OverGamma(Opaque):
    precise = staticmethod(mp.rgamma)


@lru_cache(maxsize=20_000)
def shaken(expr: sp.Expr) -> sp.Expr:
    """`expr` with noise wherever it rounds. Also 1/(-1)! is 0, as authors mean it."""
    if not expr.args or is_condition(expr):
        return expr
    if expr.is_Pow and isinstance(expr.base, sp.gamma | sp.factorial) and expr.exp.is_negative:
        z = shaken(expr.base.args[0] + int(isinstance(expr.base, sp.factorial)))
        return _Noisy(_OverGamma(z) ** shaken(-expr.exp), z)
    args = [shaken(arg) for arg in expr.args]
    if expr.is_Add:
        return _NoisySum(*args)
    node = expr.func(*args, evaluate=False)
    if expr.func in (sp.exp, sp.erfc, special.Phi, special.gammaincc):
        node = _NeverZero(node, *args)
    exact = expr.is_Mul or isinstance(expr, Switch) or (expr.is_Pow and expr.exp.is_Integer)
    return node if exact or not getattr(expr, "rounds", True) else _Noisy(node, *args)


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
    noisy = shaken(claimed), shaken(true)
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


def close(a: Real, b: Real, tolerance: float = TOLERANCE) -> bool:
    return bool(mp.isfinite(a) and mp.isfinite(b) and abs(a - b) <= tolerance * abs(b))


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
        return [_values(shaken(part), sp.S.Zero, point, d).claimed for d in (DIGITS, 2 * DIGITS)]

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
    low, high = _DOMAINS.get(expr.func, getattr(expr, "domain", Opaque.domain))
    return close(rough, fine, 1e-8) and not low - 1e-12 <= fine <= high + 1e-12
