"""What each function of the language computes."""

from collections.abc import Callable

import numpy as np
from scipy import special

from symgrad.checking.as_written import arithmetic as ar
from symgrad.checking.as_written.arithmetic import Number

Function = Callable[..., Number]
_ONE, _HALF = np.float64(1), np.float64(0.5)


def _trigamma(z: Number) -> Number:
    """SciPy's takes time in proportion to a negative z."""
    positive = special.polygamma(1, np.where(z < 0, 1 - z, z))
    return np.where(z < 0, (np.pi / np.sin(np.pi * z)) ** 2 - positive, positive)


def _on_floats(function: Function) -> Function:
    return lambda *args: function(*map(ar.plain, args))


def _of_any_size(function: Function, log_size: Function) -> Function:
    """`log_size` is the logarithm of its absolute value, for where that leaves the floats."""

    def compute(*args: Number) -> Number:
        floats = [ar.plain(arg) for arg in args]
        value = function(*floats)
        if not np.any((np.abs(value) > 1e80) | (np.abs(value) < 1e-80)):
            return value
        return ar.from_log(log_size(*floats), np.where(value < 0, -1.0, 1.0), value)

    return compute


def _log1p(z: Number) -> Number:
    value = np.log1p(ar.plain(z))
    return np.where(value == np.inf, ar.log(z), value) if ar.is_wide(z) else value


def _log_binomial(n: Number, k: Number) -> Number:
    return special.gammaln(n + 1) - special.gammaln(k + 1) - special.gammaln(n - k + 1)


def _log_kummer(a: Number, b: Number, z: Number) -> Number:
    """SciPy's takes time in proportion to a large z, where the leading term serves."""
    a, near = np.where(z > 0, b - a, a), np.minimum(np.abs(z), 1e9)
    beyond = a * np.log(np.maximum(np.abs(z) / 1e9, 1))
    return np.log(np.abs(special.hyp1f1(a, b, -near))) - beyond + np.maximum(z, 0)


def _kummer(a: Number, b: Number, z: Number) -> Number:
    near = special.hyp1f1(a, b, np.clip(z, -1e9, 1e4))
    return np.where(z < -1e9, np.sign(near) * np.exp(_log_kummer(a, b, z)), near)


_TRIGONOMETRIC: dict[str, Function] = {
    "sin": np.sin,
    "cos": np.cos,
    "tan": np.tan,
    "cot": lambda z: 1 / np.tan(z),
    "sec": lambda z: 1 / np.cos(z),
    "csc": lambda z: 1 / np.sin(z),
    "tanh": np.tanh,
    "coth": lambda z: 1 / np.tanh(z),
    "sech": lambda z: 1 / np.cosh(z),
    "csch": lambda z: 1 / np.sinh(z),
}
_INVERSES: dict[str, Function] = {
    "sin": np.arcsin,
    "cos": np.arccos,
    "tan": np.arctan,
    "cot": lambda z: np.arctan(1 / z),
    "sec": lambda z: np.arccos(1 / z),
    "csc": lambda z: np.arcsin(1 / z),
    "sinh": np.arcsinh,
    "cosh": np.arccosh,
    "tanh": np.arctanh,
    "coth": lambda z: np.arctanh(1 / z),
    "sech": lambda z: np.arccosh(1 / z),
    "csch": lambda z: np.arcsinh(1 / z),
}
_OTHERS: dict[str, Function] = {
    "floor": lambda x: np.floor(ar.tied(x, np.round(x))),
    "ceil": lambda x: np.ceil(ar.tied(x, np.round(x))),
    "loggamma": special.gammaln,
    "digamma": special.digamma,
    "trigamma": _trigamma,
    "erf": special.erf,
    "erfinv": special.erfinv,
    "Phi_inv": special.ndtri,
    "gammainc": special.gammainc,
    "gammaincc": special.gammaincc,
    "gammaincinv": special.gammaincinv,
    "betainc": special.betainc,
    "betaincinv": special.betaincinv,
    "zeta": lambda s, q=1.0: special.zeta(s, q),
    "lambertw": lambda z: np.where(np.e * z < -1, np.nan, np.real(special.lambertw(z))),
    "besselj": special.jv,
    **{name: getattr(special, name) for name in ("owens_t", "expi", "hyp2f1")},
    "expn": lambda order, z: special.expn(int(order), z),
    "polygamma": lambda order, z: special.polygamma(int(order), z),
    "erfcinv": special.erfcinv,  # Only SymPy expressions hold it.
}

FUNCTIONS: dict[str, Function] = {
    **{name: _on_floats(f) for name, f in (_TRIGONOMETRIC | _OTHERS).items()},
    **{prefix + name: _on_floats(f) for name, f in _INVERSES.items() for prefix in ("a", "arc")},
    "exp": ar.exp,
    "log": ar.log,
    "ln": ar.log,
    "log1p": _log1p,
    "sqrt": lambda z: ar.power(z, _HALF),
    "sigmoid": lambda z: ar.product([_ONE], [ar.add(_ONE, ar.exp(ar.negate(z)))]),
    "softplus": _on_floats(lambda z: np.logaddexp(0, z)),
    "abs": ar.absolute,
    "sign": ar.sign,
    "min": lambda *args: ar.extremum(args, greatest=False),
    "max": lambda *args: ar.extremum(args, greatest=True),
    "expm1": _of_any_size(np.expm1, lambda z: np.where(z > 50, z, 0.0)),
    "sinh": _of_any_size(np.sinh, lambda z: np.abs(z) - np.log(2)),
    "cosh": _of_any_size(np.cosh, lambda z: np.abs(z) - np.log(2)),
    "gamma": _of_any_size(special.gamma, special.gammaln),
    "factorial": _of_any_size(lambda n: special.gamma(n + _ONE), lambda n: special.gammaln(n + 1)),
    "beta": _of_any_size(special.beta, special.betaln),
    "binomial": _of_any_size(special.binom, _log_binomial),
    "Phi": _of_any_size(special.ndtr, special.log_ndtr),
    "erfc": _of_any_size(special.erfc, lambda z: np.log(2) + special.log_ndtr(-np.sqrt(2) * z)),
    "besseli": _of_any_size(special.iv, lambda n, z: np.log(np.abs(special.ive(n, z))) + np.abs(z)),
    "hyp1f1": _of_any_size(_kummer, _log_kummer),
    "besselk": _of_any_size(special.kv, lambda n, z: np.log(special.kve(n, z)) - z),
}
