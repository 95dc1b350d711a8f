"""A law with an argument on the boundary of its domain: a law still, or collapsed to a point."""

from dataclasses import replace
from functools import lru_cache

import numpy as np
import sympy as sp

from symgrad.families.declare.declaration import Declaration
from symgrad.families.derive.family import derive_family
from symgrad.families.lower.input_families import family_function
from symgrad.formula.algebra.dag import holds, symbols_in
from symgrad.formula.evaluate.precise import evaluate
from symgrad.formula.switches import Equal, Switch, Where
from symgrad.models.draws import domain
from symgrad.models.nodes import Carried
from symgrad.models.records import Variable
from symgrad.runtime.doubts import Collecting

_LEVELS = np.array([0.1, 0.5, 0.9])


@lru_cache(maxsize=1024)
def keeps_density(declaration: Declaration, index: int, upper: bool) -> bool:
    """Whether the law has a density with that parameter at that end of its domain.

    A triangle has, with its mode at an end. A gamma of shape 0 has not.
    """
    parameter = declaration.parameters[index]
    point = dict(derive_family(declaration).family.shape.domain.points[0])
    point[parameter.symbol] = evaluate(parameter.high if upper else parameter.low, point)
    values = [np.float64(point[symbol]) for symbol in declaration.symbols]
    with np.errstate(all="ignore"), Collecting():
        try:
            x = family_function(declaration, "quantile")(_LEVELS, *values)
            density = family_function(declaration, "pdf")(x, *values)
        except (ValueError, ArithmeticError):
            return False
        return bool(np.all(np.diff(x) > 0) and np.all(np.isfinite(x * np.log(density))))


@lru_cache(maxsize=4096)
def _collapsing(variable: Variable) -> tuple[tuple[int, sp.Expr], ...]:
    """The index and end of each argument that a count, a state or a switch may make collapse."""
    return tuple(
        (index, end)
        for index, (low, arg, high) in enumerate(domain(variable) if variable.continuous else ())
        for upper, end in ((False, low), (True, high))
        if not end.is_infinite and _has_atoms(arg - end)
        if not keeps_density(variable.declaration, index, upper)
    )


def _has_atoms(gap: sp.Expr) -> bool:
    counted = any(symbol.is_integer or isinstance(symbol, Carried) for symbol in symbols_in(gap))
    return counted or holds(gap, Switch)


def collapsing_gaps(variable: Variable) -> list[sp.Expr]:
    """Where one of these is 0 the law is a point, like a gamma of shape 0."""
    return [variable.args[index] - end for index, end in _collapsing(variable)]


def uncollapsed(variable: Variable, only: sp.Symbol | None = None) -> Variable:
    """The input with its arguments, or `only` one, moved off any end where its law collapses.

    A family's numerical routines refuse the boundary, even where their value is not used.
    """
    args = list(variable.args)
    for index, end in _collapsing(variable):
        low, arg, high = domain(variable)[index]
        inside = high - 1 if low.is_infinite else low + 1 if high.is_infinite else (low + high) / 2
        if only in (None, variable.family.symbols[index]):
            args[index] = Where(Equal(arg, end), inside, args[index])
    return replace(variable, args=tuple(args))
