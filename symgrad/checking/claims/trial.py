"""Try a claim's identities at many points, until one fails or all are done."""

from collections import Counter
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from functools import lru_cache

import sympy as sp

from symgrad.checking.claims.glr import map_identities
from symgrad.checking.claims.identities import Identity, law_identities
from symgrad.checking.claims.reading.table import MOMENT_KINDS, Claim
from symgrad.checking.claims.sites import sites
from symgrad.checking.reference.arithmetic import (
    DIGITS,
    MpmathNode,
    Numerical,
    Unsettled,
    difference,
)
from symgrad.checking.reference.comparison import Finding, Values, compare
from symgrad.checking.reference.inverses import with_bracketed_inverses
from symgrad.checking.reference.landmarks import Landmarks, landmarks, solved
from symgrad.checking.reference.laws import measure_of
from symgrad.checking.reference.measure import support_of
from symgrad.checking.reference.points import (
    beside_kinks,
    branch_of,
    distinct,
    needed_parameters,
    spanning_points,
)
from symgrad.errors import InputError
from symgrad.families.declare.declaration import U, X
from symgrad.families.declare.parameters import Parameter
from symgrad.formula.evaluate.mp_special import Real
from symgrad.formula.evaluate.precise import Point, evaluate
from symgrad.formula.evaluate.region import Region
from symgrad.formula.precision import mp
from symgrad.formula.special import Special
from symgrad.formula.switches import Absolute, Less
from symgrad.formula.syntax.text import as_text

# The share of the points that must be resolved, besides one on each branch of the claim.
COVERAGE = 0.7
DECADES = 6
_ANCHORS = 2  # Points at which an identity marked `anchor` is tried.
_MOST_QUADRATURES = 8  # Points at which a moment with no formula is tried.


@dataclass(frozen=True)
class Failure:
    identity: Identity
    site: Point
    values: Values
    variables: dict[str, Real]
    passed: int  # At how many points the identity held first.


@dataclass(frozen=True)
class Outcome:
    agreed: int = 0
    unresolved: int = 0
    failure: Failure | None = None
    doubt: str = ""  # Why agreement at the other points is not enough.
    blind: bool = False  # Whether some branch of the claim could be compared nowhere.

    @property
    def holds(self) -> bool:
        return self.failure is None and not self.doubt


def identities_of(claim: Claim) -> list[Identity]:
    if claim.g:
        g, formulas = (
            tuple(map(with_bracketed_inverses, group)) for group in (claim.g, claim.formulas)
        )
        return map_identities(replace(claim, g=g, formulas=formulas), exact=False)
    return [
        replace(
            each,
            claimed=with_bracketed_inverses(each.claimed),
            true=with_bracketed_inverses(each.true),
        )
        for each in law_identities(claim, difference)
    ]


def domain_of(claim: Claim) -> sp.Expr:
    """The condition on the symbols under which the claim's law or map exists."""
    if claim.law is not None:
        return measure_of(claim.law, claim.symbols).valid
    return sp.Mul(*(Less(Absolute(with_bracketed_inverses(row)), sp.oo) for row in claim.g))


def parameters_of(claim: Claim, identities: Sequence[Identity]) -> tuple[Parameter, ...]:
    formulas = [domain_of(claim), *claim.formulas]
    for identity in identities:
        charts = [identity.lattice] if identity.lattice else []
        charts += [chart for law in identity.laws for chart in law.charts]
        formulas += [identity.claimed, identity.true, identity.where, *identity.ends]
        formulas += [expr for c in charts for expr in (c.kernel, c.low, c.high, c.place)]
        formulas += [edge for law in identity.laws for edge in law.edges]
    return needed_parameters(claim.symbols, frozenset().union(*map(_symbols_in, formulas)))


@lru_cache(maxsize=4096)
def _symbols_in(expr: sp.Expr) -> frozenset[sp.Symbol]:
    return frozenset(expr.free_symbols)


def points_of(
    claim: Claim, identities: Sequence[Identity], most: int = DECADES
) -> tuple[Point, ...]:
    """The parameter values of a trial, which reach `most` powers of ten to each side of 1.

    Special functions and quadrature grow slow far out, so with them the points reach less far.
    """
    sides = sp.Tuple(*(s for i in identities if not i.anchor for s in (i.claimed, i.true)))
    nodes = sp.Tuple(sides, *claim.formulas, *claim.g).atoms(Special, sp.besseli, sp.besselk)
    slow = any(not isinstance(node, MpmathNode) for node in nodes)
    decades = 2 if any(isinstance(node, Numerical) for node in nodes) else 3 if slow else most
    parameters, keep = parameters_of(claim, identities), domain_of(claim)
    points = spanning_points(parameters, keep, min(decades, most))
    if not points:
        subject = "g is not a real number" if claim.g else "distribution: it is not a law"
        raise InputError(
            f"{subject} at any values of the symbols. Check the arguments against their domains, "
            "and that the weights of a mixture add up to 1."
        )
    if claim.kind in MOMENT_KINDS and any(isinstance(node, Numerical) for node in nodes):
        points = Region(points).thinned(_MOST_QUADRATURES).points
    groups = zip(*(identity.found for identity in identities), Landmarks(), strict=True)
    found = Landmarks(*(tuple(dict.fromkeys(sum(group, ()))) for group in groups))
    return distinct([*points, *beside_kinks(parameters, keep, found, points)])


