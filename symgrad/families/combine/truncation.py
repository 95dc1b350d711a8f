"""The law of a variate given that it lies between two bounds."""

from collections.abc import Sequence

import sympy as sp

from symgrad.families.combine.borrowed import borrowed_level
from symgrad.families.combine.log_shares import log_sum
from symgrad.families.combine.pieces import LawContext, Pieces, Spread, is_surely_at_most, narrowed
from symgrad.families.declare.declaration import U
from symgrad.formula.switches import Less, LessEqual, Where


def truncated_pieces(pieces: Pieces, low: sp.Expr, high: sp.Expr, context: LawContext) -> Pieces:
    spread = pieces.spread
    complaint = "the bounds leave no probability between them"
    discrete = spread is None or spread.discrete
    context.require_less(low, high, complaint, strict=not discrete)
    masses = [m * _is_between(place, low, high) for place, m in pieces.atoms]
    rest = None
    if spread is not None:
        rest = narrowed(spread, low, high)
        if pieces.atoms and (rest.high - rest.low).is_extended_nonpositive:
            rest = None
        else:
            context.require_less(rest.low, rest.high, complaint, strict=not discrete)
    total = sp.Add(*masses)
    if spread is not None and rest is not None and pieces.atoms:
        total += pieces.weight * context.probability(spread, low, high)
    elif rest is None:
        context.require_less(sp.S.Zero, total, complaint)
    if spread is not None and rest is not None and spread.density is None:
        rest = _truncated_quantile(spread, rest, context)
    if not pieces.atoms:
        return Pieces((), rest)
    kept = [k for k, mass in enumerate(masses) if mass != 0]
    atoms = tuple((pieces.atoms[k][0], masses[k] / total) for k in kept)
    logs = [Where(_is_between(pieces.atoms[k][0], low, high), pieces.logs[k], -sp.oo) for k in kept]
    logs.append(
        pieces.logs[-1] + context.log_probability(spread, low, high) if spread and rest else -sp.oo
    )
    return Pieces(atoms, rest, _normalized_logs(logs))


def _truncated_quantile(whole: Spread, part: Spread, context: LawContext) -> Spread:
    """For a law known only by its quantile function: that function, over the levels of `part`."""
    assert whole.quantile is not None
    level = borrowed_level(context.declared(Pieces((), whole)))
    start = Where(Less(whole.low, part.low), level(part.low), 0)
    stop = Where(Less(part.high, whole.high), level(part.high), 1)
    context.require_less(
        stop / 10**6,
        stop - start,
        "the bounds leave too little probability for a family known only by its quantile "
        "function. Declare its pdf too",
    )
    quantile = whole.quantile.xreplace({U: start + U * (stop - start)})
    return Spread(part.low, part.high, None, quantile=quantile)


def _normalized_logs(logs: Sequence[sp.Expr]) -> tuple[sp.Expr, ...]:
    total = log_sum(logs)
    return tuple(log if log == -sp.oo else log - total for log in logs)


def _is_between(place: sp.Expr, low: sp.Expr, high: sp.Expr) -> sp.Expr:
    pairs = ((low, place), (place, high))
    return sp.Mul(*(LessEqual(*pair) for pair in pairs if not is_surely_at_most(*pair)))
