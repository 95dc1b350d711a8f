"""Rewrites for terms that grow with x and all but cancel, which leaves a heavy tail to rounding."""

import sympy as sp

from symgrad.formula.algebra.dag import written_size
from symgrad.formula.algebra.tidy import length
from symgrad.formula.switches import Absolute, Less, Where, opposite_signs
from symgrad.program.lowered import lowered
from symgrad.program.rewrites.dominant import Rewrite, Test, variable_of

_LARGEST = 40  # Nodes in a sum whose terms are squared or divided.


def by_conjugate(total: sp.Expr, rewrite: Rewrite, _: Test) -> sp.Expr | None:
    """a + b as (a^2 - b^2)/(a - b), where the squares cancel, as in sqrt(1 + x^2) - x."""
    x = variable_of(total)
    if x is None or len(total.args) != 2 or written_size(total) > _LARGEST:
        return None
    if not any(p.exp in (sp.S.Half, -sp.S.Half) and p.base.is_Add for p in total.atoms(sp.Pow)):
        return None
    a, b = total.args
    if not all((part**2).is_rational_function(x) for part in (a, b)):
        return None
    if _degree(sp.cancel(a**2 / b**2 - 1), x) >= 0 or length(gap := sp.factor(a**2 - b**2)) > 20:
        return None
    first, second = rewrite(a), rewrite(b)
    return Where(opposite_signs(first, second), rewrite(gap) / (first - second), first + second)


def _degree(ratio: sp.Expr, x: sp.Symbol) -> int:
    top, bottom = sp.fraction(ratio)
    return int(sp.degree(top, x) - sp.degree(bottom, x)) if top != 0 else 0


def logs_of_neighbours(total: sp.Expr, rewrite: Rewrite, _: Test) -> sp.Expr | None:
    """c*log(p) - c*log(q), where p/q tends to 1."""
    x = variable_of(total)
    if x is None or len(total.args) != 2 or written_size(total) > _LARGEST:
        return None
    (c, first), (other, second) = (term.as_independent(x, as_Add=False) for term in total.args)
    if c + other != 0 or not (isinstance(first, sp.log) and isinstance(second, sp.log)):
        return None
    ratio = first.args[0] / second.args[0]
    if not ratio.is_rational_function(x) or _degree(excess := sp.factor(ratio - 1), x) >= 0:
        return None
    near = lowered("np.log1p")(excess)
    return rewrite(c) * Where(
        Less(Absolute(excess), sp.S.Half), near, rewrite(first) - rewrite(second)
    )


def by_stirling(total: sp.Expr, rewrite: Rewrite, positive: Test) -> sp.Expr | None:
    """Log-gammas of x, if their parts in x*log(x) and in x cancel against the other terms."""
    x = variable_of(total)
    if x is None or not any(node.has(x) for node in total.atoms(sp.loggamma)):
        return None
    steep, linear, rest = sp.S.Zero, sp.S.Zero, []  # The multiples of x*log|x| and of x.
    for term in total.args:
        logs = [
            f for f in sp.Mul.make_args(term) if isinstance(f, sp.log | sp.loggamma) and f.has(x)
        ]
        weight = _line(term / logs[0] if logs else term, x)
        inner = _line(logs[0].args[0], x) if len(logs) == 1 else None
        if weight is None or (logs and (inner is None or not positive(inner[0]))):
            return None
        if inner is None:
            linear += weight[0]
            rest.append(weight[1])
            continue
        (rise, level), (slope, shift) = weight, inner
        if isinstance(logs[0], sp.log):
            steep, linear = steep + rise, linear + rise * sp.log(slope)
            excess = lowered("log_excess")(slope * x, shift) if shift != 0 else 0
            rest += [level * logs[0], rise / slope * excess]
        elif rise == 0:
            steep, linear = steep + level * slope, linear + level * slope * (sp.log(slope) - 1)
            rest.append(level * lowered("reduced_loggamma")(slope * x, shift))
        else:
            return None
    cancels = sp.expand(steep) == 0 and sp.expand(sp.expand_log(linear, force=True)) == 0
    return rewrite(sp.Add(*rest)) if cancels else None


def _line(expr: sp.Expr, x: sp.Symbol) -> tuple[sp.Expr, sp.Expr] | None:
    """Its slope and its value at 0, if it is affine in x."""
    if not expr.is_polynomial(x) or (slope := expr.diff(x)).has(x):
        return None
    return slope, expr.xreplace({x: sp.S.Zero})
