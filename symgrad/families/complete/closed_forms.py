"""The distribution function of a density in closed form: whole, by terms, or piece by piece."""

from collections.abc import Sequence
from itertools import accumulate, pairwise

import sympy as sp

from symgrad.families.complete.antiderivative import integrate, terms_of
from symgrad.families.complete.kernels import Recognized, recognize
from symgrad.families.complete.landmarks import in_order, span
from symgrad.families.declare.declaration import U, X
from symgrad.families.family import Draw, Noises, Shape, merged_noises
from symgrad.formula.algebra.limits import branch_at
from symgrad.formula.algebra.tidy import tidy
from symgrad.formula.evaluate.region import DIGITS, Region
from symgrad.formula.precision import mp
from symgrad.formula.special import Special
from symgrad.formula.switches import Less, Sign, Switch, Where

MAX_PIECES = 6
EMPTY = Recognized(sp.S.Zero, sp.S.Zero, sp.S.Zero)


def closed_form(density: sp.Expr, shape: Shape, noises: Noises) -> Recognized | None:
    low, high, domain = shape.low, shape.high, shape.domain
    if not shape.breaks:
        whole = _on_piece(density, low, high, domain, noises)
        if whole:
            return whole
    places = shape.breaks or shape.centres
    cuts = in_order(places, low, high, domain) if shape.breaks or len(places) == 1 else None
    if not cuts or len(cuts) > MAX_PIECES + 1:
        return None
    pieces = [_on_piece(density, a, b, domain, noises) for a, b in pairwise(cuts)]
    found = [piece for piece in pieces if piece]
    return joined(found, cuts, domain, noises) if len(found) == len(pieces) else None


def restricted(expr: sp.Expr, low: sp.Expr, high: sp.Expr, domain: Region) -> sp.Expr:
    """The branch of `expr` that holds between `low` and `high`."""
    if not expr.has(Switch):
        return expr
    region = span(low, high, domain)
    with mp.workdps(DIGITS):
        return tidy(branch_at(expr, X, region.points), region)


def by_pieces(
    density: sp.Expr, cuts: Sequence[sp.Expr], domain: Region
) -> tuple[sp.Expr, list[sp.Expr]]:
    """The density with one formula between each two cuts, and the cuts less any empty ends."""
    branches = [restricted(density, a, b, domain) for a, b in pairwise(cuts)]
    starts = [k for k, branch in enumerate(branches) if not k or branch != branches[k - 1]]
    branches, cuts = [branches[k] for k in starts], [*(cuts[k] for k in starts), cuts[-1]]
    held = [k for k, branch in enumerate(branches) if branch != 0] or [0, len(branches) - 1]
    kept = list(cuts[held[0] : held[-1] + 2])
    return select(X, kept[1:-1], branches[held[0] : held[-1] + 1]), kept


def _on_piece(
    density: sp.Expr, low: sp.Expr, high: sp.Expr, domain: Region, noises: Noises
) -> Recognized | None:
    density = restricted(density, low, high, domain)
    if density == 0:
        return EMPTY
    if any(node.has(X) for node in density.atoms(Switch)):
        return None
    kernel = recognize(density, low, high, domain, noises)
    if kernel and not (kernel.cdf.has(Special) and density.is_rational_function(X)):
        return kernel
    elementary = integrate(density, low, high, domain)
    if elementary and kernel:
        return Recognized(
            elementary.mass, elementary.cdf, elementary.sf, kernel.quantile, kernel.draw
        )
    return elementary or kernel or _by_terms(density, low, high, domain, noises)


def _by_terms(
    density: sp.Expr, low: sp.Expr, high: sp.Expr, domain: Region, noises: Noises
) -> Recognized | None:
    terms, parts = terms_of(density), []
    for term in terms if 1 < len(terms) <= MAX_PIECES else ():
        part = recognize(term, low, high, domain, noises)
        if not part:
            return None
        parts.append(part)
    if not parts:
        return None
    mass = _total([part.mass for part in parts], domain)
    cdf = sp.Add(*(part.mass * part.cdf for part in parts)) / mass
    return Recognized(mass, cdf, sp.Add(*(part.mass * part.sf for part in parts)) / mass)


def _total(masses: Sequence[sp.Expr], domain: Region) -> sp.Expr:
    total = sp.Add(*masses)
    return sp.S.One if domain.agree(total, sp.S.One) else tidy(total, domain)


def joined(
    pieces: Sequence[Recognized], cuts: Sequence[sp.Expr], domain: Region, noises: Noises
) -> Recognized:
    """The law whose density is that of each piece between consecutive `cuts`."""
    if len(pieces) == 1:
        return pieces[0]
    mass = _total([piece.mass for piece in pieces], domain)
    shares = [tidy(piece.mass / mass, domain) for piece in pieces]
    before = [tidy(total, domain) for total in accumulate(shares, initial=sp.S.Zero)][:-1]
    after = [tidy(sp.Add(*shares[k + 1 :]), domain) for k in range(len(pieces))]
    rows = list(zip(pieces, shares, before, after, strict=True))
    # The last piece is written from the top, so that its tail keeps its digits, and vice versa.
    cdfs = [*(a + share * p.cdf for p, share, a, _ in rows[:-1]), 1 - shares[-1] * pieces[-1].sf]
    sfs = [1 - shares[0] * pieces[0].cdf, *(b + share * p.sf for p, share, _, b in rows[1:])]
    held = [row for row in rows if row[0] is not EMPTY]
    nonempty, starts = [row[0] for row in held], [row[2] for row in held[1:]]
    quantile = None
    if all(piece.quantile is not None for piece in nonempty):
        levels = [*((U - a) / share for _, share, a, _ in held[:-1]), 1 - (1 - U) / held[-1][1]]
        branches = [
            sp.S(p.quantile).xreplace({U: u}) for p, u in zip(nonempty, levels, strict=True)
        ]
        quantile = select(U, starts, branches)
    shapes = {piece.gamma_shape for piece in nonempty}
    return Recognized(
        mass,
        select(X, cuts[1:-1], cdfs),
        select(X, cuts[1:-1], sfs),
        quantile,
        mixed_draw([piece.draw for piece in nonempty], starts, noises),
        shapes.pop() if len(shapes) == 1 else None,
        mixed_draw([piece.from_gamma for piece in nonempty], starts, noises),
    )


def select(value: sp.Expr, thresholds: Sequence[sp.Expr], branches: Sequence[sp.Expr]) -> sp.Expr:
    """The first branch whose threshold is above `value`. The last branch has no threshold."""
    result = branches[-1]
    for threshold, branch in reversed(list(zip(thresholds, branches, strict=False))):
        result = Where(Less(value, threshold), branch, result)
    return result


def mixed_draw(
    options: Sequence[Draw | None], thresholds: Sequence[sp.Expr], noises: Noises, letter: str = "V"
) -> Draw | None:
    """One of the `options`, chosen by where a uniform falls among the `thresholds`."""
    draws = [draw for draw in options if draw]
    if len(options) == 1:
        return options[0]
    if len(draws) < len(options):
        return None
    selector = noises(letter, "random")
    expr = select(selector.expr, thresholds, [draw.expr for draw in draws])
    # An even choice between mirror images is a random sign, which needs only one of them.
    centre = sp.expand((draws[0].expr + draws[1].expr) / 2)
    if list(thresholds) == [sp.S.Half] and centre.free_symbols < draws[0].expr.free_symbols:
        expr = centre + Sign(selector.expr - sp.S.Half) * tidy(draws[1].expr - centre)
    return Draw(expr, merged_noises([selector, *draws]))
