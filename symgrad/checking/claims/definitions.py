"""What is right, in words, where no formula for it was found."""

import sympy as sp

from symgrad.checking.claims.correction import STEP_SECONDS, inside
from symgrad.checking.claims.reading.table import Claim
from symgrad.checking.claims.trial import identities_of, points_of
from symgrad.checking.reference.arithmetic import DIGITS, Numerical
from symgrad.checking.reference.laws import measure_of
from symgrad.checking.reference.measure import weight_of
from symgrad.families.declare.declaration import X
from symgrad.formula.algebra.budget import attempt
from symgrad.formula.algebra.calculus import derivative, is_closed, log_of
from symgrad.formula.algebra.tidy import tidy
from symgrad.formula.evaluate.mp_special import Real
from symgrad.formula.evaluate.precise import Point, evaluate
from symgrad.formula.evaluate.region import Region
from symgrad.formula.precision import mp
from symgrad.formula.syntax.text import as_text

_DEFINITIONS = {
    "quantile": "the least x with F(x) >= u",
    "pdf": "the density, or the mass of an atom",
    "cdf": "the integral or sum of the density up to x",
    "mean": "the integral or sum of x times the density",
    "variance": "the mean of (x - mean)^2",
    "fisher": "the mean of the square of the score, or of the product of the two scores",
    "pathwise": "-(dF/d{wrt})/f, for the CDF F and the density f",
    "score": "{score}",
    "density_derivative": "the density times the score, {score}",
    "r": "inverse(J) dg/d{wrt}",
    "d": "-div r",
}


def in_words(claim: Claim, region: Region) -> dict[str, str]:
    found = attempt(lambda: _score(claim, region), STEP_SECONDS) if claim.needs_wrt else None
    score = found or f"d(log f)/d{claim.wrt}"
    if claim.kind != "weak":
        words = _DEFINITIONS[claim.kind].format(wrt=claim.wrt, score=score)
        return {claim.kind_in_words: f"no closed form found: it is {words}"}
    places = moving_jumps(claim)
    atoms = places and f", and an atom at {places} of mass speed*(f on the left - f on the right)"
    return {
        "c": "no closed form found: it is the mass of either part of the derivative of the law, "
        f"which is the density f times the score {score}{atoms}",
        "plus": "the positive part of that derivative, over c",
        "minus": "its negative part, over c",
    }


def _score(claim: Claim, region: Region) -> str:
    """The score as text, or "". A normalizing constant with no formula only subtracts its mean."""
    assert claim.law is not None
    weight = inside(weight_of(measure_of(claim.law, claim.symbols)), region)
    factors = sp.Mul.make_args(weight)
    kernel = sp.Mul(*(f for f in factors if f.has(X) or not f.has(Numerical)))
    score = tidy(derivative(log_of(kernel, region), claim.wrt), region)
    if not is_closed(score) or kernel.has(Numerical) or (kernel != weight and moving_jumps(claim)):
        return ""
    return as_text(score) + (" less its mean" if kernel != weight else "")


def moving_jumps(claim: Claim) -> str:
    """The places at which a jump of the density moves with the parameter, if any."""
    assert claim.law is not None
    law = measure_of(claim.law, claim.symbols)
    edges = [edge for edge in dict.fromkeys(law.edges) if edge.has(claim.wrt)]
    points = points_of(claim, identities_of(claim), 2) if edges else ()
    with mp.workdps(3 * DIGITS):
        moving = [e for e in edges if any(_jumps(law.density, e, point) for point in points[:3])]
    return " and ".join(f"x = {as_text(edge)}" for edge in moving)


def _jumps(density: sp.Expr, edge: sp.Expr, point: Point) -> bool:
    place = evaluate(edge, point)

    def drop(gap: Real) -> Real:
        left, right = (evaluate(density, {**point, X: place + side * gap}) for side in (-1, 1))
        return abs(left - right)

    return bool(drop(mp.mpf(10) ** -120) > drop(mp.mpf(10) ** -40) / 2 > 0)
