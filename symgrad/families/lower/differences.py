"""Lower the differences that stand in for second derivatives with no formula."""

from collections.abc import Iterable, Iterator
from itertools import product

import sympy as sp

from symgrad.families.declare.declaration import X
from symgrad.families.derive.second_order import difference_name
from symgrad.families.family import Family
from symgrad.families.lower.engines import formula_function
from symgrad.formula.special import Routine
from symgrad.formula.switches import Absolute, Maximum, Minimum
from symgrad.program.definitions import Binding, Definition

_FIRST_DERIVATIVES = ("score", "pathwise", "flow", "mean_score")


def routines_in(formulas: Iterable[sp.Expr]) -> set[str]:
    return {call.func.__name__ for formula in formulas for call in formula.atoms(Routine)}


def difference_definitions(family: Family, prefix: str, called: set[str]) -> Iterator[Definition]:
    """Of the routines that are `called`, those that take differences of another function."""
    arguments, moving = (X, *family.symbols), family.shape.differentiable
    firsts = [f"{kind}_{symbol}" for kind in _FIRST_DERIVATIVES for symbol in moving]
    for function, symbol in product(["logpdf", "slope", *firsts], (X, *moving)):
        if (name := difference_name(function, symbol)) not in called:
            continue
        room = f"room_{symbol}"
        yield formula_function(
            room, arguments, [_room(family, symbol)], family.shape.region, prefix
        )
        place, room = arguments.index(symbol), prefix + room
        if function.startswith("mean_score_"):  # It takes no x.
            fields = f"{prefix}{function}, {place - 1}, partial({room}, 0.0)"
            yield Binding(prefix + name, f"remembered(SlopeByDifferences({fields}))")
        else:
            yield Binding(prefix + name, f"SlopeByDifferences({prefix}{function}, {place}, {room})")


def _room(family: Family, symbol: sp.Symbol) -> sp.Expr:
    """How far it can move before it, or a parameter that it bounds, leaves its domain."""
    ranges = [(p.symbol, p.low, p.high) for p in family.declaration.parameters]
    ranges = [(X, family.shape.low, family.shape.high)] if symbol == X else ranges
    gaps = [own - end for own, *ends in ranges for end in ends if not end.is_infinite]
    return Minimum(Maximum(Absolute(symbol), 1), *(Absolute(g) for g in gaps if g.has(symbol)))
