"""Limits on numbers, checked before SymPy computes with them exactly."""

from collections.abc import Sequence

import sympy as sp

from symgrad.errors import InputError, shortened
from symgrad.formula.evaluate.precise import evaluate
from symgrad.formula.precision import mp

MAX_DIGITS = 1000
MAX_EXPONENT = 1000
MAX_SPECIAL_ARGUMENT = 400
_DIGITS_PER_BIT = 0.30103

# SymPy evaluates these exactly at integers and half-integers, at a cost that grows with them.
_EXACT_AT_INTEGERS = {"gamma", "loggamma", "factorial", "binomial", "beta", "digamma", "trigamma"}
_EXACT_AT_INTEGERS |= {"polygamma"}


def exact_number(text: str) -> sp.Rational:
    mantissa, _, exponent = text.lower().partition("e")
    if len(text) > MAX_DIGITS or len(mantissa) + abs(int(exponent or 0)) > MAX_DIGITS:
        raise _too_large(f"the number {shortened(text, 30)}")
    return sp.Rational(text)


def check_power(base: sp.Expr, exponent: sp.Expr) -> None:
    # SymPy and later rewrites split a^(x + n) into a^x * a^n, so a constant term counts too.
    constant = exponent.as_coeff_Add()[0] if exponent.free_symbols else exponent
    if not constant.is_finite:
        return
    size = abs(evaluate(constant, {}))
    if size > MAX_EXPONENT:
        raise InputError(
            f"an exponent of {mp.nstr(size, 4)} is beyond the limit of {MAX_EXPONENT}. "
            "Make it a parameter, or write the power with exp and log."
        )
    if any(size * _digits(number) > MAX_DIGITS for number in _multiplied_numbers(base)):
        raise _too_large("a power")


def check_call(name: str, args: Sequence[sp.Expr]) -> None:
    if name in _EXACT_AT_INTEGERS and any(
        arg.is_Rational and abs(arg) > MAX_SPECIAL_ARGUMENT for arg in args
    ):
        raise InputError(
            f"a constant argument of {name} is beyond the limit of {MAX_SPECIAL_ARGUMENT}. "
            "Make it a parameter."
        )
    if name in ("exp", "expm1"):  # SymPy turns exp(n*log(a)) into a^n.
        for term in sp.Add.make_args(args[0]):
            coefficient, rest = term.as_coeff_Mul()
            if isinstance(rest, sp.log):
                check_power(rest.args[0], coefficient)


def checked(expr: sp.Expr) -> sp.Expr:
    """Refuse a freshly built node that is undefined, complex or out of range."""
    for part in (expr, *expr.args):
        if part is sp.nan or part is sp.zoo or isinstance(part, sp.AccumBounds):
            raise InputError("part of the formula is undefined, like 1/0 or log(0). Correct it.")
        if part.is_Rational and _digits(part) > MAX_DIGITS:
            raise _too_large("a constant")
        if part.is_Pow and part.exp.is_Rational:
            check_power(part.base, part.exp)
        if part.is_number and not part.is_Number:
            _check_constant(part)
    return expr


def _check_constant(constant: sp.Expr) -> None:
    value = evaluate(constant, {})
    if mp.isnan(value):
        raise InputError(f"the constant {shortened(str(constant))} is not a real number. Fix it.")
    if abs(value) > mp.mpf(10) ** MAX_DIGITS:
        raise _too_large("a constant")


def _multiplied_numbers(expr: sp.Expr) -> list[sp.Rational]:
    bases = [factor.as_base_exp()[0] for factor in sp.Mul.make_args(expr)]
    return [base for base in bases if base.is_Rational]


def _digits(number: sp.Rational) -> float:
    return (max(abs(number.p), number.q).bit_length() - 1) * _DIGITS_PER_BIT


def _too_large(what: str) -> InputError:
    return InputError(f"{what} is beyond the limit of {MAX_DIGITS} digits. Rescale the formula.")
