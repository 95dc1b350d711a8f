"""Every function of the formula language, in NumPy and SciPy, with where it is defined."""

from typing import NamedTuple

import numpy as np
from scipy import special

INF = np.inf


class Function(NamedTuple):
    """`text` has a {} for each argument, which must lie from `low` to `high`.

    It grows no faster than its argument to the power `degree`.
    """

    text: str
    evaluate: object
    low: float = -INF
    high: float = INF
    degree: float = 0


def _named(functions, *domain, degree=0):
    return [Function(f"{name}({{}})", f, *domain, degree=degree) for name, f in functions.items()]


def _reciprocal(function):
    return lambda x: 1 / function(x)


def _of_reciprocal(function):
    return lambda x: function(1 / x)


_ON_THE_LINE = {
    "sin": np.sin,
    "cos": np.cos,
    "tanh": np.tanh,
    "atan": np.arctan,
    "asinh": np.arcsinh,
    "erf": special.erf,
    "erfc": special.erfc,
    "Phi": special.ndtr,
}
_GROWING_FAST = {
    "exp": np.exp,
    "expm1": np.expm1,
    "sinh": np.sinh,
    "cosh": np.cosh,
    "sech": _reciprocal(np.cosh),
}
_OF_POSITIVE = {
    "log": np.log,
    "ln": np.log,
    "digamma": special.digamma,
    "trigamma": lambda x: special.zeta(2, x),
    "coth": _reciprocal(np.tanh),
    "acot": _of_reciprocal(np.arctan),
    "acsch": _of_reciprocal(np.arcsinh),
}
_OF_SMALL_POSITIVE = {
    "gamma": special.gamma,
    "loggamma": special.gammaln,
    "factorial": lambda x: special.gamma(x + 1),
    "cot": _reciprocal(np.tan),
    "csc": _reciprocal(np.sin),
    "csch": _reciprocal(np.sinh),
}
_ABOVE_ONE = {
    "acosh": np.arccosh,
    "asec": _of_reciprocal(np.arccos),
    "acsc": _of_reciprocal(np.arcsin),
    "acoth": _of_reciprocal(np.arctanh),
}
_WITHIN_ONE = {"asin": np.arcsin, "acos": np.arccos, "atanh": np.arctanh, "erfinv": special.erfinv}

_SMOOTH = [
    *_named(_ON_THE_LINE),
    *_named(_GROWING_FAST, -1.93, 1.57),
    *_named(_OF_POSITIVE, 0.37),
    *_named(_OF_SMALL_POSITIVE, 0.37, 2.71),
    *_named(_ABOVE_ONE, 1.07),
    *_named(_WITHIN_ONE, -0.93, 0.97),
    *_named({"tan": np.tan, "sec": _reciprocal(np.cos)}, -1.13, 1.27),
    *_named({"Phi_inv": special.ndtri, "asech": _of_reciprocal(np.arccosh)}, 0.03, 0.93),
    *_named({"log1p": np.log1p}, -0.63),
    *_named({"sqrt": np.sqrt}, 0, degree=0.5),
    Function("beta({}, {})", special.beta, 0.57, 2.71),
    Function("binomial(3 + {}, {})", lambda n, k: special.binom(3 + n, k), 0.37, 2.71),
    # Orders and shapes are constants: these functions have no closed derivative in them.
    Function("besseli(1, {})", lambda x: special.iv(1, x), 0.13, 2.71),
    Function("besselk(0.5, {})", lambda x: special.kv(0.5, x), 0.37, 2.71),
    Function("besselk(0, {})", special.k0, 0.37, 2.71),
    Function("gammainc(1.7, {})", lambda x: special.gammainc(1.7, x), 0),
    Function("gammaincc(2, {})", lambda x: special.gammaincc(2, x), 0),
    Function("gammaincinv(1.7, {})", lambda u: special.gammaincinv(1.7, u), 0.03, 0.93),
    Function("betainc(2, 1.7, {})", lambda x: special.betainc(2, 1.7, x), 0, 1),
    Function("betaincinv(2, 1.7, {})", lambda u: special.betaincinv(2, 1.7, u), 0.03, 0.93),
]
SMOOTH = _SMOOTH + [f._replace(text="arc" + f.text[1:]) for f in _SMOOTH if f.text[0] == "a"]
SMOOTH += [
    Function("besselj(1, {})", special.j1, 0.13, 2.71),
    Function("polygamma(2, {})", lambda x: -2 * special.zeta(3, x), 0.57),
    Function("zeta(1 + {})", lambda x: special.zeta(1 + x), 0.37, 2.71),
    Function("lambertw({})", lambda x: special.wrightomega(np.log(x)), 0.13),
    Function("owens_t({}, 0.7)", lambda x: special.owens_t(x, 0.7)),
    Function("expi({})", special.expi, 0.37, 2.71),
    Function("expn(1, {})", special.exp1, 0.37, 2.71),
    Function("hyp1f1(1, 2, {})", special.exprel, -1.93, 1.57),
    Function("hyp2f1(1, 1, 2, -{})", lambda x: np.log1p(x) / x, 0.13, 2.71),
]

KINKS_AND_JUMPS = [
    *_named({"abs": np.abs, "floor": np.floor, "ceil": np.ceil}, degree=1),
    *_named({"sign": np.sign}),
    Function("exp(-abs({}))", lambda x: np.exp(-np.abs(x))),
    Function("(1/(1 + exp(-40*{})))", lambda x: special.expit(40 * x)),
    Function("(floor({}) != 1)", lambda x: np.floor(x) != 1),
]

POWERS = [
    *(Function(f"({{}}^{k})", lambda x, k=k: x**k, degree=k) for k in (2, 2, 3, 3, 4, 5)),
    *(Function(f"({{}}^{k})", lambda x, k=k: x**k, 0, degree=k) for k in (0.75, 1.5, 2.5)),
    *(Function(f"({{}}^({k}))", lambda x, k=k: x**k, 0.57) for k in (-1, -2, -0.5)),
    Function("({}^(1/3))", np.cbrt, 0.13, degree=1 / 3),
    Function("(2^{})", np.exp2, -1.93, 1.57),
    Function("({}^{})", np.power, 0.37, 1.93),
]

# Each equation has a closed solution, which the product is not told.
ROOTS = [
    Function(
        "root(s^3 + s - {}, s, -1000, 1000)",
        lambda a: np.sinh(np.arcsinh(a * 27**0.5 / 2) / 3) * 2 / 3**0.5,
        degree=1 / 3,
    ),
    Function(
        "root(s + abs(s)/2 - {}, s, -9, 9)", lambda a: np.where(a > 0, a / 1.5, 2 * a), -2.3, 2.9
    ),
    Function("root(s + exp(s) - {}, s, -9, 9)", lambda a: a - special.wrightomega(a), -2.3, 2.9),
]
