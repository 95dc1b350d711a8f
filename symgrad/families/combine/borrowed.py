"""Numerical quantities of one family, as nodes in the formulas of another."""

import hashlib
from collections.abc import Callable
from functools import cache, lru_cache

import numpy as np
import sympy as sp

from symgrad.families.complete.completion import complete
from symgrad.families.complete.inversion import level_partial
from symgrad.families.complete.oracle import quietly
from symgrad.families.declare.declaration import Declaration, U
from symgrad.families.lower.engines import Lender, compiled
from symgrad.formula.algebra.calculus import derivative
from symgrad.formula.evaluate.mp_special import Real, by_newton
from symgrad.formula.evaluate.precise import evaluate
from symgrad.formula.precision import mp
from symgrad.formula.special import routine
from symgrad.runtime.laws.implicit import ImplicitCdf


def _tag(declaration: Declaration) -> str:
    text = sp.srepr((declaration.symbols, declaration.support, declaration.formulas))
    return hashlib.sha256(text.encode()).hexdigest()[:6]


@cache
def borrowed_log_mass(declaration: Declaration) -> sp.Expr:
    """The logarithm of the integral or sum of the declared kernel."""
    family, symbols, tag = complete(declaration), declaration.symbols, _tag(declaration)
    assert family.oracle is not None
    engine, moving = family.oracle.engine, family.shape.differentiable

    @lru_cache(maxsize=4096)
    def row_at(row: int, *floats: float) -> float:
        with quietly():
            return float(engine.normalizer(row, *map(np.float64, floats)))

    def slope(row: int) -> Callable[..., Real]:
        return lambda *values: mp.mpf(row_at(row, *map(float, values)))

    def tangent(*values: Real) -> Real:
        """Exact to first order about the nearest floats, so that its differences are right."""
        given = dict(zip(symbols, values, strict=True))
        steps = ((given[s] - float(given[s])) * slope(k)(*values) for k, s in enumerate(moving, 1))
        return slope(0)(*values) + mp.fsum(steps)

    slopes = {
        symbol: routine(f"log_mass_{tag}_{k}", lender=Lender(tag, family, k), precise=slope(k))
        for k, symbol in enumerate(moving, start=1)
    }
    log_mass = routine(
        f"log_mass_{tag}",
        lender=Lender(tag, family, 0),
        precise=tangent,
        partial=lambda node, k: slopes[symbols[k]](*node.args) if symbols[k] in slopes else 0,
    )
    return log_mass(*symbols)


@cache
def borrowed_level(declaration: Declaration) -> Callable[[sp.Expr], sp.Expr]:
    """The distribution function of a family known only by its quantile function."""
    family, symbols = complete(declaration), declaration.symbols
    quantile = declaration.forms["quantile"]
    slope, arguments = derivative(quantile, U), (U, *symbols)
    sides = (quantile, quantile.xreplace({U: 1 - U}))
    search = ImplicitCdf(*(compiled(side, arguments, family.shape.region) for side in sides))

    @lru_cache(maxsize=4096)
    def start(*floats: float) -> float:
        with quietly():
            return float(search.cdf(*map(np.float64, floats)))

    def polished(x: Real, *values: Real) -> Real:
        def at(formula: sp.Expr) -> Callable[[Real], Real]:
            return lambda u: evaluate(formula, dict(zip(arguments, (u, *values), strict=True)))

        return by_newton(at(quantile), at(slope), x, start(*map(float, (x, *values))))

    lender = Lender(_tag(declaration), family, None)
    partial = level_partial(quantile, slope, symbols)
    level = routine(f"level_{lender.tag}", lender=lender, precise=polished, partial=partial)
    return lambda x: level(x, *symbols)
