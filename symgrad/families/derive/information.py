"""The Fisher information, E[score in p * score in q].

It equals -E[hessian] only if the density has no kink or jump that moves. Where a jump moves, the
two differ and neither bounds a variance, so there is none.
"""

import math
from collections.abc import Callable
from functools import lru_cache

import sympy as sp

from symgrad.families.complete.oracle import TOLERANCE, floats, quietly
from symgrad.families.declare.declaration import spread_weight
from symgrad.families.derive.expectations import Expectation, expectation
from symgrad.families.derive.family import Derivation, Derivatives, derive_family
from symgrad.families.derive.records import Refusal
from symgrad.families.derive.second_order import second_order
from symgrad.families.family import Family, Formula, Kind, Route
from symgrad.families.lower.information_engine import information_definitions
from symgrad.formula.algebra.calculus import derivative, is_closed
from symgrad.formula.algebra.tidy import tidy
from symgrad.formula.evaluate.precise import evaluate
from symgrad.formula.special import Routine, routine
from symgrad.formula.switches import Where
from symgrad.formula.syntax.text import as_text
from symgrad.program.loading import load_definitions

_CHECKED_POINTS = 4


@lru_cache(maxsize=1024)
def fisher_information(derivation: Derivation, first: str, second: str) -> Formula | Refusal:
    names = second_order(derivation).in_order(first, second)
    pair, family = [derivation.by_name[name] for name in names], derivation.family
    for own in pair:
        if objection := _objection(own):
            return objection
    if family.kind == Kind.MIXED:
        return _with_atoms(family, pair)
    call = routine("_".join(["fisher", *names]))(*family.symbols)
    moving = [own.symbol.name for own in pair if _moves_an_edge(own)]
    note = "the mean of the product of the scores, by quadrature"
    if moving:
        note += f". An end or a break moves with {moving[0]}, so it may be infinite, or not exist"
    found = _closed_form(derivation, names, regular=not moving)
    if found is None or any(own.atoms for own in pair):
        return Formula(call, Route.NUMERICAL, note)
    if found.exists == 1:
        return Formula(found.value, Route.DERIVED)
    return Formula(Where(found.exists, found.value, call), Route.NUMERICAL, f"otherwise {note}")


def _objection(own: Derivatives) -> Refusal | None:
    if isinstance(own.score, Refusal):
        return own.score
    domain = own.family.shape.domain
    for atom in own.atoms:
        if atom.mass is None or 0 not in domain.values(atom.mass):
            return Refusal(
                f"the support or a jump of the density moves with {own.symbol}, at x = "
                f"{as_text(atom.place)}. So the mean square of the score differs from minus the "
                "mean of the Hessian, and neither bounds the variance of an estimator."
            )
    return None


def _moves_an_edge(own: Derivatives) -> bool:
    shape = own.family.shape
    return any(place.has(own.symbol) for place in (shape.low, *shape.breaks, shape.high))


def _closed_form(derivation: Derivation, names: list[str], *, regular: bool) -> Expectation | None:
    family, hessian = derivation.family, second_order(derivation).hessian(*names)
    scores = [derivation.by_name[name].score for name in names]
    integrands = [sp.Mul(*(score.expr for score in scores if isinstance(score, Formula)))]
    if regular and isinstance(hessian, Formula):
        integrands.insert(0, -hessian.expr)
    for integrand in integrands:
        found = expectation(integrand, family)
        if found and not found.value.has(Routine) and _agrees(found, derivation, names):
            return found
    return None


def _agrees(found: Expectation, derivation: Derivation, names: list[str]) -> bool:
    entry, compared = _numerical(derivation), 0
    p, q = map(list(derivation.by_name).index, names)
    for point in derivation.family.shape.typical.points[:_CHECKED_POINTS]:
        if evaluate(found.exists, point) != 1:
            continue
        with quietly():
            value, *diagonal = (entry(*pair, *floats(point)) for pair in ((p, q), (p, p), (q, q)))
        scale = math.sqrt(math.prod(diagonal))
        if not abs(float(evaluate(found.value, point)) - value) <= TOLERANCE * scale < math.inf:
            return False
        compared += 1
    return compared > 0


@lru_cache(maxsize=256)
def _numerical(derivation: Derivation) -> Callable[..., float]:
    family = derivation.family
    return load_definitions(information_definitions(family, "_", alone=True))["_information"].entry


def _with_atoms(family: Family, pair: list[Derivatives]) -> Formula | Refusal:
    """The information in the choice among the atoms and the rest, plus the rest's, weighted."""
    masses = [mass for _, mass in family.masses]
    weight = spread_weight(family.masses)
    shares = [*masses, weight] if family.spread else masses
    total = sp.Add(*(sp.Mul(*(derivative(m, own.symbol) for own in pair)) / m for m in shares))
    if total.has(Routine) or not is_closed(total):
        return Refusal("the masses of its atoms have no formula to differentiate.")
    if family.spread is None:
        return Formula(tidy(total, family.shape.domain), Route.DERIVED)
    names = [own.symbol.name for own in pair]
    inner = fisher_information(derive_family(family.spread.declaration), *names)
    if isinstance(inner, Refusal):
        return inner
    if inner.route == Route.DERIVED:
        return Formula(tidy(total + weight * inner.expr, family.shape.domain), Route.DERIVED)
    call = routine("_".join(["spread_fisher", *names]))(*family.symbols)
    return Formula(total + weight * call, Route.NUMERICAL, inner.note)
