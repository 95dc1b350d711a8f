"""The law of a monotone function of a variate. An outermost min or max censors it."""

from dataclasses import replace

import numpy as np
import sympy as sp

from symgrad.errors import InputError
from symgrad.families.combine.laws import VARIATE
from symgrad.families.combine.pieces import LawContext, Pieces, Spread, as_atoms, point_pieces
from symgrad.families.combine.truncation import truncated_pieces
from symgrad.families.complete.landmarks import span
from symgrad.families.complete.oracle import floats, floats_at, grid, quietly
from symgrad.families.declare.declaration import U, X
from symgrad.families.declare.parameters import at_point
from symgrad.families.family import Draw
from symgrad.families.lower.engines import compiled
from symgrad.formula.algebra.calculus import cases, derivative
from symgrad.formula.algebra.isolate import inverse
from symgrad.formula.algebra.limits import limit
from symgrad.formula.algebra.tidy import tidy
from symgrad.formula.evaluate.region import Region
from symgrad.formula.switches import Absolute, Equal, Extremum, Less, Maximum, Where
from symgrad.formula.syntax.text import as_text

_IN_A_MODEL = "Draw the inner law as a model's input, and put the formula under [define]."


def transformed_pieces(pieces: Pieces, formula: sp.Expr, context: LawContext) -> Pieces:
    if formula == VARIATE:
        return pieces
    if not formula.has(VARIATE):
        return point_pieces(formula)
    spread = pieces.spread
    context.written.append(formula)
    if spread and spread.discrete:
        slope, shift = derivative(formula, VARIATE), formula.xreplace({VARIATE: sp.S.Zero})
        if slope in (1, -1) and shift.is_integer and formula.is_polynomial(VARIATE):
            back, rising = (X - shift) / slope, Less(0, slope)
            return Pieces((), _image(spread, formula, back, rising, context.domain))
        listed = as_atoms(pieces, context)
        if listed is None:
            raise InputError(
                f"a family on many integers may only be reflected or shifted by one. {_IN_A_MODEL}"
            )
        pieces, spread = listed, None
    censoring = [node for node in formula.atoms(Extremum) if node.has(VARIATE)]
    if spread and censoring:
        return _censored(pieces, formula, censoring, context)
    atoms = tuple((formula.xreplace({VARIATE: place}), mass) for place, mass in pieces.atoms)
    return replace(pieces, atoms=atoms, spread=spread and _monotone(spread, formula, context))


def _censored(
    pieces: Pieces, formula: sp.Expr, nodes: list[sp.Expr], context: LawContext
) -> Pieces:
    """The innermost min or max among the `nodes` gathers a tail into an atom at its cut."""
    node = min(nodes, key=lambda candidate: len(candidate.atoms(Extremum)))
    inner = [arg for arg in node.args if arg.has(VARIATE)]
    outer = formula.xreplace({node: X})
    if len(inner) > 1 or outer.has(VARIATE):
        raise InputError(f"min and max may only hold the law once. {_IN_A_MODEL}")
    cut = node.func(*(arg for arg in node.args if arg != inner[0]))
    pieces = transformed_pieces(pieces, inner[0], context)
    assert pieces.spread is not None
    below, above = (-sp.oo, cut), (cut, sp.oo)
    kept, lost = (above, below) if isinstance(node, Maximum) else (below, above)
    rest = truncated_pieces(Pieces((), pieces.spread), *kept, context).spread
    atoms = [(node.func(place, cut), mass) for place, mass in pieces.atoms]
    *logs, log_weight = pieces.logs
    weight = pieces.weight
    if rest != pieces.spread:
        atoms.append((cut, pieces.weight * context.probability(pieces.spread, *lost)))
        logs.append(log_weight + context.log_probability(pieces.spread, *lost))
        log_weight += context.log_probability(pieces.spread, *kept)
        weight *= context.probability(pieces.spread, *kept)
    censored = Pieces(tuple(atoms), rest, (*logs, log_weight), weight)
    return transformed_pieces(censored, outer.xreplace({X: VARIATE}), context)