def applicable_sites(
    identities: Sequence[Identity], points: Sequence[Point]
) -> Iterator[tuple[int, Point]]:
    """Each identity's index, with each site at which it applies. Preconditions go first."""
    for index, identity in enumerate(identities):
        in_symbols = any(not kink.has(X) for kink in identity.found.kinks)
        for point in points[:_ANCHORS] if identity.anchor and not in_symbols else points:
            with mp.workdps(DIGITS):
                kept = [s for s in sites(identity, point) if evaluate(identity.where, s) != 0]
            yield from ((index, site) for site in kept)


def try_claim(claim: Claim, identities: Sequence[Identity], points: Sequence[Point]) -> Outcome:
    passed, unresolved = Counter[int](), 0
    seen: set[object] = set()
    unseen: dict[object, dict[str, Real]] = {}
    sides: dict[sp.Expr, set[bool]] = {kink: set() for kink in _unsolved_kinks(claim)}
    for index, site in applicable_sites(identities, points):
        identity = identities[index]
        finding, values = compare(identity.claimed, identity.true, site)
        if finding == Finding.DIFFER:
            variables = _variables(claim, identity, site)
            return Outcome(failure=Failure(identity, site, values, variables, passed[index]))
        with mp.workdps(2 * DIGITS):
            branch = (index, branch_of(identity.found.kinks, site))
        if finding == Finding.AGREE:
            passed[index] += 1
            seen.add(branch)
        else:
            unresolved += 1
            unseen[branch] = unseen.get(branch) or _variables(claim, identity, site)
        for kink, found in sides.items():
            variables = _variables(claim, identity, site)
            with mp.workdps(DIGITS):
                point = {s: variables.get(s.name, mp.nan) for s in kink.free_symbols}
                if mp.isfinite(sum(point.values())):
                    found.update(branch_of([kink], point))
    agreed = passed.total()
    blind = [variables for branch, variables in unseen.items() if branch not in seen]
    unreached = [kink for kink, found in sides.items() if len(found) < 2]
    doubt = ""
    if agreed <= COVERAGE * (agreed + unresolved):
        doubt = f"only {agreed} of {agreed + unresolved} points could be compared"
    elif blind:
        where = ", ".join(f"{name} = {mp.nstr(value, 12)}" for name, value in blind[0].items())
        doubt = f"the branch of the formula at {where} could not be compared"
    elif unreached:
        doubt = f"the formula switches where {as_text(unreached[0])} is 0, which was not found"
    return Outcome(agreed, unresolved, None, doubt, bool(blind))


def missing_moments(
    claim: Claim, identities: Sequence[Identity], points: Sequence[Point]
) -> list[Failure]:
    """Each point at which the moment that the claim states is infinite, or does not exist."""
    if claim.kind not in MOMENT_KINDS:
        return []
    identity = identities[-1]
    with mp.workdps(DIGITS):
        lacking = [point for point in points if evaluate(identity.where, point) == 0]
        values = [Values(evaluate(identity.claimed, point), mp.inf) for point in lacking]
    identity = replace(identity, obstacle=f"the {identity.subject} is infinite or does not exist")
    pairs = zip(lacking, values, strict=True)
    return [Failure(identity, p, sides, _variables(claim, identity, p), 0) for p, sides in pairs]


def _unsolved_kinks(claim: Claim) -> list[sp.Expr]:
    """Kinks whose zeros only a scan finds. It may miss them, so a trial must reach both sides."""
    return [
        kink
        for kink in landmarks(*claim.formulas).kinks
        if all(solved(kink, s) is None for s in (kink.free_symbols & {X, U}) or kink.free_symbols)
    ]


def _variables(claim: Claim, identity: Identity, site: Point) -> dict[str, Real]:
    with mp.workdps(3 * DIGITS):
        shown = {name: evaluate(expr, site) for name, expr in identity.shown}
    return {p.name: site[p.symbol] for p in claim.symbols if p.symbol in site} | shown


@lru_cache(maxsize=256)
def holds(claim: Claim, decades: int = DECADES) -> bool:
    """Whether a guess passes the trial. One that makes no sense does not."""
    try:
        identities = identities_of(claim)
        return try_claim(claim, identities, points_of(claim, identities, decades)).holds
    except (InputError, Unsettled):
        return False


def region_of(claim: Claim) -> Region:
    """Sites at which the claim's own formula applies."""
    identities = [each for each in identities_of(claim) if not (each.obstacle or each.fault)]
    if claim.g:
        identities = identities[:1]
    points = spanning_points(parameters_of(claim, identities), domain_of(claim), 1)
    if claim.kind in MOMENT_KINDS:
        return Region(points)
    found: list[Point] = []
    for index, site in applicable_sites(identities, points):
        with mp.workdps(DIGITS):
            shown = {name: evaluate(expr, site) for name, expr in identities[index].shown}
        if claim.law is not None:
            level = shown.get("u", mp.mpf(1 + len(found) % 7) / 8.1)
            site = {**site, X: shown.get("x", site[X]), U: level}
        if claim.g or 1e-15 < site[U] < 1 - 1e-15:
            found.append(site)
    region = Region(tuple(found))
    if claim.law is not None and (law := measure_of(claim.law, claim.symbols)).spreads:
        region = region if law.lattices else region.where(support_of(law.density))
    return region.thinned(40)
