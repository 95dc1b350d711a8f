"""A family's formulas at an input's arguments, and the inputs under a perturbation."""

from collections.abc import Callable, Iterable, Mapping, Sequence
from functools import lru_cache

import sympy as sp

from symgrad.families.declare.declaration import Declaration, X
from symgrad.families.derive.family import derive_family
from symgrad.families.family import Draw, Kind, Noises
from symgrad.formula.algebra.dag import Substitution
from symgrad.formula.special import Routine, routine
from symgrad.formula.switches import Maximum
from symgrad.models.conditions import may_be_zero
from symgrad.models.nodes import family_call, random
from symgrad.models.records import Variable

Arguments = Sequence[sp.Expr]
_TINY = sp.Rational(1, 10**300)


def at_arguments(
    variable: Variable,
    formula: sp.Expr,
    args: Arguments | None = None,
    others: Mapping[sp.Expr, sp.Expr] | None = None,
) -> sp.Expr:
    """One of the family's formulas, with the input for x unless `others` says otherwise."""
    calls = formula.replace(
        lambda node: isinstance(node, Routine),
        lambda node: family_call(variable.declaration, node.func.__name__)(*node.args),
    )
    given = zip(variable.family.symbols, variable.args if args is None else args, strict=True)
    return Substitution({X: variable.symbol, **dict(given), **(others or {})})(calls)


def call(variable: Variable, function: str, x: sp.Expr) -> sp.Expr:
    """One of the family's generated functions, at x and the input's arguments."""
    return family_call(variable.declaration, function)(x, *variable.args)


def support(variable: Variable) -> tuple[sp.Expr, sp.Expr]:
    shape = variable.family.shape
    return at_arguments(variable, shape.low), at_arguments(variable, shape.high)


def noises(
    variable: Variable, draw: Draw, args: Arguments, purpose: str = ""
) -> dict[sp.Expr, sp.Expr]:
    """The nodes for the noises of `draw`. Those with a `purpose` are independent of the input's."""
    found: dict[sp.Expr, sp.Expr] = {}
    for noise in draw.noises:
        label = "_".join(filter(None, (noise.symbol.name, variable.symbol.name, purpose)))
        arguments = [at_arguments(variable, arg, args, found) for arg in noise.args]
        if noise.method in ("beta", "negative_binomial"):  # NumPy refuses their limits at 0.
            arguments = [Maximum(a, _TINY) if may_be_zero(a) else a for a in arguments]
        found[noise.symbol] = random(label, noise.method, not purpose, variable.shape)(*arguments)
    return found


def draw_of(variable: Variable) -> Draw:
    """The family's sampler, or inversion if the sampler reads 0/0 at some arguments."""
    return _safe_draw(variable.declaration)


@lru_cache(maxsize=512)
def _safe_draw(declaration: Declaration) -> Draw:
    family = derive_family(declaration).family
    divisors = (power.base for power in family.draw.expr.atoms(sp.Pow) if power.exp.is_negative)
    fixed = (divisor for divisor in divisors if divisor.free_symbols <= set(family.symbols))
    if family.kind != Kind.CONTINUOUS or all(divisor.is_nonzero for divisor in fixed):
        return family.draw
    uniform = Noises(family.symbols)("U", "random")
    return Draw(routine("quantile")(uniform.expr, *family.symbols), uniform.noises)


def drawn(variable: Variable, draw: Draw | None = None, purpose: str = "") -> sp.Expr:
    """The input as a formula in base noise."""
    draw = draw or draw_of(variable)
    return at_arguments(variable, draw.expr, others=noises(variable, draw, variable.args, purpose))


def redrawn(variable: Variable, args: Arguments) -> sp.Expr:
    """The input under other arguments, coupled with itself under any others."""
    draw = draw_of(variable)
    found = noises(variable, draw, args)
    if found == noises(variable, draw, variable.args):
        return at_arguments(variable, draw.expr, args, found)
    return by_inversion(variable, args)


def by_inversion(variable: Variable, args: Arguments) -> sp.Expr:
    level = random(f"U_{variable.symbol}_again", "random", False, variable.shape)()
    return family_call(variable.declaration, "quantile")(level, *args)


def perturbed(
    variables: Iterable[Variable],
    changes: Mapping[sp.Symbol, sp.Expr],
    override: Callable[[Variable, sp.Expr], sp.Expr] | None = None,
) -> Substitution:
    """Make the `changes`, and draw again every input whose law they affect."""
    moved = Substitution(changes)
    for variable in variables:
        if variable.symbol not in changes:
            args = moved.of_all(variable.args)
            value = variable.symbol if args == variable.args else redrawn(variable, args)
            moved[variable.symbol] = override(variable, value) if override else value
    return moved


def domain(variable: Variable) -> list[tuple[sp.Expr, sp.Expr, sp.Expr]]:
    """The lower bound, the value and the upper bound of each argument."""
    return [
        (at_arguments(variable, parameter.low), arg, at_arguments(variable, parameter.high))
        for parameter, arg in zip(variable.declaration.parameters, variable.args, strict=True)
    ]
