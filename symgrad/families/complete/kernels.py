"""Recognise a density as a normal, gamma or beta kernel in some function of x.

For each inner function y(x) of the density, the logarithmic derivative of the density of y is
compared with the few rational forms that those kernels have. No family is known by name.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import lru_cache

import numpy as np
import sympy as sp

from symgrad.families.complete import standard
from symgrad.families.complete.landmarks import span, span_levels
from symgrad.families.complete.standard import Standard, T
from symgrad.families.declare.declaration import U, X
from symgrad.families.family import Draw, Noises
from symgrad.formula.algebra.budget import attempt
from symgrad.formula.algebra.calculus import (
    denest,
    derivative,
    log_of,
    reduce_gammas,
    subexpressions,
)
from symgrad.formula.algebra.isolate import inverse
from symgrad.formula.algebra.limits import limit
from symgrad.formula.algebra.masks import Masks, is_small
from symgrad.formula.algebra.tidy import length, tidy
from symgrad.formula.evaluate.region import Region
from symgrad.formula.precision import mp
from symgrad.formula.switches import Switch

_Y = sp.Symbol("_y", real=True)
MAX_INNER_FUNCTIONS = 8


@dataclass(frozen=True)
class Recognized:
    """A density's mass, and the law that it has once divided by it."""

    mass: sp.Expr
    cdf: sp.Expr
    sf: sp.Expr
    quantile: sp.Expr | None = None
    draw: Draw | None = None
    gamma_shape: sp.Expr | None = None
    from_gamma: Draw | None = None  # The variate, with `T` for a gamma of that shape.


def inner_functions(*densities: sp.Expr) -> list[sp.Expr]:
    """The candidates for y(x): x itself, then the powers and functions of x, shortest first."""
    nodes = [
        node
        for density in densities
        for node in subexpressions(density)
        if node.has(X) and (node.is_Pow or node.is_Function) and not isinstance(node, Switch)
    ]
    return [X, *sorted(dict.fromkeys(nodes), key=length)]


def recognize(
    density: sp.Expr,
    low: sp.Expr,
    high: sp.Expr,
    domain: Region,
    noises: Noises,
    *,
    gamma_in: Sequence[sp.Expr] | None = None,
) -> Recognized | None:
    """With `gamma_in`, look only for a gamma kernel, also in those functions of x."""
    region = span(low, high, domain)
    log_density = log_of(density, region)
    slope = derivative(log_density, X)
    inners = dict.fromkeys([*inner_functions(log_density), *(gamma_in or ())])
    for inner in list(inners)[:MAX_INNER_FUNCTIONS]:
        if not _may_fit(slope, inner, region, 2 if gamma_in is None else 1):
            continue
        change = _change_of_variable(inner, low, high, domain, region)
        fit = change and attempt(lambda c=change: _fit(slope, c, domain, noises))  # type: ignore[misc]
        if change and fit and (gamma_in is None or fit[0].gamma_shape is not None):
            found = _assemble(density, change, *fit, domain)
            if region.thinned(24).agree(found.mass * derivative(found.cdf, X), density):
                return found
    return None


def _slope_in(slope: sp.Expr, inner: sp.Expr) -> sp.Expr:
    """The logarithmic derivative of the density of y = `inner`, as a formula in x."""
    dy = derivative(inner, X)
    return (slope - derivative(dy, X) / dy) / dy


def _may_fit(slope: sp.Expr, inner: sp.Expr, region: Region, degree: int) -> bool:
    """A quick test at a few numbers: is that a line over a polynomial of this degree in y?"""
    few = Region(region.points[: degree + 3])
    pairs = list(zip(few.values(inner), few.values(_slope_in(slope, inner)), strict=True))
    if len(pairs) < degree + 3 or not all(mp.isfinite(v) for pair in pairs for v in pair):
        return True
    rows = np.array([[1, y, *(g * y**k for k in range(degree + 1))] for y, g in pairs], dtype=float)
    if not np.isfinite(rows).all():
        return True
    for axis in (0, 1):
        rows = rows / (np.abs(rows).max(axis=axis, keepdims=True) + 1e-300)
    return bool(np.linalg.svd(rows, compute_uv=False)[-1] < 1e-13)


@dataclass(frozen=True)
class _Change:
    y_of_x: sp.Expr
    x_of_y: sp.Expr
    y_ends: tuple[sp.Expr, sp.Expr]  # At the lower and at the upper end of x.
    region: Region


def _change_of_variable(
    inner: sp.Expr, low: sp.Expr, high: sp.Expr, domain: Region, region: Region
) -> _Change | None:
    if not region.sign(derivative(inner, X)):
        return None
    ends = limit(inner, X, low, 1, domain), limit(inner, X, high, -1, domain)
    x_of_y = None if None in ends else inverse(inner, X, _Y, region)
    return None if x_of_y is None else _Change(inner, x_of_y, ends, region.defining(_Y, inner))


