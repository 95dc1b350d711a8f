"""The logarithms of a law's shares: the mass of each atom, and last the weight of the rest.

A mass may underflow and one minus the masses may cancel, so the logarithms have formulas of their
own. Only a family's module needs them, so their costly parts wait until it asks.
"""

from collections.abc import Callable, Sequence
from functools import cache, lru_cache, reduce

import sympy as sp

from symgrad.families.combine.borrowed import borrowed_log_mass
from symgrad.families.complete.completion import complete
from symgrad.families.declare.declaration import Declaration, X, read_declaration, spread_weight
from symgrad.formula.algebra.calculus import is_closed, log_of
from symgrad.formula.algebra.tidy import tidy
from symgrad.formula.evaluate.region import Region
from symgrad.formula.precision import mp
from symgrad.formula.special import Phi, Routine, betainc, gammainc, gammaincc, routine
from symgrad.formula.switches import Less, Where, is_condition

_SHARE = routine("share_of_sum", precise=lambda term, total: mp.exp(term - total))
LOG_SUM = routine(
    "log_sum",
    precise=lambda a, b: mp.log(mp.exp(a) + mp.exp(b)),
    # The condition hides the derivative of a term that is absent.
    partial=lambda node, k: Less(0, _SHARE(node.args[k], node)) * _SHARE(node.args[k], node),
)
# Each as the integral of a kernel: the parameters, the support and the density.
_GAMMA = "x^(a - 1)*exp(-x)/gamma(a)"
_INTEGRALS: dict[type, tuple[object, object, str]] = {
    gammainc: ({"a": "positive", "z": "positive"}, (0, "z"), _GAMMA),
    gammaincc: ({"a": "positive", "z": "positive"}, ("z", "oo"), _GAMMA),
    betainc: (
        {"a": "positive", "b": "positive", "z": "unit"},
        (0, "z"),
        "x^(a - 1)*(1 - x)^(b - 1)/beta(a, b)",
    ),
}


def later(find: Callable[[], sp.Expr], symbols: Sequence[sp.Symbol]) -> sp.Expr:
    """A node that stands for `find()`, a formula in the `symbols`, until `log_shares` needs it."""
    formula = cache(find)

    def at(*args: sp.Expr) -> sp.Expr:
        return formula().xreplace(dict(zip(symbols, args, strict=True)))

    return routine("later", resolve=staticmethod(at))(*symbols)


def log_sum(logs: Sequence[sp.Expr]) -> sp.Expr:
    present = [log for log in logs if log != -sp.oo]
    return reduce(LOG_SUM, present) if present else -sp.oo


@lru_cache(maxsize=256)
def log_shares(declaration: Declaration) -> tuple[sp.Expr, ...]:
    if declaration.log_shares:
        return tuple(map(_resolved, declaration.log_shares))
    family = complete(declaration)
    domain, masses = family.shape.domain, [mass for _, mass in family.masses]
    weight = tidy(spread_weight(family.masses), domain) if family.spread else sp.S.Zero
    return tuple(log_probability(share, domain) for share in (*masses, weight))


def _resolved(expr: sp.Expr) -> sp.Expr:
    nodes = [node for node in expr.atoms(Routine) if hasattr(node, "resolve")]
    return expr.xreplace({node: _resolved(node.resolve(*node.args)) for node in nodes})


def log_probability(expr: sp.Expr, domain: Region) -> sp.Expr:
    """Like `log_of`, but the logarithms of tails and of their complements hold far out too."""
    if isinstance(expr, Where):
        return Where(expr.args[0], *(log_probability(arg, domain) for arg in expr.args[1:]))
    if expr.is_Mul and not any(map(is_condition, expr.args)):
        return sp.Add(*(log_probability(factor, domain) for factor in expr.args))
    if expr.is_Add and expr.has(Phi, gammainc, gammaincc, sp.exp):
        size, rest = sp.factor_terms(expr).as_coeff_Mul()
        if rest.is_Mul and size > 0:
            return sp.log(size) + log_probability(rest, domain)
        other = 1 - expr
        if isinstance(other, Phi):
            return sp.log(Phi(-other.args[0]))
        if isinstance(other, gammainc | gammaincc):
            opposite = gammaincc if isinstance(other, gammainc) else gammainc
            return log_probability(opposite(*other.args), domain)
        if isinstance(other, sp.exp) and other.args[0].is_Mul:
            leading = log_of(-other.args[0], domain)
            return Where(Less(leading, -100), leading, sp.log(expr))
    if expr.func in _INTEGRALS:
        integral = _log_integral(expr.func)
        return integral.func(*expr.args)
    return log_of(expr, domain)


@cache
def _log_integral(function: type) -> sp.Expr:
    parameters, support, pdf = _INTEGRALS[function]
    fields = {"parameters": parameters, "support": support, "pdf": pdf, "normalize": True}
    return borrowed_log_mass(read_declaration("tail", fields))


def has_plain_log(tail: sp.Expr) -> bool:
    """Whether a tail is a product of exponentials, powers and Phi, or one minus such a factor."""

    def is_plain(factor: sp.Expr) -> bool:
        base = factor.as_base_exp()[0]
        if isinstance(factor, sp.exp | Phi) or not factor.has(X):
            return True
        return bool(base.is_rational_function(X))

    single = isinstance(1 - tail, sp.exp | Phi)
    return is_closed(tail) and (single or all(map(is_plain, sp.Mul.make_args(tail))))
