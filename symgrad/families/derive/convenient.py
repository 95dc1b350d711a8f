"""Splits that are cheap to simulate: expand df/dtheta into terms of one sign, and normalize each.

A term must be a gamma kernel, coupled to the others by adding exponentials, or have an elementary
quantile function, coupled through one uniform. Otherwise the Hahn-Jordan split is cheaper.
"""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from itertools import accumulate, pairwise

import sympy as sp

from symgrad.families.complete.antiderivative import terms_of
from symgrad.families.complete.closed_forms import EMPTY, joined, mixed_draw, restricted
from symgrad.families.complete.kernels import Recognized, inner_functions, recognize
from symgrad.families.complete.landmarks import in_order, span
from symgrad.families.complete.standard import T, gamma_draw
from symgrad.families.declare.declaration import U, X
from symgrad.families.derive.records import Atom, Part, Split
from symgrad.families.family import Draw, Family, Formula, Noises, merged_noises
from symgrad.formula.algebra.calculus import derivative
from symgrad.formula.algebra.tidy import length, tidy
from symgrad.formula.special import Routine, Special
from symgrad.formula.switches import Less, LessEqual, Where

MAX_TERMS = 4


@dataclass(frozen=True)
class _Term:
    """A signed mass, and the law that it has. An atom has no density."""

    sign: int
    law: Recognized
    low: sp.Expr
    high: sp.Expr
    density: sp.Expr | None = None


def derive_convenient(
    family: Family, symbol: sp.Symbol, score: Formula, atoms: tuple[Atom, ...]
) -> Split | None:
    domain = family.shape.domain
    points = []
    for atom in atoms:
        mass = sp.S(atom.mass)
        sign = domain.sign(mass)
        if not sign and not mass.has(Routine):
            return None
        if not sign:  # The value of a log-normalizer does not change the sign.
            kernel = mass.replace(lambda node: isinstance(node, Routine), lambda _: sp.S.Zero)
            sign = domain.sign(kernel)
        if not sign or mass.has(sp.oo, -sp.oo):
            return None
        cdf = LessEqual(atom.place, X)
        law = Recognized(sign * mass, cdf, 1 - cdf, atom.place, Draw(atom.place))
        points.append(_Term(sign, law, atom.place, atom.place))
    for expansion in _expansions(family, symbol, score):
        for by_gamma in (True, False):
            noises = Noises(family.symbols)
            terms = _recognized(family, expansion, points, by_gamma, noises)
            terms = terms and _coupled(terms, by_gamma, family, noises)
            split = terms and _assembled([*terms, *points], family, noises)
            if split:
                return split
    return None


def _expansions(family: Family, symbol: sp.Symbol, score: Formula) -> Iterator[list[sp.Expr]]:
    """Ways to write the score as a sum of a few terms."""
    if not score.expr.has(X):
        yield [score.expr] if score.expr != 0 else []
    elif not score.expr.has(Routine) and not family.pdf.expr.has(Routine):
        raw = derivative(family.logpdf.expr, symbol)
        expansions = [(score.expr,), tuple(terms_of(raw)), tuple(terms_of(score.expr))]
        for terms in dict.fromkeys(expansions):
            if len(terms) <= MAX_TERMS:
                yield list(terms)


def _recognized(
    family: Family, expansion: list[sp.Expr], points: list[_Term], by_gamma: bool, noises: Noises
) -> list[_Term] | None:
    """Each term of the `expansion` times the density, as laws of one sign. None if one is not."""
    shape, pdf = family.shape, family.pdf.expr
    if len(expansion) == 1 and not expansion[0].has(X):
        # The law itself against atoms: any sampler serves, as there is nothing to couple with.
        factor = expansion[0]
        sign = shape.domain.sign(factor) or (-points[0].sign if len(points) == 1 else None)
        law = Recognized((sign or 1) * factor, family.cdf.expr, family.sf.expr, None, family.draw)
        return [_Term(sign, law, shape.low, shape.high, pdf)] if sign and not by_gamma else None
    places = shape.breaks or shape.centres[:1]
    cuts = in_order(places, shape.low, shape.high, shape.domain)
    cuts = cuts or (None if shape.breaks else [shape.low, shape.high])
    if cuts is None:
        return None
    inners = inner_functions(*expansion) if by_gamma else None
    terms = []
    for factor in expansion:
        sign = shape.region.sign(factor)
        for group in [cuts] if sign else [list(pair) for pair in pairwise(cuts)]:
            low, high = group[0], group[-1]
            region = span(low, high, shape.domain)
            side = sign or region.sign(factor)
            if side == 0:
                continue
            found = _across(side * factor * pdf, group, family, noises, inners) if side else None
            if not side or not found:
                return None
            density = restricted(side * factor * pdf / found.mass, low, high, shape.domain)
            terms.append(_Term(side, found, low, high, tidy(density, region)))
    return terms


