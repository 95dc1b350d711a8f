"""A draw between two places, as a formula in a uniform level."""

import sympy as sp

from symgrad.families.declare.declaration import U, X
from symgrad.formula.algebra.dag import substitute
from symgrad.formula.special import Phi, Phi_inv, Routine, Special
from symgrad.formula.switches import Maximum, Minimum, Switch
from symgrad.models.draws import at_arguments, support
from symgrad.models.records import Variable

_LEAST_CHANCE = sp.Rational(1, 10**200)  # Where none is left, a draw is still a number.


def has_closed_inverse(variable: Variable) -> bool:
    """Whether its distribution function and quantile have formulas, with slopes in everything."""
    family = variable.family
    if not variable.continuous:
        return False
    formulas = sp.Tuple(family.cdf.expr, family.sf.expr, family.quantile.expr)
    plain = all(isinstance(node, Phi | Phi_inv) for node in formulas.atoms(Special))
    return plain and not formulas.has(Routine, Switch)


def drawn_between(
    variable: Variable, low: sp.Expr | None, high: sp.Expr | None, level: sp.Expr
) -> tuple[sp.Expr, sp.Expr]:
    """The probability of that range, which None leaves open on one side, and a draw from it."""
    family, (first, last) = variable.family, support(variable)

    def tail(formula: sp.Expr, place: sp.Expr) -> sp.Expr:
        return at_arguments(variable, formula, others={X: Minimum(Maximum(place, first), last)})

    if high is None:  # From the upper end, where a small chance keeps its digits.
        chance = tail(family.sf.expr, low)
        level = 1 - level * Maximum(chance, _LEAST_CHANCE)
    else:
        below = 0 if low is None else tail(family.cdf.expr, low)
        chance = tail(family.cdf.expr, high) - below
        chance = chance if low is None else Maximum(chance, 0)
        level = below + level * Maximum(chance, _LEAST_CHANCE)
    value = at_arguments(variable, family.quantile.expr, others={U: level})
    mirrored = {Phi_inv(level): -Phi_inv(1 - level)} if high is None else {}
    return chance, substitute(value, mirrored)
