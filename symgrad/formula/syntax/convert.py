"""Between users' SymPy expressions and the internal nodes. Symbols are matched by name."""

from collections.abc import Callable, Mapping, Sequence
from typing import Any, NoReturn

import sympy as sp
from sympy.codegen.cfunctions import expm1, log1p

from symgrad.errors import InputError
from symgrad.formula import higher, special
from symgrad.formula import switches as sw
from symgrad.formula.evaluate.precise import has_rule
from symgrad.formula.syntax.names import canonical_name
from symgrad.formula.syntax.vocabulary import FUNCTIONS


def _piecewise(*pairs: tuple[sp.Expr, sp.Expr]) -> sp.Expr:
    result = sp.S.Zero
    for value, condition in reversed(pairs):
        result = sw.Where(condition, value, result)
    return result


def _refuse_function(function: type) -> NoReturn:
    raise InputError(
        f"{function.__name__} is not in symgrad's vocabulary. "
        "Rewrite it with the functions listed in docs/formulas.md."
    )


def _hypergeometric(upper: Sequence[sp.Expr], lower: Sequence[sp.Expr], z: sp.Expr) -> sp.Expr:
    kinds = {(1, 1): higher.hyp1f1, (2, 1): higher.hyp2f1}
    return (kinds.get((len(upper), len(lower))) or _refuse_function(sp.hyper))(*upper, *lower, z)


_SPELLED_OUT = ("sec", "csc", "sech", "csch", "asec", "acsc", "asech", "acsch")
_FROM_SYMPY: dict[Any, Callable[..., Any]] = {
    **{getattr(sp, name): FUNCTIONS[name].make for name in _SPELLED_OUT},
    log1p: FUNCTIONS["log1p"].make,
    expm1: FUNCTIONS["expm1"].make,
    sp.ceiling: FUNCTIONS["ceil"].make,
    sp.Mul: sp.Mul,
    sp.Abs: sw.Absolute,
    sp.sign: sw.Sign,
    sp.floor: sw.Floor,
    sp.Max: sw.Maximum,
    sp.Min: sw.Minimum,
    sp.Lt: sw.Less,
    sp.Le: sw.LessEqual,
    sp.Gt: lambda a, b: sw.Less(b, a),
    sp.Ge: lambda a, b: sw.LessEqual(b, a),
    sp.Eq: sw.Equal,
    sp.Ne: lambda a, b: 1 - sw.Equal(a, b),
    sp.And: sp.Mul,
    sp.Or: sw.Maximum,
    sp.Not: lambda condition: 1 - condition,
    sp.Heaviside: lambda z, at_zero: sw.Less(0, z) + at_zero * sw.Equal(z, 0),
    sp.Piecewise: _piecewise,
    sp.functions.elementary.piecewise.ExprCondPair: lambda *pair: pair,
    sp.lowergamma: lambda a, z: sp.gamma(a) * special.gammainc(a, z),
    sp.uppergamma: lambda a, z: sp.gamma(a) * special.gammaincc(a, z),
    sp.betainc_regularized: lambda a, b, y, z: special.betainc(a, b, z) - special.betainc(a, b, y),
    sp.zeta: lambda s, q=sp.S.One: higher.zeta(s, q),
    sp.LambertW: lambda *args: (
        higher.lambertw(*args) if len(args) == 1 else _refuse_function(sp.LambertW)
    ),
    sp.Ei: higher.expi,
    sp.expint: FUNCTIONS["expn"].make,
    sp.besselj: higher.besselj,
    sp.hyper: _hypergeometric,
    sp.functions.special.hyper.TupleArg: lambda *items: items,
    sp.erfcinv: lambda z: -special.Phi_inv(z / 2) / sp.sqrt(2),
}


def from_sympy(expr: sp.Basic, lookup: Callable[[str], Any]) -> Any:
    if expr.is_Symbol:
        return lookup(canonical_name(expr.name))
    if expr is sp.true or expr is sp.false:
        return sp.Integer(bool(expr))
    if expr.is_Float:
        return sp.Rational(repr(float(expr)))
    if not expr.args and getattr(expr, "is_extended_real", False):
        return expr
    make = _FROM_SYMPY.get(expr.func, expr.func if has_rule(expr.func) else None)
    if make is None:
        _refuse_function(expr.func)
    return make(*(from_sympy(arg, lookup) for arg in expr.args))


def _boolean(condition: sp.Expr) -> sp.Basic:
    if isinstance(condition, sp.Piecewise) and [p.expr for p in condition.args] == [1, 0]:
        return condition.args[0].cond
    return sp.Ne(condition, 0)


_TO_SYMPY: dict[Any, Callable[..., sp.Expr]] = {
    sw.Absolute: lambda z: sp.Abs(z, evaluate=False),
    sw.Sign: sp.sign,
    sw.Floor: sp.floor,
    sw.Maximum: sp.Max,
    sw.Minimum: sp.Min,
    sw.Less: lambda a, b: sp.Piecewise((1, a < b), (0, True)),
    sw.LessEqual: lambda a, b: sp.Piecewise((1, a <= b), (0, True)),
    sw.Equal: lambda a, b: sp.Piecewise((1, sp.Eq(a, b)), (0, True)),
    sw.Where: lambda condition, a, b: sp.Piecewise((a, _boolean(condition)), (b, True)),
}


def to_sympy(
    expr: sp.Expr,
    symbols: Mapping[str, sp.Symbol],
    implement: Callable[[str], type] | None = None,
) -> sp.Expr:
    """Ordinary SymPy, in the user's own `symbols` where given and in plain ones elsewhere."""
    if expr.is_Symbol:
        return symbols.get(expr.name, sp.Symbol(expr.name))
    if not expr.args and not isinstance(expr, special.Routine):
        return expr
    make = _TO_SYMPY.get(expr.func, expr.func)
    if implement and isinstance(expr, special.Routine):
        make = implement(expr.func.__name__)
    return make(*(to_sympy(arg, symbols, implement) for arg in expr.args))


def own_symbols(*formulas: object) -> dict[str, sp.Symbol]:
    """The symbols that a user's SymPy expressions hold, by canonical name."""
    found = [s for f in formulas if isinstance(f, sp.Basic) for s in sp.ordered(f.free_symbols)]
    return {canonical_name(symbol.name): symbol for symbol in reversed(found)}
