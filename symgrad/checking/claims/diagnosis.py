"""Name the slip in a wrong claim: undo one, and see whether the claim then passes its trial."""

from collections.abc import Iterator
from dataclasses import replace
from fractions import Fraction
from itertools import product
from typing import NamedTuple

import sympy as sp

from symgrad.checking.claims.correction import inside
from symgrad.checking.claims.identities import FRACTION
from symgrad.checking.claims.other_readings import confusions, other_readings
from symgrad.checking.claims.reading.table import Claim
from symgrad.checking.claims.trial import DECADES, Failure, applicable_sites, holds, points_of
from symgrad.checking.reference.arithmetic import DIGITS, close
from symgrad.checking.reference.comparison import Finding, compare
from symgrad.checking.reference.landmarks import on_branch
from symgrad.checking.reference.laws import measure_of
from symgrad.checking.reference.measure import unguarded
from symgrad.families.declare.declaration import U, X
from symgrad.formula.algebra.calculus import derivative, is_closed, reduce_gammas, subexpressions
from symgrad.formula.algebra.tidy import length, tidy
from symgrad.formula.evaluate.mp_special import Real
from symgrad.formula.evaluate.precise import evaluate
from symgrad.formula.evaluate.region import Region
from symgrad.formula.precision import mp
from symgrad.formula.syntax.text import as_text

MAX_TERMS = 16
_MOSTLY = 5  # A claim that passed this many points before it failed is taken to hold mostly.
_SHORT = 6  # The length of a factor or term that is worth naming although it holds the variable.


class Slip(NamedTuple):
    """`mended` is the claim with the slip undone. It may be about another law or parameter."""

    diagnosis: str
    mended: Claim


def slips(claim: Claim, failure: Failure, right: Claim | None, region: Region) -> list[Slip]:
    """The simplest slip in the formula, and the first other reading under which it is right."""
    if confusion := next((pair for pair in confusions(claim) if holds(pair[1], 2)), None):
        return [Slip(*confusion)]
    omissions = _omissions(claim, failure, right, region)
    factors = [slip for slip in omissions if "factor" in slip.diagnosis and slip is omissions[0]]
    # If it mostly holds, a flipped sign inside could merely push the error out of sight.
    terms = _term_signs(claim) if failure.passed < _MOSTLY else ()
    in_formula = (*_signs(claim), *factors, *terms, *omissions[len(factors) :])
    decades = 2 if failure.passed < _MOSTLY else DECADES
    readings = (Slip(*reading) for reading in other_readings(claim))
    found = (
        next((s for s in group if holds(s.mended, decades)), None)
        for group in (in_formula, readings)
    )
    return [slip for slip in found if slip]


def _scaled(claim: Claim, factor: sp.Expr) -> Claim:
    return replace(claim, formulas=tuple(factor * formula for formula in claim.formulas))


def _signs(claim: Claim) -> Iterator[Slip]:
    if claim.parts and not claim.formulas[0].could_extract_minus_sign():
        yield Slip("plus and minus are swapped", replace(claim, parts=claim.parts[::-1]))
    yield Slip("sign is reversed", _scaled(claim, sp.S.NegativeOne))
    for index, formula in enumerate(claim.formulas if claim.formulas[1:] else ()):
        yield Slip(
            f"sign is reversed in r for {claim.over[index]}", _with_formula(claim, index, -formula)
        )


def _with_formula(claim: Claim, index: int, formula: sp.Expr) -> Claim:
    return replace(claim, formulas=(*claim.formulas[:index], formula, *claim.formulas[index + 1 :]))


def _term_signs(claim: Claim) -> Iterator[Slip]:
    for index, formula in enumerate(claim.formulas):
        sums = [node for node in subexpressions(formula) if node.is_Add][::-1]
        terms = [(total, term) for total in sums for term in total.as_ordered_terms()]
        for total, term in terms[:MAX_TERMS]:
            mended = _with_formula(claim, index, formula.xreplace({total: total - 2 * term}))
            size = -term if term.could_extract_minus_sign() else term
            yield Slip(f"the term {as_text(size)} has the wrong sign", mended)


