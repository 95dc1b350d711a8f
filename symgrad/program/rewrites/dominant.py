"""Rewrites that take the dominant part out of a sum, and cancel it by algebra."""

from collections import defaultdict
from collections.abc import Callable
from functools import reduce
from itertools import combinations

import sympy as sp

from symgrad.formula.algebra.tidy import length
from symgrad.formula.switches import Less, Switch, Where, is_condition
from symgrad.program.lowered import lowered, lowered_exp

Rewrite = Callable[[sp.Expr], sp.Expr]
Test = Callable[[sp.Expr], bool]
MAX_SCALED_TERMS = 8


def cancel_large_logs(total: sp.Expr, rewrite: Rewrite, positive: Test) -> sp.Expr | None:
    """In a*log(z) - (a + b)*log(1 + z), the parts in a cancel once z is large."""
    logs: dict[sp.Expr, sp.Expr] = defaultdict(int)
    for term in total.args:
        found = [factor for factor in sp.Mul.make_args(term) if isinstance(factor, sp.log)]
        if len(found) == 1:
            logs[found[0]] += term / found[0]
    for log, weight in logs.items():
        z = log.args[0] - 1
        powers = _monomial(z, positive) if log.args[0].is_Add else None
        if powers is None:
            continue
        plain = {other: _monomial(other.args[0], positive) for other in logs}
        shared = {o: p for o, p in plain.items() if p is not None and p.keys() <= powers.keys()}
        before: dict[sp.Expr, sp.Expr] = defaultdict(int)
        for other, factors in shared.items():
            for base, power in factors.items():
                before[base] += power * logs[other]
        after = {base: sp.expand(before[base] + power * weight) for base, power in powers.items()}
        if not any(_cancels(before[base], power * weight) for base, power in powers.items()):
            continue
        taken = [t for t in total.args if {log, *shared} & set(sp.Mul.make_args(t))]
        if any(sum(isinstance(f, sp.log) for f in sp.Mul.make_args(t)) > 1 for t in taken):
            continue
        far = sp.Add(*(rewrite(c * sp.log(base)) for base, c in after.items()))
        far += rewrite(weight) * lowered("np.log1p")(rewrite(1 / z))
        near = sp.Add(*map(rewrite, taken))
        large = Less(4, rewrite(z))
        return Where(large, far, near) + rewrite(total - sp.Add(*taken))
    return None


def complete_square(total: sp.Expr, rewrite: Rewrite, _: Test) -> sp.Expr | None:
    """c*a^2 - 2*c*a*b + c*b^2 as c*(a - b)^2."""
    for cross in total.args if len(total.args) > 2 else ():
        for a, b in combinations([f for f in sp.Mul.make_args(cross) if f.is_Symbol], 2):
            c = -cross / (2 * a * b)
            if c * a**2 in total.args and c * b**2 in total.args:
                rest = total - cross - c * a**2 - c * b**2
                return rewrite(c) * (a - b) ** 2 + rewrite(rest)
    return None


def _monomial(z: sp.Expr, positive: Test) -> dict[sp.Expr, sp.Expr] | None:
    powers = dict(factor.as_base_exp() for factor in sp.Mul.make_args(z))
    plain = all(b.is_Atom and power.is_Number and positive(b) for b, power in powers.items())
    return powers if plain else None


def _cancels(first: sp.Expr, second: sp.Expr) -> bool:
    terms = [set(sp.Add.make_args(sp.expand(side))) for side in (first, -second)]
    total = sp.expand(first + second)
    return first != 0 and (total == 0 or any(t.free_symbols for t in terms[0] & terms[1]))


def scale_exponentials(product: sp.Expr, rewrite: Rewrite, positive: Test) -> sp.Expr | None:
    """Where exponentials and sums of them meet, one may overflow while the product does not."""
    exponent, rest, sums, growing = sp.S.Zero, [], [], []
    for factor in product.args:
        base, power = factor.as_base_exp()
        if base.is_Add and power.is_Integer and len(base.args) <= MAX_SCALED_TERMS:
            terms = [_split(term, positive) for term in base.args]
            if any(z.replace(Where, lambda _, held, __: held) != 0 for _, z in terms):
                sums.append((terms, power))
                continue
        coefficient, z = (
            (factor, 0)
            if factor.has(Switch) and not isinstance(factor, sp.exp)
            else _split(factor, positive)
        )
        exponent += z
        rest.append(coefficient)
        if z != 0:
            growing.append(z)
    if not sums or len(sums) + len(growing) < 2:
        return None
    scaled = [rewrite(factor) for factor in rest]
    total = rewrite(exponent)
    for terms, power in sums:
        inner, largest = _scaled_sum(terms, rewrite)
        scaled.append(inner**power)
        total += power * largest
    return sp.Mul(*scaled) * lowered_exp(total)


