"""The Hahn-Jordan split: the positive and negative parts of the derivative of a law.

It exists whenever the atoms at moving edges are finite. Between two sign changes of the score the
mass is a difference of dF/dtheta, so nothing is integrated here.
"""

from itertools import pairwise

import sympy as sp

from symgrad.families.complete.inversion import by_routine
from symgrad.families.complete.landmarks import in_order, span
from symgrad.families.declare.declaration import X
from symgrad.families.derive.records import Atom, Part, Pathwise, Refusal, Split
from symgrad.families.family import Family, Formula, Kind, Noises, Route
from symgrad.formula.algebra.calculus import derivative, is_closed
from symgrad.formula.algebra.isolate import all_solutions
from symgrad.formula.algebra.limits import limit
from symgrad.formula.algebra.tidy import factored, length, tidy
from symgrad.formula.special import Routine, routine
from symgrad.formula.switches import Absolute, Floor, Less, Maximum, Where
from symgrad.formula.syntax.text import as_text

Segment = tuple[sp.Expr, sp.Expr, int]  # Ends, and the sign of the score between them.
SIDES = {1: "plus", -1: "minus"}


def derive_flow(family: Family, symbol: sp.Symbol, pathwise: Pathwise | Refusal) -> Formula:
    """dF/dtheta inside the support."""
    if isinstance(pathwise, Pathwise) and not _is_tabulated(pathwise):
        flow = -pathwise.in_x.expr * family.pdf.expr
    else:
        flow = derivative(family.cdf.expr, symbol)
    if is_closed(flow):
        return Formula.derived(flow)
    return Formula(routine(f"flow_{symbol}")(X, *family.symbols), Route.NUMERICAL)


def _is_tabulated(pathwise: Pathwise) -> bool:
    return pathwise.in_x.expr.func.__name__.startswith("pathwise_")


def weak_objection(family: Family, atoms: tuple[Atom, ...]) -> Refusal | None:
    if family.kind == Kind.POINT:
        return Refusal("a moving point mass is no difference of two laws. Use ipa.")
    for atom in atoms:
        if atom.mass is None or atom.mass.is_infinite:
            fault = "could not be found" if atom.mass is None else "is infinite"
            return Refusal(
                f"the density at the moving point x = {as_text(atom.place)} {fault}. Use ipa."
            )
    return None


def derive_hahn_jordan(
    family: Family, symbol: sp.Symbol, score: Formula, flow: Formula, atoms: tuple[Atom, ...]
) -> Split:
    roots = _roots(family, score)
    segments = None
    if family.kind == Kind.DISCRETE:
        mass = _discrete_mass(family, roots, flow)
    else:
        segments = _segments(family, score, roots)
        mass = _continuous_mass(family, segments, flow, atoms) if segments else None
    c = _numerical_mass(family, symbol) if mass is None else Formula.derived(mass)
    plus, minus = (_part(family, symbol, sign, score, c.expr, segments, atoms) for sign in SIDES)
    changes = [a[1] for a, b in pairwise(segments) if a[2] != b[2]] if segments else None
    return Split(c, plus, minus, True, None if changes is None else tuple(changes))


def numerical_split(
    family: Family, symbol: sp.Symbol, score: Formula, atoms: tuple[Atom, ...]
) -> Split:
    """The split with its sign changes left to run time."""
    c = _numerical_mass(family, symbol)
    plus, minus = (_part(family, symbol, sign, score, c.expr, None, atoms) for sign in SIDES)
    return Split(c, plus, minus, True)


def _numerical_mass(family: Family, symbol: sp.Symbol) -> Formula:
    note = "half the total variation of dF/d" + symbol.name
    return Formula(routine(f"hahn_jordan_c_{symbol}")(*family.symbols), Route.NUMERICAL, note)


