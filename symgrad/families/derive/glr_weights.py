"""The weights of the generalized likelihood ratio method: r = inverse(J) dg/dtheta, d = -div r.

Peng, Fu, Hu, L'Ecuyer and Tuffin, "Generalized Likelihood Ratio Method for Stochastic Models with
Uniform Random Numbers As Inputs", 2020, equations (3) and (4).
"""

from collections.abc import Sequence
from dataclasses import dataclass

import sympy as sp
from sympy.polys.matrices import DomainMatrix

from symgrad.errors import NotApplicableError
from symgrad.formula.algebra.calculus import derivative, is_closed
from symgrad.formula.algebra.limits import limit
from symgrad.formula.algebra.masks import Masks
from symgrad.formula.algebra.tidy import length, tidy
from symgrad.formula.evaluate.precise import evaluate
from symgrad.formula.evaluate.region import DIGITS, Region
from symgrad.formula.precision import mp


@dataclass(frozen=True)
class Weights:
    jacobian: tuple[tuple[sp.Expr, ...], ...]
    r: tuple[sp.Expr, ...]
    d: sp.Expr


def derive_weights(
    g: Sequence[sp.Expr], over: Sequence[sp.Symbol], wrt: sp.Symbol, region: Region
) -> Weights:
    jacobian = tuple(tuple(tidy(derivative(row, u), region) for u in over) for row in g)
    speeds = [derivative(row, wrt) for row in g]
    if not all(map(is_closed, [*speeds, *sum(jacobian, ())])):
        raise NotApplicableError("g has a derivative with no closed form. Choose another map.")
    if is_singular(jacobian, region):
        raise NotApplicableError(
            f"the Jacobian of g in {', '.join(map(str, over))} is singular. "
            "Invert over other inputs, or drop a component of g that the others determine."
        )
    r = tuple(tidy(entry, region) for entry in solve_linear(jacobian, speeds))
    terms = [-derivative(weight, u) for weight, u in zip(r, over, strict=True)]
    forms = (sp.Add(*(tidy(term, region) for term in terms)), sp.Add(*terms))
    return Weights(jacobian, r, min((tidy(form, region) for form in forms), key=length))


def end_limits(
    weight: sp.Expr, u: sp.Symbol, region: Region
) -> tuple[sp.Expr | None, sp.Expr | None]:
    """The limits at u = 0 and u = 1. None stands for one that was not found."""
    return limit(weight, u, sp.S.Zero, 1, region), limit(weight, u, sp.S.One, -1, region)


def is_singular(matrix: Sequence[Sequence[sp.Expr]], region: Region) -> bool:
    """Whether the determinant vanishes at every probe, beside the size of its terms."""
    with mp.workdps(DIGITS):
        for point in region.points:
            values = mp.matrix([[evaluate(entry, point) for entry in row] for row in matrix])
            if all(map(mp.isfinite, values)):
                size = mp.fprod(mp.norm(values[k, :]) for k in range(values.rows))
                if size and abs(mp.det(values)) > 1e-40 * size:
                    return False
    return True


def solve_linear(matrix: Sequence[Sequence[sp.Expr]], right: Sequence[sp.Expr]) -> list[sp.Expr]:
    """Solve with each entry's functions and sums hidden, so that the algebra stays small."""
    masks = Masks(hide_sums=True)
    rows = [
        [masks.hide(entry) for entry in (*row, b)] for row, b in zip(matrix, right, strict=True)
    ]
    if len(rows) == 1:
        return [right[0] / matrix[0][0]]
    reduced, _ = DomainMatrix.from_Matrix(sp.Matrix(rows)).to_field().rref()
    return [masks.reveal(entry) for entry in reduced.to_Matrix()[:, -1]]
