"""An input's score and pathwise derivative: written out if they are simple, and else called."""

from functools import lru_cache

import sympy as sp

from symgrad.families.declare.declaration import X
from symgrad.families.derive.family import Derivatives
from symgrad.families.derive.pathwise import empty_points
from symgrad.families.derive.records import Pathwise
from symgrad.families.derive.second_order import difference_name
from symgrad.families.family import Family, Formula, Kind
from symgrad.formula.algebra.calculus import derivative, is_closed
from symgrad.formula.algebra.dag import substitute
from symgrad.formula.algebra.tidy import length, tidy
from symgrad.formula.special import Routine
from symgrad.formula.switches import Switch
from symgrad.models.boundaries import uncollapsed
from symgrad.models.cost import cost
from symgrad.models.draws import at_arguments, call, draw_of, noises
from symgrad.models.estimators import Refused
from symgrad.models.nodes import FamilyCall, family_call
from symgrad.models.records import Variable

_SIMPLE_LENGTH = 30


def derivatives_of(variable: Variable) -> list[tuple[Derivatives, sp.Expr]]:
    """The derivations in each argument that is not a count, with that argument."""
    by_name = variable.derivation.by_name
    pairs = zip(variable.family.symbols, variable.args, strict=True)
    return [(by_name[symbol.name], arg) for symbol, arg in pairs if symbol.name in by_name]


@lru_cache(maxsize=1024)
def _is_simple(derivatives: Derivatives, expr: sp.Expr) -> bool:
    """Anything longer is left to the family's own function, which takes care over its digits."""
    family = derivatives.family
    if expr.has(Routine, Switch) or length(expr) > _SIMPLE_LENGTH:
        return False
    if expr.is_polynomial(X) and not expr.atoms(sp.Function):
        return True
    signed = any(
        p.low.is_extended_negative and expr.has(1 / p.symbol) for p in family.declaration.parameters
    )
    return not signed and not (family.oracle and family.oracle.loses_digits(expr))


def has_simple_pathwise(derivatives: Derivatives) -> bool:
    pathwise = derivatives.pathwise
    return isinstance(pathwise, Pathwise) and _is_simple(derivatives, pathwise.in_x.expr)


@lru_cache(maxsize=1024)
def _in_noise(derivatives: Derivatives, expr: sp.Expr) -> sp.Expr | None:
    """The formula in the base noise of the draw: for a Weibull, in its standard exponential."""
    family: Family = derivatives.family
    draw, region = family.draw, family.shape.domain
    if family.kind != Kind.CONTINUOUS or draw.expr.has(Routine, Switch):
        return None
    for noise in draw.noises:
        if noise.args or len(draw.noises) > 1:
            return None
        low = sp.S.Zero if noise.symbol.is_positive else -sp.oo
        high = sp.S.One if noise.method == "random" else sp.oo
        region = region.spanning(noise.symbol, low, high, (0.1, 0.4, 0.7, 0.9))
    rewritten = tidy(expr.xreplace({X: draw.expr}), region)
    return rewritten if cost([rewritten], family.symbols) <= cost([expr], family.symbols) else None


def _at_draw(variable: Variable, derivatives: Derivatives, expr: sp.Expr) -> sp.Expr | None:
    rewritten = _in_noise(derivatives, expr) if draw_of(variable) == variable.family.draw else None
    found = noises(variable, variable.family.draw, variable.args)
    return None if rewritten is None else at_arguments(variable, rewritten, others=found)


def pathwise(variable: Variable, derivatives: Derivatives, *, in_noise: bool) -> sp.Expr:
    """dx/dtheta in one argument of the law, at the input.

    `in_noise` is quicker, but cannot be differentiated or moved to a perturbed path.
    """
    if not has_simple_pathwise(derivatives):
        return call(uncollapsed(variable), f"pathwise_{derivatives.symbol}", variable.symbol)
    assert isinstance(derivatives.pathwise, Pathwise)
    expr = derivatives.pathwise.in_x.expr
    quick = _at_draw(variable, derivatives, expr) if in_noise else None
    return at_arguments(uncollapsed(variable), expr) if quick is None else quick


def score(variable: Variable, derivatives: Derivatives, *, in_noise: bool) -> sp.Expr:
    """dlog f(x)/dtheta in one argument of the law, at the input."""
    assert isinstance(derivatives.score, Formula)
    expr = derivatives.score.expr
    if _is_simple(derivatives, expr):
        quick = _at_draw(variable, derivatives, expr) if in_noise else None
        if quick is not None:
            return quick
        if not variable.continuous or expr.is_polynomial(X):
            return at_arguments(variable, expr)
    law = uncollapsed(variable, derivatives.symbol)
    return call(law, f"weight_{derivatives.symbol}", variable.symbol)


def log_slope(variable: Variable) -> sp.Expr:
    """The derivative of the log-density in the input itself."""
    shape = variable.family.shape
    slope = derivative(shape.log_kernel, X)
    if not is_closed(slope) or empty_points(variable.family).points:
        raise Refused(f"the density of {variable.symbol} has gaps, or no derivative in closed form")
    return at_arguments(variable, tidy(slope, shape.region))


def call_slope(node: FamilyCall, index: int) -> sp.Expr | None:
    """The derivative of one of a family's functions in an argument, if there is a rule for it."""
    declaration, function = node.declaration, node.function
    leading = node.args[: len(node.args) - len(declaration.symbols)]
    law = Variable(X, declaration, node.args[len(leading) :], "")
    symbol = (*(X for _ in leading), *declaration.symbols)[index]

    def own(name: str, *first: sp.Expr) -> sp.Expr:
        return family_call(declaration, name)(*first, *law.args)

    if function == "logpdf":
        return (
            own(f"weight_{symbol}", *leading)
            if index
            else substitute(log_slope(law), {X: leading[0]})
        )
    if function == "log_normalizer":
        return own(f"mean_score_{symbol}")
    if function.startswith("mean_score_"):
        return own(difference_name(function, symbol))
    # Across a break of the density these have a kink or a jump, which a call would hide.
    if not law.continuous or law.family.shape.breaks:
        return None
    if function == "quantile":
        return own(f"pathwise_{symbol}", node) if index else 1 / own("pdf", node)
    if not function.startswith("pathwise_"):
        return None
    if index:
        return own(difference_name(function, symbol), *leading)
    score = own(function.replace("pathwise_", "weight_", 1), *leading)
    return -score - node * substitute(log_slope(law), {X: leading[0]})  # The continuity equation.
