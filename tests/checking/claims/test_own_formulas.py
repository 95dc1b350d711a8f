"""The compiler's formulas are correct however they are written, and wrong after any mutation."""

import random
from dataclasses import replace

import pytest
import sympy as sp

from symgrad.checking.claims.judge import judge
from symgrad.checking.claims.reading.table import Claim, ClaimEntry
from symgrad.checking.claims.triples import law_of_draw
from symgrad.families import catalog
from symgrad.families.combine.laws import Named
from symgrad.families.derive.family import derive_family
from symgrad.families.derive.records import Refusal
from symgrad.formula.special import Routine
from symgrad.formula.switches import Less

FAMILIES = """uniform normal lognormal exponential exponential_scale gamma gamma_scale weibull beta
lomax pareto double_maxwell bernoulli binomial poisson geometric dirac""".split()

# Each takes a formula and one of the family's parameters.
REWRITINGS = [
    lambda f, t: sp.expand(f * (1 + t**2), power_base=False, log=False) / (1 + t**2),
    lambda f, t: f * sp.sin(t) ** 2 + f * sp.cos(t) ** 2,
    lambda f, t: sp.together(f + 1 / (2 + t**2)) - 1 / (2 + t**2),
    lambda f, t: f * (sp.log(4 + 4 * t**2) - sp.log(1 + t**2)) / (2 * sp.log(2)),
]
MUTATIONS = [
    lambda f, t: -f,
    lambda f, t: f * (1 + sp.Rational(1, 10**6)),
    lambda f, t: f * t,
    lambda f, t: f + t / 10**6,
    lambda f, t: f * (1 + Less(t, sp.Rational(1, 100)) / 10**6),
]


def own_claims(name, source):
    """One of each kind that the family has."""
    declaration = catalog.built_in(name)
    derivation = derive_family(declaration)
    family, law = derivation.family, Named(declaration, declaration.symbols)

    def claim(kind, formula, wrt=None, parts=()):
        return Claim(kind, declaration.parameters, (formula,), wrt, law, parts)

    def in_any_parameter():
        return source.choice(list(derivation.by_name.values()))

    yield claim("quantile", family.quantile.expr)
    for kind, weight in (("score", 1), ("density_derivative", family.pdf.expr)):
        if not isinstance((chosen := in_any_parameter()).score, Refusal):
            yield claim(kind, chosen.score.expr * weight, chosen.symbol)
    if not isinstance((chosen := in_any_parameter()).pathwise, Refusal):
        forms = [form for form in (chosen.pathwise.in_x, chosen.pathwise.in_u) if form]
        yield claim("pathwise", source.choice(forms).expr, chosen.symbol)
    if not isinstance(split := (chosen := in_any_parameter()).weak, Refusal):
        parts = tuple(law_of_draw(part.draw, {}) for part in (split.plus, split.minus))
        if all(parts):
            yield claim("weak", split.c.expr, chosen.symbol, parts)


@pytest.mark.parametrize("name", FAMILIES)
@pytest.mark.slow
def test_rewritten_formulas_are_correct_and_mutated_ones_wrong(name):
    source = random.Random(name)
    claims = [claim for claim in own_claims(name, source) if not claim.formulas[0].has(Routine)]
    assert claims
    for claim in claims:
        parameter = claim.symbols[-1].symbol
        for changes, wanted in ((REWRITINGS, "correct"), (MUTATIONS, "wrong")):
            formula = source.choice(changes)(claim.formulas[0], parameter)
            verdict = judge(ClaimEntry(name, replace(claim, formulas=(formula,))), explain=False)
            assert verdict.verdict == wanted, verdict
