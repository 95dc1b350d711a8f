"""Write a centred normal vector as a level that all components share, and an independent rest.

The level is a scalar input that raises every component, and so crosses the thresholds of a basket
or a worst-of. It and the rest's noise are standard normals.
"""

from collections.abc import Iterator
from dataclasses import dataclass

import sympy as sp

from symgrad.formula.algebra.dag import substitute
from symgrad.formula.arrays.leaves import identity
from symgrad.formula.arrays.linear import matrix_product, total, transposed
from symgrad.formula.arrays.nonlinear import Cholesky, Solved, along
from symgrad.formula.arrays.shapes import array_symbol, shape_of
from symgrad.formula.switches import Absolute, Less, is_nan

INDEFINITE = "cov is not positive definite. Correct it"


@dataclass(frozen=True)
class DenseFactor:
    """With L Cholesky's factor and v = inverse(L)*1, the level has the variance 1/|v|^2.

    Taking the noise's part along v out of L*noise leaves the rest independent of it.
    """

    cov: sp.Expr
    size: int

    @property
    def lower(self) -> sp.Expr:
        return along(Cholesky, (self.size, self.size))(self.cov)

    def conditions(self) -> Iterator[tuple[sp.Expr, str]]:
        mirrored = transposed(self.cov, (self.size, self.size))
        asymmetric = Less(Absolute(self.cov) / 10**9, Absolute(self.cov - mirrored))
        yield 1 - asymmetric, "cov is not a symmetric matrix. Correct it"
        yield 1 - is_nan(self.lower), INDEFINITE

    def deviation(self, level: sp.Expr, noise: sp.Expr) -> sp.Expr:
        vector = (self.size,)
        v = along(Solved, vector)(self.lower, sp.S.One)
        precision = total(v**2, vector)
        rest = matrix_product(self.lower - v / precision, vector * 2, noise, vector)
        return rest + level / sp.sqrt(precision)


@dataclass(frozen=True)
class ExchangeableFactor:
    """For cov = shared + own*eye(size), whose cost is that of the size and not of its square.

    The level is the components' mean, with the variance shared + own/size.
    """

    shared: sp.Expr
    own: sp.Expr
    size: int

    @property
    def level_variance(self) -> sp.Expr:
        return self.shared + self.own / self.size

    def conditions(self) -> Iterator[tuple[sp.Expr, str]]:
        yield Less(0, self.own) * Less(0, self.level_variance), INDEFINITE

    def deviation(self, level: sp.Expr, noise: sp.Expr) -> sp.Expr:
        rest = noise - total(noise, (self.size,)) / self.size
        # In this form the level's scale is known to be positive, whatever the parameters.
        precision = Absolute(1 / self.level_variance)
        return sp.sqrt(self.own) * rest + level / sp.sqrt(precision)


def factor_of(cov: sp.Expr, size: int) -> DenseFactor | ExchangeableFactor:
    on_diagonal = array_symbol("_on_diagonal", (size, size))
    marked = substitute(cov, {identity(size): on_diagonal})
    if size > 1 and marked.is_polynomial(on_diagonal):
        shared, variance = (substitute(marked, {on_diagonal: sp.S(k)}) for k in (0, 1))
        if not shape_of(shared) and not shape_of(variance):
            return ExchangeableFactor(shared, variance - shared, size)
    return DenseFactor(cov, size)