def _across(
    density: sp.Expr,
    cuts: Sequence[sp.Expr],
    family: Family,
    noises: Noises,
    gamma_in: list[sp.Expr] | None,
) -> Recognized | None:
    """Recognise the density whole if it is smooth, and else on each piece between `cuts`."""
    domain = family.shape.domain
    for ends in dict.fromkeys(
        [tuple(cuts)] if family.shape.breaks else [(cuts[0], cuts[-1]), tuple(cuts)]
    ):
        pieces = []
        for low, high in pairwise(ends):
            branch = restricted(density, low, high, domain)
            inners = gamma_in and [restricted(inner, low, high, domain) for inner in gamma_in]
            piece = (
                EMPTY
                if branch == 0
                else recognize(branch, low, high, domain, noises, gamma_in=inners)
            )
            if not piece:
                break
            pieces.append(piece)
        else:
            return joined(pieces, ends, domain, noises)
    return None


def _coupled(
    terms: list[_Term], by_gamma: bool, family: Family, noises: Noises
) -> list[_Term] | None:
    """The terms, with draws that share their noises."""
    if len(terms) == 1 and terms[0].law.draw:
        return terms
    noises = Noises([*family.symbols, sp.Symbol("V")])
    draws = _by_addition(terms, family, noises) if by_gamma else _by_inversion(terms, noises)
    if draws is None:
        return None
    return [replace(t, law=replace(t.law, draw=d)) for t, d in zip(terms, draws, strict=True)]


def _by_addition(terms: list[_Term], family: Family, noises: Noises) -> list[Draw] | None:
    """A gamma variate plus an exponential is one whose shape is greater by 1."""
    shapes = [term.law.gamma_shape for term in terms]
    steps = [None if None in shapes else sp.cancel(sp.S(shape) - shapes[0]) for shape in shapes]
    whole = [int(step) for step in steps if step is not None and step.is_Integer and abs(step) < 4]
    if len(whole) < len(steps):
        return None
    base = gamma_draw(sp.S(shapes[0]) + min(whole), noises)
    draws = []
    for term, step in zip(terms, whole, strict=True):
        extra = [noises(f"E{k + 1}", "standard_exponential") for k in range(step - min(whole))]
        total = sp.Add(base.expr, *(draw.expr for draw in extra))
        assert term.law.from_gamma is not None
        expr = tidy(term.law.from_gamma.expr.xreplace({T: total}), family.shape.domain)
        draws.append(Draw(expr, merged_noises([base, *extra, term.law.from_gamma])))
    return draws


def _by_inversion(terms: list[_Term], noises: Noises) -> list[Draw] | None:
    quantiles = [term.law.quantile for term in terms]
    if any(quantile is None or quantile.has(Special) for quantile in quantiles):
        return None
    uniform = noises("U", "random")
    return [Draw(sp.S(q).xreplace({U: uniform.expr}), uniform.noises) for q in quantiles]


def _assembled(terms: list[_Term], family: Family, noises: Noises) -> Split | None:
    domain = family.shape.domain
    sides = [[term for term in terms if term.sign == sign] for sign in (1, -1)]
    if not all(sides):
        return None
    totals = [tidy(sp.Add(*(term.law.mass for term in side)), domain) for side in sides]
    if not any(total.has(Routine) for total in totals) and not domain.agree(*totals):
        return None
    c = min(totals, key=length)
    plus, minus = (_part(side, c, family, noises) for side in sides)
    return Split(Formula.derived(c), plus, minus)


def _part(terms: list[_Term], c: sp.Expr, family: Family, noises: Noises) -> Part:
    domain = family.shape.domain
    shares = [tidy(term.law.mass / c, domain) for term in terms] if terms[1:] else [sp.S.One]
    spread = [term for term in terms if term.density is not None]
    low, high = family.shape.low, family.shape.high
    if len(spread or terms) == 1:
        low, high = (spread or terms)[0].low, (spread or terms)[0].high
    density, cdf, atoms = sp.S.Zero, sp.S.Zero, []
    for term, share in zip(terms, shares, strict=True):
        if term.density is None:
            atoms.append(Atom(term.low, share))
            cdf += share * term.law.cdf
            continue
        within = (
            Less(term.low, X) * Less(X, term.high) if (term.low, term.high) != (low, high) else 1
        )
        density += share * term.density * within
        cdf += share * Where(LessEqual(X, term.low), 0, Where(Less(X, term.high), term.law.cdf, 1))
    draw = mixed_draw([term.law.draw for term in terms], list(accumulate(shares))[:-1], noises, "W")
    assert draw is not None
    return Part(density, low, high, tuple(atoms), cdf, draw)
