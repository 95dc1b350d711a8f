"""Reverse mode: the transpose of a formula that is linear in some symbols.

Every method's estimator is linear in the speed of its parameter. With a whole array of speeds as
one symbol, transposing it gives all the components of the gradient in one sweep (Giles and
Glasserman, "Smoking Adjoints: Fast Monte Carlo Greeks", 2006).
"""

from collections import defaultdict
from collections.abc import Collection, Iterable, Iterator
from functools import lru_cache

import sympy as sp

from symgrad.formula.algebra.dag import holds, nodes, substitute, symbols_in
from symgrad.formula.arrays.linear import summed_to
from symgrad.formula.arrays.shapes import ArrayNode, NoRule, Shape, shape_of
from symgrad.formula.special import Phi
from symgrad.formula.switches import Comparison, Equal, Switch, Where, as_condition, is_condition
from symgrad.models.conditions import may_be_zero
from symgrad.models.nodes import Random

Seeded = tuple[sp.Expr, sp.Expr, Shape]  # A formula, its cotangent, and the shape that both have.
_FINITE = (Switch, Random, ArrayNode, Phi, sp.exp, sp.sin, sp.cos, sp.tanh, sp.atan, sp.erf)


def gradient_terms(
    outputs: Iterable[Seeded], linear: Collection[sp.Symbol], fixed: Collection[sp.Symbol]
) -> dict[sp.Symbol, list[sp.Expr]]:
    """For each of the `linear` symbols, the terms of its cotangent. `fixed` ones are not random."""
    return _Sweep(list(outputs), frozenset(linear), frozenset(fixed)).run()


def gradient_of(expr: sp.Expr, speed: sp.Symbol, fixed: Collection[sp.Symbol]) -> sp.Expr:
    """The coefficients of `speed` in a scalar formula that is linear in it."""
    return gathered_sum(gradient_terms([(expr, sp.S.One, ())], [speed], fixed).get(speed, ()))


def gathered_sum(terms: Iterable[sp.Expr]) -> sp.Expr:
    """The sum, with the factors that all terms share, such as a cotangent, taken out."""
    total = sp.Add(*terms)
    if not total.is_Add:
        return total
    factors = [sp.Mul.make_args(term) for term in total.args]
    common = [f for f in factors[0] if not f.is_Number and all(f in own for own in factors)]
    if not common:
        return total
    scale = abs(total.args[0].as_coeff_Mul()[0])  # SymPy would spread it over each inner sum.
    rest = (sp.Mul(1 / scale, *(f for f in own if f not in common)) for own in factors)
    return sp.Mul(scale, *common, sp.Add(*rest))


