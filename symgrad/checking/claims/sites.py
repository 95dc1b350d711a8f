"""The values of x at which an identity is tried, for given parameters."""

from collections.abc import Iterator

from symgrad.checking.claims.identities import FRACTION, Identity
from symgrad.checking.reference.axis import Axis, all_rounded
from symgrad.checking.reference.chart import Chart
from symgrad.checking.reference.landmarks import around, crossings
from symgrad.families.declare.declaration import X
from symgrad.formula.evaluate.mp_special import Real
from symgrad.formula.evaluate.precise import Point, evaluate
from symgrad.formula.precision import mp

# A CDF within 1e-120 of 1 must still differ from it.
_SCAN_DIGITS = 130
_FRACTIONS = (0.43, 1e-12, 1 - 1e-12)
_NEAREST = 1e-13


def sites(identity: Identity, point: Point) -> list[Point]:
    """The most probable first, so that a counterexample is a natural one."""
    if identity.lattice:
        return list(_on_lattice(identity, identity.lattice, point))
    if identity.laws:
        return [{**point, X: x} for x in _on_line(identity, point)]
    return [point]


def _on_lattice(identity: Identity, chart: Chart, point: Point) -> Iterator[Point]:
    profile = chart.at(point)
    axis, middle = Axis(profile.low - 1, profile.high + 1), {**point, FRACTION: mp.mpf(0.5)}
    with mp.workdps(_SCAN_DIGITS):
        cuts = crossings(identity.found, X, middle, axis)
    beside = (mp.nint(cut) + step for cut in cuts for step in (-1, 0, 1))
    for k in dict.fromkeys([*profile.marks, *beside]):
        if not axis.low < k < axis.high:
            continue
        site = {**point, X: k}
        if identity.claimed.has(FRACTION):
            unit = Axis(mp.mpf(0), mp.mpf(1))
            inner = around(crossings(identity.found, FRACTION, site, unit), unit)
            yield from ({**site, FRACTION: mp.mpf(share)} for share in (*_FRACTIONS, *inner))
        else:
            yield {**middle, X: k}


def _on_line(identity: Identity, point: Point) -> list[Real]:
    axis = Axis(*(evaluate(end, point) for end in identity.ends))
    edges = [evaluate(edge, point) for law in identity.laws for edge in law.edges]
    ranked, cuts = [], list(edges)
    for chart in dict.fromkeys(c for law in identity.laws for c in law.charts):
        profile = chart.at(point)
        places = [evaluate(chart.place, {**point, X: t}) for t in profile.marks]
        cuts += [evaluate(chart.place, {**point, X: t}) for t in profile.cuts[1:-1]]
        if chart.discrete:
            cuts += places
        else:
            places = places if chart.place == X else all_rounded(places, cuts)
            # The parts of a weak derivative lie much as the law does: every other mark will do.
            ranked += [
                (k, x)
                for k, x in enumerate(places)
                if chart in identity.laws[0].charts or k % 4 in (0, 3)
            ]
    with mp.workdps(_SCAN_DIGITS):
        cuts += crossings(identity.found, X, point, axis)
    cuts = [cut for cut in cuts if mp.isfinite(cut)]
    marks = [x for _, x in sorted(pair for pair in ranked if mp.isfinite(pair[1]))]
    return [
        x
        for x in dict.fromkeys([*marks, *around(cuts, axis)])
        if axis.low < x < axis.high and all(abs(x - cut) > _NEAREST * abs(cut) for cut in cuts)
    ]
