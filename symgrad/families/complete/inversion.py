"""Between a variate and its level u = cdf(x): draws by inversion, and root searches either way."""

from collections.abc import Callable, Sequence

import sympy as sp

from symgrad.families.declare.declaration import U
from symgrad.families.family import Draw, Formula, Noises, Route
from symgrad.formula.algebra.calculus import derivative
from symgrad.formula.special import routine


def by_inversion(quantile: sp.Expr, noises: Noises) -> Draw:
    """Draw through `quantile`, by an exponential where that saves taking a logarithm."""
    exponential = noises("E", "standard_exponential")
    for inner in (1 - U, U):
        rewritten = quantile.xreplace({inner: sp.exp(-exponential.expr)})
        rewritten = rewritten.replace(
            lambda node: node.is_Pow and isinstance(node.base, sp.exp),
            lambda node: sp.exp(node.base.args[0] * node.exp),
        )
        if not rewritten.has(U) and not rewritten.has(sp.exp(-exponential.expr)):
            return Draw(rewritten, exponential.noises)
    uniform = noises("U", "random")
    return Draw(quantile.xreplace({U: uniform.expr}), uniform.noises)


def by_routine(name: str, symbols: Sequence[sp.Symbol], noises: Noises) -> Draw:
    """Draw through the numerical quantile function of that name."""
    uniform = noises("U", "random")
    return Draw(routine(name)(uniform.expr, *symbols), uniform.noises)


def searched_quantile(symbols: Sequence[sp.Symbol]) -> Formula:
    call = routine("quantile")(U, *symbols)
    return Formula(call, Route.NUMERICAL, "the least x with cdf(x) >= u")


def level_partial(
    quantile: sp.Expr, slope: sp.Expr, symbols: Sequence[sp.Symbol]
) -> Callable[[sp.Expr, int], sp.Expr]:
    """The `Routine.partial` of u(x, *symbols), the root of quantile(u) = x.

    With `slope` for dQ/du, du/dx = 1/slope and du/dtheta = -(dQ/dtheta)/slope.
    """

    def partial(level: sp.Expr, index: int) -> sp.Expr:
        rise = -derivative(quantile, symbols[index - 1]) if index else sp.S.One
        arguments = dict(zip((U, *symbols), (level, *level.args[1:]), strict=True))
        return (rise / slope).xreplace(arguments)

    return partial
