"""Lower a family's second derivatives and its Fisher information to private functions."""

from collections.abc import Iterator
from itertools import combinations_with_replacement

from symgrad.families.declare.declaration import X
from symgrad.families.derive.family import Derivation, derive_family
from symgrad.families.derive.information import fisher_information
from symgrad.families.derive.second_order import second_order
from symgrad.families.family import Formula
from symgrad.families.lower.atom_formulas import AtomFormulas
from symgrad.families.lower.differences import difference_definitions, routines_in
from symgrad.families.lower.engines import formula_function
from symgrad.families.lower.family_formulas import FamilyFormulas
from symgrad.families.lower.information_engine import information_definitions
from symgrad.formula.special import routine
from symgrad.program.definitions import Binding, Definition


def pairs_of(derivation: Derivation) -> list[tuple[str, str]]:
    return list(combinations_with_replacement(derivation.by_name, 2))


def second_order_definitions(
    derivation: Derivation, formulas: FamilyFormulas
) -> Iterator[Definition]:
    """Defines hessian_p_q, second_pathwise_p_q and fisher_p_q, for those pairs that have them."""
    derived = second_order(derivation)
    for p, q in pairs_of(derivation):
        for name, found in (
            ("hessian", derived.hessian(p, q)),
            ("second_pathwise", derived.second_pathwise(p, q)),
        ):
            if isinstance(found, Formula):
                called = routines_in([found.expr])
                yield from difference_definitions(derivation.family, formulas.prefix, called)
                yield formulas.formula(f"{name}_{p}_{q}", formulas.zero_in_gaps(found.expr))
    yield from _fisher_definitions(derivation, formulas)


def _fisher_definitions(derivation: Derivation, formulas: FamilyFormulas) -> Iterator[Definition]:
    family, prefix, names = derivation.family, formulas.prefix, list(derivation.by_name)
    if isinstance(formulas, AtomFormulas) and formulas.inner:
        inner = derive_family(formulas.inner.family.declaration)
        yield from _fisher_definitions(inner, formulas.inner)
    has_engine = False
    for p, q in pairs_of(derivation):
        found = fisher_information(derivation, p, q)
        if not isinstance(found, Formula):
            continue
        call = routine(f"fisher_{p}_{q}")(*family.symbols)
        arguments = (X, *family.symbols)  # With an x, so that a 0/0 in it is bridged.
        name = f"fisher_entry_{p}_{q}"
        yield formula_function(name, arguments, [found.expr], family.shape.region, prefix)
        if family.masses:
            continue
        if not has_engine:
            yield from information_definitions(family, prefix)
            has_engine = True
        jumps = "".join(f", {prefix}atoms_{n}" for n in {p: 0, q: 0} if derivation.by_name[n].atoms)
        fields = f"{prefix}information.entry, {names.index(p)}, {names.index(q)}{jumps}"
        yield Binding(prefix + call.func.__name__, f"FisherEntry({fields})")
