"""Rewrite an estimator's formulas in the language of models, so that the analysis can read them."""

from collections.abc import Collection
from dataclasses import replace

import sympy as sp

from symgrad.families.combine.laws import built_in_law
from symgrad.families.declare.declaration import U, X
from symgrad.families.derive.records import Pathwise, Split
from symgrad.families.family import Formula
from symgrad.formula.arrays.nonlinear import AtExtreme, InOrder
from symgrad.formula.arrays.shapes import array_symbol, shape_of
from symgrad.formula.special import Routine, betaincinv, gammaincinv
from symgrad.formula.switches import (
    Absolute,
    Equal,
    Extremum,
    Less,
    LessEqual,
    Maximum,
    Where,
    is_nan,
)
from symgrad.models.draws import at_arguments
from symgrad.models.estimators import BeyondArrays, Refused
from symgrad.models.nodes import FamilyCall, Random
from symgrad.models.records import Guard, Variable

# The family behind each of NumPy's samplers, and the arguments that follow the sampler's own.
_NOISE_LAWS: dict[str, tuple[str, tuple[int, ...]]] = {
    "random": ("uniform", (0, 1)),
    "standard_normal": ("normal", (0, 1)),
    "standard_exponential": ("exponential", (1,)),
    "standard_gamma": ("gamma", (1,)),
    **{name: (name, ()) for name in ("beta", "poisson", "binomial", "negative_binomial")},
}
_NEAR_ZERO = sp.Rational(1, 1000)


class AsModel:
    """For one stage. Noise becomes new `variables`, and a family's functions are written out, so
    that their kinks and jumps show.

    `written` has the nodes of the model itself. With `opaque`, nothing will be differentiated.
    """

    def __init__(self, prefix: str, written: Collection[sp.Expr], *, opaque: bool = False) -> None:
        self.prefix, self.written, self.opaque = prefix, written, opaque
        self.variables: list[Variable] = []
        self.checks: list[Guard] = []
        self.done: dict[sp.Expr, sp.Expr] = {}

    def __call__(self, expr: sp.Expr) -> sp.Expr:
        if expr in self.written or not (expr.args or isinstance(expr, Random)):
            return expr
        if expr not in self.done:
            self.done[expr] = self.rewritten(expr)
        return self.done[expr]

    def new_input(self, family: str, *args: sp.Expr, like: sp.Expr = sp.S.Zero) -> sp.Symbol:
        law = built_in_law(family, *args)
        return self.added(Variable(X, law.declaration, law.args, ""), like)

    def added(self, law: Variable, like: sp.Expr) -> sp.Symbol:
        assumptions = {"real": True} if law.continuous else {"integer": True}
        name = f"_{self.prefix}{len(self.variables) + 1}"
        symbol = array_symbol(name, shape_of(like), sp.Symbol, **assumptions)
        self.variables.append(replace(law, symbol=symbol, place="the gradient's own noise"))
        return symbol

    def rewritten(self, node: sp.Expr) -> sp.Expr:
        if isinstance(node, AtExtreme | InOrder) and not self.opaque:
            raise BeyondArrays("the slope of an array's max, min or sort has jumps with no rule")
        if isinstance(node, FamilyCall) and not self.opaque:
            return self.written_out(node)
        args = [self(arg) for arg in node.args]
        if isinstance(node, Random):
            family, rest = _NOISE_LAWS[node.method]
            return self.new_input(family, *args, *rest, like=node)
        if isinstance(node, Where) and self.hides_infinite_slope(node):
            # The speed may be 0 at this one value of a parameter, and have a slope there.
            return Where(args[0] * is_nan(args[2]), 0, args[2])
        if isinstance(node, Equal) and isinstance(args[1], Extremum) and args[0] in args[1].args:
            others = args[1].func(*(arg for arg in args[1].args if arg != args[0]))
            upper = isinstance(args[1], Maximum)
            return LessEqual(others, args[0]) if upper else LessEqual(args[0], others)
        return node.func(*args)

    def hides_infinite_slope(self, node: Where) -> bool:
        """Whether it is the 0 that `scaled` gives where a speed is 0."""
        test, then, _ = node.args
        return then == 0 and type(test) is Equal and test.args[1] == 0 and test not in self.written

    def written_out(self, node: FamilyCall) -> sp.Expr:
        count = len(node.declaration.symbols)
        split = len(node.args) - count
        law = Variable(X, node.declaration, tuple(map(self, node.args[split:])), "")
        level = node.args[0] if node.function == "quantile" else None
        if isinstance(level, Random) and level.label.endswith("_again"):
            return self.added(law, node)  # An input that is drawn again, under other arguments.
        leading = [self(arg) for arg in node.args[:split]]
        formula = _formula_of(law, node.function)
        # The inverse of an incomplete gamma or beta function has no formula for its slope.
        if formula is None or isinstance(formula, Routine) or formula.has(gammaincinv, betaincinv):
            if not law.continuous and leading:
                raise Refused(f"{node.declaration.name}'s {node.function} has no formula")
            return node.func(*leading, *law.args)
        self.checks += _rounding_checks(law, formula)
        return at_arguments(law, formula, others=dict.fromkeys((X, U), *leading))


def _formula_of(law: Variable, function: str) -> sp.Expr | None:
    if function in ("pdf", "logpdf", "cdf", "sf", "quantile"):
        return getattr(law.family, function).expr
    kind, _, name = function.partition("_")
    if kind == "weight" and isinstance(score := law.derivation.by_name[name].score, Formula):
        return score.expr
    if kind == "pathwise" and isinstance(found := law.derivation.by_name[name].pathwise, Pathwise):
        return found.in_x.expr
    if function.startswith("hahn_jordan_c_"):
        split = law.derivation.by_name[function.removeprefix("hahn_jordan_c_")].weak
        return split.c.expr if isinstance(split, Split) else None
    return None


def _rounding_checks(law: Variable, formula: sp.Expr) -> list[Guard]:
    """The family's own functions bridge a shape of 0, where their formulas read 0/0."""
    divisors = {power.base for power in formula.atoms(sp.Pow) if power.exp.is_negative}
    return [
        Guard(
            Less(Absolute(arg), _NEAR_ZERO),
            f"the formulas of {law.family.name} lose their digits so near {parameter.name} = 0",
            "biased",
        )
        for parameter, arg in zip(law.declaration.parameters, law.args, strict=True)
        if parameter.symbol in divisors and parameter.low.is_extended_negative
    ]
