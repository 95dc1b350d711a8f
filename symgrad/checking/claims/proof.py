"""Prove a claim by rewriting its identities to 0 = 0.

Each symbol is first written through a positive one, so that SymPy knows every sign that the
domains imply. No step rests on a number: where a sign is not implied, the proof fails.
"""

from collections.abc import Iterator, Mapping, Sequence
from functools import cache, lru_cache
from itertools import pairwise

import sympy as sp

from symgrad.checking.claims.glr import map_identities
from symgrad.checking.claims.identities import FRACTION, Identity, law_identities
from symgrad.checking.claims.reading.table import Claim
from symgrad.checking.reference.arithmetic import DIGITS, Numerical
from symgrad.checking.reference.chart import Chart
from symgrad.checking.reference.landmarks import solved
from symgrad.checking.reference.measure import unguarded
from symgrad.families.declare.declaration import X
from symgrad.families.declare.parameters import Parameter
from symgrad.formula.algebra.budget import attempt
from symgrad.formula.algebra.calculus import derivative, is_closed, reduce_gammas
from symgrad.formula.algebra.masks import Masks, is_small
from symgrad.formula.evaluate.precise import Point, evaluate
from symgrad.formula.precision import mp
from symgrad.formula.special import Phi, gammainc, gammaincc
from symgrad.formula.switches import Absolute, Comparison, Extremum, Maximum, Sign, Where

PROOF_SECONDS = 8
_ALONG = sp.Symbol("_along", positive=True)
_STEPS, _LEFT = (sp.Symbol(name, integer=True, nonnegative=True) for name in ("_steps", "_left"))
_FIRST_TERMS = 2

Values = Mapping[sp.Symbol, sp.Expr]


def prove(claim: Claim, typical: Point) -> bool:
    """`typical` only suggests the order of the kinks, which is then proved."""

    def work() -> bool:
        if claim.g:
            identities = map_identities(claim, exact=True)
        else:
            identities = law_identities(claim, lambda expr, wrt: derivative(unguarded(expr), wrt))
        values = _through_positives(claim.symbols)
        return all(_holds(identity, values, typical) for identity in identities)

    return bool(attempt(work, PROOF_SECONDS))


def _between(low: sp.Expr, high: sp.Expr, positive: sp.Symbol) -> sp.Expr | None:
    if high.is_infinite:
        return None if low.is_infinite else low + positive
    return high - positive if low.is_infinite else low + (high - low) * positive / (1 + positive)


def _through_positives(parameters: Sequence[Parameter]) -> Values:
    values: dict[sp.Symbol, sp.Expr] = {}
    for parameter in parameters:
        low, high = parameter.low.xreplace(values), parameter.high.xreplace(values)
        value = _between(low, high, sp.Symbol(f"_{parameter.name}", positive=True))
        if value is not None and not parameter.count:
            values[parameter.symbol] = value
    return values


def _holds(identity: Identity, values: Values, typical: Point) -> bool:
    residual, where = unguarded(identity.claimed - identity.true), unguarded(identity.where)
    if residual.has(Numerical, FRACTION) or not is_closed(residual):
        return False
    if identity.lattice:
        cases = list(_lattice_cases(identity.lattice, values))
    elif identity.laws:
        cases = [{**values, X: x} for x in _stretches(identity, values, typical)]
    else:
        cases = [dict(values)]
    return all(_normal(where, case) == 0 or _is_zero(_normal(residual, case)) for case in cases)


def _lattice_cases(chart: Chart, values: Values) -> Iterator[Values]:
    low, high = chart.low.xreplace(values), chart.high.xreplace(values)
    if low.is_finite and (high - low).is_Integer and high - low < 12:
        yield from ({**values, X: low + k} for k in range(high - low + 1))
    elif low.is_finite and high == sp.oo:
        yield from ({**values, X: low + k} for k in (*range(_FIRST_TERMS), _FIRST_TERMS + _STEPS))
    elif low.is_Integer and high.is_Symbol:
        yield {**values, X: low + _STEPS, high: low + _STEPS + _LEFT}
    else:
        yield {**values, X: sp.Symbol("_whole", integer=True)}


def _stretches(identity: Identity, values: Values, typical: Point) -> list[sp.Expr]:
    """x in each stretch between the kinks. Together these cover all but the kinks themselves."""
    places = [edge for law in identity.laws for edge in law.edges]
    places += [place for kink in identity.found.kinks for place in solved(kink, X) or ()]
    with mp.workdps(DIGITS):
        low, high = (evaluate(end, typical) for end in identity.ends)
        by_value = {mp.nstr(evaluate(place, typical), 30): place for place in places}
        inner = [(evaluate(place, typical), place) for place in by_value.values()]
    ordered = sorted((pair for pair in inner if low < pair[0] < high), key=lambda pair: pair[0])
    first, last = identity.ends
    cuts = [_normal(unguarded(cut), values) for cut in (first, *(p for _, p in ordered), last)]
    # Whatever the order of the cuts at other values, a path through them passes every x.
    stretches = []
    for a, b in pairwise(cuts):
        if not all(end.is_real or end in (sp.oo, -sp.oo) for end in (a, b)):
            raise ArithmeticError("a cut may be infinite or complex")
        stretches.append(X if a.is_infinite and b.is_infinite else _between(a, b, _ALONG))
    return stretches


