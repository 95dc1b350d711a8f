"""Lower the differences that stand in for second derivatives with no formula."""

from collections.abc import Iterator
from itertools import product

import sympy as sp

from symgrad.families.declare.declaration import X
from symgrad.families.derive.family import Derivation
from symgrad.families.derive.second_order import difference_name
from symgrad.families.family import Family
from symgrad.families.lower.engines import formula_function
from symgrad.families.lower.family_formulas import FamilyFormulas
from symgrad.formula.switches import Absolute, Maximum, Minimum
from symgrad.program.definitions import Binding, Definition


def difference_definitions(
    derivation: Derivation, formulas: FamilyFormulas
) -> Iterator[Definition]:
    """The differences of each first derivative in each argument. A module keeps those it calls."""
    family, prefix = derivation.family, formulas.prefix
    arguments = (X, *family.symbols)
    moving = (X, *family.shape.differentiable)
    for symbol in moving:
        room = [_room(family, symbol)]
        yield formula_function(f"room_{symbol}", arguments, room, family.shape.region, prefix)
    firsts = [f"{k}_{name}" for k in ("score", "pathwise", "flow") for name in derivation.by_name]
    for function, symbol in product(["logpdf", "slope", *firsts], moving):
        fields = f"{prefix}{function}, {arguments.index(symbol)}, {prefix}room_{symbol}"
        yield Binding(prefix + difference_name(function, symbol), f"SlopeByDifferences({fields})")
    for name, symbol in product(derivation.by_name, moving[1:]):
        function, room = f"mean_score_{name}", f"partial({prefix}room_{symbol}, 0.0)"
        fields = f"{prefix}{function}, {family.symbols.index(symbol)}, {room}"
        line = f"remembered(SlopeByDifferences({fields}))"
        yield Binding(prefix + difference_name(function, symbol), line)


def _room(family: Family, symbol: sp.Symbol) -> sp.Expr:
    """How far it can move before it, or a parameter that it bounds, leaves its domain."""
    ranges = [(p.symbol, p.low, p.high) for p in family.declaration.parameters]
    ranges = [(X, family.shape.low, family.shape.high)] if symbol == X else ranges
    gaps = [own - end for own, *ends in ranges for end in ends if not end.is_infinite]
    return Minimum(Maximum(Absolute(symbol), 1), *(Absolute(g) for g in gaps if g.has(symbol)))