def _omissions(claim: Claim, failure: Failure, right: Claim | None, region: Region) -> list[Slip]:
    """Missing factors and terms. Any error can be put so, and only a simple one explains it."""
    variables = claim.over or (X, U)
    pairs = list(zip(claim.formulas, right.formulas if right else (), strict=False))
    longest = max((length(true) for _, true in pairs), default=2 * _SHORT)

    def is_simple(part: sp.Expr) -> bool:
        if not is_closed(part) or part.has(sp.oo, -sp.oo) or part == 0:
            return False
        if part.has(*variables):
            return not claim.parts and length(part) <= min(_SHORT, longest - 0.5)
        return part.is_number or length(part) <= max(longest, _SHORT) or bool(claim.parts)

    factors = [tidy(true / claimed, region) for claimed, true in pairs if claimed != 0]
    factors += [_monomial_ratio(failure), *_density_ratio(claim, failure, region)]
    found = [(f, _with_factor(claim, f, region)) for f in dict.fromkeys(factors) if is_simple(f)]
    for index, (claimed, true) in enumerate(pairs if not claim.parts else ()):
        if is_simple(term := tidy(true - claimed, region)) and claimed != 0:
            diagnosis = f"a term {as_text(term)} is missing"
            if -term in sp.Add.make_args(claimed):
                diagnosis = f"the term {as_text(-term)} does not belong"
            diagnosis += f" in r for {claim.over[index]}" if pairs[1:] else ""
            found.append((term, Slip(diagnosis, _with_formula(claim, index, claimed + term))))
    found.sort(key=lambda pair: (pair[0].has(*variables), length(pair[0])))
    return [slip for part, slip in found if abs(part) != 1 or "term" in slip.diagnosis]


def _with_factor(claim: Claim, factor: sp.Expr, region: Region) -> Slip:
    reversal = ""
    if factor.could_extract_minus_sign() and region.sign(factor) != 1:
        (reversal, claim), factor = next(_signs(claim)), -factor
    missing = f"a factor {as_text(factor)} is missing" + (" from c" if claim.parts else "")
    return Slip(", and ".join(filter(None, (reversal, missing))), _scaled(claim, factor))


def _monomial_ratio(failure: Failure) -> sp.Expr:
    """true/claimed as a constant times powers of the symbols, read from the numbers."""
    site, identity = failure.site, failure.identity
    with mp.workdps(2 * DIGITS):
        ratio = identity.true / identity.claimed
        constant, monomial = evaluate(ratio, site), sp.S.One
        base = constant
        for symbol, value in site.items():
            if symbol.is_integer or symbol == FRACTION or (symbol == X and identity.lattice):
                continue
            step = mp.mpf(10) ** -15
            moved = evaluate(ratio, {**site, symbol: value * (1 + step)})
            power = 2 * (moved / base - 1) / step if base else mp.nan
            if not (abs(power) < 20 and abs(power - mp.nint(power)) < 1e-9):
                return sp.nan
            factor = symbol ** sp.Rational(int(mp.nint(power)), 2)
            monomial, constant = monomial * factor, constant / evaluate(factor, site)
        return _recognized(constant) * monomial if mp.isfinite(constant) else sp.nan


def _recognized(number: Real) -> sp.Expr:
    """The number as a fraction times powers of e, pi and 2, as in normalizers, or NaN."""
    halves = [sp.Rational(k, 2) for k in (0, 1, -1, 2, -2)]
    for of_e, of_pi, of_two in product(halves, halves, halves[:2]):
        unit = sp.exp(of_e) * sp.pi**of_pi * 2**of_two
        rest = number / evaluate(unit, {})
        if 1e-12 < abs(rest) < 1e12:
            fraction = sp.Rational(Fraction(mp.nstr(rest, 50)).limit_denominator(10**12))
            if close(evaluate(fraction, {}), rest, 1e-35):
                return fraction * unit
    return sp.nan


def _density_ratio(claim: Claim, failure: Failure, region: Region) -> Iterator[sp.Expr]:
    """For a triple: what c lacks for the densities to balance near the counterexample."""
    if claim.parts and claim.law is not None:
        laws = [measure_of(law, claim.symbols) for law in (claim.law, *claim.parts)]
        site = {**failure.site, X: failure.variables["x"]}
        law, plus, minus = (
            inside(unguarded(on_branch(m.density if laws[0].spreads else m.mass, X, site)), region)
            for m in laws
        )
        ratio = derivative(law, claim.wrt) / (claim.formulas[0] * (plus - minus))
        if is_closed(ratio):
            yield tidy(reduce_gammas(ratio), region)


def is_partly_right(claim: Claim, failure: Failure) -> bool:
    """Whether the failed identity holds on a fair share of its points, and not as 0 = 0."""
    identity, agreed, tried = failure.identity, 0, 0
    if claim.parts or not (identity.found.kinks or any(law.edges[2:] for law in identity.laws)):
        return failure.passed >= _MOSTLY and not claim.parts
    points = points_of(claim, [identity])
    for _, site in applicable_sites([identity], points[:6] if identity.laws else points):
        finding, values = compare(identity.claimed, identity.true, site)
        agreed += finding == Finding.AGREE and values.true != 0
        tried += 1
    return agreed > 0.3 * tried or failure.passed >= _MOSTLY
