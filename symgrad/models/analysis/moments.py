"""Prove from its form that a formula has finite moments of every order."""

import math
from collections.abc import Mapping
from enum import IntEnum

import sympy as sp

from symgrad.formula.algebra.dag import nodes
from symgrad.formula.arrays.linear import MatrixProduct, RunningTotal, Stacked, Total
from symgrad.formula.arrays.nonlinear import (
    LogSumExp,
    OtherFactors,
    Product,
    RunningProduct,
    RunningProductSlope,
)
from symgrad.formula.arrays.shapes import ArrayNode
from symgrad.formula.special import Phi
from symgrad.formula.switches import Comparison, Sign, Switch, Where
from symgrad.models.analysis.knowledge import ANY, Knowledge
from symgrad.models.draws import drawn
from symgrad.models.nodes import Random
from symgrad.models.records import State


class TailWeight(IntEnum):
    FIXED = 0
    BOUNDED = 1
    GAUSSIAN = 2  # Even its exponential has all moments.
    LIGHT = 3  # It has all moments.
    UNKNOWN = 4


_BOUNDED = (Comparison, Sign, Phi, sp.sin, sp.cos, sp.tanh, sp.atan, sp.erf, sp.erfc)
_PRODUCTS = (Product, OtherFactors, RunningProduct, RunningProductSlope)
_NOISES = {
    **dict.fromkeys(("random", "beta"), TailWeight.BOUNDED),
    "standard_normal": TailWeight.GAUSSIAN,
    **dict.fromkeys(("standard_exponential", "standard_gamma", "poisson"), TailWeight.LIGHT),
    **dict.fromkeys(("binomial", "negative_binomial", "geometric"), TailWeight.LIGHT),
}


class Tails:
    """A formula's `TailWeight`. Inputs that are not `given` are drawn, and other symbols fixed."""

    def __init__(
        self, knowledge: Knowledge, given: Mapping[sp.Symbol, TailWeight] | None = None
    ) -> None:
        self.knowledge, self.ranges = knowledge, knowledge.ranges(ANY)
        self.known: dict[sp.Expr, TailWeight] = dict(given or {})

    def __call__(self, expr: sp.Expr) -> TailWeight:
        for node in nodes([expr], lambda node: node not in self.known):
            if node not in self.known:
                self.known[node] = self.of_node(node, [self.known[arg] for arg in node.args])
        return self.known[expr]

    def of_node(self, node: sp.Expr, parts: list[TailWeight]) -> TailWeight:
        worst = max(parts, default=TailWeight.FIXED)
        if node in self.knowledge.variables:
            return self(drawn(self.knowledge.variables[node]))
        if isinstance(node, Random):
            return (
                _NOISES.get(node.method, TailWeight.UNKNOWN)
                if worst == TailWeight.FIXED
                else TailWeight.UNKNOWN
            )
        if worst == TailWeight.FIXED or isinstance(node, _BOUNDED):
            return min(worst, TailWeight.BOUNDED)
        if isinstance(node, Where):
            return max(TailWeight.BOUNDED, *parts[1:])
        if node.is_Add or isinstance(node, Switch | Total | RunningTotal | LogSumExp):
            return worst
        if isinstance(node, ArrayNode) and node.selects:
            return worst if isinstance(node, Stacked) else max(TailWeight.BOUNDED, parts[-1])
        if isinstance(node, _PRODUCTS):
            return worst if worst == TailWeight.BOUNDED else max(worst, TailWeight.LIGHT)
        if node.is_Mul or isinstance(node, MatrixProduct):
            return (
                max(worst, TailWeight.LIGHT)
                if sum(p > TailWeight.BOUNDED for p in parts) > 1
                else worst
            )
        return self.of_function(node, parts, worst)

    def of_function(self, node: sp.Expr, parts: list[TailWeight], worst: TailWeight) -> TailWeight:
        whole, inner = self.ranges(node), node.args[0]
        if math.isfinite(whole.high - whole.low):
            return TailWeight.BOUNDED
        if isinstance(node, sp.exp | sp.sinh | sp.cosh) and worst <= TailWeight.GAUSSIAN:
            return TailWeight.BOUNDED if worst == TailWeight.BOUNDED else TailWeight.LIGHT
        if node.is_Pow and parts[1] == TailWeight.FIXED and self.ranges(node.exp).low >= 0:
            return worst if worst == TailWeight.BOUNDED else max(worst, TailWeight.LIGHT)
        if isinstance(node, sp.log) and (isinstance(inner, Random) or self.ranges(inner).low > 0):
            return max(worst, TailWeight.LIGHT)
        return TailWeight.UNKNOWN


def after_steps(knowledge: Knowledge, states: list[State]) -> Tails:
    """The tails after any fixed number of steps."""
    first = Tails(knowledge)
    given = {state.symbol: first(state.start) for state in states}
    while True:
        tails = Tails(knowledge, given)
        wider = {state.symbol: max(given[state.symbol], tails(state.next)) for state in states}
        if wider == given:
            return tails
        given = wider
