"""Special functions that SymPy lacks, or has only in forms that overflow.

`_imp_` lets users pass formulas with these nodes to `sympy.lambdify`.
"""

from collections.abc import Callable
from typing import Any, ClassVar

import mpmath
import sympy as sp
from scipy import special

from symgrad.formula.algebra.exclusive import exclusive
from symgrad.formula.evaluate import mp_special
from symgrad.formula.precision import mp


class NoClosedForm(sp.Function):
    """Stands for a derivative that has no formula, such as `gammainc`'s in its shape."""


class Special(sp.Function):
    """A function with its value in mpmath, `precise`, and a derivative in its last argument."""

    is_real = True
    precise: ClassVar[Callable[..., Any]]
    at_ends: ClassVar[dict[sp.Expr, sp.Expr | int]] = {}  # Values by last argument.

    @classmethod
    def eval(cls, *args: sp.Expr) -> sp.Expr | None:
        value = cls.at_ends.get(args[-1])
        return cls.elementary(*args) if value is None else sp.S(value)

    @classmethod
    def elementary(cls, *args: sp.Expr) -> sp.Expr | None:
        """A simpler formula for these arguments, if there is one."""
        return None

    def slope(self) -> sp.Expr:
        """The derivative in the last argument."""
        raise NotImplementedError

    def fdiff(self, argindex: int = 1) -> sp.Expr:
        return self.slope() if argindex == len(self.args) else NoClosedForm(self, argindex)

    def _eval_evalf(self, prec: int) -> sp.Expr | None:
        # SymPy asks for two bits to learn a sign, and a root search at two bits finds nonsense.
        return super()._eval_evalf(max(prec, 64))

    def _eval_mpmath(self) -> tuple[Callable[..., Any], tuple[sp.Expr, ...]]:
        def at_sympys_precision(*args: Any) -> Any:
            bits = mpmath.mp.prec
            with exclusive(), mp.workprec(bits):
                value = type(self).precise(*map(mp.convert, args))
            return mpmath.mp.convert(value)

        return at_sympys_precision, self.args


def normal_density(z: sp.Expr) -> sp.Expr:
    return sp.exp(-(z**2) / 2) / sp.sqrt(2 * sp.pi)


def gamma_density(shape: sp.Expr, z: sp.Expr) -> sp.Expr:
    return z ** (shape - 1) * sp.exp(-z) / sp.gamma(shape)


def beta_density(a: sp.Expr, b: sp.Expr, z: sp.Expr) -> sp.Expr:
    return z ** (a - 1) * (1 - z) ** (b - 1) / sp.beta(a, b)


class Phi(Special):
    precise, _imp_ = mp_special.normal_cdf, special.ndtr
    at_ends: ClassVar = {-sp.oo: 0, sp.S.Zero: sp.S.Half, sp.oo: 1}

    @classmethod
    def elementary(cls, *args: sp.Expr) -> sp.Expr | None:
        return args[0].args[0] if isinstance(args[0], Phi_inv) else None

    def slope(self) -> sp.Expr:
        return normal_density(self.args[0])


class Phi_inv(Special):
    precise, _imp_ = mp_special.normal_quantile, special.ndtri
    at_ends: ClassVar = {sp.S.Zero: -sp.oo, sp.S.Half: 0, sp.S.One: sp.oo}

    @classmethod
    def elementary(cls, *args: sp.Expr) -> sp.Expr | None:
        return args[0].args[0] if isinstance(args[0], Phi) else None

    def slope(self) -> sp.Expr:
        return 1 / normal_density(self)


class gammainc(Special):
    precise, _imp_ = mp_special.gamma_cdf, special.gammainc
    at_ends: ClassVar = {sp.S.Zero: 0, sp.oo: 1}

    @classmethod
    def elementary(cls, *args: sp.Expr) -> sp.Expr | None:
        return 1 - sp.exp(-args[1]) if args[0] == 1 else None

    def slope(self) -> sp.Expr:
        return gamma_density(*self.args)


class gammaincc(Special):
    precise, _imp_ = mp_special.gamma_sf, special.gammaincc
    at_ends: ClassVar = {sp.S.Zero: 1, sp.oo: 0}

    @classmethod
    def elementary(cls, *args: sp.Expr) -> sp.Expr | None:
        return sp.exp(-args[1]) if args[0] == 1 else None

    def slope(self) -> sp.Expr:
        return -gamma_density(*self.args)


class betainc(Special):
    precise, _imp_ = mp_special.beta_cdf, special.betainc
    at_ends: ClassVar = {sp.S.Zero: 0, sp.S.One: 1}

    @classmethod
    def elementary(cls, *args: sp.Expr) -> sp.Expr | None:
        a, b, z = args
        return z**a if b == 1 else 1 - (1 - z) ** b if a == 1 else None

    def slope(self) -> sp.Expr:
        return beta_density(*self.args)


class gammaincinv(Special):
    precise, _imp_ = mp_special.gamma_quantile, special.gammaincinv
    at_ends: ClassVar = {sp.S.Zero: 0, sp.S.One: sp.oo}

    @classmethod
    def elementary(cls, *args: sp.Expr) -> sp.Expr | None:
        shape, level = args
        if isinstance(level, gammainc) and level.args[0] == shape:
            return level.args[1]
        return -sp.log(1 - level) if shape == 1 else None

    def slope(self) -> sp.Expr:
        return 1 / gamma_density(self.args[0], self)


class betaincinv(Special):
    precise, _imp_ = mp_special.beta_quantile, special.betaincinv
    at_ends: ClassVar = {sp.S.Zero: 0, sp.S.One: 1}

    @classmethod
    def elementary(cls, *args: sp.Expr) -> sp.Expr | None:
        a, b, u = args
        if isinstance(u, betainc) and u.args[:2] == (a, b):
            return u.args[2]
        return u ** (1 / a) if b == 1 else 1 - (1 - u) ** (1 / b) if a == 1 else None

    def slope(self) -> sp.Expr:
        return 1 / beta_density(self.args[0], self.args[1], self)


class Routine(sp.Function):
    """A quantity on the numerical route: a call of the generated function named like the class."""

    is_real = True
    is_number = False
    partial: ClassVar[Callable[..., sp.Expr] | None] = None  # (node, argument's index)
    # For a quantity of another family: who computes it, and its value in mpmath.
    lender: ClassVar[Any] = None
    precise: ClassVar[Callable[..., Any] | None] = None
    complement: ClassVar[type["Routine"] | None] = None  # One minus this, without cancellation.

    def fdiff(self, argindex: int = 1) -> sp.Expr:
        partial = type(self).partial
        return partial(self, argindex - 1) if partial else NoClosedForm(self, argindex)

    def _eval_evalf(self, prec: int) -> None:
        return None


def routine(name: str, **attributes: object) -> type[Routine]:
    """A new `Routine` of that name, with these class attributes."""
    return type(name, (Routine,), attributes)
