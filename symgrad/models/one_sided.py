"""A formula's limit as one input comes up, or down, to a place.

A first derivative can afford to step just off the place. An estimator that is differentiated
again cannot: each comparison that switches there would become a threshold that is all but 0.
"""

from collections.abc import Sequence

import sympy as sp

from symgrad.formula.algebra.calculus import denest
from symgrad.formula.algebra.dag import Substitution, outermost, substitute, symbols_in
from symgrad.formula.algebra.identities import is_zero
from symgrad.formula.arrays.shapes import shape_of
from symgrad.formula.slack import SlackEqual, SlackLess, SlackLessEqual
from symgrad.formula.switches import (
    Absolute,
    Comparison,
    Equal,
    Extremum,
    Less,
    LessEqual,
    Maximum,
    Sign,
    Switch,
    Where,
    as_condition,
)
from symgrad.models.analysis.facts import Facts
from symgrad.models.analysis.refutation import looks_zero
from symgrad.models.analysis.tangent import slope_in
from symgrad.models.conditions import any_of
from symgrad.models.draws import redrawn, support
from symgrad.models.estimators import BeyondArrays, Branch, Refused, Stage
from symgrad.models.nodes import root
from symgrad.models.records import Variable

_MOST_CASES = 400
_PART = sp.Symbol("_part", real=True)


def may_coincide(symbol: sp.Symbol, g: sp.Expr, other: sp.Expr, facts: Facts) -> bool:
    """Whether two surfaces may be crossed at one value of the input, with positive probability."""
    both = ((other, g), (g, other))
    # An input that only one of them holds keeps them apart.
    apart = any(facts.has_no_atoms_anywhere(a, symbols_in(b) | {symbol}) for a, b in both)
    return symbol in symbols_in(other) and not apart


class OneSided:
    """Rewrites formulas for the input just above (`side` 1) or below (-1) the `place`, which is a
    zero of `surface`. Where it is not `valid`, later inputs keep their laws."""

    def __init__(
        self,
        variables: Sequence[Variable],
        symbol: sp.Symbol,
        surface: sp.Expr,
        place: sp.Expr,
        side: int,
        facts: Facts,
        valid: sp.Expr = sp.S.One,
    ) -> None:
        self.symbol, self.surface, self.side, self.facts = symbol, surface, side, facts
        self.valid, self.signs = valid, dict[sp.Expr, sp.Expr]()
        self.variables = {variable.symbol: variable for variable in variables}
        self.done: dict[sp.Expr, sp.Expr] = {symbol: place}

    def __call__(self, expr: sp.Expr) -> sp.Expr:
        if expr not in self.done:
            self.done[expr] = self.rewritten(expr)
        return self.done[expr]

    def rewritten(self, node: sp.Expr) -> sp.Expr:
        if node in self.variables:
            variable = self.variables[node]
            args = tuple(Where(self.valid, self(arg), arg) for arg in variable.args)
            return node if args == variable.args else redrawn(variable, args)
        if isinstance(node, Comparison | Sign):
            (g,) = node.boundaries()
            if may_coincide(self.symbol, self.surface, g, self.facts):
                return self.switched(node, g)
        args = tuple(map(self, node.args))
        return node if args == node.args else node.func(*args)

    def switched(self, node: sp.Expr, g: sp.Expr) -> sp.Expr:
        if shape_of(g):
            raise BeyondArrays("the two sides of an array's threshold have no exact formula")
        if isinstance(node, Less):
            return self.positive(g)
        if isinstance(node, LessEqual):
            return 1 - self.positive(-g)
        if isinstance(node, Equal):
            return (1 - self.positive(g)) * (1 - self.positive(-g))
        return self.positive(g) - self.positive(-g)

    def positive(self, g: sp.Expr) -> sp.Expr:
        """The condition that g > 0 beside the place, taking its switches one at a time."""
        if g not in self.signs:
            if len(self.signs) > _MOST_CASES:
                raise Refused("the two sides of its thresholds have too many cases")
            self.signs[g] = self.by_cases(g)
        return self.signs[g]

    def by_cases(self, g: sp.Expr) -> sp.Expr:
        constant, rest = g.as_coeff_Mul()
        if rest.is_Pow and rest.exp.is_Integer and rest.exp > 1:  # It is level at its zeros.
            if rest.exp.is_odd:
                return self.positive(constant * rest.base)
            return int(bool(constant > 0)) * any_of(self.positive(k * rest.base) for k in (1, -1))
        switches = outermost(g, lambda n: isinstance(n, Switch) and self.symbol in symbols_in(n))
        if not switches:
            return self.smoothly_positive(g)
        node = switches[0]
        if isinstance(node, Where):
            test, sides = as_condition(node.args[0]), node.args[1:]
        elif isinstance(node, Absolute):
            test, sides = Less(0, node.args[0]), (node.args[0], -node.args[0])
        elif isinstance(node, Extremum):
            sides, upper = (node.args[0], node.func(*node.args[1:])), isinstance(node, Maximum)
            test = Less(*reversed(sides)) if upper else Less(*sides)
            if trend := self.facts.sign(slope_in(substitute(g, {node: _PART}), _PART)):
                parts = [self.positive(substitute(g, {node: arg})) for arg in node.args]
                return any_of(parts) if (trend > 0) == upper else sp.Mul(*parts)
        else:
            return self.positive(substitute(g, {node: self(node)}))
        then, otherwise = (self.positive(substitute(g, {node: side})) for side in sides)
        if then == otherwise:
            return then
        return any_of([self(test) * then, (1 - self(test)) * otherwise])

    def smoothly_positive(self, g: sp.Expr) -> sp.Expr:
        facts, symbol = self.facts, self.symbol
        if symbol not in symbols_in(g):
            return (Less if facts.has_no_atoms(g) else SlackLess)(0, self(g))
        if not may_coincide(symbol, self.surface, g, facts):
            return Less(0, self(g))
        height, slope = self.height(g), self.side * slope_in(g, symbol)
        trend = facts.sign(slope)
        if not trend and symbol in symbols_in(slope):
            message = (
                f"{facts.describe(g)} is level where it meets a threshold, so its two sides are "
                "unknown. Use another method"
            )
            facts.guard(SlackEqual(height, 0) * Equal(self(slope), 0) * self.valid, message)
        rises = sp.Integer(trend > 0) if trend else Less(0, self(slope))
        if height == 0:
            return rises
        return any_of([SlackLess(0, height), rises * SlackLessEqual(0, height)])

    def height(self, g: sp.Expr) -> sp.Expr:
        """g at the place, as a plain 0 where it is that."""
        there = self(g)
        if isinstance(self.done[self.symbol], root) and g in (self.surface, -self.surface):
            return sp.S.Zero
        if not looks_zero(there, self.facts):
            return there
        if is_zero(there) or is_zero(denest(there, self.facts.region)):
            return sp.S.Zero
        raise Refused(f"{self.facts.describe(g)} is not shown to be 0, or not 0, at a threshold")


def branch_from_inside(
    stage: Stage, variable: Variable, place: sp.Expr, weight: sp.Expr, text: str, facts: Facts
) -> Branch:
    """A boundary term, with the results' limit at an end from inside the support."""
    symbol, side = variable.symbol, -1 if place == support(variable)[1] else 1
    inside = OneSided(stage.variables, symbol, symbol - place, place, side, facts)
    plus = tuple(map(inside, stage.results))
    return Branch(weight, plus, stage.results, text, sides=(inside, Substitution({})))
