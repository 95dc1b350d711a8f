"""Rewrites for Bessel functions of large arguments, whose leading parts cancel other terms."""

import sympy as sp

from symgrad.formula.algebra.calculus import subexpressions
from symgrad.formula.algebra.tidy import length, tidy
from symgrad.formula.switches import Less, Where
from symgrad.program.lowered import lowered
from symgrad.program.rewrites.dominant import Rewrite, Test


def join_exponent(total: sp.Expr, rewrite: Rewrite, positive: Test) -> sp.Expr | None:
    """log(besseli(n, z)) is about z, which may complete a square with the other terms."""
    for term in total.args:
        coefficient, log = term.as_coeff_Mul()
        if isinstance(log, sp.log) and isinstance(log.args[0], sp.besseli):
            order, z = log.args[0].args
            rational = sp.Add(*(t for t in total.args if t.is_rational_function()))
            joined = tidy(rational + coefficient * z)
            if (
                rational != 0
                and positive(z)
                and length(joined) < length(rational + coefficient * z)
            ):
                scaled = lowered("scaled_besseli")(rewrite(order), rewrite(z))
                return (
                    coefficient * sp.log(scaled)
                    + rewrite(joined)
                    + rewrite(total - term - rational)
                )
    return None


def ratios_near_one(expr: sp.Expr, rewrite: Rewrite) -> tuple[sp.Expr, sp.Expr] | None:
    """A test for a large z, and `expr` through 1 - besseli(m, z)/besseli(n, z)."""
    nodes = list(subexpressions(expr))
    bessels = [node for node in nodes if isinstance(node, sp.besseli)]
    divisors = [n.base for n in nodes if n.is_Pow and n.exp == -1 and n.base in bessels]
    if len(divisors) != 1 or len(bessels) < 2 or expr.has(Where):
        return None
    (order, z), others = divisors[0].args, [node for node in bessels if node != divisors[0]]
    if any(node.args[1] != z for node in others):
        return None
    gaps = [sp.Symbol(f"_deficit{k}", real=True) for k in range(len(others))]
    size = sp.Symbol("_size", positive=True)
    linear = expr.xreplace(
        {divisors[0]: size} | {n: size * (1 - g) for n, g in zip(others, gaps, strict=True)}
    )
    parts = [
        tidy(part)
        for part in (linear.xreplace(dict.fromkeys(gaps, sp.S.Zero)), *map(linear.diff, gaps))
    ]
    if sp.Tuple(*parts).has(size, *gaps):
        return None
    deficits = [lowered("besseli_deficit")(*map(rewrite, (n.args[0], order, z))) for n in others]
    far = sp.Add(*(rewrite(p) * d for p, d in zip(parts, [1, *deficits], strict=True)))
    return Less(50, rewrite(z)), far
