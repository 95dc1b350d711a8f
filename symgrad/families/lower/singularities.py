"""Find the parameter values at which a formula reads 0/0, and bridge them in its function."""

from collections.abc import Iterator, Sequence
from dataclasses import replace
from functools import lru_cache

import numpy as np
import sympy as sp

from symgrad.families.declare.declaration import U
from symgrad.formula import special
from symgrad.formula.algebra.calculus import subexpressions
from symgrad.formula.algebra.isolate import all_solutions
from symgrad.formula.evaluate.precise import Point, evaluate
from symgrad.formula.evaluate.region import Region
from symgrad.formula.precision import mp
from symgrad.formula.special import Routine
from symgrad.formula.switches import Absolute, Switch
from symgrad.program.definitions import Body, Function
from symgrad.program.loading import load_definitions

MAX_BRIDGES = 2
_DIGITS = 100
_PROBES = 5
# In mpmath these take minutes at a shape near 0.
_SLOW = (
    special.betainc,
    special.betaincinv,
    special.gammainc,
    special.gammaincc,
    special.gammaincinv,
)


def with_bridges(
    function: Function, arguments: Sequence[sp.Symbol], formulas: Sequence[sp.Expr], region: Region
) -> Function:
    """`arguments` are the variable, which is never bridged, and then the parameters."""
    # Where a formula holds x only through its level, it is tested as a function of that level.
    levels = {call: U for f in formulas for call in f.atoms(Routine) if call.complement}
    if levels:
        arguments, formulas = (U, *arguments[1:]), [f.xreplace(levels) for f in formulas]
    whole = sp.Tuple(*formulas)
    if whole.has(Routine, *_SLOW) or not region.covers(sp.Tuple(*arguments, *formulas)):
        return function
    call, found = "_as_written", 0
    for symbol, place in _suspects(whole, arguments[0]):
        if found < MAX_BRIDGES and _spoils(arguments, formulas, symbol, place, region):
            (code,) = (body := Body(arguments, region)).codes(place)
            if not body.lines:
                call, found = f"bridged({call}, {list(arguments).index(symbol)}, {code})", found + 1
    if not found:
        return function
    listed = ", ".join(function.arguments)
    inner = (f"def _as_written({listed}):", *(f"    {line}" for line in function.body))
    return replace(function, body=(*inner, "", f"return {call}({listed})"))


def is_bridged(function: Function) -> bool:
    return function.body[0].startswith("def _as_written")


def _suspects(formulas: sp.Tuple, variable: sp.Symbol) -> Iterator[tuple[sp.Symbol, sp.Expr]]:
    """The zeros of the divisors and of the logarithms' arguments that hold parameters alone."""
    seen = set()
    for node in subexpressions(formulas):
        if (node.is_Pow and node.exp.is_negative) or isinstance(node, sp.log):
            inner = node.args[0].args[0] if isinstance(node.args[0], Absolute) else node.args[0]
            for zero in () if inner.has(variable, Switch) else _zeros(inner):
                if zero not in seen:
                    seen.add(zero)
                    yield zero


@lru_cache(maxsize=1024)
def _zeros(divisor: sp.Expr) -> tuple[tuple[sp.Symbol, sp.Expr], ...]:
    symbols = [s for s in sp.ordered(divisor.free_symbols) if not s.is_integer]
    # Without its assumptions, so that the end of a positive parameter's domain counts.
    free = sp.Symbol("_free", real=True)
    found = [
        (s, z) for s in symbols for z in all_solutions(divisor.xreplace({s: free}), free) or ()
    ]
    constant = [(symbol, zero) for symbol, zero in found if zero.is_number]
    return tuple(constant or found[-1:])


def _spoils(
    arguments: Sequence[sp.Symbol],
    formulas: Sequence[sp.Expr],
    symbol: sp.Symbol,
    place: sp.Expr,
    region: Region,
) -> bool:
    """Whether the formulas are smooth across `place`, and floating point fails at or near it."""
    points = (_moved(point, symbol, place, 0) for point in region.thinned(_PROBES).points)
    smooth = [point for point in points if _is_removable(formulas, point, symbol)]
    if not smooth:
        return False
    body = Body(arguments, region)
    function = Function("_formulas", tuple(body.names.values()), body.returning(*formulas))
    compute = load_definitions([function])[function.name]
    side = region.sign(symbol - place)  # If there is one, the place is an end of the domain.
    for point in smooth:
        for gap in (1e-7 * side, 1e-13 * side) if side else (1e-7, 1e-13, 0.0):
            near = {
                **point,
                symbol: mp.mpf(float(point[symbol]) + gap * abs(float(point[symbol]) or 1)),
            }
            with mp.workdps(_DIGITS), np.errstate(all="ignore"):
                beside = near if gap else _moved(near, symbol, place, 1e-30)
                exact = np.array([float(evaluate(formula, beside)) for formula in formulas])
                found = compute(*(np.float64(near[argument]) for argument in arguments))
                if not np.allclose(found, exact, rtol=1e-11, atol=0):
                    return True
    return False


def _moved(point: Point, symbol: sp.Symbol, place: sp.Expr, gap: float) -> Point:
    with mp.workdps(_DIGITS):
        return {**point, symbol: evaluate(place, point) + gap}


def _is_removable(formulas: Sequence[sp.Expr], point: Point, symbol: sp.Symbol) -> bool:
    varies = False  # A law that degenerates there, as at a scale of 0, is flat to all orders.
    with mp.workdps(_DIGITS):
        for formula in formulas:
            below, above, further = (
                evaluate(formula, {**point, symbol: point[symbol] + gap})
                for gap in (-1e-20, 1e-20, 1e-6)
            )
            if not (abs(above) < 1e15 and abs(above - below) < 1e-12 * abs(above) + 1e-15):
                return False
            varies = varies or abs(further - above) > 1e-20
    return varies
