"""The mixture of several laws, as one."""

from collections.abc import Sequence
from dataclasses import replace
from itertools import accumulate

import sympy as sp

from symgrad.errors import InputError
from symgrad.families.combine.log_shares import log_sum
from symgrad.families.combine.pieces import (
    LawContext,
    Pieces,
    Spread,
    as_atoms,
    greatest,
    held_within,
    least,
)
from symgrad.families.complete.closed_forms import select
from symgrad.families.declare.declaration import X
from symgrad.families.family import Draw, merged_noises
from symgrad.formula.switches import Equal
from symgrad.formula.syntax.text import as_text


def check_weights(weights: Sequence[sp.Expr]) -> None:
    total = sp.cancel(sp.Add(*weights))
    if total != 1 and not (total.is_number and abs(total - 1) < 1e-12):
        raise InputError(
            f"the weights sum to {as_text(total)}, not 1. Write the last as 1 minus the others, "
            "or divide each by their sum."
        )


def mixed_pieces(
    weights: Sequence[sp.Expr], parts: Sequence[Pieces], context: LawContext
) -> Pieces:
    check_weights(weights)
    for weight in weights:
        context.require_less(
            sp.S.Zero, weight, f"the weight {as_text(weight)} is negative", strict=False
        )
    weighted = [(w, part) for w, part in zip(weights, parts, strict=True) if w != 0]
    spreads = [part.spread for _, part in weighted if part.spread]
    on_integers = all(spread.discrete for spread in spreads) and all(
        place.is_integer for _, part in weighted for place, _ in part.atoms
    )
    if not on_integers:
        weighted = [(w, _without_lattice(part, context)) for w, part in weighted]
    atoms = tuple((place, w * mass) for w, part in weighted for place, mass in part.atoms)
    shares = [(w * part.weight, part.spread) for w, part in weighted if part.spread]
    logs = [context.log(w) + log for w, part in weighted for log in part.logs[:-1]]
    logs.append(log_sum([context.log(w) + part.logs[-1] for w, part in weighted if part.spread]))
    if not shares:
        return Pieces(atoms, None, tuple(logs))
    if on_integers:
        shares += [(mass, Spread(place, place, Equal(X, place), True)) for place, mass in atoms]
        atoms = ()
    total = sp.Add(*(share for share, _ in shares)) if atoms else sp.S.One
    rest = shares[0][1]
    if len(shares) > 1:
        rest = _blend([(share / total, spread) for share, spread in shares], context)
    return Pieces(atoms, rest, tuple(logs), total) if atoms else Pieces((), rest)


def _without_lattice(part: Pieces, context: LawContext) -> Pieces:
    listed = as_atoms(part, context)
    if listed is None:
        raise InputError(
            "a family cannot mix a law on many integers with one that has other values. "
            "Give the mixture as a model's input instead."
        )
    return listed


def _blend(shares: Sequence[tuple[sp.Expr, Spread]], context: LawContext) -> Spread:
    """The mixture of spreads of one kind, whose shares sum to 1."""
    weights, spreads = zip(*shares, strict=True)
    low, high = least(*(s.low for s in spreads)), greatest(*(s.high for s in spreads))

    def summed(formulas: Sequence[sp.Expr | None], below: int, above: int) -> sp.Expr | None:
        if None in formulas:
            return None
        terms = []
        for weight, spread, formula in zip(weights, spreads, formulas, strict=True):
            # An end that the mixture shares needs no test, and nor does a lone integer.
            start = -sp.oo if spread.low == low or isinstance(formula, Equal) else spread.low
            stop = sp.oo if spread.high == high or isinstance(formula, Equal) else spread.high
            terms.append(
                weight * held_within(formula, replace(spread, low=start, high=stop), below, above)
            )
        return sp.Add(*terms)

    draw = None
    if all(spread.draw for spread in spreads):
        selector = context.noises(f"W{len(context.noises)}", "random")
        draws = [spread.draw for spread in spreads]
        expr = select(selector.expr, list(accumulate(weights))[:-1], [d.expr for d in draws])
        draw = Draw(expr, merged_noises([selector, *draws]))
    return Spread(
        low,
        high,
        summed([context.normalized_density(spread) for spread in spreads], 0, 0),
        spreads[0].discrete,
        cdf=summed([spread.cdf for spread in spreads], 0, 1),
        sf=summed([spread.sf for spread in spreads], 1, 0),
        draw=draw,
    )
