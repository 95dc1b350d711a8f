"""The standard laws that a density may turn into under a change of variable."""

from dataclasses import dataclass

import sympy as sp

from symgrad.families.complete.inversion import by_inversion
from symgrad.families.declare.declaration import U
from symgrad.families.family import Draw, Noises, merged_noises
from symgrad.formula import special

T = sp.Symbol("_t", positive=True)


@dataclass(frozen=True)
class Standard:
    """Formulas in `T`, or in `U` for the quantile."""

    density: sp.Expr
    cdf: sp.Expr
    sf: sp.Expr
    quantile: sp.Expr
    draw: Draw
    typical: sp.Expr = sp.S.One
    gamma_shape: sp.Expr | None = None


def normal(noises: Noises) -> Standard:
    laws = (special.normal_density(T), special.Phi(T), special.Phi(-T), special.Phi_inv(U))
    return Standard(*laws, noises("Z", "standard_normal"), sp.S.Zero)


def gamma(shape: sp.Expr, noises: Noises) -> Standard:
    cdf, sf = special.gammainc(shape, T), special.gammaincc(shape, T)
    if shape == sp.S.Half:
        cdf, sf = sp.erf(sp.sqrt(T)), sp.erfc(sp.sqrt(T))
    density, quantile = special.gamma_density(shape, T), special.gammaincinv(shape, U)
    return Standard(density, cdf, sf, quantile, gamma_draw(shape, noises), gamma_shape=shape)


def gamma_draw(shape: sp.Expr, noises: Noises, letter: str = "G") -> Draw:
    if shape == 1:
        return noises("E" if letter == "G" else letter, "standard_exponential")
    if shape == sp.S.Half:
        z = noises("Z" if letter == "G" else letter, "standard_normal")
        return Draw(z.expr**2 / 2, z.noises)
    return noises(letter, "standard_gamma", shape)


def beta(a: sp.Expr, b: sp.Expr, noises: Noises) -> Standard:
    cdf, quantile = special.betainc(a, b, T), special.betaincinv(a, b, U)
    draw = by_inversion(quantile, noises) if 1 in (a, b) else noises("B", "beta", a, b)
    return Standard(special.beta_density(a, b, T), cdf, 1 - cdf, quantile, draw, sp.S.Half)


def beta_prime(a: sp.Expr, b: sp.Expr, noises: Noises) -> Standard:
    density = T ** (a - 1) * (1 + T) ** (-a - b) / sp.beta(a, b)
    if a == 1:
        sf, quantile = (1 + T) ** -b, (1 - U) ** (-1 / b) - 1
        return Standard(density, 1 - sf, sf, quantile, by_inversion(quantile, noises))
    if b == 1:
        cdf, quantile = (1 + 1 / T) ** -a, 1 / (U ** (-1 / a) - 1)
        return Standard(density, cdf, 1 - cdf, quantile, by_inversion(quantile, noises))
    top, bottom = gamma_draw(a, noises), gamma_draw(b, noises, "H")
    return Standard(
        density,
        special.betainc(a, b, T / (1 + T)),
        special.betainc(b, a, 1 / (1 + T)),
        special.betaincinv(a, b, U) / special.betaincinv(b, a, 1 - U),
        Draw(top.expr / bottom.expr, merged_noises([top, bottom])),
    )
