"""Put noise wherever a formula rounds, so that a value which rests on rounding is unstable."""

import hashlib
from collections.abc import Sequence
from functools import lru_cache

import sympy as sp

from symgrad.checking.reference.arithmetic import MpmathNode, Whichever, close
from symgrad.formula import special
from symgrad.formula.evaluate.mp_special import Real
from symgrad.formula.precision import mp
from symgrad.formula.switches import Comparison, Floor, Sign, Switch, Where, is_condition

_ULPS = 10**8  # The size of the noise.


def _noise(inputs: Sequence[Real]) -> Real:
    """From 1 to 2. It is fixed by the inputs, so that unequal ones cannot give equal results."""
    digits = repr([mp.prec, *(mp.mpf(value)._mpf_ for value in inputs)])
    return 1 + int.from_bytes(hashlib.blake2b(digits.encode(), digest_size=6).digest()) / 2**48


class _Noisy(MpmathNode):
    """The value of a function, then its arguments."""

    @staticmethod
    def precise(value: Real, *inputs: Real) -> Real:
        return value + value * mp.eps * _ULPS * _noise(inputs)


class _NoisySum(MpmathNode):
    """Noisy only if a term is lost, so that sums of integers stay whole."""

    @staticmethod
    def precise(*terms: Real) -> Real:
        sizes = [abs(term) for term in terms if term]
        lost = sizes and min(sizes) < mp.eps * max(sizes) < mp.inf
        return mp.fsum(terms) + (max(sizes) * mp.eps * _ULPS * _noise(terms) if lost else 0)


class _NeverZero(MpmathNode):
    """For a positive function. Where it underflows, nothing is known but that it is very small."""

    @staticmethod
    def precise(value: Real, *inputs: Real) -> Real:
        return value or mp.exp(-1e13 * _noise(inputs))


class _OverGamma(MpmathNode):
    precise = staticmethod(mp.rgamma)


class _Clear(MpmathNode):
    """Takes a distance from a jump, with noise and without. NaN if rounding decides the side."""

    @staticmethod
    def precise(noisy: Real, plain: Real) -> Real:
        return 1 if noisy == plain or close(noisy, plain, 1e-3) else mp.nan


class _OffWhole(MpmathNode):
    @staticmethod
    def precise(value: Real) -> Real:
        return value - mp.nint(value) if mp.isfinite(value) else 0


class _Provided(MpmathNode):
    """Its first argument, or NaN if another is."""

    @staticmethod
    def precise(value: Real, *_: Real) -> Real:
        return value


@lru_cache(maxsize=20_000)
def with_noise(expr: sp.Expr) -> sp.Expr:
    """`expr` with noise wherever it rounds. Also 1/(-1)! is 0, as authors mean it."""
    if not expr.args:
        return expr
    if is_condition(expr):
        return _provided(expr, _distances(expr))
    if isinstance(expr, Whichever):
        return Whichever(expr.args[0], *map(with_noise, expr.args[1:]))
    if expr.is_Pow and isinstance(expr.base, sp.gamma | sp.factorial) and expr.exp.is_negative:
        z = with_noise(expr.base.args[0] + int(isinstance(expr.base, sp.factorial)))
        return _Noisy(_OverGamma(z) ** with_noise(-expr.exp), z)
    if expr.is_Add:
        return _NoisySum(*map(with_noise, expr.args))
    # Conditions stay bare, as they guard what is undefined where they fail.
    tests = expr.args[:1] if isinstance(expr, Where) else expr.args if expr.is_Mul else ()
    tests = tuple(filter(is_condition, tests))
    args = [arg if arg in tests else with_noise(arg) for arg in expr.args]
    node = expr.func(*args, evaluate=False)
    if expr.is_Mul or isinstance(expr, Switch):
        return _provided(node, [d for part in tests or (expr,) for d in _distances(part)])
    if expr.func in (sp.exp, sp.erfc, special.Phi, special.gammaincc):
        node = _NeverZero(node, *args)
    exact = (expr.is_Pow and expr.exp.is_Integer) or not getattr(expr, "rounds", True)
    return node if exact else _Noisy(node, *args)


def _distances(expr: sp.Expr) -> list[sp.Expr]:
    """How far a condition, sign or floor is from its jumps."""
    if isinstance(expr, Floor):
        return [_OffWhole(expr.args[0])]
    if isinstance(expr, Comparison | Sign):
        return list(expr.boundaries())
    if is_condition(expr):
        return [d for arg in expr.args for d in _distances(-arg if expr.is_Add else arg)]
    return []


def _provided(node: sp.Expr, distances: Sequence[sp.Expr]) -> sp.Expr:
    finite = [d for d in distances if not d.has(sp.oo, -sp.oo)]
    checks = [_Clear(with_noise(d), d) for d in finite if d.has(sp.Function, sp.Pow)]
    return _Provided(node, *checks) if checks else node