def _normal(expr: sp.Expr, values: Values) -> sp.Expr:
    """Substitute from the inside out, settling switches and splitting powers and logarithms."""

    @cache
    def normal(node: sp.Expr) -> sp.Expr:
        if not node.args:
            return values.get(node, node)
        if isinstance(node, Where) and (test := normal(node.args[0])).is_Number:
            return normal(node.args[1 if test else 2])
        return _rebuilt(node, [normal(arg) for arg in node.args])

    return normal(expr)


def _rebuilt(node: sp.Expr, args: list[sp.Expr]) -> sp.Expr:
    if node.is_Add or node.is_Mul or isinstance(node, Where):
        return node.func(*args)
    if isinstance(node, Comparison):
        sign = _sign(args[1] - args[0])
        if sign is None and node.sign == "<=" and _factored(args[1] - args[0]).is_nonnegative:
            return sp.S.One
        return node.func(*args) if sign is None else sp.Integer(type(node).holds(0, sign))
    if isinstance(node, Extremum):
        wanted = (0, 1 if isinstance(node, Maximum) else -1)
        best = (a for a in args if all(a == b or _sign(a - b) in wanted for b in args))
        return next(best, node.func(*args))
    args = [_factored(arg) for arg in args]
    if isinstance(node, Absolute | sp.Abs | Sign) and (sign := _sign(args[0])):
        return sp.Integer(sign) if isinstance(node, Sign) else sign * args[0]
    if node.is_Pow:
        return sp.expand_power_base(sp.Pow(args[0], sp.expand(args[1])), deep=False)
    if node.func is sp.exp:
        return _exponential(sp.expand(args[0], power_exp=False, power_base=False, log=False))
    if node.func is sp.log:
        return sp.expand_log(sp.log(args[0]), factor=True)
    return _special(node.func(*args))


def _exponential(exponent: sp.Expr) -> sp.Expr:
    """exp(a*log(z)) is z^a."""
    factors = []
    for term in sp.Add.make_args(exponent):
        logs = [factor for factor in sp.Mul.make_args(term) if isinstance(factor, sp.log)]
        factors.append(logs[0].args[0] ** (term / logs[0]) if len(logs) == 1 else sp.exp(term))
    return sp.Mul(*factors)


def _special(node: sp.Expr) -> sp.Expr:
    """One name for functions that are related."""
    if isinstance(node, Phi) and node.args[0].could_extract_minus_sign():
        return 1 - Phi(-node.args[0])
    if isinstance(node, sp.erf | sp.erfc):
        erf = 2 * _special(Phi(_factored(sp.sqrt(2) * node.args[0]))) - 1
        return erf if isinstance(node, sp.erf) else 1 - erf
    if isinstance(node, gammaincc):
        return 1 - _special(gammainc(*node.args))
    if isinstance(node, gammainc):
        shape, z = sp.expand(node.args[0]), node.args[1]
        if (shape - 1).is_positive and 1 <= shape.as_coeff_Add()[0] < 6:
            power = sp.expand_power_base(z ** (shape - 1))
            return _special(gammainc(shape - 1, z)) - power * _exponential(-z) / sp.gamma(shape)
    if isinstance(node, sp.sinh | sp.cosh | sp.tanh):
        up, down = (_exponential(sp.expand(side * node.args[0])) for side in (1, -1))
        forms = {sp.sinh: (up - down) / 2, sp.cosh: (up + down) / 2}
        return forms.get(node.func, (up - down) / (up + down))
    return node


@lru_cache(maxsize=20_000)
def _factored(expr: sp.Expr) -> sp.Expr:
    if not expr.has(sp.Add) or expr.has(sp.oo, -sp.oo):
        return expr
    masks = Masks()
    rational = masks.hide(expr)
    return masks.reveal(sp.factor(rational)) if is_small(rational) else expr


def _sign(expr: sp.Expr) -> int | None:
    expr = _factored(expr)
    if expr == 0:
        return 0
    return 1 if expr.is_extended_positive else -1 if expr.is_extended_negative else None


def _is_zero(expr: sp.Expr) -> bool:
    expr = reduce_gammas(expr)
    for _ in range(2):  # Revealing can merge powers, as sqrt(2)^2, and so allow another round.
        if expr == 0 or not is_closed(expr) or expr.has(sp.oo, -sp.oo):
            break
        masks = Masks()
        numerator = sp.fraction(sp.together(masks.hide(expr)))[0]
        expr = masks.reveal(sp.expand(numerator))
    return expr == 0
