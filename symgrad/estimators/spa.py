"""Smoothed perturbation analysis: IPA, and a term for each threshold that the parameter moves.

The threshold is solved for one input, and the output's jump across it is weighted by that input's
density and the threshold's speed. It need not be monotone. Poles are refused.
"""

from collections import defaultdict
from collections.abc import Iterator, Mapping

import sympy as sp

from symgrad.estimators.coincidences import may_meet, meets, watch_coincidences, watch_end
from symgrad.estimators.crossings import WHOLE, Crossing, Solver
from symgrad.estimators.facts import Facts
from symgrad.estimators.ipa import followers, require_regular
from symgrad.estimators.records import Branch, Change, Options, Refused, Stage, Threshold
from symgrad.estimators.score import with_scores
from symgrad.estimators.tangent import Tangent
from symgrad.estimators.validity import moving_thresholds, note_fine_points, refuse_moving
from symgrad.formula.dag import Substitution, nodes, substitute, symbols_in
from symgrad.formula.switches import (
    Absolute,
    Equal,
    Floor,
    Less,
    LessEqual,
    Minimum,
    Where,
    is_condition,
)
from symgrad.models.draws import any_of, call, support, world
from symgrad.models.nodes import random
from symgrad.models.records import Variable, descendants

MOST_NODES = 60_000
# The two sides of a threshold are taken this far from it, in probability. That is near enough to
# change the output by under a millionth, and far enough that its square outlasts rounding.
_ASIDE, _ROUNDING = sp.Rational(1, 2**22), sp.Rational(1, 2**40)


def derive_spa(stage: Stage, facts: Facts, _: Options) -> list[Change]:
    tangent = Tangent(stage.variables, stage.seeds, followers(stage))
    moving = moving_thresholds(stage, tangent, facts)
    refuse_moving([threshold for threshold in moving if threshold.kind == "pole"], stage, facts)
    note_fine_points(stage, tangent, facts)
    require_regular(stage, tangent, facts)
    if len(moving) * len(nodes(stage.results)) > MOST_NODES:
        raise Refused(f"its {len(moving)} moving thresholds make too large a program")
    solver = Solver(stage, tangent, facts)
    active: dict[Crossing, sp.Expr] = {}
    sources: dict[Crossing, set[sp.Expr]] = defaultdict(set)
    for threshold in moving:
        for crossing in solver.crossings(threshold) if threshold.kind != "pole" else ():
            active[crossing] = any_of([active.get(crossing, sp.S.Zero), threshold.when])
            sources[crossing].add(threshold.g)
    for crossing in active:
        others = [t for t in stage.thresholds if t.g not in sources[crossing] and t.kind != "pole"]
        watch_coincidences(crossing, active[crossing], others, tangent, stage, facts)
    change = with_scores(stage, tangent, facts)
    branches = [
        branch
        for number, crossing in enumerate(active)
        for branch in _branches(
            stage, tangent, facts, crossing, active, number, len(sources[crossing]) > 1
        )
    ]
    return [Change(change.tangents, change.weight, (*change.branches, *branches))]


