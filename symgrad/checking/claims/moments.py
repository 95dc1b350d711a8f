"""A law's true mean, variance or Fisher information.

It comes from quadrature. The compiler's closed form stands in for that, which is faster and
allows proofs, only once it has matched the quadrature.
"""

from functools import lru_cache
from itertools import islice, product

import sympy as sp

from symgrad.checking.reference.arithmetic import DIGITS, QUADRATURE_TOLERANCE
from symgrad.checking.reference.expectations import Symbols, moment
from symgrad.checking.reference.laws import Alias, arguments_of, measure_of
from symgrad.checking.reference.points import needed_parameters, spanning_points
from symgrad.families.combine.laws import VARIATE, LawExpression, Mixture, Named, Transformed
from symgrad.families.declare.declaration import X
from symgrad.families.derive.expectations import Expectation, expectation
from symgrad.families.derive.family import derive_family
from symgrad.families.derive.information import fisher_information
from symgrad.families.family import Formula
from symgrad.formula.algebra.calculus import derivative, is_closed
from symgrad.formula.evaluate.precise import evaluate
from symgrad.formula.precision import mp
from symgrad.formula.special import Routine
from symgrad.formula.switches import Where

_CONFIRMING_POINTS, _MOST_TRIED = 2, 8
_UNKNOWN = Expectation(sp.nan, sp.S.One)
Pair = tuple[sp.Symbol, ...]  # Of a Fisher information.


@lru_cache(maxsize=512)
def true_moment(
    kind: str, law: LawExpression, symbols: Symbols, wrt: Pair
) -> tuple[sp.Expr, sp.Expr]:
    """The moment's formula, and a size that is infinite where the moment does not exist."""
    true, size = moment(kind, law, symbols, wrt)
    if (closed := closed_moment(kind, law, wrt)) is None:
        return true, size
    valid = measure_of(law, symbols).valid
    held = sp.Tuple(true, valid, *closed).free_symbols
    points = spanning_points(needed_parameters(symbols, frozenset(held)), valid * closed.exists, 1)
    with mp.workdps(DIGITS):
        pairs = ((evaluate(closed.value, p), evaluate(true, p)) for p in points[:_MOST_TRIED])
        compared = list(
            islice((pair for pair in pairs if not mp.isnan(pair[1])), _CONFIRMING_POINTS)
        )
        agree = [abs(a - b) <= QUADRATURE_TOLERANCE * (abs(a) + 1e-3) for a, b in compared]
    if not (agree and all(agree)):
        return true, size
    return Where(closed.exists, closed.value, true), Where(closed.exists, 1, size)


@lru_cache(maxsize=512)
def closed_moment(kind: str, law: LawExpression, wrt: Pair) -> Expectation | None:
    """The compiler's closed form, if it has one. Nothing has confirmed it yet."""
    if kind == "mean":
        found = _mean(X, law)
    elif kind == "variance":
        square, mean = _mean(X**2, law), _mean(X, law)
        found = Expectation(sp.expand(square.value - mean.value**2), square.exists * mean.exists)
    else:
        found = _information(law, wrt[0], wrt[-1]) if isinstance(law, Named) else _UNKNOWN
    return found if is_closed(found.value) and not found.value.has(Routine) else None


def _sum(terms: list[tuple[sp.Expr, Expectation]]) -> Expectation:
    exists = sp.Mul(*dict.fromkeys(term.exists for _, term in terms))
    return Expectation(sp.Add(*(weight * term.value for weight, term in terms)), exists)


def _mean(g: sp.Expr, law: LawExpression) -> Expectation:
    if isinstance(law, Mixture):
        return _sum([(w, _mean(g, part)) for w, part in zip(law.weights, law.laws, strict=True)])
    if isinstance(law, Transformed):
        return _mean(g.xreplace({X: law.formula.xreplace({VARIATE: X})}), law.law)
    if not isinstance(law, Named):
        return _UNKNOWN
    # The family's own parameters may have the names of the symbols in g.
    hidden = {s: sp.Symbol(f"_outer_{s}", **s.assumptions0) for s in g.free_symbols - {X}}
    if isinstance(law, Alias):
        found = _mean(g.xreplace(hidden), law.meaning)
    else:
        found = expectation(g.xreplace(hidden), derive_family(law.declaration).family) or _UNKNOWN
    values = arguments_of(law)
    values |= {new: old for old, new in hidden.items()}
    return Expectation(*(part.xreplace(values) for part in found))


def _information(law: Named, first: sp.Symbol, second: sp.Symbol) -> Expectation:
    """The Fisher information, by the chain rule from that in the family's own parameters."""
    derivation, terms = derive_family(law.declaration), []
    values = arguments_of(law)
    for p, q in product(derivation.family.shape.differentiable, repeat=2):
        if (factor := derivative(values[p], first) * derivative(values[q], second)) != 0:
            found = fisher_information(derivation, p.name, q.name)
            entry = found.expr.xreplace(values) if isinstance(found, Formula) else sp.nan
            exists, entry = entry.args[:2] if isinstance(entry, Where) else (sp.S.One, entry)
            terms.append((factor, Expectation(entry, exists)))
    return _sum(terms)