class _Sweep:
    """Going forward, a branch that is not taken hides an infinite slope, and a speed of 0 does too.
    Going backward the slope is met first, so a product of 0 and infinity has to be made 0."""

    def __init__(
        self, outputs: list[Seeded], linear: frozenset[sp.Symbol], fixed: frozenset[sp.Symbol]
    ) -> None:
        # A parameter that is tested may leave a formula undefined, as in `sqrt(a) if a > 0 else 0`.
        tests = (n for n in nodes(e for *exprs, _ in outputs for e in exprs) if _is_test(n, fixed))
        self.linear, self.fixed = linear, fixed.difference(*map(symbols_in, tests))
        self.order = nodes((expr for expr, *_ in outputs), self.is_linear)
        self.terms: dict[sp.Expr, list[sp.Expr]] = defaultdict(list)
        guarded = (node.args[2] for node in self.order if self.hides_slope(node))
        factors = (f for product in guarded for f in sp.Mul.make_args(product))
        self.may_be_infinite = not all(
            self.is_linear(f) or _is_finite(f, self.fixed) for f in factors
        )
        for output in outputs:
            self.add(*output)

    def is_linear(self, node: sp.Expr) -> bool:
        return not self.linear.isdisjoint(symbols_in(node)) and not isinstance(node, Comparison)

    def hides_slope(self, node: sp.Expr) -> bool:
        """Whether it is the product that `scaled` writes, 0 wherever the speed is."""
        return isinstance(node, Where) and not self.linear.isdisjoint(symbols_in(node.args[0]))

    def add(self, node: sp.Expr, cotangent: sp.Expr, shape: Shape) -> None:
        if self.is_linear(node):
            self.terms[node].append(summed_to(cotangent, shape, shape_of(node)))

    def run(self) -> dict[sp.Symbol, list[sp.Expr]]:
        for node in reversed(self.order):
            if node in self.terms and not node.is_Symbol:
                for operand in self.passed_back(node, gathered_sum(self.terms[node])):
                    self.add(*operand)
        return {symbol: self.terms[symbol] for symbol in self.linear if symbol in self.terms}

    def passed_back(self, node: sp.Expr, cotangent: sp.Expr) -> Iterator[Seeded]:
        shape = shape_of(node)
        places = [index for index, arg in enumerate(node.args) if self.is_linear(arg)]
        if speed := self.lone_speed(node):
            yield speed, self.times(cotangent, [substitute(node, {speed: 1})]), shape
        elif node.is_Add:
            yield from ((arg, cotangent, shape) for arg in node.args)
        elif self.hides_slope(node):
            yield node.args[2], cotangent, shape
        elif isinstance(node, Where):
            test = as_condition(node.args[0])
            yield node.args[1], Where(test, cotangent, 0), shape
            yield node.args[2], Where(test, 0, cotangent), shape
        elif isinstance(node, ArrayNode):
            yield from ((node.args[k], *node.adjoint(k, cotangent)) for k in places)
        elif node.is_Mul and len(places) == 1:
            factors = [arg for index, arg in enumerate(node.args) if index != places[0]]
            yield node.args[places[0]], self.times(cotangent, factors), shape
        else:
            raise NoRule(f"the transpose of {node.func.__name__}")

    def lone_speed(self, node: sp.Expr) -> sp.Symbol | None:
        """The one scalar that moves it, if that goes through a matrix, as a correlation does.

        Taken forward, the matrix's slope is found once. Backward, each sample would have its own.
        """
        speed, *others = self.linear & symbols_in(node)
        if others or shape_of(speed) or len(shape_of(node)) == 2:
            return None
        inner = nodes([node], self.is_linear)
        return speed if any(len(shape_of(n)) == 2 and self.is_linear(n) for n in inner) else None

    def times(self, cotangent: sp.Expr, factors: list[sp.Expr]) -> sp.Expr:
        needs = [factor for factor in factors if is_condition(factor)]
        slopes = [factor for factor in factors if factor not in needs]
        if may_be_zero(cotangent) and not all(_is_finite(f, self.fixed) for f in slopes):
            needs.append(1 - Equal(cotangent, 0))
        if self.may_be_infinite:
            needs += [1 - Equal(slope, 0) for slope in slopes if may_be_zero(slope)]
        return Where(sp.Mul(*needs), cotangent * sp.Mul(*slopes), 0)


def _is_test(node: sp.Expr, fixed: frozenset[sp.Symbol]) -> bool:
    return isinstance(node, Comparison) and symbols_in(node) <= fixed and not holds(node, Random)


@lru_cache(maxsize=50_000)
def _is_finite(node: sp.Expr, fixed: frozenset[sp.Symbol]) -> bool:
    """Whether its form shows it to be finite, overflow aside."""
    if node.is_Atom or isinstance(node, Comparison):
        return True
    if symbols_in(node) <= fixed and not holds(node, Random):
        return True
    if node.is_Pow:
        whole = node.exp.is_Integer and node.exp > 0
        one_more = node.base.is_Add and all(
            term.is_positive if term.is_Number else isinstance(term, sp.exp)
            for term in node.base.args
        )
        plain = whole or one_more
    else:
        plain = node.is_Add or node.is_Mul or isinstance(node, _FINITE)
    return bool(plain) and all(_is_finite(arg, fixed) for arg in node.args)
