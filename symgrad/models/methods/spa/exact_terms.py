"""SPA's terms for one crossing as exact formulas, which can be differentiated again.

The two sides are limits, and not points a small step apart. That needs a formula for each root.
"""

from collections.abc import Iterator, Mapping
from dataclasses import dataclass

import sympy as sp

from symgrad.formula.algebra.dag import (
    Rewrite,
    nodes,
    outermost,
    substitute,
    symbols_in,
    symbols_of_all,
)
from symgrad.formula.arrays.shapes import shape_of
from symgrad.formula.slack import SlackEqual
from symgrad.formula.special import Phi_inv
from symgrad.formula.switches import Equal, Where, jumps, opposite_signs
from symgrad.models.analysis.facts import Facts
from symgrad.models.analysis.surfaces import is_regular
from symgrad.models.analysis.tangent import slope_in
from symgrad.models.boundaries import uncollapsed
from symgrad.models.conditions import any_of, within
from symgrad.models.draws import call, support
from symgrad.models.estimators import BeyondArrays, Branch, Flux, Refused, Stage
from symgrad.models.methods.spa.coincidences import may_meet
from symgrad.models.methods.spa.crossings import Crossing
from symgrad.models.nodes import root_if_any
from symgrad.models.one_sided import OneSided
from symgrad.models.records import descendants

_DOMAINS = {
    **dict.fromkeys((sp.Pow, sp.log), (0, sp.oo)),
    **dict.fromkeys((sp.asin, sp.acos, sp.atanh, sp.erfinv), (-1, 1)),
    sp.acosh: (1, sp.oo),
    Phi_inv: (0, 1),
}


@dataclass(frozen=True)
class ExactTerms:
    """`active` has every crossing of the stage, with the condition that it needs."""

    stage: Stage
    tangent: Rewrite
    facts: Facts
    active: Mapping[Crossing, sp.Expr]

    def branches(self, crossing: Crossing) -> Iterator[Branch]:
        symbol, g, roots = crossing.variable.symbol, crossing.piece.g, crossing.roots
        if crossing.shared_by or crossing.plateau or shape_of(symbol) or shape_of(g):
            raise BeyondArrays("its terms for a threshold in arrays have no exact formula")
        if roots is None or crossing.piece.index is not None:
            raise Refused(f"it finds the zeros of {self.facts.describe(g)} numerically")
        low, high = support(crossing.variable)
        for count, root in enumerate(roots):
            if isinstance(root, root_if_any):  # It is monotone, so its ends tell if it has one.
                valid = opposite_signs(*(substitute(g, {symbol: end}) for end in root.args[2:]))
            else:
                valid = self.defined(root) * within(low, root, high)
            valid *= self.steep(crossing)
            valid *= 1 - any_of(Equal(root, earlier) for earlier in roots[:count])
            yield self.branch(crossing, root, valid)

    def defined(self, root: sp.Expr) -> sp.Expr:
        conditions = []
        for node in nodes([root], lambda node: not jumps(node)):
            if is_regular(node, self.facts) or (node.is_Pow and node.exp.is_Integer):
                continue
            if node.func not in _DOMAINS:
                raise Refused(f"the root {self.facts.describe(root)} may not always exist")
            low, high = map(sp.S, _DOMAINS[node.func])
            conditions.append(within(low, node.args[0], high))
        return sp.Mul(*conditions)

    def steep(self, crossing: Crossing) -> sp.Expr:
        """The condition that the input has any effect on g."""
        symbol, factors = crossing.variable.symbol, sp.Mul.make_args(crossing.slope)
        free = (f for f in factors if symbol not in symbols_in(f) and not self.facts.never_zero(f))
        return sp.Mul(*(1 - Equal(factor, 0) for factor in free))

    def branch(self, crossing: Crossing, root: sp.Expr, valid: sp.Expr) -> Branch:
        stage, facts, symbol, g = self.stage, self.facts, crossing.variable.symbol, crossing.piece.g
        above, below = sides = [
            OneSided(stage.variables, symbol, g, root, side, facts, valid) for side in (1, -1)
        ]
        if not crossing.has_plain_root:
            if above.height(g) != 0:
                raise Refused(f"{facts.describe(root)} is not shown to be a zero of its threshold")
            message = f"{facts.describe(g)} has a multiple root at these parameter values"
            facts.guard(valid * Equal(above(crossing.slope), 0), message)
        rivals = (c for c in self.active if c != crossing and may_meet(crossing, c.piece.g, facts))
        # Where thresholds coincide, each sees the whole jump, so they share it.
        sharers = 1 + sp.Add(*(self.met(rival, sides) for rival in rivals))
        law, speed = uncollapsed(crossing.variable), self.tangent(g)
        density, rate = call(law, "pdf", root), above(speed / crossing.slope)
        applies = valid * any_of(dict.fromkeys(side(self.active[crossing]) for side in sides))

        def where_valid(side: OneSided) -> Rewrite:
            return side if stage.is_static else lambda expr: Where(valid, side(expr), expr)

        plus, minus = map(where_valid, (above, below))
        return Branch(
            Where(applies, density * rate / sharers, 0),
            tuple(map(plus, stage.results)),
            tuple(map(minus, stage.results)),
            f"jump across {symbol} = {facts.describe(root)}",
            sides=(plus, minus),
            flux=Flux(law, speed, crossing.slope, root),
        )

    def met(self, rival: Crossing, sides: list[OneSided]) -> sp.Expr:
        """The condition that its surface too passes between the two sides."""
        above, g = sides[0], rival.piece.g
        moved = descendants(self.stage.variables, above.symbol)
        has_steps = above.symbol in symbols_of_all(outermost(g, jumps))
        if rival.piece.index is not None or moved & symbols_in(g) or has_steps:
            raise Refused("two of its thresholds may coincide, and one of them jumps there")
        slopes = (slope_in(g, above.symbol), rival.slope)
        crossed = (1 - Equal(above(s), 0) for s in slopes if not self.facts.sign(s))
        applies = any_of(dict.fromkeys(side(self.active[rival]) for side in sides))
        return SlackEqual(above.height(g), 0) * sp.Mul(*crossed) * applies
