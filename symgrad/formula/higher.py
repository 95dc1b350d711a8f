"""Higher transcendental functions, on the real line and in SciPy's order of arguments."""

from typing import ClassVar

import sympy as sp
from scipy import special

from symgrad.formula.evaluate import mp_special
from symgrad.formula.special import Phi, Special, normal_density


class zeta_slope(Special):
    """The derivative of `zeta` in s."""

    precise = mp_special.zeta_slope

    def slope(self) -> sp.Expr:
        s, q = self.args
        return -zeta(s + 1, q) - s * zeta_slope(s + 1, q)


class zeta(Special):
    """Hurwitz's, for s > 1."""

    precise, _imp_ = mp_special.zeta, special.zeta
    at_ends: ClassVar = {sp.oo: 0}

    def slope(self) -> sp.Expr:
        s, q = self.args
        return -s * zeta(s + 1, q)

    def fdiff(self, argindex: int = 1) -> sp.Expr:
        return zeta_slope(*self.args) if argindex == 1 else self.slope()


class lambertw(Special):
    """The principal branch."""

    precise, _imp_ = mp_special.lambertw, staticmethod(lambda z: special.lambertw(z).real)
    at_ends: ClassVar = {sp.S.Zero: 0, sp.oo: sp.oo}

    def slope(self) -> sp.Expr:
        return sp.exp(-self) / (1 + self)


class owens_t(Special):
    precise, _imp_ = mp_special.owens_t, special.owens_t
    at_ends: ClassVar = {sp.S.Zero: 0}

    @classmethod
    def elementary(cls, *args: sp.Expr) -> sp.Expr | None:
        return sp.S.Zero if args[0].is_infinite else None

    def slope(self) -> sp.Expr:
        h, a = self.args
        return sp.exp(-(h**2) * (1 + a**2) / 2) / (2 * sp.pi * (1 + a**2))

    def fdiff(self, argindex: int = 1) -> sp.Expr:
        h, a = self.args
        return normal_density(h) * (sp.S.Half - Phi(a * h)) if argindex == 1 else self.slope()


class expi(Special):
    precise, _imp_ = mp_special.expi, special.expi
    at_ends: ClassVar = {-sp.oo: 0, sp.S.Zero: -sp.oo, sp.oo: sp.oo}

    def slope(self) -> sp.Expr:
        return sp.exp(self.args[0]) / self.args[0]


class expn(Special):
    """Its order is a whole number."""

    precise, _imp_ = mp_special.expn, special.expn
    at_ends: ClassVar = {sp.oo: 0}

    @classmethod
    def elementary(cls, *args: sp.Expr) -> sp.Expr | None:
        return sp.exp(-args[1]) / args[1] if args[0] == 0 else None

    def slope(self) -> sp.Expr:
        return -expn(self.args[0] - 1, self.args[1])


class besselj(Special):
    precise, _imp_ = mp_special.besselj, special.jv

    def slope(self) -> sp.Expr:
        order, z = self.args
        return (besselj(order - 1, z) - besselj(order + 1, z)) / 2


class hyp1f1(Special):
    precise, _imp_ = mp_special.hyp1f1, special.hyp1f1
    at_ends: ClassVar = {sp.S.Zero: 1}

    def slope(self) -> sp.Expr:
        a, b, z = self.args
        return a / b * hyp1f1(a + 1, b + 1, z)


class hyp2f1(Special):
    precise, _imp_ = mp_special.hyp2f1, special.hyp2f1
    at_ends: ClassVar = {sp.S.Zero: 1}

    def slope(self) -> sp.Expr:
        a, b, c, z = self.args
        return a * b / c * hyp2f1(a + 1, b + 1, c + 1, z)
