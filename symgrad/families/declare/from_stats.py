"""A declaration from a random variable of `sympy.stats`."""

import math
from collections.abc import Mapping
from dataclasses import replace
from functools import partial
from typing import Any

import sympy as sp
from sympy.stats.crv import ContinuousDistribution, SingleContinuousPSpace
from sympy.stats.drv import SingleDiscretePSpace
from sympy.stats.frv import SingleFinitePSpace
from sympy.stats.rv import random_symbols

from symgrad.errors import InputError
from symgrad.families.combine.combinators import declare
from symgrad.families.combine.laws import VARIATE, Mixture, Named, Transformed, built_in_law
from symgrad.families.combine.pieces import MAX_ATOMS
from symgrad.families.complete.completion import SYMBOLIC_SECONDS, complete
from symgrad.families.declare.declaration import Declaration, X
from symgrad.families.declare.inferred_domains import infer_parameters
from symgrad.families.declare.parameters import Parameter, symbols_of
from symgrad.formula.algebra.budget import attempt, time_limit
from symgrad.formula.algebra.exclusive import exclusive
from symgrad.formula.algebra.isolate import all_solutions
from symgrad.formula.syntax.build import parse
from symgrad.formula.syntax.names import canonical_name, declared_name

_SPACES = (SingleContinuousPSpace, SingleDiscretePSpace, SingleFinitePSpace)


@exclusive()
def from_stats(variable: object, name: object, domains: Mapping[Any, Any]) -> Declaration:
    """`variable` is a random variable, or a monotone formula in one."""
    found = list(dict.fromkeys(random_symbols(variable))) if isinstance(variable, sp.Basic) else []
    if len(found) != 1 or not isinstance(found[0].pspace, _SPACES):
        raise InputError(
            'expected a formula in one univariate random variable, such as Gamma("X", k, theta). '
            "Give several as the inputs of a model."
        )
    law = found[0].pspace.distribution
    formula = sp.S(variable).xreplace({found[0]: VARIATE})
    with time_limit(SYMBOLIC_SECONDS, "reading the random variable"):
        parameters = infer_parameters(law, formula.free_symbols - {VARIATE}, domains)
    declaration = _declared(declared_name(name or found[0].name), parameters, law)
    if formula != VARIATE:
        names = {**symbols_of(parameters), VARIATE.name: VARIATE}
        moved = Transformed(Named(declaration, declaration.symbols), parse(formula, names))
        declaration = declare(declaration.name, parameters, moved)
    return replace(declaration, reread=partial(from_stats, variable, name, domains))


def _declared(name: str, parameters: tuple[Parameter, ...], law: Any) -> Declaration:
    names = {**symbols_of(parameters), "x": X}
    if isinstance(law, ContinuousDistribution):
        return _from_density(name, parameters, "pdf", law.pdf(X), (law.set.inf, law.set.sup))
    k = sp.Symbol("x", integer=True)
    if not hasattr(law, "pmf"):
        return _from_density(name, parameters, "pmf", law.pdf(k), (law.set.inf, law.set.sup))
    ends = attempt(lambda: (law.low, law.high))
    masses = attempt(lambda: _masses_by_place(law, ends))
    pmf = attempt(lambda: law.pmf(k)) if ends else None
    on_range = masses is None or (ends and set(masses) <= set(sp.Range(ends[0], ends[1] + 1)))
    if ends and pmf is not None and on_range:
        return _from_density(name, parameters, "pmf", pmf, ends)
    if masses is None:
        raise InputError("SymPy gives no formula for its probabilities. Make its size a number.")
    atoms = tuple(built_in_law("dirac", parse(place, names)) for place in masses)
    return declare(
        name, parameters, Mixture(tuple(parse(m, names) for m in masses.values()), atoms)
    )


def _masses_by_place(
    law: Any, ends: tuple[sp.Expr, sp.Expr] | None
) -> dict[sp.Expr, sp.Expr] | None:
    if ends and not (ends[1] - ends[0]).is_Integer:
        return None
    if ends and law.is_symbolic:
        places = sp.Range(ends[0], ends[1] + 1)
        return {place: law.pmf(place) for place in places} if len(places) <= MAX_ATOMS else None
    return {sp.S(place): sp.S(mass) for place, mass in law.dict.items()}


def _from_density(
    name: str, parameters: tuple[Parameter, ...], form: str, density: sp.Expr, ends: tuple[Any, Any]
) -> Declaration:
    names = {**symbols_of(parameters), "x": X}
    density = density.replace(sp.Sum, lambda *sum_: _written_out(sp.Sum(*sum_), ends[1]))
    variable = next((s for s in density.free_symbols if s.name == "x"), X)
    # A constant outside the vocabulary, such as zeta(s), is left to the normalization.
    factors = [f for f in sp.Mul.make_args(density) if not f.has(variable)]
    constant = sp.Mul(*(f for f in factors if attempt(lambda f=f: parse(f, names)) is None))  # type: ignore[misc]
    expr, (low, high) = parse(density / constant, names), (parse(end, names) for end in ends)
    declaration = Declaration(name, parameters, (low, high), ((form, expr),), constant != 1)
    # SymPy gives a few families the wrong support. The true one ends where a real power's base
    # vanishes, and the mass tells which is right.
    bases = [power.base for power in expr.atoms(sp.Pow) if not power.exp.is_Integer]
    roots = sp.ordered({root for base in bases for root in all_solutions(base, X) or ()} - {low})
    shifted = [replace(declaration, support=s) for r in roots for s in ((r, high), (low, r))]
    errors = []
    for candidate in [declaration, *(shifted if form == "pdf" and high == sp.oo else ())]:
        try:
            _check_constant(candidate, constant)
            return candidate
        except InputError as error:
            errors.append(error)
    raise errors[0]


def _written_out(total: sp.Sum, largest: sp.Expr) -> sp.Expr:
    """A sum whose last index depends on x, term by term. `largest` is the greatest x."""
    index, first, last = total.limits[0]
    most = last.xreplace({s: largest for s in last.free_symbols if s.name == "x"})
    if len(total.limits) > 1 or not (most - first).is_Integer or most - first >= MAX_ATOMS:
        raise InputError(
            "its density is a sum with no constant bound on the number of terms. "
            "Declare it in closed form, or build it in a model from simpler inputs."
        )
    bound = last.args[0] if isinstance(last, sp.floor) else last
    terms = ((total.function.subs(index, k), k <= bound) for k in sp.Range(first, most + 1))
    return sp.Add(*(sp.Piecewise(term, (0, True)) for term in terms))


def _check_constant(declaration: Declaration, constant: sp.Expr) -> None:
    """Refuse a kernel that the `constant` left out of it does not normalize."""
    family = complete(declaration)
    for point in family.shape.typical.points if constant != 1 and family.oracle else ():
        values = {symbol.name: float(value) for symbol, value in point.items()}
        given = constant.subs({s: values[canonical_name(s.name)] for s in constant.free_symbols})
        mass = float(given) * math.exp(family.oracle.log_mass(point))  # type: ignore[union-attr]
        if not abs(mass - 1) < 1e-6:
            raise InputError(f"SymPy's density has mass {mass:.9g}, not 1. Declare it directly.")
