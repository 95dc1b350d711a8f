"""Change one component of an array at a time.

Under a sum, the result of a change in component i is the sum of the other terms, plus the new
one. So all the changes together cost about one more evaluation, and products and extremes have
like rules. Where some other node is in the way, a sample changes one component, taken at random.
"""

import math
from collections.abc import Iterator, Sequence

import sympy as sp

from symgrad.formula.algebra.dag import Substitution, symbols_in
from symgrad.formula.arrays.leaves import positions
from symgrad.formula.arrays.linear import Total, component
from symgrad.formula.arrays.nonlinear import (
    Extreme,
    OtherExtreme,
    OtherFactors,
    OtherTerms,
    Product,
    along,
)
from symgrad.formula.arrays.shapes import (
    ArrayNode,
    Shape,
    array_symbol,
    is_elementwise_in,
    shape_of,
)
from symgrad.formula.switches import Equal, Floor, Maximum, Minimum, Where
from symgrad.models.draws import perturbed
from symgrad.models.estimators import Branch, Stage
from symgrad.models.nodes import random
from symgrad.models.records import Variable

_MOST_LISTED = 3  # So few components are each changed in every sample.


class NotSwappable(Exception):
    """The changes of all components cannot be written as one array."""


class Swapped:
    """Rewrites formulas for the component at `position` taking the scalar `value`.

    With no position, `value` is an array, and a scalar formula becomes the array of its values
    under each change. A formula that is elementwise in the symbol keeps its meaning.
    """

    def __init__(
        self,
        variables: Sequence[Variable],
        symbol: sp.Symbol,
        value: sp.Expr,
        position: sp.Expr | None = None,
    ) -> None:
        self.shape, self.position = shape_of(symbol), position
        self.marker = array_symbol("_swapped", self.shape)
        # The inputs whose laws depend on it are written out, so that the change reaches them too.
        self.exposed = perturbed(variables, {symbol: self.marker})
        self.restored = Substitution({self.marker: symbol})
        if position is not None:
            value = Where(Equal(positions(self.shape), position), value, symbol)
        self.done = {self.marker: value}

    def __call__(self, expr: sp.Expr) -> sp.Expr:
        exposed = self.exposed(expr)
        mixes = self.marker in symbols_in(exposed) and not is_elementwise_in(exposed, self.marker)
        if self.position is None and shape_of(exposed) and mixes:
            raise NotSwappable
        return self.rewritten(exposed)

    def of_all(self, exprs: Sequence[sp.Expr]) -> tuple[sp.Expr, ...]:
        return tuple(map(self, exprs))

    def rewritten(self, node: sp.Expr) -> sp.Expr:
        if self.marker not in symbols_in(node):
            return node
        if node not in self.done:
            if self.has_rule(node):
                self.done[node] = self.reduced(node)
            elif isinstance(node, ArrayNode) and self.position is None:
                raise NotSwappable
            else:
                self.done[node] = node.func(*map(self.rewritten, node.args))
        return self.done[node]

    def has_rule(self, node: sp.Expr) -> bool:
        whole = isinstance(node, Total | Product | Extreme) and node.axis is None
        return whole and node.inner == self.shape and is_elementwise_in(node.args[0], self.marker)

    def reduced(self, node: ArrayNode) -> sp.Expr:
        old, new = self.restored(node.args[0]), self.own(self.rewritten(node.args[0]))
        if isinstance(node, Total):
            return self.own(along(OtherTerms, self.shape)(old)) + new
        if isinstance(node, Product):
            return self.own(along(OtherFactors, self.shape)(old)) * new
        others = self.own(along(OtherExtreme, self.shape, upper=node.upper)(old))
        return (Maximum if node.upper else Minimum)(others, new)

    def own(self, array: sp.Expr) -> sp.Expr:
        return array if self.position is None else component(array, self.shape, self.position)


def chosen_positions(shape: Shape, label: str, count: int = 1) -> Iterator[tuple[sp.Expr, sp.Expr]]:
    """Positions, each with the weight that makes their sum an estimate of that over all."""
    width = math.prod(shape)
    if width <= max(count, _MOST_LISTED):
        yield from ((sp.Integer(k + 1), sp.S.One) for k in range(width))
        return
    level = random(f"position_{label}", "random")()
    for k in range(count):  # Evenly spaced, so that none is taken twice.
        yield 1 + Floor(width * (k + level) / count), sp.Rational(width, count)


def swap_branches(
    stage: Stage,
    symbol: sp.Symbol,
    weight: sp.Expr,
    sides: tuple[sp.Expr, sp.Expr | None],
    text: str,
    count: int | None = None,
) -> list[Branch]:
    """The sum over the components of: weight * (the results with that one on the first side, less
    those with it on the second). A side of None leaves the results as they are."""
    shape, variables = shape_of(symbol), stage.variables

    def branch(weight: sp.Expr, position: sp.Expr | None) -> Branch:
        def results(side: sp.Expr | None) -> tuple[sp.Expr, ...]:
            if side is None:
                return stage.results
            if not shape:
                return perturbed(variables, {symbol: side}).of_all(stage.results)
            value = side if position is None else component(side, shape, position)
            return Swapped(variables, symbol, value, position).of_all(stage.results)

        plus, minus = map(results, sides)
        return Branch(weight, plus, minus, text, shape if position is None else ())

    if not shape or stage.is_static:
        try:
            return [branch(weight, None)]
        except NotSwappable:
            pass
    text += ", in one component at a time"
    chosen = chosen_positions(shape, symbol.name, count or 1)
    return [branch(odds * component(weight, shape, k), k) for k, odds in chosen]
