"""Forward differentiation of a stage, between its kinks and jumps."""

from collections import Counter
from collections.abc import Collection, Iterable, Iterator, Mapping

import sympy as sp

from symgrad.families.derive.family import Derivatives
from symgrad.families.derive.records import Refusal
from symgrad.formula.algebra.calculus import is_closed
from symgrad.formula.algebra.dag import bound_by, substitute, symbols_in
from symgrad.formula.arrays.shapes import ArrayNode
from symgrad.formula.switches import (
    Absolute,
    Equal,
    Extremum,
    Less,
    Maximum,
    Sign,
    Switch,
    Where,
    jumps,
)
from symgrad.models.analysis import input_formulas
from symgrad.models.conditions import may_be_zero
from symgrad.models.estimators import Refused
from symgrad.models.nodes import FamilyCall, PythonCall, python_call, root
from symgrad.models.python_outputs import slots
from symgrad.models.records import Variable

ZERO = sp.S.Zero


class Tangent:
    """The inputs that `follow` move with their laws, by the pathwise derivative. The rest are held.

    `seeds` gives the derivatives of symbols. For an input it is a push, beyond what its law gives.
    """

    def __init__(
        self,
        variables: Iterable[Variable],
        seeds: Mapping[sp.Symbol, sp.Expr],
        follow: Collection[sp.Symbol] = (),
        *,
        in_noise: bool = False,
    ) -> None:
        self.variables = {variable.symbol: variable for variable in variables}
        self.seeds, self.follow, self.in_noise = seeds, follow, in_noise
        self.known: dict[sp.Expr, sp.Expr] = {}

    def __call__(self, expr: sp.Expr) -> sp.Expr:
        if expr not in self.known:
            self.known[expr] = self._of_symbol(expr) if expr.is_Symbol else self._of_node(expr)
        return self.known[expr]

    def of_all(self, exprs: Iterable[sp.Expr]) -> tuple[sp.Expr, ...]:
        return tuple(map(self, exprs))

    def moving_arguments(self, variable: Variable) -> list[tuple[Derivatives, sp.Expr]]:
        """The derivations in each argument that moves, with its speed."""
        for parameter, arg in zip(variable.declaration.parameters, variable.args, strict=True):
            if parameter.count and self(arg) != 0:
                raise Refused(
                    f"{variable.place}: {parameter.name} is a whole number, and has no derivative "
                    "(declare it under [constants], or choose other parameters with --wrt)"
                )
        pairs = input_formulas.derivatives_of(variable)
        return [(derivatives, self(arg)) for derivatives, arg in pairs if self(arg) != 0]

    def held(
        self, variables: Iterable[Variable]
    ) -> Iterator[tuple[Variable, Derivatives, sp.Expr]]:
        """The changes of law that the derivative leaves out."""
        for variable in variables:
            if variable.symbol not in self.follow:
                yield from ((variable, *pair) for pair in self.moving_arguments(variable))

    def _of_symbol(self, symbol: sp.Symbol) -> sp.Expr:
        terms = [self.seeds.get(symbol, ZERO)]
        if symbol in self.follow and symbol in self.variables:
            variable = self.variables[symbol]
            for derivatives, speed in self.moving_arguments(variable):
                if isinstance(derivatives.pathwise, Refusal):
                    raise Refused(
                        f"{variable.place}: {derivatives.pathwise.reason.partition('. ')[0]}"
                    )
                slope = input_formulas.pathwise(variable, derivatives, in_noise=self.in_noise)
                terms.append(scaled(slope, speed))
        return sp.Add(*terms)

    def _of_node(self, node: sp.Expr) -> sp.Expr:
        if jumps(node) or not node.args:
            return ZERO
        if bound_by(node) and not symbols_in(node) & {*self.seeds, *self.follow}:
            return ZERO
        if isinstance(node, Where):
            return Where(node.args[0], self(node.args[1]), self(node.args[2]))
        if isinstance(node, root):
            f, unknown = node.args[:2]
            if self(f) == 0:
                return ZERO
            return substitute(-self(f) / slope_in(f, unknown), {unknown: node})
        speeds = self.of_all(node.args)
        if node.is_Add:
            return sp.Add(*speeds)
        if isinstance(node, ArrayNode):
            return node.tangent(speeds) if any(speed != 0 for speed in speeds) else ZERO
        if isinstance(node, Extremum):
            return _of_extremum(node, speeds)
        terms = []
        for index, speed in enumerate(speeds):
            if speed != 0:
                slope = _partial(node, index)
                finite = node.is_Mul or (node.is_Pow and node.exp.is_Integer)
                terms.append(slope * speed if finite else scaled(slope, speed))
        return sp.Add(*terms)


def slope_in(expr: sp.Expr, symbol: sp.Symbol) -> sp.Expr:
    return Tangent((), {symbol: sp.S.One})(expr)


def scaled(slope: sp.Expr, speed: sp.Expr) -> sp.Expr:
    """slope * speed, which is 0 where the speed is, even if the slope is infinite there."""
    if not slope.is_Atom and not isinstance(slope, Switch | sp.exp) and may_be_zero(speed):
        return Where(Equal(speed, 0), 0, slope * speed)
    return slope * speed


def _of_extremum(node: Extremum, speeds: tuple[sp.Expr, ...]) -> sp.Expr:
    if len(speeds) == 2:
        first, second = node.args if isinstance(node, Maximum) else reversed(node.args)
        return Where(Less(second, first), *speeds)
    result = usual = Counter(speeds).most_common(1)[0][0]
    for arg, speed in zip(node.args, speeds, strict=True):
        result = result if speed == usual else Where(Equal(arg, node), speed, result)
    return result


def _partial(node: sp.Expr, index: int) -> sp.Expr:
    if node.is_Mul:
        return sp.Mul(*node.args[:index], *node.args[index + 1 :])
    if node.is_Pow:
        base, exponent = node.args
        if index == 0:
            return exponent * base ** (exponent - 1)
        return Where(Equal(base, 0) if may_be_zero(base) else 0, 0, node * sp.log(base))
    if isinstance(node, Absolute):
        return Sign(node.args[0])
    if isinstance(node, PythonCall):
        name = slots(node.function)[index][0]
        if node.wrt is None and name in node.function.partials:
            return python_call(node.label, node.function, index)(*node.args)
        raise Refused(
            f"it needs the derivative of the Python function in {name}. "
            f"Give the output as (function, {{'{name}': derivative}})"
        )
    if (
        isinstance(node, FamilyCall)
        and (rule := input_formulas.call_slope(node, index)) is not None
    ):
        return rule
    symbols = sp.symbols(f"_a:{len(node.args)}", real=True)
    slope = sp.nan if isinstance(node, FamilyCall) else node.func(*symbols).diff(symbols[index])
    if not is_closed(slope) or slope.has(sp.Derivative):
        raise Refused(
            f"{node.func.__name__} has no derivative in argument {index + 1} in closed form"
        )
    return substitute(slope, dict(zip(symbols, node.args, strict=True)))