def _split(term: sp.Expr, positive: Test) -> tuple[sp.Expr, sp.Expr]:
    """(c, z) such that the term is c*exp(z)."""
    coefficient, z = sp.S.One, sp.S.Zero
    for factor in sorted(
        sp.Mul.make_args(term), key=lambda f: isinstance(f, Where) or is_condition(f)
    ):
        base, power = factor.as_base_exp()
        if factor.free_symbols and (
            is_condition(factor) or (isinstance(factor, Where) and factor.args[2] == 0)
        ):
            test, held = factor.args[:2] if isinstance(factor, Where) else (factor, sp.S.One)
            inner, exponent = _split(held, positive)
            coefficient *= Where(test, inner, 0)
            z = Where(test, z + exponent, -sp.oo)
        elif isinstance(base, sp.factorial | sp.gamma) and base.free_symbols and positive(base):
            z += power * sp.loggamma(base.args[0] + int(isinstance(base, sp.factorial)))
        elif base.is_Symbol and sp.log(base) in sp.Mul.make_args(term):
            coefficient *= factor  # Together they have a limit where the base is 0.
        elif not power.is_number and (base is sp.E or positive(base)):
            z += power * sp.log(base)
        else:
            coefficient *= factor
    return coefficient, z


def _scaled_sum(terms: list[tuple[sp.Expr, sp.Expr]], rewrite: Rewrite) -> tuple[sp.Expr, sp.Expr]:
    """The sum over its largest exponential, and the exponent of that."""
    exponents = list(dict.fromkeys(rewrite(z) for _, z in terms))
    if all(z.has(Where) for z in exponents):  # Every term may be switched off at once.
        exponents.append(-(sp.Integer(10) ** 300))
    largest = reduce(lowered("np.maximum"), sorted(exponents, key=length))
    if len(terms) == 2 and terms[0][0] + terms[1][0] == 0:
        (c, first), (_, second) = terms
        return rewrite(c) * lowered("scaled_difference")(rewrite(first - second)), largest
    return sp.Add(*(rewrite(c) * lowered_exp(rewrite(z) - largest) for c, z in terms)), largest


def roots_of_squares(total: sp.Expr, positive: Test) -> list[sp.Expr] | None:
    """(a, b) such that `total` is a^2 + b^2, if it squares the variable, which may overflow."""
    if not (total.is_Add and _squares_variable(total)):
        return None
    varying, fixed = sp.sift(total.args, _varies, binary=True)
    roots, terms = [], total.args
    if len(varying) == 1 and len(fixed) > 1 and all(term.is_positive for term in fixed):
        roots, terms = [sp.sqrt(sp.Add(*fixed))], varying
    elif len(terms) != 2:
        return None
    for term in terms:
        powers = [factor.as_base_exp() for factor in sp.Mul.make_args(term)]
        if not all(
            p.is_Integer and (p.is_even or (positive(b) and not _varies(b))) for b, p in powers
        ):
            return None
        roots.append(sp.Mul(*(base ** (power / 2) for base, power in powers)))
    return roots


def divide_by_hypot(product: sp.Expr, rewrite: Rewrite, positive: Test) -> sp.Expr | None:
    """x^2/(1 + x^2) as (x/hypot(1, x))^2."""
    for divisor in (f for f in product.args if f.is_Pow and f.exp.is_Integer and f.exp < 0):
        if roots := roots_of_squares(divisor.base, positive):
            size, left, result = lowered("np.hypot")(*map(rewrite, roots)), -2 * divisor.exp, 1
            for factor in sp.Mul.make_args(product / divisor):
                base, power = factor.as_base_exp()
                shared = min(power, left) if power.is_Integer and power > 0 and _varies(base) else 0
                result *= lowered("np.divide")(rewrite(base), size) ** shared
                result, left = result * rewrite(factor / base**shared), left - shared
            return result / size**left
    return None


def variable_of(expr: sp.Expr) -> sp.Symbol | None:
    return next((symbol for symbol in expr.free_symbols if symbol.name in ("x", "_gap")), None)


def _varies(expr: sp.Expr) -> bool:
    return variable_of(expr) is not None


def _squares_variable(expr: sp.Expr) -> bool:
    return any(power.exp == 2 and _varies(power.base) for power in expr.atoms(sp.Pow))


def with_leading_term(
    value: sp.Expr, z: sp.Expr, leading: Callable[[], sp.Expr], rewrite: Rewrite
) -> sp.Expr:
    """An incomplete gamma or beta function of a square `z`, which underflows before it does."""
    return (
        Where(Less(rewrite(z), sp.Rational(1, 10**290)), leading(), value)
        if _squares_variable(z)
        else value
    )