def _monotone(spread: Spread, formula: sp.Expr, context: LawContext) -> Spread:
    slope = derivative(formula, VARIATE)
    factor, rest = sp.factor_terms(slope).as_independent(VARIATE, as_Add=False)
    if not (factor.is_positive or factor.is_negative):
        complaint = f"{as_text(factor)} is 0, which leaves a point mass. Use it as a model's input"
        context.require(1 - Equal(factor, 0), complaint)
    domain = context.domain
    region = span(spread.low, spread.high, domain, symbol=VARIATE)
    _check_monotone(formula, spread, context)
    sign = region.sign(rest)
    if not sign:
        raise InputError(f"cannot tell where the transform rises and where it falls. {_IN_A_MODEL}")
    rising = Less(0, sign * factor)
    if factor.is_positive or factor.is_negative:
        rising = sp.Integer(bool((sign * factor).is_positive))
    back = inverse(formula, VARIATE, X, region)
    if spread.quantile is None and (back is None or spread.density is None):
        raise InputError(f"the transform has no inverse in closed form. {_IN_A_MODEL}")
    return _image(spread, formula, back, rising, domain)


def _check_monotone(formula: sp.Expr, spread: Spread, context: LawContext) -> None:
    function = compiled(formula, (VARIATE, *(p.symbol for p in context.parameters)), Region(()))
    for point in context.domain.points:
        x = grid(*floats_at(point, spread.low, spread.high))
        with quietly():
            y = function(x, *floats(point))
            steps = np.diff(y) / (np.abs(y[1:]) + np.abs(y[:-1]))
        if np.isnan(y[np.abs(x) < 50]).any():
            raise InputError(
                f"the transform is not a real number for every value of the law{at_point(point)}. "
                "Truncate the law to where it is."
            )
        if (steps > 1e-9).any() and (steps < -1e-9).any():
            raise InputError(f"the transform is not monotone{at_point(point)}. {_IN_A_MODEL}")


def _image(
    spread: Spread, formula: sp.Expr, back: sp.Expr | None, rising: sp.Expr, domain: Region
) -> Spread:
    """`back` is the inverse of the `formula`, and `rising` the condition under which it rises."""

    def oriented(up: sp.Expr | None, down: sp.Expr | None) -> sp.Expr | None:
        known = None not in (up, down, back) and (rising == 1 or not spread.discrete)
        return Where(rising, up, down).xreplace({X: back}) if known else None

    def end(up: tuple[sp.Expr, int], down: tuple[sp.Expr, int]) -> sp.Expr:
        sides = [(test, *where) for test, where in ((rising, up), (1 - rising, down)) if test != 0]
        found = [_limit_at(formula, place, side, domain.where(test)) for test, place, side in sides]
        return Where(rising, found[0], found[-1])

    ends = ((spread.low, 1), (spread.high, -1))
    density = None
    if back is not None and spread.density is not None:
        stretch = 1 if spread.discrete else Absolute(derivative(back, X))
        density = spread.density.xreplace({X: back}) * stretch
    low, high = end(*ends), end(*ends[::-1])
    if density is not None and not spread.discrete:
        density = tidy(density, span(low, high, domain))
    quantile = spread.quantile
    if quantile is not None:
        levels = Where(rising, quantile, quantile.xreplace({U: 1 - U}))
        quantile = formula.xreplace({VARIATE: levels})
    draw = spread.draw and Draw(formula.xreplace({VARIATE: spread.draw.expr}), spread.draw.noises)
    cdf, sf = oriented(spread.cdf, spread.sf), oriented(spread.sf, spread.cdf)
    return Spread(low, high, density, spread.discrete, spread.normalized, cdf, sf, quantile, draw)


def _limit_at(formula: sp.Expr, end: sp.Expr, side: int, domain: Region) -> sp.Expr:
    result = None
    for test, place in reversed(cases(end)):
        value = limit(formula, VARIATE, place, side, domain.where_or_all(test))
        if value is None or not domain.points:
            raise InputError(f"cannot find the ends of the transformed law. {_IN_A_MODEL}")
        result = value if result is None else Where(test, value, result)
    return result
