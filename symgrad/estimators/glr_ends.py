"""GLR's boundary terms: the probability that the push carries through the ends of each support."""

from collections.abc import Iterator, Mapping

import sympy as sp

from symgrad.estimators.crossings import FAR
from symgrad.estimators.facts import CLOSEST, DOUBLED, NEARBY, SAME_SIGN, Facts
from symgrad.estimators.records import Branch, Inversion, Refused, Stage
from symgrad.estimators.tails import (
    NOT_INTEGRABLE,
    growth,
    require_integrable,
    sizes_towards,
    tail_probes,
    worst_growth,
)
from symgrad.formula.dag import symbols_of_all
from symgrad.formula.switches import Absolute, Where
from symgrad.models.draws import at_arguments, call, support, within, world
from symgrad.models.probes import Probes
from symgrad.models.records import Variable, ancestors

# A flux that falls as this power of the level, or faster, is gone at the end.
_VANISHING = -0.3
_BESIDE = sp.Rational(1, 2**40)
_FACTORS = {SAME_SIGN: 30.0, DOUBLED: 2.0, NEARBY: 1.1}
End = tuple[Variable, bool]


def boundary_terms(stage: Stage, facts: Facts, inversion: Inversion) -> Iterator[Branch]:
    pushed = {
        v: speed for v, speed in zip(inversion.over, inversion.rho, strict=True) if speed != 0
    }
    fluxes = {v: call(v, "pdf", v.symbol) * speed for v, speed in pushed.items()}
    require_integrable(inversion.d, "the weight d =", stage.relevant, facts)
    for speed in pushed.values():
        require_integrable(speed, "the weight r =", stage.relevant, facts)
    ends = _live_ends(fluxes, stage, tail_probes(facts))
    _confine(stage, facts, inversion, fluxes, ends)
    for variable, upper in ends:
        # Integration by parts is exact between these two levels, and no draw falls outside them.
        place = call(variable, "quantile", 1 - FAR if upper else FAR)
        moved = world(stage.variables, {variable.symbol: place})
        text = f"boundary term at the {'upper' if upper else 'lower'} end of {variable.symbol}"
        weight = moved(fluxes[variable]) * (1 if upper else -1)
        yield Branch(weight, moved.of_all(stage.results), stage.results, text)
    for variable, speed in pushed.items():
        yield from _density_jumps(stage, variable, speed)


def _live_ends(fluxes: Mapping[Variable, sp.Expr], stage: Stage, probes: Probes) -> list[End]:
    found = []
    for variable, flux in fluxes.items():
        for upper in (False, True):
            power = growth(sizes_towards(flux, [variable], upper, probes))
            if power > 0.02:
                raise Refused(f"r is infinite at an end of {variable.symbol}")
            found += [(variable, upper)] * (power > _VANISHING)
    return found


def _confine(
    stage: Stage,
    facts: Facts,
    inversion: Inversion,
    fluxes: Mapping[Variable, sp.Expr],
    ends: list[End],
) -> None:
    """Tails change with the parameters, so find how far from their values the findings hold."""
    values = facts.knowledge.model.parameters
    laws = [arg for v in ancestors(stage.variables, fluxes.values()) for arg in v.args]
    involved = sorted(symbols_of_all([*laws, *inversion.rho]) & values.keys(), key=str)

    def holds_at(symbol: sp.Symbol, factor: float) -> bool:
        probes = tail_probes(facts, {**values, symbol: values[symbol] * factor})
        try:
            same = set(_live_ends(fluxes, stage, probes)) <= set(ends)
            return same and worst_growth(inversion.d, stage.relevant, probes)[0] < NOT_INTEGRABLE
        except ValueError:  # Outside the domain of a law, where no run takes place.
            return True
        except Refused:
            return False

    for symbol in involved:
        levels = (k for k, f in _FACTORS.items() if holds_at(symbol, f) and holds_at(symbol, 1 / f))
        facts.confine([symbol], next(levels, CLOSEST))


def _density_jumps(stage: Stage, variable: Variable, speed: sp.Expr) -> Iterator[Branch]:
    low, high = support(variable)
    for point in variable.family.shape.breaks:
        place = at_arguments(variable, point)
        gap = _BESIDE * (Absolute(place) + Absolute(variable.symbol - place))
        # Each side has its own term, since the output may jump there too.
        for side in (-1, 1):
            inside = within(low, place, high)
            moved = world(
                stage.variables,
                {variable.symbol: Where(inside, place + side * gap, variable.symbol)},
            )
            weight = -side * inside * moved(call(variable, "pdf", variable.symbol) * speed)
            text = f"boundary term beside a break in the density of {variable.symbol}"
            yield Branch(weight, moved.of_all(stage.results), stage.results, text)
