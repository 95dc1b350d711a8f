"""Where one of SPA's thresholds lies on another, or on the edge of a density."""

from collections.abc import Collection, Iterable, Sequence
from typing import Literal

import sympy as sp

from symgrad.formula.algebra.dag import (
    Rewrite,
    Substitution,
    holds,
    nodes,
    outermost,
    substitute,
    symbols_in,
)
from symgrad.formula.arrays.shapes import array_symbol, is_elementwise_in, shape_of
from symgrad.formula.slack import SlackEqual
from symgrad.formula.switches import (
    Absolute,
    Equal,
    Extremum,
    Floor,
    Less,
    LessEqual,
    Sign,
    Where,
    jumps,
)
from symgrad.models.analysis.facts import Facts
from symgrad.models.analysis.rounding import distance_to_whole, is_nonzero, size_of_terms
from symgrad.models.analysis.tangent import slope_in
from symgrad.models.conditions import any_of
from symgrad.models.draws import at_arguments, support
from symgrad.models.estimators import Stage, Threshold
from symgrad.models.methods.spa.crossings import Crossing
from symgrad.models.methods.spa.pieces import WHOLE
from symgrad.models.one_sided import may_coincide
from symgrad.models.records import Guard, Variable


def may_meet(crossing: Crossing, other: sp.Expr, facts: Facts) -> bool:
    return may_coincide(crossing.variable.symbol, crossing.piece.g, other, facts)


def meets(other: Crossing, later: Collection[sp.Symbol], above: Rewrite, below: Rewrite) -> sp.Expr:
    """Whether its surface too passes between the two paths, and not by a jump inside it, or in
    one of the `later` inputs whose laws depend on the one that moves.
    """
    g, slope, index = other.piece.g, other.slope, other.piece.index
    steps = outermost(g, lambda node: jumps(node) or node in later)
    marks = {node: array_symbol(f"_step{k}", shape_of(node)) for k, node in enumerate(steps)}
    marked, tilt = substitute(g, marks), substitute(slope, marks)

    def signs(expr: sp.Expr, held: Rewrite = above) -> list[sp.Expr]:
        """On both sides, with the steps as they are on one."""
        frozen = {mark: held(node) for node, mark in marks.items()}
        thaw = Substitution({**frozen, WHOLE: WHOLE if index is None else Floor(above(index))})
        return [Sign(thaw(side(expr))) for side in (above, below)]

    if other.plateau:  # A step may be what makes it flat, so it is held in both ways.
        return any_of(1 - Equal(*signs(marked, held)) for held in (above, below))
    return Less(sp.Mul(*signs(marked)), 0) * Less(0, sp.Mul(*signs(tilt)))


def watch_end(
    variable: Variable, place: sp.Expr, speed: sp.Expr, stage: Stage, facts: Facts
) -> None:
    if facts.has_no_atoms(place):
        return
    breaks = (at_arguments(variable, point) for point in variable.family.shape.breaks)
    ends = [end for end in (*support(variable), *breaks) if not end.is_infinite]
    message = (
        f"a threshold lies exactly at an end or a break of the density of {variable.symbol}, so "
        f"the mean may have a kink at this value of {stage.wrt}, with no single slope"
    )
    met = any_of(Equal(place, end) for end in ends if end != place)  # Or they never part.
    facts.checks.append(Guard(met * (1 - Equal(speed, 0)), message, "warning"))
    if facts.knowledge.model.is_gradient:
        at_end = any_of(
            SlackEqual(place, end) for end in support(variable) if end in ends and end != place
        )
        facts.watch_kink(at_end * (1 - Equal(speed, 0)), message)


