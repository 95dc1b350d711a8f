"""The measure of a law as a table writes it."""

from dataclasses import dataclass, replace
from functools import lru_cache

import sympy as sp

from symgrad.checking.reference.arithmetic import Gap, Unsettled
from symgrad.checking.reference.declared_measure import declared_measure
from symgrad.checking.reference.measure import Measure, at_most, less, restricted, weighted
from symgrad.checking.reference.transform import transformed
from symgrad.families import catalog
from symgrad.families.combine.laws import (
    VARIATE,
    LawExpression,
    Mixture,
    Named,
    Transformed,
    Truncated,
)
from symgrad.families.declare.declaration import X
from symgrad.families.declare.parameters import Parameter
from symgrad.formula.switches import Equal, Floor
from symgrad.formula.syntax.text import as_text


@dataclass(frozen=True)
class Alias(Named):
    """A family declared by a `law`. It is judged by that law, not by what was derived from it."""

    meaning: LawExpression


def arguments_of(law: Named) -> dict[sp.Symbol, sp.Expr]:
    """The formula that the law gives each of its family's parameters."""
    return dict(zip(law.declaration.symbols, law.args, strict=True))


@lru_cache(maxsize=512)
def measure_of(law: LawExpression, symbols: tuple[Parameter, ...]) -> Measure:
    if isinstance(law, Named):
        values = arguments_of(law)
        if isinstance(law, Alias):
            family = measure_of(law.meaning, law.declaration.parameters)
        else:
            family = declared_measure(law.declaration)
        measure = family.mapped(lambda expr: expr.xreplace(values))
        return replace(measure, valid=measure.valid * _in_domains(law))
    if isinstance(law, Transformed):
        return transformed(
            measure_of(law.law, symbols), law.formula.xreplace({VARIATE: X}), symbols
        )
    if isinstance(law, Truncated):
        part, total = restricted(measure_of(law.law, symbols), law.low, law.high)
        nonempty = (at_most if part.lattices else less)(part.low, part.high)
        return replace(weighted([1 / total], [part]), valid=part.valid * nonempty)
    if isinstance(law, Mixture):
        measure = weighted(law.weights, [measure_of(part, symbols) for part in law.laws])
        whole = Equal(Gap(sp.Add(*law.weights), 1), 0)
        shares = sp.Mul(*(at_most(sp.S.Zero, weight) for weight in law.weights))
        return replace(measure, valid=measure.valid * whole * shares)
    raise Unsettled("claims about this kind of law cannot be judged")


def _in_domains(law: Named) -> sp.Expr:
    """A constant may lie on a finite end of a bounded domain, as in `bernoulli(p=1)`."""
    values = arguments_of(law)
    conditions = []
    for parameter, value in zip(law.declaration.parameters, law.args, strict=True):
        low, high = parameter.low.xreplace(values), parameter.high.xreplace(values)
        bounded = low.is_finite and high.is_finite and low.is_number and high.is_number
        before = at_most if bounded and value.is_number else less
        conditions += [before(low, value), before(value, high)]
        if parameter.count:
            conditions.append(Equal(value, Floor(value)))
    return sp.Mul(*conditions)


def families_in(law: LawExpression) -> list[Named]:
    if isinstance(law, Named):
        return [law]
    if isinstance(law, Mixture):
        return [family for part in law.laws for family in families_in(part)]
    return families_in(law.law) if isinstance(law, Transformed | Truncated) else []


def with_families(law: LawExpression, changed: dict[Named, LawExpression]) -> LawExpression:
    if isinstance(law, Named):
        return changed.get(law, law)
    if isinstance(law, Mixture):
        return replace(law, laws=tuple(with_families(part, changed) for part in law.laws))
    if isinstance(law, Transformed | Truncated):
        return replace(law, law=with_families(law.law, changed))
    return law


def law_text(law: LawExpression) -> str:
    """As a table would write it."""
    if isinstance(law, Named):
        name = law.declaration.name
        if name in catalog.entries() and law.declaration == catalog.built_in(name):
            name = name.removesuffix("_scale")
        pairs = arguments_of(law).items()
        return f"{name}({', '.join(f'{symbol}={as_text(arg)}' for symbol, arg in pairs)})"
    if isinstance(law, Transformed):
        last = sp.Symbol("~")  # Sorts after every name, so the law ends a product.
        return as_text(law.formula.xreplace({VARIATE: last})).replace("~", law_text(law.law))
    if isinstance(law, Truncated):
        ends = (("low", law.low), ("high", law.high))
        given = [f"{key}={as_text(end)}" for key, end in ends if not end.is_infinite]
        return f"truncated({', '.join([law_text(law.law), *given])})"
    assert isinstance(law, Mixture)
    weights, parts = ", ".join(map(as_text, law.weights)), ", ".join(map(law_text, law.laws))
    return f"mixture([{weights}], [{parts}])"
