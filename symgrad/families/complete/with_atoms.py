"""Complete a family that has atoms: given as such, or as the jumps of a declared CDF."""

from collections.abc import Callable
from dataclasses import replace

import sympy as sp

from symgrad.errors import InputError
from symgrad.families.complete.inversion import by_routine, searched_quantile
from symgrad.families.complete.landmarks import find_breaks
from symgrad.families.declare.declaration import Declaration, X, spread_weight
from symgrad.families.declare.parameters import TYPICAL_PROBES, at_point
from symgrad.families.family import Family, Formula, Kind, Noises, Route, Shape
from symgrad.formula.algebra.calculus import derivative, log_of
from symgrad.formula.algebra.limits import limit
from symgrad.formula.algebra.tidy import tidy
from symgrad.formula.evaluate.region import Region
from symgrad.formula.precision import mp
from symgrad.formula.special import Routine, routine
from symgrad.formula.switches import Less, LessEqual, Maximum, Minimum, Switch, Where
from symgrad.formula.syntax.text import as_text

_TINY = sp.Rational(1, 10**150)


def without_jumps(declaration: Declaration, domain: Region) -> Declaration | None:
    """The same law as atoms and a density, if it is declared by a CDF that jumps."""
    if declaration.forms.keys() != {"cdf"}:
        return None
    cdf = declaration.forms["cdf"]
    if not any(switch.jumps for switch in cdf.atoms(Switch)):
        return None
    assert declaration.support is not None
    low, high = declaration.support
    atoms = []
    for place in find_breaks(cdf, X, -sp.oo, sp.oo, domain):
        inside = LessEqual(low, place) * LessEqual(place, high)
        held = domain.where(inside)
        if not held.points:
            continue
        left = sp.S.Zero if place == low else limit(cdf, X, place, -1, held)
        right = sp.S.One if place == high else limit(cdf, X, place, 1, held)
        if left is None or right is None or held.sign(right - left) == 0:
            continue
        if held.sign(right - left) != 1:
            raise InputError(f"cdf: the CDF is decreasing at x = {as_text(place)}. Correct it.")
        mass = tidy(right - left, held)
        atoms.append((place, mass if held == domain else Where(inside, mass, 0)))
    if not atoms:
        return None
    weight = tidy(spread_weight(atoms), domain)
    slope = derivative(cdf, X)
    _check_ends(cdf, low, high, [place for place, _ in atoms], domain)
    formulas = () if slope == 0 or domain.sign(weight) == 0 else (("pdf", slope / weight),)
    return replace(declaration, formulas=formulas, atoms=tuple(atoms))


def _check_ends(
    cdf: sp.Expr, low: sp.Expr, high: sp.Expr, places: list[sp.Expr], domain: Region
) -> None:
    """The CDF runs from 0 to 1, unless an atom at an end makes up the difference."""
    for end, side, wanted, verb in ((low, 1, 0, "starts"), (high, -1, 1, "ends")):
        near = -side / _TINY if end.is_infinite else end + side * _TINY
        levels = domain.values(cdf.xreplace({X: near}), 200)
        for point, level in zip(domain.points[:TYPICAL_PROBES], levels, strict=False):
            if (
                level < -1e-6
                or level > 1 + 1e-6
                or (end not in places and abs(level - wanted) > 1e-6)
            ):
                raise InputError(
                    f"cdf: it {verb} at {float(level):.6g}, not {wanted},{at_point(point)}. "
                    "Correct it."
                )


def with_atoms(
    declaration: Declaration,
    separated: Declaration,
    domain: Region,
    complete: Callable[[Declaration], Family],
) -> Family:
    """`separated` is the same law as the `declaration`, as atoms and formulas for the rest."""
    atoms, symbols = separated.atoms, declaration.symbols
    weight = tidy(spread_weight(atoms), domain)
    for point, left in zip(domain.points, domain.values(weight), strict=True):
        if left < -1e-9 or (left > 1e-9 and not separated.formulas) or mp.isnan(left):
            raise InputError(
                f"the atoms have probability {float(1 - left):.6g} in all{at_point(point)}."
            )
    places = [place for place, _ in atoms]
    density = below = above = sp.S.Zero
    spread, region = None, domain.defining(X, places[0])
    if separated.formulas:
        spread = complete(replace(separated, atoms=()))
        region, places = spread.shape.region, [*places, spread.shape.low, spread.shape.high]
        density = weight * on_spread(spread, "pdf", spread.pdf, 0, 0)
        below = weight * on_spread(spread, "cdf", spread.cdf, 0, 1)
        above = weight * on_spread(spread, "sf", spread.sf, 1, 0)
    below += sp.Add(*(mass * LessEqual(place, X) for place, mass in atoms))
    above += sp.Add(*(mass * Less(X, place) for place, mass in atoms))
    log_density = log_of(density, region)
    shape = Shape(
        declaration, Minimum(*places), Maximum(*places), log_density, True, (), (), domain, region
    )
    pdf, logpdf, cdf, sf = map(routed, (density, log_density, below, above))
    if "cdf" in declaration.forms and not declaration.atoms:
        cdf = Formula(declaration.forms["cdf"], Route.DECLARED)
    quantile, draw = searched_quantile(symbols), by_routine("quantile", symbols, Noises(symbols))
    return Family(
        shape, Kind.MIXED, pdf, logpdf, cdf, sf, quantile, draw, masses=atoms, spread=spread
    )


def routed(expr: sp.Expr) -> Formula:
    return Formula.derived(expr, "a name in spread_ belongs to the law without its atoms")


def on_spread(spread: Family, name: str, formula: Formula, below: int, above: int) -> sp.Expr:
    """A formula of the law without its atoms, and these constants outside its support."""
    expr, low, high = formula.expr, spread.shape.low, spread.shape.high
    if expr.has(Routine):
        expr = routine(f"spread_{name}")(X, *spread.symbols)
    expr = expr if high.is_infinite else Where(Less(X, high), expr, above)
    return expr if low.is_infinite else Where(Less(low, X), expr, below)
