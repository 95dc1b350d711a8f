"""Reduce a family to its one shape, so that one table serves all values of the other parameters."""

import sympy as sp

from symgrad.families.declare.declaration import X
from symgrad.families.derive.family import derive_family
from symgrad.families.derive.records import Pathwise
from symgrad.families.family import Family, Formula
from symgrad.families.lower.engines import formula_function
from symgrad.formula.algebra.calculus import derivative
from symgrad.formula.special import Routine
from symgrad.program.definitions import Binding, Definition

_USUAL = {"location": sp.S.Zero, "scale": sp.S.One}


def shape_table_definitions(family: Family, shape: sp.Symbol, prefix: str) -> list[Definition]:
    """Defines `shape_table`, if the other parameters are locations or scales free of `shape`."""
    derivation, z = derive_family(family.declaration), X
    usual: dict[sp.Symbol, sp.Expr] = {}
    for parameter in family.declaration.parameters:
        if parameter.count or sp.Tuple(parameter.low, parameter.high).free_symbols:
            return []
        if parameter.symbol == shape:
            continue
        own = derivation.by_name[parameter.name]
        value = _USUAL.get(own.pathwise.role) if isinstance(own.pathwise, Pathwise) else None
        if value is None or not parameter.low < value < parameter.high:
            return []
        assert isinstance(own.transport, Formula)
        usual[own.symbol] = value
        z = own.transport.expr.xreplace({**usual, own.start: own.symbol, X: z})
    if z.has(shape, Routine) or sp.Tuple(family.shape.low, family.shape.high).has(shape):
        return []
    formulas = [z, 1 / derivative(z, X)]
    standard = formula_function(
        "standard", (X, *family.symbols), formulas, family.shape.region, prefix
    )
    values = [int(usual.get(symbol, 1)) for symbol in family.symbols]
    fields = f"{prefix}batches, {family.symbols.index(shape)}, {standard.name}, {values}"
    return [standard, Binding(prefix + "shape_table", f"ShapeTable({fields})")]
