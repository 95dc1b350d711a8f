"""GLR's boundary terms: the probability that the push carries through the ends of each support.

    term = [f(x) * rho * h] at the upper end of x - the same at the lower end

A jump in the density f adds (f * rho below it - f * rho above it) * h there.
"""

from collections.abc import Iterator
from itertools import product

import sympy as sp

from symgrad.formula.algebra.dag import Substitution, nodes, symbols_in
from symgrad.formula.arrays.shapes import is_elementwise_in
from symgrad.formula.slack import SlackEqual
from symgrad.formula.switches import Absolute, Equal, Less, Maximum, Where
from symgrad.models.analysis.facts import Facts
from symgrad.models.analysis.moments import Tails, TailWeight
from symgrad.models.analysis.rounding import step_beside
from symgrad.models.analysis.tails import growth, require_integrable, sizes_towards, tail_probes
from symgrad.models.analysis.undefined import has_undefined
from symgrad.models.conditions import within
from symgrad.models.draws import at_arguments, call, perturbed, support
from symgrad.models.estimators import BeyondArrays, Branch, GlrInversion, Refused, Stage
from symgrad.models.methods.spa.crossings import FAR
from symgrad.models.methods.swaps import swap_branches
from symgrad.models.one_sided import branch_from_inside
from symgrad.models.records import Guard, Variable

# A flux that falls as this power of the level, or faster, seems to be gone at the end.
_VANISHING = -0.3
_SELDOM = sp.Rational(1, 2**20)  # A level that a run hardly reaches.
_MOST_KEPT = 4  # Each term costs an evaluation of the model. With more pushes, guards stand in.


def boundary_terms(
    stage: Stage, facts: Facts, inversion: GlrInversion, when: sp.Expr
) -> Iterator[Branch]:
    pushed = {
        v: speed for v, speed in zip(inversion.over, inversion.rho, strict=True) if speed != 0
    }
    require_integrable(inversion.d, "the weight d =", stage.relevant, facts)
    for speed in pushed.values():
        require_integrable(speed, "the weight r =", stage.relevant, facts)
    for variable, speed in pushed.items():
        flux = when * call(variable, "pdf", variable.symbol) * speed
        if variable.shape and variable.family.shape.breaks:
            raise BeyondArrays(f"the density of the array {variable.symbol} has a break")
        if stage.nested and variable.family.shape.breaks:
            raise Refused(f"its term at a break in the density of {variable.symbol} is not exact")
        if stage.nested or facts.knowledge.model.is_gradient:
            _watch_ends(stage, facts, variable, speed)
        for upper in (False, True):
            if not _has_no_flux(variable, speed, upper, facts):
                yield from _at_end(stage, facts, variable, flux, upper, len(pushed) <= _MOST_KEPT)
        yield from _density_jumps(stage, variable, when * speed)


def _has_no_flux(variable: Variable, speed: sp.Expr, upper: bool, facts: Facts) -> bool:
    """Density times speed tends to 0 at an infinite end, if it is integrable."""
    others = {
        symbol: TailWeight.FIXED
        for symbol in facts.knowledge.variables
        if symbol != variable.symbol
    }
    infinite = support(variable)[upper].is_infinite
    return bool(infinite) and Tails(facts.knowledge, others)(speed) < TailWeight.UNKNOWN