def _fit(
    slope: sp.Expr, change: _Change, domain: Region, noises: Noises
) -> tuple[Standard, sp.Expr, sp.Expr] | None:
    """The standard law of t, with the origin and unit for which y = origin + unit*t."""
    in_x = _slope_in(slope, change.y_of_x)
    in_y = denest(in_x.xreplace({change.y_of_x: _Y}).xreplace({X: change.x_of_y}), change.region)
    first, last = change.y_ends
    if first.is_infinite and last.is_infinite:
        line = _linear_fraction(in_y, _Y, domain)
        if not line or line[2] != 0 or domain.sign(line[1]) != -1:
            return None
        return standard.normal(noises), -line[0] / line[1], tidy(1 / sp.sqrt(-line[1]), domain)
    origin, far = (last, first) if first.is_infinite else (first, last)
    unit = sp.sign(far) if far.is_infinite else far - origin
    in_t = unit * in_y.xreplace({_Y: origin + unit * T})
    form = _linear_fraction(in_t * T * (1 if far.is_infinite else 1 - T), T, domain)
    if not form:
        return None
    constant, linear, pole = form
    a = tidy(constant + 1, domain)
    if not far.is_infinite:
        b = tidy(1 - constant - linear, domain)
        valid = pole == 0 and domain.sign(a) == domain.sign(b) == 1
        return (standard.beta(a, b, noises), origin, unit) if valid else None
    if pole == 0:
        valid = domain.sign(a) == domain.sign(-linear) == 1
        return (standard.gamma(a, noises), origin, -unit / linear) if valid else None
    b = tidy(-1 - linear / pole, domain)
    valid = domain.sign(a) == domain.sign(b) == domain.sign(pole) == 1
    return (standard.beta_prime(a, b, noises), origin, unit / pole) if valid else None


def _linear_fraction(expr: sp.Expr, t: sp.Symbol, domain: Region) -> tuple[sp.Expr, ...] | None:
    """(p, q, r) such that `expr` is (p + q*t)/(1 + r*t), if there are any."""
    coefficients = _fraction_coefficients(expr, t)
    return coefficients and tuple(tidy(value, domain) for value in coefficients)


@lru_cache(maxsize=1024)
def _fraction_coefficients(expr: sp.Expr, t: sp.Symbol) -> tuple[sp.Expr, ...] | None:
    """The coefficients for `_linear_fraction`, before tidying. They depend on no probes."""
    for _ in range(2):  # The second pass sees that sqrt(t)^2 is t.
        masks = Masks()
        rational = masks.hide(expr)
        if not is_small(rational):
            return None
        rational = sp.cancel(rational)
        expr = masks.reveal(rational)
    top, bottom = (sp.Poly(part, t) for part in sp.fraction(rational))
    if top.degree() > 1 or bottom.degree() > 1 or bottom.nth(0) == 0:
        return None
    values = [masks.reveal(c / bottom.nth(0)) for c in (top.nth(0), top.nth(1), bottom.nth(1))]
    return None if any(value.has(t, _Y) for value in values) else tuple(values)


def _assemble(
    density: sp.Expr,
    change: _Change,
    law: Standard,
    origin: sp.Expr,
    unit: sp.Expr,
    domain: Region,
) -> Recognized:
    t_of_x = tidy((change.y_of_x - origin) / unit, change.region)
    region = change.region.defining(T, t_of_x)
    x_of_t = tidy(change.x_of_y.xreplace({_Y: origin + unit * T}), region)
    cdf, sf, quantile = law.cdf, law.sf, law.quantile
    direction = region.sign(derivative(t_of_x, X)) or 1
    if direction < 0:
        cdf, sf, quantile = sf, cdf, quantile.xreplace({U: 1 - U})
    ratio = density.xreplace({X: x_of_t}) * direction * derivative(x_of_t, T) / law.density
    mass = sp.S.One
    if not region.thinned(12).agree(ratio, mass):
        mass = tidy(tidy(reduce_gammas(ratio), region).xreplace({T: law.typical}), domain)
    levels = span_levels(domain)
    return Recognized(
        mass,
        tidy(cdf.xreplace({T: t_of_x}), region),
        tidy(sf.xreplace({T: t_of_x}), region),
        tidy(x_of_t.xreplace({T: quantile}), levels),
        Draw(tidy(x_of_t.xreplace({T: law.draw.expr}), domain), law.draw.noises),
        law.gamma_shape,
        Draw(x_of_t) if law.gamma_shape is not None else None,
    )
