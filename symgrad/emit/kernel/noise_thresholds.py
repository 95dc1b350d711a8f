"""Compare an input's noise with a threshold, where that saves computing the input itself."""

from collections.abc import Collection, Iterable

import sympy as sp

from symgrad.families.family import Route
from symgrad.formula.algebra.dag import Substitution, nodes, symbols_in, symbols_of_all
from symgrad.formula.switches import Less, LessEqual, Maximum, Minimum
from symgrad.models.draws import call, draw_of, noises, support
from symgrad.models.records import Variable


def in_noise(
    variables: Iterable[Variable], exprs: Collection[sp.Expr], fixed: Collection[sp.Symbol]
) -> Substitution:
    """X > c becomes E > -log(sf(c)), if X rises with an exponential E and has no other use."""
    comparisons = [node for node in nodes(exprs) if isinstance(node, Less | LessEqual)]
    found: dict[sp.Expr, sp.Expr] = {}
    for variable in variables:
        own = [
            c
            for c in comparisons
            if variable.symbol in c.args and symbols_in(c) - {variable.symbol} <= set(fixed)
        ]
        if (
            not own
            or not _is_exponential_transform(variable)
            or not symbols_of_all(variable.args) <= set(fixed)
        ):
            continue
        (noise,) = noises(variable, variable.family.draw, variable.args).values()
        low, high = support(variable)
        rewritten = {
            comparison: comparison.func(
                *(
                    noise
                    if side == variable.symbol
                    else -sp.log(call(variable, "sf", Minimum(Maximum(side, low), high)))
                    for side in comparison.args
                )
            )
            for comparison in own
        }
        if variable.symbol not in symbols_of_all(Substitution(rewritten).of_all(exprs)):
            found |= rewritten
    return Substitution(found)


def _is_exponential_transform(variable: Variable) -> bool:
    family = variable.family
    draw = draw_of(variable)
    if not variable.continuous or family.sf.route == Route.NUMERICAL or len(draw.noises) != 1:
        return False
    (noise,) = draw.noises
    slope = draw.expr.diff(noise.symbol)
    region = family.shape.domain.spanning(noise.symbol, sp.S.Zero, sp.oo, (0.1, 0.5, 0.9))
    costly = slope.has(noise.symbol)
    return noise.method == "standard_exponential" and costly and region.sign(slope) == 1
