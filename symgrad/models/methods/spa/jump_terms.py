"""SPA's terms for one crossing: the paths on both sides of each of its places, and their weight."""

from collections.abc import Mapping, Sequence
from dataclasses import replace
from functools import cached_property, partial

import sympy as sp

from symgrad.formula.algebra.dag import (
    Rewrite,
    Substitution,
    nodes,
    outermost,
    substitute,
    symbols_in,
)
from symgrad.formula.arrays.linear import total
from symgrad.formula.arrays.shapes import shape_of
from symgrad.formula.slack import ROUNDING, size_that_may_cancel
from symgrad.formula.switches import (
    Absolute,
    Comparison,
    Equal,
    Floor,
    Less,
    LessEqual,
    Maximum,
    Minimum,
    Sign,
    Where,
    is_condition,
    jumps,
    opposite_signs,
)
from symgrad.models.analysis.facts import Facts
from symgrad.models.analysis.knowledge import CLOSEST
from symgrad.models.analysis.rare_parts import watch_reach
from symgrad.models.analysis.rounding import size_of, size_of_terms
from symgrad.models.analysis.surfaces import is_regular, poles_in
from symgrad.models.analysis.tangent import slope_in
from symgrad.models.boundaries import uncollapsed
from symgrad.models.conditions import any_of
from symgrad.models.draws import call, drawn, perturbed, support
from symgrad.models.estimators import Branch, Flux, Stage, Threshold
from symgrad.models.methods.spa.coincidences import Coincidences, may_meet, meets, watch_end
from symgrad.models.methods.spa.crossings import Crossing, with_lenient_roots
from symgrad.models.methods.spa.pieces import WHOLE
from symgrad.models.nodes import Item, bound_symbol, random, sign_change, sign_change_or_plateau
from symgrad.models.records import Guard, descendants

# The two sides of a threshold are taken this far from it, in probability. That is near enough to
# change the output by under a millionth, and far enough that its square outlasts rounding.
_WIDE_STEP, _ROUNDING = sp.Rational(1, 2**22), sp.Rational(1, 2**40)
_PAST_SLACK = sp.Rational(1, 2**17)  # Its square outlasts a comparison's slack too.
_NOISE = sp.Rational(1, 2**48)
_NARROW_STEP = sp.Rational(1, 2**38)  # Enough if every threshold nearby is transversal.


