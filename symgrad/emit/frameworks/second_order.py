"""Lower the second derivatives of a family to a framework's functions."""

from collections.abc import Iterator
from itertools import combinations_with_replacement, product

import sympy as sp

from symgrad.emit.frameworks.lowering import FrameworkLowering
from symgrad.families.declare.declaration import X
from symgrad.families.derive.records import Pathwise
from symgrad.families.derive.second_order import difference_name, second_order
from symgrad.families.family import Formula, Kind
from symgrad.families.lower.differences import difference_definitions, routines_in
from symgrad.formula.special import Routine, routine
from symgrad.program.definitions import Binding, Definition


def second_rule_definitions(lowering: FrameworkLowering) -> Iterator[Definition]:
    """Defines `_second_rules`, after the lowering's own definitions."""
    formulas, known, entries = lowering.formulas, len(lowering.natives), []
    for (kind, first, second), expr in _partials(lowering):
        name = f"{kind}_{first}_{second}"
        yield from difference_definitions(lowering.family, formulas.prefix, routines_in([expr]))
        yield formulas.formula(name, formulas.zero_in_gaps(expr) if kind != "flow" else expr)
        entries.append(f'("{kind}", {first}, {second}): {lowering.native(name)}')
    yield from lowering.natives[known:]
    yield Binding("_second_formulas", "{" + ", ".join(entries) + "}")
    yield Binding("_second_rules", "SecondRules(_family, _second_formulas)")


def _partials(lowering: FrameworkLowering) -> Iterator[tuple[tuple[str, int, int], sp.Expr]]:
    family, derived = lowering.family, second_order(lowering.derivation)
    arguments = (X, *family.symbols)
    by_number = {arguments.index(own.symbol): own for own in derived.by_name.values()}
    in_x = family.kind in (Kind.CONTINUOUS, Kind.MIXED)
    if family.kind == Kind.CONTINUOUS:
        slope = derived.partial("logpdf", family.logpdf.expr, X)
        yield ("log", 0, 0), derived.partial("slope", slope, X)
    for number, own in by_number.items():
        if in_x and isinstance(own.score, Formula):
            yield ("log", 0, number), derived.partial(f"score_{own.symbol}", own.score.expr, X)
    for (p, first), (q, second) in combinations_with_replacement(by_number.items(), 2):
        if isinstance(found := derived.hessian(first.symbol.name, second.symbol.name), Formula):
            yield ("log", p, q), found.expr
        if lowering.needs_flow(first):
            name = f"flow_{first.symbol}"
            yield ("flow", p, q), derived.partial(name, first.flow.expr, second.symbol)
    for (p, own), q in product(by_number.items(), (0, *by_number)):
        if not isinstance(own.pathwise, Pathwise) or 0 < q < p:
            continue
        if family.kind == Kind.MIXED and own.pathwise.in_x.expr.has(Routine):
            continue  # Differences would step off an atom.
        slope = derived.pathwise_slope(own.symbol.name, arguments[q])
        if q and lowering.formulas.tabulates(own):  # Its closed form, if any, loses digits.
            slope = routine(difference_name(f"pathwise_{own.symbol}", arguments[q]))(*arguments)
        yield ("speed", p, q), slope