class Coincidences:
    """Thresholds may share a jump if they move together, but not if they only meet here.

    The same goes for the two sides of a kink in one of the crossing's `sources`.
    """

    def __init__(
        self,
        crossing: Crossing,
        when: sp.Expr,
        sources: Iterable[Threshold],
        tangent: Rewrite,
        stage: Stage,
        facts: Facts,
    ) -> None:
        self.crossing, self.tangent, self.wrt, self.facts = crossing, tangent, stage.wrt, facts
        symbol = crossing.variable.symbol
        self.when, self.symbol = when, symbol
        own = {threshold.g for threshold in sources}
        alike = [
            t
            for t in stage.thresholds
            if t.kind != "pole" and (not shape_of(symbol) or is_elementwise_in(t.g, symbol))
        ]
        self.others = [t for t in alike if t.g not in own and may_meet(crossing, t.g, facts)]
        self.kinked = [t for t in alike if t.g in own and self.kinks(t.g) and not crossing.plateau]

    def kinks(self, g: sp.Expr) -> list[sp.Expr]:
        """Formulas that are 0 where g has a kink in the input."""
        found = (node for node in nodes([g]) if isinstance(node, Extremum | Absolute))
        return [
            gap for node in found for gap in node.boundaries() if self.symbol in symbols_in(gap)
        ]

    def watch_root(self, root: sp.Expr, step: Rewrite) -> None:
        """`step` gives, for a place, how far beside it the two sides are taken."""
        index, (low, high) = self.crossing.piece.index, support(self.crossing.variable)
        # Of a threshold that repeats, the repeat nearest to the draw is looked at.
        whole = Floor(index or 0)
        place = substitute(root, {WHOLE: whole})
        inside = Less(low, place) * Less(place, high)
        for other in self.others:
            if not self.facts.has_no_atoms(substitute(other.g, {self.symbol: place})):
                width = step(place)
                at, *sides = (
                    Substitution({self.symbol: place + k * width, WHOLE: whole}) for k in (0, 1, -1)
                )
                on, near = self.parting(other, at, sides, width)
                self.refuse(other, inside * on, "biased")
                self.refuse(other, inside * near, "biased if common")
        for own in self.kinked:
            gaps = Substitution({self.symbol: place}).of_all(self.kinks(own.g))
            if not all(map(self.facts.has_no_atoms, gaps)):
                bent = substitute(self.bends(own, place, step(place)), {WHOLE: whole})
                self.refuse(
                    own, inside * bent, "biased if common", "coincides with a kink of its own"
                )

    def watch_bracket(
        self,
        sides: Sequence[Rewrite],
        place: sp.Expr,
        width: sp.Expr,
        found: sp.Expr,
        fixed: Rewrite,
    ) -> None:
        """`fixed` chooses the repeat, if the threshold has several."""
        # On a plateau the slopes are those of the slack, and tell nothing.
        for other in () if self.crossing.plateau else self.others:
            near = self.parting(other, sides[0], sides, width)[1]
            near = near if self.crossing.piece.index is None else fixed(near)
            self.refuse(other, found * near, "biased if common")
        for own in self.kinked:
            bent = fixed(self.bends(own, place, width))
            self.refuse(own, found * bent, "biased if common", "coincides with a kink of its own")

    def speeds(self, g: sp.Expr) -> tuple[sp.Expr, sp.Expr]:
        """That of g's surface and that of the crossing, each times both slopes."""
        slope = slope_in(g, self.symbol)
        return self.tangent(g) * self.crossing.slope, self.tangent(self.crossing.piece.g) * slope

    def bends(self, threshold: Threshold, place: sp.Expr, width: sp.Expr) -> sp.Expr:
        """The condition that another of its pieces reaches 0 there, at another speed."""
        own, shared = self.speeds(threshold.g)
        slope, found, used = slope_in(threshold.g, self.symbol), [], []
        for k in (width, -width):
            near, far = (Substitution({self.symbol: place + n * k}) for n in (1, 2))
            # A difference that grows in step with the distance is 0 at the place itself.
            drift = 4 * Absolute(far(own - shared) - near(own - shared))
            size = near(Absolute(own) + Absolute(shared))
            differs = Less(size / 10**6 + drift, near(Absolute(own - shared)))
            reaches = Less(near(_distance(threshold)), 2 * near(Absolute(slope)) * width)
            # On a plateau, as that of min(D, theta)/D, the slope is only rounding.
            found.append(differs * reaches * near(is_nonzero(slope)))
            used.append(near(self.when))
        return any_of(found) * any_of(used)

    def parting(
        self, other: Threshold, at: Rewrite, sides: Sequence[Rewrite], width: sp.Expr
    ) -> tuple[sp.Expr, sp.Expr]:
        """The conditions that it moves at another speed, `at` a place and within `width` of it."""
        slope = slope_in(other.g, self.symbol)
        own, shared = self.speeds(other.g)
        if own == shared:
            return sp.S.Zero, sp.S.Zero
        differs = Less((Absolute(own) + Absolute(shared)) / 10**6, Absolute(own - shared))
        # At a kink the two slopes may be those of different sides, and each piece is used on one.
        kinked = at not in sides and holds(differs, Extremum, Where, Sign)
        needs = (differs if kinked else sp.S.One, self.when, other.when)
        parts = at(differs) * sp.Mul(*(any_of(side(need) for side in sides) for need in needs))
        distance = at(_distance(other))
        rounding = at(size_of_terms(other.g) + Absolute(slope * self.symbol)) / 10**13
        reach = rounding + at(Absolute(slope)) * width
        return parts * LessEqual(distance, rounding), parts * LessEqual(distance, reach)

    def refuse(
        self,
        other: Threshold,
        condition: sp.Expr,
        outcome: Literal["biased", "biased if common"],
        fault: str = "coincides with another threshold",
    ) -> None:
        message = (
            f"{other.text} {fault} at this value of {self.wrt}, and the two move apart, so the "
            f"mean may have no derivative. Move {self.wrt} a little"
        )
        if condition != 0:
            self.facts.checks.append(Guard(condition, message, outcome))


def _distance(threshold: Threshold) -> sp.Expr:
    g = threshold.g
    return distance_to_whole(g) if threshold.kind == "lattice" else Absolute(g)