class JumpTerms:
    """Each place x adds density(x) * (dg/dtheta)/(dg/dx) * (results above x - results below x).

    `active` has every crossing of the stage, with the condition that it needs.
    """

    def __init__(
        self,
        stage: Stage,
        tangent: Rewrite,
        facts: Facts,
        crossing: Crossing,
        active: Mapping[Crossing, sp.Expr],
        label: str,
    ) -> None:
        self.stage, self.tangent, self.facts = stage, tangent, facts
        self.crossing, self.active, self.label = crossing, active, label
        self.law, self.symbol = uncollapsed(crossing.variable), crossing.variable.symbol
        self.index = crossing.piece.index
        self.whole, self.chance = (WHOLE, sp.S.One) if self.index is None else self.random_whole()
        self.fixed = Substitution({WHOLE: self.whole})
        g = crossing.piece.g
        self.g, self.slope, self.speed = self.fixed.of_all([g, crossing.slope, tangent(g)])
        needs = filter(is_condition, sp.Mul.make_args(self.slope))
        self.steep = sp.Mul(*(need for need in needs if self.symbol not in symbols_in(need)))
        self.rivals = [c for c in active if c != crossing and may_meet(crossing, c.piece.g, facts)]
        self.meeting = [t for t in stage.thresholds if may_meet(crossing, t.g, facts)]
        self.has_slack = any(threshold.has_slack for threshold in self.meeting)
        self.later = descendants(stage.variables, self.symbol)
        self.accepted: list[tuple[sp.Expr, sp.Expr]] = []  # Each root, and whether it is one.
        self.places: list[sp.Expr] = []  # Each root in the support, and else the draw itself.
        self.in_place, self.may_switch, self.share = True, True, sp.S.One
        self.may_have_poles = True

    def as_component(self, share: sp.Expr) -> None:
        """Take a `share` of the term, and always step: comparisons in arrays cannot be set."""
        self.in_place, self.may_switch, self.share = False, False, share
        self.may_have_poles = False  # The array was shown to have none.

    def branches(self, sources: Sequence[Threshold]) -> list[Branch]:
        when = self.active[self.crossing]
        coincidences = Coincidences(
            self.crossing, when, sources, self.tangent, self.stage, self.facts
        )
        self.has_slack |= any(threshold.has_slack for threshold in sources)
        # A later stage can tell the two sides apart only if their states differ.
        self.in_place &= not any(t.on_next_state for t in (*sources, *self.meeting))
        if self.crossing.roots is None:
            branch = self.searched(coincidences)
            self.watch_reach(sources[0].text)
            return [self.described(branch, None)]
        for root in self.crossing.roots:
            step = partial(self.gap, root=substitute(root, {WHOLE: self.whole}))
            coincidences.watch_root(root, step)
        lone = (
            self.lone_threshold() if self.may_switch and len({t.g for t in sources}) == 1 else None
        )
        roots, found = self.fixed.of_all(self.crossing.roots), []
        low, high = support(self.crossing.variable)
        for count, (root, shown) in enumerate(zip(roots, self.crossing.roots, strict=True)):
            inside = Less(low, root) * Less(root, high) * self.steep
            # Two formulas may give one root, as both cube roots of 0 do.
            inside *= 1 - any_of(Equal(root, earlier) for earlier in roots[:count])
            self.places.append(Where(inside, root, self.symbol))
            branch = self.switched(lone, root, inside) if lone else self.solved(root, inside)
            found.append(self.described(branch, shown))
        self.guard_roots(sources[0].text)
        self.watch_reach(sources[0].text)
        return found

    def watch_reach(self, text: str) -> None:
        """The input was chosen at the declared values, and may be far weaker at a run's."""
        # A jump term that stands alone is warned of for having few non-zero values.
        stands_alone = self.stage.has_only_jumps and len(self.active) == 1
        if self.share.is_Number and not stands_alone:
            watch_reach(self.g, self.slope, self.law, self.places, text, self.facts)

    def lone_threshold(self) -> Threshold | None:
        """The threshold, if it is monotone and nothing else can jump on it.

        Its comparisons can then be set by hand, which is far cheaper than stepping across it.
        """
        crossing, meeting = self.crossing, self.meeting
        lone = len(meeting) == 1 and meeting[0].g == crossing.piece.g and meeting[0].switches
        single = not self.rivals and len(crossing.roots or ()) == 1
        return meeting[0] if lone and single and self.facts.sign(crossing.slope) else None

    def switched(self, threshold: Threshold, root: sp.Expr, inside: sp.Expr) -> Branch:
        """The term at a root, with the two sides made by setting the comparisons to each value."""
        stage, place = self.stage, Where(inside, root, self.symbol)
        on, off = (
            perturbed(
                stage.variables, {self.symbol: place, **{s[0]: s[k] for s in threshold.switches}}
            )
            for k in (1, 2)
        )
        rate = on(self.speed / (self.facts.sign(self.slope) * self.slope))
        watch_end(self.crossing.variable, root, on(self.speed), stage, self.facts)
        real = inside * on(self.is_zero())
        self.accepted.append((root, real))
        weight = Where(real, call(self.law, "pdf", place) * rate, 0)
        return Branch(weight, on.of_all(stage.results), off.of_all(stage.results))

    def solved(self, root: sp.Expr, inside: sp.Expr) -> Branch:
        """The term at a root, with the two sides a small step above and below it."""
        place = Where(inside, root, self.symbol)
        gap = self.gap(place, root)
        above, below = (self.at(place + k * gap) for k in (1, -1))
        real = inside * opposite_signs(above(self.g), below(self.g))
        self.accepted.append((root, real))
        self.guard_sharing(place, gap, real)
        ratio = self.speed / self.slope
        rate = substitute(ratio, {self.symbol: place})
        if not self.facts.sign(self.slope):
            rate = Where(self.is_multiple(place, above), above(ratio), rate)
        speed = substitute(self.speed, {self.symbol: root}) * self.active[self.crossing]
        watch_end(self.crossing.variable, root, speed, self.stage, self.facts)
        return self.stepped(place, above, below, real, rate)

    def guard_sharing(self, place: sp.Expr, gap: sp.Expr, real: sp.Expr) -> None:
        """The shares of a jump sum to 1 only if all who take one see the same rivals."""

        def count(rivals: Sequence[Crossing], width: sp.Expr) -> sp.Expr:
            above, below = (self.at(place + k * width) for k in (1, -1))
            return sp.Add(*(self.met(rival, place, above, below) for rival in rivals))

        if not self.rivals or self.is_transversal:
            return
        # These take steps of another width, and so agree only about roots that coincide.
        unlike = [c for c in self.rivals if c.roots is None or c.variable != self.crossing.variable]
        uneven = Less(count(unlike, gap / 2**12), count(unlike, gap))
        # A rival within one step may itself see one that is two steps away.
        near = count(self.rivals, gap)
        several = len(self.rivals) > 1 or shape_of(self.rivals[0].piece.g)
        chained = Less(0, near) * Less(near, count(self.rivals, 2 * gap)) if several else 0
        message = (
            f"thresholds in {self.symbol} lie so close together, without coinciding, that spa "
            "cannot tell their jumps apart. Use another method, or make them coincide"
        )
        if (crowded := any_of([uneven, sp.S(chained)])) != 0:
            when = real * self.applies(
                self.crossing, place, self.at(place + gap), self.at(place - gap)
            )
            self.facts.checks.append(Guard(crowded * when, message, "biased if common"))

    def is_multiple(self, place: sp.Expr, above: Rewrite) -> sp.Expr:
        """At a multiple root, such as that of X^3, the rate reads 0/0 but for rounding."""
        there = Absolute(substitute(self.slope, {self.symbol: place}))
        return LessEqual(there, Absolute(above(self.slope)) / 1000)

    def searched(self, coincidences: Coincidences) -> Branch:
        """The term at one sign change that the run finds at random, over the chance of it."""
        unknown, level = bound_symbol("_x"), bound_symbol("_level")
        g = with_lenient_roots(substitute(self.g, {self.symbol: unknown}))
        # Beside a multiple root the sign is rounding or slack, which the output need not share.
        noise = 8 * ROUNDING if self.has_slack else _NOISE
        clear = Where(Less(Absolute(g), size_of(g) * noise), 0, g)
        search = (sign_change_or_plateau if self.crossing.plateau else sign_change)(
            g if self.crossing.plateau else clear,
            unknown,
            call(self.law, "quantile", level),
            level,
            random(f"search{self.label}", "random")(),
        )
        real = Less(0, Item(search, 2)) * self.steep
        low, high = (Where(real, Item(search, k), self.symbol) for k in (0, 1))
        place, above, below = (low + high) / 2, self.at(high), self.at(low)
        self.places.append(place)
        coincidences.watch_bracket([above, below], place, high - low, real, self.fixed)
        rate = self.on_slope(self.speed / self.slope, above, below)
        # g need not be large beside a pole, as atan(1/X) shows, so the pole's own speed is taken.
        poles = poles_in(self.g, self.facts) if self.may_have_poles else ()
        for pole in (p for p in poles if self.symbol in symbols_in(p)):
            own = above(self.tangent(pole) / slope_in(pole, self.symbol))
            rate = Where(opposite_signs(above(pole), below(pole)), own, rate)
        return self.stepped(place, above, below, real, rate * Item(search, 2))

    def on_slope(self, expr: sp.Expr, above: Rewrite, below: Rewrite) -> sp.Expr:
        """Its value beside the surface. The side of a plateau tells nothing of how that moves."""
        if not self.crossing.plateau:
            return above(expr)
        steeper = Less(Absolute(below(self.slope)), Absolute(above(self.slope)))
        return Where(steeper, above(expr), below(expr))

    def stepped(
        self, place: sp.Expr, above: Rewrite, below: Rewrite, real: sp.Expr, rate: sp.Expr
    ) -> Branch:
        """The branch between two sides, of weight density * rate where the crossing is `real`."""
        density = call(self.law, "pdf", place)
        real *= self.applies(self.crossing, place, above, below)
        real *= 1 - Equal(density, 0)  # Far out, a rate overflows.
        if self.index is not None:
            real *= Equal(Floor(above(self.index)), self.whole)
        # Where thresholds coincide, each sees the whole jump, so they share it.
        sharers = 1 + sp.Add(*(self.met(other, place, above, below) for other in self.rivals))
        if any(self.symbol in symbols_in(node) for node in outermost(self.g, jumps)):
            real *= meets(self.crossing, self.later, above, below)
        share = self.on_slope(self.share, above, below)
        weight = Where(real, density * rate * share / (self.chance * sharers), 0)
        plus, minus = (self.results(side, place) for side in (above, below))
        return Branch(weight, plus, minus)

    def applies(
        self, crossing: Crossing, place: sp.Expr, above: Rewrite, below: Rewrite
    ) -> sp.Expr:
        # A steep ramp may lie wholly between the two sides. The place itself could be a kink.
        ramp = self.symbol in symbols_in(self.active[crossing])
        sides = [above, below]
        if ramp and not (self.is_transversal or shape_of(self.symbol)):
            sides.append(self.at(place + (above(self.symbol) - place) / 2**18))
        return any_of(side(self.active[crossing]) for side in sides)

    def met(self, other: Crossing, place: sp.Expr, above: Rewrite, below: Rewrite) -> sp.Expr:
        """How many of the other's components pass between the two sides."""
        meeting = meets(other, self.later, above, below) * self.applies(other, place, above, below)
        return meeting if shape_of(self.symbol) else total(meeting, shape_of(other.piece.g))

    def results(self, side: Rewrite, place: sp.Expr) -> tuple[sp.Expr, ...]:
        """Only what may jump is taken beside the place, so that a steep smooth part cancels."""
        if not self.in_place:
            return tuple(map(side, self.stage.results))
        moved = self.later | {self.symbol}

        def may_jump(node: sp.Expr) -> bool:
            if not symbols_in(node) & moved:
                return False
            return jumps(node) or node in self.later or not is_regular(node, self.facts)

        parts = nodes(self.stage.results, lambda node: not may_jump(node))
        beside = {node: side(node) for node in parts if may_jump(node)}
        return Substitution({**beside, self.symbol: place}).of_all(self.stage.results)

    def guard_roots(self, text: str) -> None:
        """Between two draws at which g differs in sign, one of the roots must lie."""
        if self.index is not None or self.crossing.has_plain_root:
            return
        other = drawn(self.crossing.variable, purpose="guard")
        low, high = Minimum(self.symbol, other), Maximum(self.symbol, other)
        changes = opposite_signs(self.g, substitute(self.g, {self.symbol: other}))
        found = any_of(
            real * LessEqual(low, root) * LessEqual(root, high) for root, real in self.accepted
        )
        message = (
            f"{text} switches where its formula has no root in {self.symbol} to working precision. "
            "Use another method"
        )
        self.facts.guard(changes * (1 - found) * self.active[self.crossing], message)

    def is_zero(self) -> sp.Expr:
        """The condition that g is 0. Undoing a power, say, can give a spurious root."""
        if self.crossing.has_plain_root:
            return sp.S.One
        size = size_of_terms(self.g) + Absolute(self.slope * self.symbol)
        return LessEqual(Absolute(self.g), size / 10**7)

    def at(self, x: sp.Expr) -> Rewrite:
        return perturbed(self.stage.variables, {self.symbol: x})

    def described(self, branch: Branch, root: sp.Expr | None) -> Branch:
        """For `derive`, which shows every repeat of a threshold, not the one that a run draws."""
        text = f"jump across a sign change in {self.symbol}, found by search"
        if root is not None:
            place = self.facts.describe(substitute(root, {WHOLE: sp.Symbol("whole")}))
            text = f"jump across {self.symbol} = {place}"
        speed = self.speed if self.index is None else self.tangent(self.crossing.piece.g)
        return replace(branch, text=text, flux=Flux(self.law, speed, self.crossing.slope, root))

    def gap(self, place: sp.Expr, root: sp.Expr) -> sp.Expr:
        """The step to each side: too wide for rounding to hide, and never out of the support."""
        symbol, slope = self.symbol, substitute(self.slope, {self.symbol: place})
        terms = sp.Add(
            *(Absolute(t) for t in sp.Add.make_args(self.g) if symbol not in symbols_in(t))
        )
        if self.has_slack:  # Even the narrow step must reach beyond it.
            terms += substitute(size_that_may_cancel(self.g), {symbol: place})
        blur = Where(Equal(slope, 0), 0, terms / Absolute(slope))
        reach = Absolute(place) + Absolute(symbol - place) + Equal(place, 0)
        wide = _PAST_SLACK if self.has_slack else _WIDE_STEP
        aside = _NARROW_STEP if self.is_transversal else wide
        aside *= Minimum(1 / call(self.law, "pdf", place), reach)
        # It must not span another root, or another repeat.
        for other in self.fixed.of_all(self.crossing.roots or ()):
            apart = Absolute(other - root) / 4
            aside = Where(Less(0, apart) * Less(apart, aside), apart, aside)
        if self.index is not None:
            repeats = substitute(slope_in(self.index, symbol), {symbol: place})
            aside = Minimum(aside, 1 / (8 * Absolute(repeats))) if repeats != 0 else aside
        gap = aside + _ROUNDING * (Absolute(place) + blur)
        ends = (end for end in support(self.crossing.variable) if not end.is_infinite)
        return Minimum(gap, *(Absolute(end - place) / 2 for end in ends))

    @cached_property
    def is_transversal(self) -> bool:
        """Whether no threshold nearby can merely touch 0. Rivals must step equally far."""
        plain = all(crossing.has_plain_root for crossing in (self.crossing, *self.rivals))
        return plain and all(self.is_monotone(threshold.g) for threshold in self.meeting)

    def is_monotone(self, g: sp.Expr) -> bool:
        """Whether g is strictly monotone in the input between its kinks."""
        slope = slope_in(g, self.symbol)
        outside = nodes([slope], lambda node: not isinstance(node, Comparison | Sign))
        return self.symbol not in outside or bool(self.facts.knowledge.ranges(CLOSEST)(slope).sign)

    def random_whole(self) -> tuple[sp.Expr, sp.Expr]:
        """One of the repeats of a threshold, from a Cauchy law that covers them, and its chance."""
        lower, centre, upper = (
            substitute(self.index, {self.symbol: call(self.law, "quantile", sp.Rational(k, 10))})
            for k in (1, 5, 9)
        )
        width = (1 + Absolute(upper - centre) + Absolute(centre - lower)) / 2
        level = random(f"repeat{self.label}", "random")()
        whole = Floor(centre + width * sp.tan(sp.pi * (level - sp.S.Half)))
        first, last = ((whole + k - centre) / width for k in (0, 1))
        return whole, (sp.atan(last) - sp.atan(first)) / sp.pi
