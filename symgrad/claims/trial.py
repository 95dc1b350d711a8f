"""Try a claim's identities at many points, until one fails or all are done."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from functools import lru_cache

import mpmath as mp
import sympy as sp

from symgrad.claims.arithmetic import (
    DIGITS,
    Finding,
    Numerical,
    Opaque,
    Unsettled,
    Values,
    compare,
    difference,
)
from symgrad.claims.glr import map_identities
from symgrad.claims.identities import Identity, law_identities
from symgrad.claims.landmarks import Landmarks
from symgrad.claims.laws import measure_of
from symgrad.claims.points import TYPICAL, beside_kinks, branch_of, distinct, needed, spanning
from symgrad.claims.sites import sites
from symgrad.claims.table import Claim
from symgrad.distributions.declaration import U, X
from symgrad.distributions.parameters import Parameter
from symgrad.errors import InputError
from symgrad.formula.mp_special import Real
from symgrad.formula.precise import Point, evaluate
from symgrad.formula.region import Region
from symgrad.formula.special import Special
from symgrad.formula.switches import Absolute, Less

# The share of the points that must be resolved, besides one on each branch of the claim.
COVERAGE = 0.7


@dataclass(frozen=True)
class Failure:
    identity: Identity
    site: Point
    values: Values
    variables: dict[str, Real]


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
    return map_identities(claim, exact=False) if claim.g else law_identities(claim, difference)


def domain_of(claim: Claim) -> sp.Expr:
    """The condition on the symbols under which the claim's law or map exists."""
    if claim.law is not None:
        return measure_of(claim.law, claim.symbols).valid
    return sp.Mul(*(Less(Absolute(row), sp.oo) for row in claim.g))


def parameters_of(claim: Claim, identities: Sequence[Identity]) -> tuple[Parameter, ...]:
    formulas = [domain_of(claim), *claim.formulas]
    for identity in identities:
        charts = [identity.lattice] if identity.lattice else []
        charts += [chart for law in identity.laws for chart in law.charts]
        formulas += [identity.claimed, identity.true, identity.where, *identity.ends]
        formulas += [expr for c in charts for expr in (c.kernel, c.low, c.high, c.place)]
        formulas += [edge for law in identity.laws for edge in law.edges]
    return needed(claim.symbols, frozenset().union(*map(_symbols_in, formulas)))


@lru_cache(maxsize=4096)
def _symbols_in(expr: sp.Expr) -> frozenset[sp.Symbol]:
    return frozenset(expr.free_symbols)


def points_of(claim: Claim, identities: Sequence[Identity]) -> tuple[Point, ...]:
    """Special functions and quadrature grow slow far out, so they are spared the last decades."""
    sides = sp.Tuple(
        *(side for identity in identities for side in (identity.claimed, identity.true))
    )
    nodes = sides.atoms(Special, sp.besseli, sp.besselk)
    slow = any(not isinstance(node, Opaque) for node in nodes)
    decades = 2 if any(isinstance(node, Numerical) for node in nodes) else 3 if slow else 6
    parameters, keep = parameters_of(claim, identities), domain_of(claim)
    points = spanning(parameters, keep, decades)
    if not points:
        subject = "g is not a real number" if claim.g else "distribution: it is not a law"
        raise InputError(
            f"{subject} at any values of the symbols. Check the arguments against their domains, "
            "and that the weights of a mixture add up to 1."
        )
    groups = zip(*(identity.found for identity in identities), Landmarks(), strict=True)
    found = Landmarks(*(tuple(dict.fromkeys(sum(group, ()))) for group in groups))
    return distinct([*points, *beside_kinks(parameters, keep, found, points)])


def visit(identities: Sequence[Identity], points: Sequence[Point]) -> Iterator[tuple[int, Point]]:
    """Each identity's index, with each site at which it applies. Preconditions go first."""
    for index, identity in enumerate(identities):
        for point in points:
            with mp.workdps(DIGITS):
                kept = [s for s in sites(identity, point) if evaluate(identity.where, s) != 0]
            yield from ((index, site) for site in kept)


def try_claim(
    claim: Claim, identities: Sequence[Identity] | None = None, *, quick: bool = False
) -> Outcome:
    """`quick` keeps to a typical point, which is enough to discard most guesses."""
    identities = identities_of(claim) if identities is None else identities
    if quick:
        points = spanning(parameters_of(claim, identities), domain_of(claim), 2)[1:TYPICAL]
    else:
        points = points_of(claim, identities)
    agreed, unresolved = 0, 0
    seen: set[object] = set()
    unseen: dict[object, dict[str, Real]] = {}
    for index, site in visit(identities, points):
        identity = identities[index]
        finding, values = compare(identity.claimed, identity.true, site)
        if finding == Finding.DIFFER:
            failure = Failure(identity, site, values, _variables(claim, identity, site))
            return Outcome(agreed, unresolved, failure)
        with mp.workdps(2 * DIGITS):
            branch = (index, branch_of(identity.found.kinks, site))
        if finding == Finding.AGREE:
            agreed += 1
            seen.add(branch)
        else:
            unresolved += 1
            if branch not in unseen:
                unseen[branch] = _variables(claim, identity, site)
    blind = [variables for branch, variables in unseen.items() if branch not in seen]
    doubt = ""
    if agreed <= COVERAGE * (agreed + unresolved):
        doubt = f"only {agreed} of {agreed + unresolved} points could be compared"
    elif blind:
        where = ", ".join(f"{name} = {mp.nstr(value, 12)}" for name, value in blind[0].items())
        doubt = f"the branch of the formula at {where} could not be compared"
    return Outcome(agreed, unresolved, None, doubt, bool(blind))


def _variables(claim: Claim, identity: Identity, site: Point) -> dict[str, Real]:
    with mp.workdps(3 * DIGITS):
        shown = {name: evaluate(expr, site) for name, expr in identity.shown}
    return {p.name: site[p.symbol] for p in claim.symbols if p.symbol in site} | shown


def holds(claim: Claim) -> bool:
    """Whether a guess passes the whole trial. One that makes no sense does not."""
    try:
        return try_claim(claim, quick=True).failure is None and try_claim(claim).holds
    except (InputError, Unsettled):
        return False


def region_of(claim: Claim) -> Region:
    """Sites at which the claim's own formula applies."""
    identities = [identity for identity in identities_of(claim) if not identity.obstacle]
    identities = [identity for identity in identities if not identity.fault][
        : 1 if claim.g else None
    ]
    points = spanning(parameters_of(claim, identities), domain_of(claim), 1)
    found = []
    for index, site in visit(identities, points):
        with mp.workdps(DIGITS):
            shown = {name: evaluate(expr, site) for name, expr in identities[index].shown}
        if claim.law is not None:
            level = shown.get("u", mp.mpf(1 + len(found) % 7) / 8.1)
            site = {**site, X: shown.get("x", site[X]), U: level}
        found += [site] if claim.g or 1e-15 < site[U] < 1 - 1e-15 else []
    return Region(tuple(found)).thinned(40)
