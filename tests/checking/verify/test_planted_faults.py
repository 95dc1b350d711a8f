from dataclasses import replace

import pytest
import sympy as sp

from symgrad.checking.verify.family import verify_family
from symgrad.families import catalog
from symgrad.families.complete.completion import complete
from symgrad.families.derive.family import Derivation
from symgrad.families.family import Draw

FACTORS = pytest.mark.parametrize("factor", [-1, sp.Rational(101, 100)])


def fresh(name, **changes):
    return Derivation(replace(complete(catalog.built_in(name)), **changes))


def failures(derivation):
    result = verify_family(derivation, derivation.family.shape.domain.points[:1])
    return {check.name for check in result.checks if not check.passed}


def scaled(formula, factor):
    return replace(formula, expr=factor * formula.expr)


def test_nothing_planted():
    assert failures(fresh("exponential")) == set()


@FACTORS
def test_wrong_score(factor):
    derivation = fresh("poisson")
    derivatives = derivation.by_name["rate"]
    derivatives.score = scaled(derivatives.score, factor)
    assert "score" in failures(derivation)


@FACTORS
def test_wrong_pathwise_derivative(factor):
    derivation = fresh("exponential")
    derivatives = derivation.by_name["rate"]
    derivatives.pathwise = replace(
        derivatives.pathwise, in_x=scaled(derivatives.pathwise.in_x, factor)
    )
    assert "pathwise" in failures(derivation)


@FACTORS
def test_wrong_constant_of_a_split(factor):
    derivation = fresh("exponential")
    derivatives = derivation.by_name["rate"]
    derivatives.weak = replace(derivatives.weak, c=scaled(derivatives.weak.c, factor))
    assert "weak split identity" in failures(derivation)


def test_missing_atom():
    found = failures(fresh("pareto", edges=()))
    assert {"zero-mean score", "Hahn-Jordan identity", "score, step payoff"} <= found


def test_wrong_sampler():
    draw = fresh("exponential").family.draw
    biased = Draw(draw.expr * sp.Rational(105, 100), draw.noises)
    assert "sampler fit" in failures(fresh("exponential", draw=biased))


def test_wrong_normalisation():
    logpdf = fresh("normal").family.logpdf
    planted = replace(logpdf, expr=logpdf.expr + sp.Rational(1, 100))
    assert {"normalisation", "pdf"} <= failures(fresh("normal", logpdf=planted))
