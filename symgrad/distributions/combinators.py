"""Families built from other families."""

from dataclasses import replace

import sympy as sp

from symgrad.distributions.completion import complete
from symgrad.distributions.family import Kind
from symgrad.distributions.laws import Law, Named, Truncated
from symgrad.distributions.parameters import Parameter
from symgrad.errors import InputError
from symgrad.formula.special import Routine
from symgrad.formula.switches import Maximum, Minimum


def as_named(law: Law) -> Named:
    """One family, with arguments, that has this law."""
    if isinstance(law, Named):
        return law
    if isinstance(law, Truncated):
        return _truncated(as_named(law.law), law.low, law.high)
    raise InputError("truncated takes a named family. Truncate first, then transform or mix.")


def _truncated(law: Named, low: sp.Expr, high: sp.Expr) -> Named:
    family = complete(law.declaration)
    density = family.pdf.expr
    if family.kind != Kind.CONTINUOUS or density.has(Routine):
        raise InputError("truncated takes a continuous family whose density has a closed form.")
    parameters, args = list(law.declaration.parameters), list(law.args)
    ends, floor = [family.shape.low, family.shape.high], -sp.oo
    for side, (name, value) in enumerate((("lower_cut", low), ("upper_cut", high))):
        if not value.is_infinite:
            symbol = sp.Symbol(name, real=True)
            parameters.append(Parameter(symbol, floor, sp.oo))
            args.append(value)
            ends[side], floor = (Maximum, Minimum)[side](ends[side], symbol), symbol
    declaration = replace(
        law.declaration,
        name=f"truncated_{family.name}",
        parameters=tuple(parameters),
        support=(ends[0], ends[1]),
        formulas=(("pdf", density),),
        normalize=True,
    )
    return Named(declaration, tuple(args))
