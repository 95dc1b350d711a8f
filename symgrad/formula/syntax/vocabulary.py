"""The functions and constants that a formula may name."""

from collections.abc import Callable
from typing import NamedTuple

import sympy as sp

from symgrad.errors import InputError
from symgrad.formula import higher, special, switches

CONSTANTS = {"pi": sp.pi, "oo": sp.oo, "inf": sp.oo}
MAX_ORDER = 50


class Word(NamedTuple):
    """A function of the language: what builds it from its arguments, and their number."""

    make: Callable[..., sp.Expr]
    arity: int | None = 1  # None: two or more.


def _order(name: str, order: sp.Expr) -> sp.Expr:
    if not (order.is_Integer and 0 <= order <= MAX_ORDER):
        raise InputError(f"{name}'s first argument must be a whole number from 0 to {MAX_ORDER}.")
    return order


def _words() -> dict[str, Word]:
    same = "exp log sqrt gamma loggamma factorial erf erfc erfinv"
    words = {name: Word(getattr(sp, name)) for name in same.split()}
    for h in ("", "h"):
        for name in ("sin", "cos", "tan", "cot"):
            words[name + h] = Word(getattr(sp, name + h))
            words[f"a{name}{h}"] = Word(getattr(sp, f"a{name}{h}"))
        for name, reciprocal in (("sec", "cos"), ("csc", "sin")):
            direct, inverse = words[reciprocal + h].make, words[f"a{reciprocal}{h}"].make
            words[name + h] = Word(lambda z, f=direct: 1 / f(z))
            words[f"a{name}{h}"] = Word(lambda z, f=inverse: f(1 / z))
    words |= {"arc" + name[1:]: word for name, word in words.items() if name[0] == "a"}
    return words | {
        "ln": Word(sp.log),
        # Code generation puts log1p and expm1 back, wherever the formula allows them.
        "log1p": Word(lambda z: sp.log(1 + z)),
        "expm1": Word(lambda z: sp.exp(z) - 1),
        "sigmoid": Word(lambda z: 1 / (1 + sp.exp(-z))),
        "softplus": Word(lambda z: sp.log(1 + sp.exp(z))),
        "abs": Word(switches.Absolute),
        "sign": Word(switches.Sign),
        "min": Word(switches.Minimum, None),
        "max": Word(switches.Maximum, None),
        "floor": Word(switches.Floor),
        "ceil": Word(lambda z: -switches.Floor(-z)),
        "digamma": Word(lambda z: sp.polygamma(0, z)),
        "trigamma": Word(lambda z: sp.polygamma(1, z)),
        "beta": Word(sp.beta, 2),
        "binomial": Word(sp.binomial, 2),
        "besseli": Word(sp.besseli, 2),
        "besselk": Word(sp.besselk, 2),
        "besselj": Word(higher.besselj, 2),
        "polygamma": Word(lambda n, z: sp.polygamma(_order("polygamma", n), z), 2),
        "zeta": Word(higher.zeta, 2),
        "lambertw": Word(higher.lambertw),
        "owens_t": Word(higher.owens_t, 2),
        "expi": Word(higher.expi),
        "expn": Word(lambda n, z: higher.expn(_order("expn", n), z), 2),
        "hyp1f1": Word(higher.hyp1f1, 3),
        "hyp2f1": Word(higher.hyp2f1, 4),
        "Phi": Word(special.Phi),
        "Phi_inv": Word(special.Phi_inv),
        "gammainc": Word(special.gammainc, 2),
        "gammaincc": Word(special.gammaincc, 2),
        "gammaincinv": Word(special.gammaincinv, 2),
        "betainc": Word(special.betainc, 3),
        "betaincinv": Word(special.betaincinv, 3),
    }


FUNCTIONS = _words()