def _roots(family: Family, score: Formula) -> list[sp.Expr] | None:
    """Formulas that include every zero of the score, or None if they cannot be found."""
    if any(call.has(X) for call in score.expr.atoms(Routine)):
        return None
    roots: list[sp.Expr] = []
    for branch in _branches(score.expr):
        found = all_solutions(factored(branch, family.shape.region), X)
        if found is None:
            if not family.shape.region.sign(branch):
                return None
            continue
        roots += [tidy(root, family.shape.domain) for root in found]
    return None if any(root.has(Routine) for root in roots) else roots


def _branches(expr: sp.Expr) -> list[sp.Expr]:
    return (
        [*_branches(expr.args[1]), *_branches(expr.args[2])] if isinstance(expr, Where) else [expr]
    )


def _segments(family: Family, score: Formula, roots: list[sp.Expr] | None) -> list[Segment] | None:
    shape = family.shape
    places = list(dict.fromkeys([*(roots or ()), *shape.breaks]))
    cuts = None if roots is None else in_order(places, shape.low, shape.high, shape.domain)
    segments = []
    for low, high in pairwise(cuts or ()):
        sign = span(low, high, shape.domain).sign(score.expr)
        if sign is None:
            return None
        segments.append((low, high, sign))
    return segments or None


def _continuous_mass(
    family: Family, segments: list[Segment], flow: Formula, atoms: tuple[Atom, ...]
) -> sp.Expr | None:
    shape = family.shape
    masses = {atom.place: sp.S(atom.mass) for atom in atoms}
    if flow.route == Route.NUMERICAL or not all(map(shape.domain.sign, masses.values())):
        return None

    def flow_at(place: sp.Expr, side: int) -> sp.Expr | None:
        if place in (shape.low, shape.high):
            return side * masses.get(place, sp.S.Zero)
        return limit(flow.expr, X, place, side, shape.domain)

    totals = {
        sign: sp.Add(*(sign * m for m in masses.values() if shape.domain.sign(m) == sign))
        for sign in SIDES
    }
    for low, high, sign in segments:
        start, stop = flow_at(low, 1), flow_at(high, -1)
        if start is None or stop is None:
            return None
        if sign:
            totals[sign] += sign * (stop - start)
    if not shape.domain.agree(totals[1], totals[-1]):
        return None
    return min((tidy(total, shape.domain) for total in totals.values()), key=length)


def _discrete_mass(family: Family, roots: list[sp.Expr] | None, flow: Formula) -> sp.Expr | None:
    """With one sign change, the mass is the size of the flow just before it."""
    if not roots or len(roots) > 1 or flow.route == Route.NUMERICAL or not family.counting:
        return None
    domain, last = family.shape.domain, Floor(roots[0])
    if len(values := set(domain.values(last))) == 1 and family.shape.high.is_Integer:
        last = sp.Integer(int(values.pop()))
    return tidy(Absolute(flow.expr.xreplace({X: last})), domain)


def _part(
    family: Family,
    symbol: sp.Symbol,
    sign: int,
    score: Formula,
    c: sp.Expr,
    segments: list[Segment] | None,
    atoms: tuple[Atom, ...],
) -> Part:
    shape = family.shape
    low, high, weight = shape.low, shape.high, Maximum(sign * score.expr, 0)
    own = [segment for segment in segments or () if segment[2] == sign]
    if segments and len(own) == 1:
        low, high, weight = own[0][0], own[0][1], sign * score.expr
    elif segments and not own:
        weight = sp.S.Zero
    density = weight * family.pdf.expr / c if c != 0 else family.pdf.expr
    if len(own) == 1:
        density = tidy(density, span(low, high, shape.domain))
    shares = []
    for atom in atoms:
        mass = sign * sp.S(atom.mass)
        direction = shape.domain.sign(mass)
        if direction != -1:
            share = mass if direction else Where(Less(0, mass), mass, 0)
            shares.append(Atom(atom.place, tidy(share / c, shape.domain)))
    cdf = routine(f"{SIDES[sign]}_cdf_{symbol}")(X, *family.symbols)
    draw = by_routine(f"{SIDES[sign]}_quantile_{symbol}", family.symbols, Noises(family.symbols))
    return Part(density, low, high, tuple(shares), cdf, draw)