def _at_end(
    stage: Stage, facts: Facts, variable: Variable, flux: sp.Expr, upper: bool, keep: bool
) -> Iterator[Branch]:
    def moved(level: sp.Expr) -> Substitution:
        place = call(variable, "quantile", 1 - level if upper else level)
        return perturbed(stage.variables, {variable.symbol: place})

    if variable.shape and not is_elementwise_in(flux, variable.symbol):
        raise BeyondArrays(f"probability may flow through an end of the array {variable.symbol}")
    end = f"the {'upper' if upper else 'lower'} end of {variable.symbol}"
    power = growth(sizes_towards(flux, [variable], upper, tail_probes(facts)))
    if power > 0.02:
        raise Refused(f"r is infinite at an end of {variable.symbol}")
    if power < -0.02 and symbols_in(support(variable)[upper]):
        _require_nothing_left(stage, facts, variable, flux, upper)
    # Integration by parts is exact up to this level, and no draw falls beyond it.
    last, seldom = moved(FAR)(flux), moved(_SELDOM)(flux)
    usual = Maximum(*(Absolute(moved(sp.Rational(k, 10))(flux)) for k in (1, 5, 9)))
    if not keep and power <= _VANISHING:
        message = f"at these parameter values probability flows through {end}. Use spa, or auto"
        facts.guard(Less(usual / 1000, Absolute(last)), message)
        return
    message = f"at these parameter values r is infinite at {end}. Use spa, or auto"
    facts.guard(Less(2 * Maximum(usual, Absolute(seldom)), Absolute(last)), message)
    # The flux's change beyond the draws of a run is the part of the mean of d that the run lacks.
    message = f"much of the weight d of glr lies at {end}, in draws too rare to occur. Use spa"
    facts.checks.append(Guard(Less(usual / 10, Absolute(last - seldom)), message, "warning"))
    weight, sides = last * (1 if upper else -1), (moved(FAR)(variable.symbol), None)
    text = f"boundary term at {end}"
    if stage.nested and (exact := _exactly_at_end(stage, facts, variable, upper, weight, text)):
        yield exact
    else:
        yield from swap_branches(stage, variable.symbol, weight, sides, text)


def _require_nothing_left(
    stage: Stage, facts: Facts, variable: Variable, flux: sp.Expr, upper: bool
) -> None:
    """The score has no term for a moving end where the density is 0. A pole there leaves one."""
    probes = tail_probes(facts)
    for result in stage.results:
        alone, carried = (
            growth(sizes_towards(expr, [variable], upper, probes))
            for expr in (result, flux * result)
        )
        if alone > 0.02 and carried > _VANISHING:
            raise Refused(
                f"the output has a pole at the {'upper' if upper else 'lower'} end of "
                f"{variable.symbol}, which moves"
            )


def _exactly_at_end(
    stage: Stage, facts: Facts, variable: Variable, upper: bool, weight: sp.Expr, text: str
) -> Branch | None:
    """The boundary term as a limit. None where the results have none, as log(0) has none."""
    place = support(variable)[upper]
    if variable.shape or place.is_infinite:
        return None
    there = nodes(Substitution({variable.symbol: place}).of_all(stage.results))
    if any(n in (sp.nan, sp.zoo, sp.oo, -sp.oo) or (n.is_Pow and n.base == 0) for n in there):
        return None
    return branch_from_inside(stage, variable, place, weight, text, facts)


def _watch_ends(stage: Stage, facts: Facts, variable: Variable, speed: sp.Expr) -> None:
    """On a threshold that lies at an end, the boundary term gives the slope on one side only."""
    message = (
        f"a threshold lies exactly at an end of the support of {variable.symbol}, so the mean may "
        f"have a kink at this value of {stage.wrt}, with no single slope"
    )
    held = (t for t in stage.thresholds if t.kind == "jump" and variable.symbol in symbols_in(t.g))
    for threshold, end in product(held, support(variable)):
        at_end = Substitution({variable.symbol: end})
        if end.is_infinite or has_undefined(gap := at_end(threshold.g)):
            continue
        if not facts.has_no_atoms(gap):
            moves = 1 if has_undefined(at_end(speed)) else 1 - Equal(at_end(speed), 0)
            facts.watch_kink(SlackEqual(gap, 0) * moves * at_end(threshold.when), message)


def _density_jumps(stage: Stage, variable: Variable, speed: sp.Expr) -> Iterator[Branch]:
    low, high = support(variable)
    for point in variable.family.shape.breaks:
        place = at_arguments(variable, point)
        gap = step_beside(place, variable.symbol)
        inside = within(low, place, high)
        left, right, there = (
            perturbed(
                stage.variables, {variable.symbol: Where(inside, place + k * gap, variable.symbol)}
            )
            for k in (-1, 1, 0)
        )
        flux = call(variable, "pdf", variable.symbol) * speed
        # The output is taken at the break itself, as in the score's term for it. If a threshold
        # lies there too, they move together and the two terms cancel.
        text = f"boundary term at a break in the density of {variable.symbol}"
        yield Branch(
            inside * (left(flux) - right(flux)), there.of_all(stage.results), stage.results, text
        )
