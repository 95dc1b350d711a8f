"""Where one of SPA's thresholds lies on another, or on the edge of a density."""

from collections.abc import Collection, Iterable, Sequence
from typing import Literal

import sympy as sp

from symgrad.formula.algebra.dag import (
    Rewrite,
    Substitution,
    holds,
    outermost,
    substitute,
    symbols_in,
)
from symgrad.formula.arrays.shapes import array_symbol, is_elementwise_in, shape_of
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
from symgrad.models.analysis.findings import size_of_terms
from symgrad.models.analysis.tangent import slope_in
from symgrad.models.draws import any_of, at_arguments, support
from symgrad.models.estimators import Stage, Threshold
from symgrad.models.methods.spa.crossings import Crossing
from symgrad.models.methods.spa.pieces import WHOLE
from symgrad.models.records import Guard, Variable


def may_meet(crossing: Crossing, other: sp.Expr, facts: Facts) -> bool:
    symbol = crossing.variable.symbol
    both = ((other, crossing.piece.g), (crossing.piece.g, other))
    # An input that only one of them holds keeps them apart.
    apart = any(facts.has_no_atoms_anywhere(a, symbols_in(b) | {symbol}) for a, b in both)
    return symbol in symbols_in(other) and not apart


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


class Coincidences:
    """Thresholds may share a jump if they move together, but not if they only meet here.

    `others` has the thresholds that are not the crossing's own, and the pieces of any.
    """

    def __init__(
        self,
        crossing: Crossing,
        when: sp.Expr,
        others: Iterable[Threshold],
        tangent: Rewrite,
        stage: Stage,
        facts: Facts,
    ) -> None:
        self.crossing, self.tangent, self.wrt, self.facts = crossing, tangent, stage.wrt, facts
        symbol = crossing.variable.symbol
        self.when, self.symbol = when, symbol
        alike = (t for t in others if not shape_of(symbol) or is_elementwise_in(t.g, symbol))
        self.others = [t for t in alike if not t.relayed and may_meet(crossing, t.g, facts)]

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

    def watch_bracket(
        self, sides: Sequence[Rewrite], width: sp.Expr, found: sp.Expr, fixed: Rewrite
    ) -> None:
        """`fixed` chooses the repeat, if the threshold has several."""
        # On a plateau the slopes are those of the slack, and tell nothing.
        for other in () if self.crossing.plateau else self.others:
            near = self.parting(other, sides[0], sides, width)[1]
            near = near if self.crossing.piece.index is None else fixed(near)
            self.refuse(other, found * near, "biased if common")

    def parting(
        self, other: Threshold, at: Rewrite, sides: Sequence[Rewrite], width: sp.Expr
    ) -> tuple[sp.Expr, sp.Expr]:
        """The conditions that it moves at another speed, `at` a place and within `width` of it."""
        slope = slope_in(other.g, self.symbol)
        own = self.tangent(other.g) * self.crossing.slope
        shared = self.tangent(self.crossing.piece.g) * slope
        if own == shared:
            return sp.S.Zero, sp.S.Zero
        differs = Less((Absolute(own) + Absolute(shared)) / 10**6, Absolute(own - shared))
        # At a kink the two slopes may be those of different sides, and each piece is used on one.
        kinked = at not in sides and holds(differs, Extremum, Where, Sign)
        needs = (differs if kinked else sp.S.One, self.when, other.when)
        parts = at(differs) * sp.Mul(*(any_of(side(need) for side in sides) for need in needs))
        gap = other.g - Floor(other.g + sp.S.Half) if other.kind == "lattice" else other.g
        distance = at(Absolute(gap))
        rounding = at(size_of_terms(other.g) + Absolute(slope * self.symbol)) / 10**13
        reach = rounding + at(Absolute(slope)) * width
        return parts * LessEqual(distance, rounding), parts * LessEqual(distance, reach)

    def refuse(
        self, other: Threshold, condition: sp.Expr, outcome: Literal["biased", "biased if common"]
    ) -> None:
        message = (
            f"{other.text} coincides with another threshold at this value of {self.wrt} and parts "
            f"from it on both sides, so the mean may have no derivative. Move {self.wrt} a little"
        )
        if condition != 0:
            self.facts.checks.append(Guard(condition, message, outcome))