def _branches(
    stage: Stage,
    tangent: Tangent,
    facts: Facts,
    crossing: Crossing,
    active: Mapping[Crossing, sp.Expr],
    number: int,
    shared: bool,
) -> Iterator[Branch]:
    variable, symbol, index = crossing.variable, crossing.variable.symbol, crossing.piece.index
    whole, chance = (WHOLE, 1) if index is None else _random_whole(variable, index, number)
    fixed = Substitution({WHOLE: whole})
    g, slope, speed = fixed.of_all([crossing.piece.g, crossing.slope, tangent(crossing.piece.g)])
    low, high = support(variable)
    rivals = [
        other for other in active if other != crossing and may_meet(crossing, other.piece.g, facts)
    ]
    later = descendants(stage.variables, symbol)
    lone = None if rivals or shared else _lone_threshold(crossing, stage, facts)
    roots = fixed.of_all(crossing.roots)
    for count, found in enumerate(roots):
        inside = (
            Less(low, found)
            * Less(found, high)
            * sp.Mul(*filter(is_condition, sp.Mul.make_args(slope)))
        )
        # Two formulas may give one root, as both cube roots of 0 do.
        inside *= 1 - any_of(Equal(found, earlier) for earlier in roots[:count])
        place = Where(inside, found, symbol)
        density = call(variable, "pdf", place)
        text = f"jump across {symbol} = {facts.describe(found)}"
        if lone is not None:
            on, off = (
                world(stage.variables, {symbol: place, **{row[0]: row[k] for row in lone.switches}})
                for k in (1, 2)
            )
            rate = on(speed / (facts.sign(slope) * slope))
            watch_end(variable, found, on(speed), stage, facts)
            yield Branch(
                Where(inside * on(_is_zero(g, slope, symbol)), density * rate, 0),
                on.of_all(stage.results),
                off.of_all(stage.results),
                text,
            )
            continue
        gap = _gap(variable, g, slope, place, density)
        above, below = (world(stage.variables, {symbol: place + k * gap}) for k in (1, -1))
        real = inside * Less(above(g) * below(g), 0) * active[crossing]
        if index is not None:
            real *= Equal(Floor(above(index)), whole)
        # Where thresholds coincide, each sees the whole jump, so they share it.
        sharers = 1 + sp.Add(
            *(meets(other, later, above, below) * active[other] for other in rivals)
        )
        rate = substitute(speed / slope, {symbol: place})
        if not facts.sign(slope):  # At a multiple root, such as that of X^3, it reads 0/0.
            rate = Where(Equal(substitute(slope, {symbol: place}), 0), above(speed / slope), rate)
        weight = Where(real, density * rate / (chance * sharers), 0)
        watch_end(variable, found, above(speed) * active[crossing], stage, facts)
        yield Branch(weight, above.of_all(stage.results), below.of_all(stage.results), text)


def _gap(
    variable: Variable, g: sp.Expr, slope: sp.Expr, place: sp.Expr, density: sp.Expr
) -> sp.Expr:
    """Wide enough that rounding in g cannot hide the crossing, and never out of the support."""
    at_place = Substitution({variable.symbol: place})
    terms = sp.Add(
        *(Absolute(term) for term in sp.Add.make_args(g) if variable.symbol not in symbols_in(term))
    )
    blur = Where(Equal(at_place(slope), 0), 0, terms / Absolute(at_place(slope)))
    reach = Absolute(place) + Absolute(variable.symbol - place) + Equal(place, 0)
    gap = _ASIDE * Minimum(1 / density, reach) + _ROUNDING * (Absolute(place) + blur)
    rooms = [Absolute(end - place) / 2 for end in support(variable) if not end.is_infinite]
    return Minimum(gap, *rooms)


def _random_whole(variable: Variable, index: sp.Expr, number: int) -> tuple[sp.Expr, sp.Expr]:
    """One of the repeats of a threshold, from a Cauchy law that covers them, and its chance."""
    lower, centre, upper = (
        substitute(index, {variable.symbol: call(variable, "quantile", sp.Rational(k, 10))})
        for k in (1, 5, 9)
    )
    width = (1 + Absolute(upper - centre) + Absolute(centre - lower)) / 2
    level = random(f"repeat{number + 1}", "random")()
    whole = Floor(centre + width * sp.tan(sp.pi * (level - sp.S.Half)))
    first, last = ((whole + k - centre) / width for k in (0, 1))
    return whole, (sp.atan(last) - sp.atan(first)) / sp.pi


def _lone_threshold(crossing: Crossing, stage: Stage, facts: Facts) -> Threshold | None:
    """The threshold, if it is monotone and nothing else can jump on it.

    Its comparisons can then be set by hand, which is far cheaper than stepping across it.
    """
    g = crossing.piece.g
    meeting = [t for t in stage.thresholds if may_meet(crossing, t.g, facts)]
    lone = len(meeting) == 1 and meeting[0].g == g and meeting[0].switches
    return meeting[0] if lone and len(crossing.roots) == 1 and facts.sign(crossing.slope) else None


def _is_zero(g: sp.Expr, slope: sp.Expr, symbol: sp.Symbol) -> sp.Expr:
    """Undoing a power or a bounded function can give a root that is none."""
    part = g
    while part != symbol:
        inner = [arg for arg in part.args if symbol in symbols_in(arg)]
        if len(inner) != 1 or not (part.is_Add or part.is_Mul or isinstance(part, sp.exp | sp.log)):
            size = sp.Add(*map(Absolute, (*sp.Add.make_args(g), slope * symbol)))
            return LessEqual(Absolute(g), size / 10**7)
        part = inner[0]
    return sp.S.One
