"""A family's second derivatives, each a first derivative differentiated once more.

    hessian = d(score in p)/dq
    second pathwise = dv_p/dq + v_q * dv_p/dx, for the pathwise derivatives v

Where there is no formula, the routine d_<first>_d_<argument> takes differences of the first.
"""

from functools import cache, lru_cache
from itertools import permutations

import sympy as sp

from symgrad.families.complete.completion import SYMBOLIC_SECONDS
from symgrad.families.declare.declaration import U, X
from symgrad.families.derive.family import Derivation
from symgrad.families.derive.records import Pathwise, Refusal
from symgrad.families.family import Formula, Kind
from symgrad.formula.algebra.budget import time_limit
from symgrad.formula.algebra.calculus import derivative, is_closed
from symgrad.formula.algebra.tidy import tidy
from symgrad.formula.special import NoClosedForm, Routine, routine

_NOTE = "each d_..._d_... is an eighth-order difference, with its error checked"


def difference_name(function: str, symbol: sp.Symbol) -> str:
    return f"d_{function}_d_{symbol}"


class SecondOrder:
    """A family's second derivatives. Parameters are given by name."""

    def __init__(self, derivation: Derivation) -> None:
        self.family, self.by_name = derivation.family, derivation.by_name
        self.partial = cache(self._partial)

    def in_order(self, first: str, second: str) -> list[str]:
        return sorted((first, second), key=list(self.by_name).index)

    def hessian(self, first: str, second: str) -> Formula | Refusal:
        forms = []
        for p, q in permutations(self.in_order(first, second)):
            if isinstance(score := self.by_name[p].score, Refusal):
                return score
            forms.append(self.partial(f"score_{p}", score.expr, self.by_name[q].symbol))
        return self.routed(min(forms, key=lambda form: len(form.atoms(Routine))))

    def second_pathwise(self, first: str, second: str) -> Formula | Refusal:
        found = {name: self.by_name[name].pathwise for name in self.in_order(first, second)}
        for pathwise in found.values():
            if isinstance(pathwise, Refusal):
                return pathwise
        speeds = {k: v.in_x.expr for k, v in found.items() if isinstance(v, Pathwise)}
        # A closed form is differentiated if there is one.
        p, q = sorted(self.in_order(first, second), key=lambda name: speeds[name].has(Routine))
        if self.family.kind == Kind.MIXED and speeds[p].has(Routine):
            return Refusal(
                "beside its atoms, the pathwise derivative has no formula to differentiate."
            )
        in_q, in_x = (self.pathwise_slope(p, symbol) for symbol in (self.by_name[q].symbol, X))
        return self.routed(self.tidied(in_q + speeds[q] * in_x))

    def pathwise_slope(self, name: str, symbol: sp.Symbol) -> sp.Expr:
        """The partial derivative of a pathwise derivative, in x or in a parameter."""
        own = self.by_name[name]
        assert isinstance(own.pathwise, Pathwise)
        speed = own.pathwise.in_x.expr
        if symbol == X and isinstance(speed, Routine) and isinstance(own.score, Formula):
            # By the continuity equation.
            return -own.score.expr - speed * self.partial("logpdf", self.family.logpdf.expr, X)
        return self.partial(f"pathwise_{name}", speed, symbol)

    def _partial(self, function: str, expr: sp.Expr, symbol: sp.Symbol) -> sp.Expr:
        """The derivative of `expr`, the formula of the family's `function` of that name."""
        with time_limit(SYMBOLIC_SECONDS, f"differentiating {function} in {symbol}"):
            slope = derivative(expr, symbol).replace(NoClosedForm, _of_mean_score)
            if is_closed(slope) and not (self.family.kind == Kind.MIXED and slope.has(Routine)):
                return self.tidied(slope)
        return routine(difference_name(function, symbol))(X, *self.family.symbols)

    def tidied(self, expr: sp.Expr) -> sp.Expr:
        """A family known only by its quantile function is tidied in u = cdf(x)."""
        level = self.family.cdf.expr
        if self.family.oracle or self.family.kind != Kind.CONTINUOUS:
            return expr if expr.has(Routine) else tidy(expr, self.family.shape.region)
        in_u = expr.xreplace({level: U})
        return (
            expr if in_u.has(Routine) else tidy(in_u, self.family.shape.region).xreplace({U: level})
        )

    def routed(self, expr: sp.Expr) -> Formula:
        differenced = any(call.func.__name__.startswith("d_") for call in expr.atoms(Routine))
        return Formula.derived(expr, _NOTE if differenced else "")


def _of_mean_score(node: sp.Expr, index: sp.Integer) -> sp.Expr:
    """A routine for the derivative of a mean score. It holds no x, so one call serves all x."""
    if not (isinstance(node, Routine) and node.func.__name__.startswith("mean_score_")):
        return NoClosedForm(node, index)
    return routine(difference_name(node.func.__name__, node.args[index - 1]))(*node.args)


@lru_cache(maxsize=256)
def second_order(derivation: Derivation) -> SecondOrder:
    return SecondOrder(derivation)
