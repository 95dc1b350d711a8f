"""Arithmetic on samples that survives overflow, and lets a false condition hide a factor.

A number is a float or an array with one entry for each sample, or one of the two wrappers here.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import reduce
from typing import Any

import numpy as np

Number = Any
_TIE = 1e-13
_LOG_2 = np.log(2.0)
_LOG_SAFE = 200.0  # Three such factors still fit in a float.
_EXPONENT_OF_ZERO = -1e300


@dataclass(frozen=True)
class Wide:
    """mantissa * 2^exponent, so that log(exp(1000) + 1) and exp(z)/(1 + exp(z)) come out right."""

    mantissa: Number
    exponent: Number


@dataclass(frozen=True)
class Guarded:
    """A condition, or a product with one. Where it is `off` it makes any product 0."""

    value: Number
    off: Number


def condition(value: Number) -> Guarded:
    return Guarded(value, value == 0)


def bare(x: Number) -> Number:
    """Without its guard. It may still be `Wide`."""
    return x.value if isinstance(x, Guarded) else x


def plain(x: Number) -> Number:
    """As a float or an array of floats, which may overflow."""
    x = bare(x)
    if isinstance(x, Wide):
        return np.ldexp(x.mantissa, np.clip(np.nan_to_num(x.exponent), -5000, 5000).astype(int))
    return x


def is_wide(*numbers: Number) -> bool:
    return any(isinstance(bare(x), Wide) for x in numbers)


def wide(x: Number) -> Wide:
    x = bare(x)
    mantissa, shift = np.frexp(x.mantissa if isinstance(x, Wide) else x)
    exponent = shift + (x.exponent if isinstance(x, Wide) else 0.0)
    return Wide(mantissa, np.where(mantissa == 0, _EXPONENT_OF_ZERO, exponent))


def from_log(log: Number, sign: Number, ordinary: Number) -> Number:
    """The `ordinary` value, except where its logarithm shows it to be out of the safe range."""
    far = (np.abs(log) > _LOG_SAFE) & np.isfinite(log) & ~np.isnan(ordinary)
    if not np.any(far):
        return ordinary
    exponent = np.where(far, np.floor(log / _LOG_2), 0.0)
    mantissa = sign * np.exp(np.clip(log - exponent * _LOG_2, -1, 1))
    return Wide(np.where(far, mantissa, ordinary), exponent)


def exp(x: Number) -> Number:
    return from_log(plain(x), 1.0, np.exp(plain(x)))


def log(x: Number) -> Number:
    x = bare(x)
    if not isinstance(x, Wide):
        return np.log(x)
    moderate = np.abs(x.exponent) < 500
    return np.where(moderate, np.log(plain(x)), np.log(x.mantissa) + x.exponent * _LOG_2)


def sign(x: Number) -> Number:
    x = bare(x)
    return np.sign(x.mantissa if isinstance(x, Wide) else x)


def negate(x: Number) -> Number:
    if isinstance(x, Guarded):
        return Guarded(negate(x.value), x.off)
    return Wide(-x.mantissa, x.exponent) if isinstance(x, Wide) else -x


def absolute(x: Number) -> Number:
    x = bare(x)
    return Wide(np.abs(x.mantissa), x.exponent) if isinstance(x, Wide) else np.abs(x)


def add(a: Number, b: Number) -> Number:
    if not is_wide(a, b):
        return bare(a) + bare(b)
    a, b = wide(a), wide(b)
    top = np.maximum(a.exponent, b.exponent)
    parts = [plain(Wide(x.mantissa, x.exponent - top)) for x in (a, b)]
    return Wide(parts[0] + parts[1], top)


def _times(a: Number, b: Number, dividing: bool) -> Number:
    if not is_wide(a, b):
        return bare(a) / bare(b) if dividing else bare(a) * bare(b)
    a, b = wide(a), wide(b)
    if dividing:
        return Wide(a.mantissa / b.mantissa, a.exponent - b.exponent)
    return Wide(a.mantissa * b.mantissa, a.exponent + b.exponent)


def product(factors: Sequence[Number], divisors: Sequence[Number] = ()) -> Number:
    value = reduce(lambda a, b: _times(a, b, False), factors)
    value = reduce(lambda a, b: _times(a, b, True), divisors, value)
    guards = [factor.off for factor in factors if isinstance(factor, Guarded)]
    if not guards:
        return value
    off = reduce(np.logical_or, guards)
    return Guarded(choose(off, np.float64(0), value), off)


def power(base: Number, exponent: Number) -> Number:
    exponent = plain(exponent)
    ordinary = np.power(plain(base), exponent)
    size = np.abs(ordinary)
    if not is_wide(base) and not np.any((size > 1e80) | (size < 1e-80)):
        return ordinary
    signs, logs = np.power(sign(base), exponent), exponent * log(absolute(base))
    if is_wide(base):  # Its plain value may have overflowed.
        ordinary = np.where(np.isfinite(logs), signs * np.exp(logs), ordinary)
    return from_log(logs, signs, ordinary)


def choose(test: Number, then: Number, otherwise: Number) -> Number:
    if not is_wide(then, otherwise):
        return np.where(test, bare(then), bare(otherwise))
    a, b = wide(then), wide(otherwise)
    return Wide(np.where(test, a.mantissa, b.mantissa), np.where(test, a.exponent, b.exponent))


def comparable(a: Number, b: Number) -> tuple[Number, Number]:
    """Two plain numbers in the same order as these."""
    if not is_wide(a, b):
        return bare(a), bare(b)
    return sign(add(a, negate(b))), np.float64(0)


def tied(a: Number, b: Number) -> Number:
    """a, with b in its place wherever they differ by rounding alone.

    If some gaps are only a little wider, the small ones are real too, and a is left as it is.
    """
    with np.errstate(all="ignore"):
        gap = np.abs(a - b) / np.abs(b)
    return a if np.any((gap > _TIE) & (gap < 64 * _TIE)) else np.where(gap <= _TIE, b, a)


def extremum(numbers: Sequence[Number], greatest: bool) -> Number:
    def better(a: Number, b: Number) -> Number:
        left, right = comparable(a, b)
        keep = (left >= right if greatest else left <= right) | np.isnan(plain(a))
        return choose(keep, a, b)

    value = reduce(better, numbers)
    if all(isinstance(x, Guarded) for x in numbers):
        return Guarded(bare(value), sign(value) == 0)
    return value
