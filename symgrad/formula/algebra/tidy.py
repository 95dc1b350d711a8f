"""Make a formula read as a person would write it, by a few targeted rewrites.

Each rewrite is an identity of rational functions or of powers of one base, so it keeps the value.
The shortest result wins.
"""

from collections import defaultdict
from collections.abc import Iterator
from functools import lru_cache

import sympy as sp

from symgrad.formula.algebra.budget import attempt
from symgrad.formula.algebra.calculus import denest, subexpressions
from symgrad.formula.algebra.dag import Substitution, nodes, outermost, substitute
from symgrad.formula.algebra.masks import Masks, is_small
from symgrad.formula.arrays.shapes import is_array_node
from symgrad.formula.evaluate.region import Region
from symgrad.formula.special import Routine
from symgrad.formula.switches import Where

MAX_NODES = 300
MAX_BRANCHES = 4
_NO_PROBES = Region(())


def tidy(expr: sp.Expr, region: Region = _NO_PROBES) -> sp.Expr:
    return min(_all_forms(expr, region), key=length)


def factored(expr: sp.Expr, region: Region) -> sp.Expr:
    """The tidiest form that is a product, where there is one: its logarithm is a sum."""
    return min(_all_forms(expr, region), key=lambda form: (form.is_Add, length(form)))


def _all_forms(expr: sp.Expr, region: Region) -> list[sp.Expr]:
    """Equal forms of `expr`. The rewrites are elementwise, so array nodes are hidden from them."""
    mixing = outermost(expr, is_array_node)
    if not mixing:
        return _forms(_prepared(expr, region), region)
    hidden = {node: sp.Symbol(f"_array{k:03}", real=True) for k, node in enumerate(mixing)}
    reveal = Substitution({symbol: node for node, symbol in hidden.items()})
    return list(map(reveal, _all_forms(substitute(expr, hidden), region)))


def _prepared(expr: sp.Expr, region: Region) -> sp.Expr:
    """Branch once on a condition that several parts share, and tidy from the inside."""
    tests = [node.args[0] for node in subexpressions(expr) if isinstance(node, Where)]
    if tests and len(set(tests)) <= MAX_BRANCHES and tests.count(test := tests[-1]) > 1:
        expr = Where(test, expr.xreplace({test: sp.S.One}), expr.xreplace({test: sp.S.Zero}))
    return _tidy_inside(denest(expr, region), region)


@lru_cache(maxsize=20_000)
def length(expr: sp.Expr) -> float:
    """About the number of things that a reader has to take in."""
    if expr.is_Rational:
        return 0.25 if expr == -1 else 1 + (expr.q != 1 and abs(expr.p) != 1)
    if expr.is_Pow and expr.exp == -1:
        return length(expr.base) + 0.125
    inner = sum(map(length, expr.args))
    return inner + (0 if expr.is_Mul else 0.5 if expr.is_Add or expr.is_Pow else 1)


def _tidy_inside(expr: sp.Expr, region: Region) -> sp.Expr:
    """Tidy the arguments of functions and powers. A sum that holds 1 stays fit for `log1p`."""
    if not expr.args or isinstance(expr, Routine):
        return expr
    if isinstance(expr, Where):
        test, then, otherwise = expr.args
        return Where(test, tidy(then, region.where(test)), tidy(otherwise, region.where(1 - test)))
    args = [_tidy_inside(arg, region) for arg in expr.args]
    if not (expr.is_Add or expr.is_Mul or (expr.is_Pow and expr.exp.is_Integer)):
        shortest = [min(_forms(arg, region), key=length) for arg in args]
        args = [b if length(b) < length(a) - 1 else a for a, b in zip(args, shortest, strict=True)]
    return expr.func(*args)


def _forms(expr: sp.Expr, region: Region) -> list[sp.Expr]:
    if length(expr) < 3 or len(nodes([expr])) > MAX_NODES:
        return [expr]
    return [_polish(form, region) for form in (expr, *_rational_forms(expr))]


@lru_cache(maxsize=4096)
def _rational_forms(expr: sp.Expr) -> tuple[sp.Expr, ...]:
    """The factored and collected forms of `expr`.

    Where `mu` occurs only in `x - mu`, that stays whole: multiplied out, it would cancel.
    """
    for total in (node for node in subexpressions(expr) if node.is_Add and len(node.args) == 2):
        (a, first), (b, second) = (term.as_coeff_Mul() for term in total.args)
        if a + b == 0 and first.is_Symbol and second.is_Symbol:
            pair = (second, first) if first.name == "x" else (first, second)
            for origin, point in (pair, pair[::-1]):
                offset = sp.Symbol(f"_from_{origin}", real=True)
                shifted = expr.xreplace({origin: point - offset})
                if shifted.count(point) == expr.count(point) - expr.count(origin):
                    back = {offset: point - origin}
                    return tuple(form.xreplace(back) for form in _rational_forms(shifted))

    def search() -> Iterator[sp.Expr]:
        tried = set()
        for masks in (Masks(hide_sums=True), Masks()):
            rational = masks.hide(expr)
            if rational in tried:
                continue
            tried.add(rational)
            yield masks.reveal(rational)
            if _has_no_factors(rational):
                continue
            yield masks.reveal(sp.factor_terms(rational))
            if is_small(rational) and rational.has(sp.Add):
                yield masks.reveal(sp.factor(rational))
                yield masks.reveal(_collected(rational, masks))
            if rational.is_Add and all(map(is_small, rational.args)):
                yield masks.reveal(sp.Add(*map(sp.factor, rational.args)))

    return attempt(lambda: tuple(search())) or ()


def _has_no_factors(rational: sp.Expr) -> bool:
    """A quick proof for sums like mu + sigma*z, which spares SymPy's search.

    The terms must be products of symbols, with no symbol twice.
    """
    factors = [f for term in sp.Add.make_args(rational) for f in sp.Mul.make_args(term)]
    symbols = [factor for factor in factors if factor not in (1, -1)]
    return all(factor.is_Symbol for factor in symbols) and len(set(symbols)) == len(symbols)


def _collected(rational: sp.Expr, masks: Masks) -> sp.Expr:
    """Gather the terms by the hidden functions that they hold, and factor each coefficient."""
    numerator, denominator = sp.fraction(sp.cancel(rational))
    groups: dict[sp.Expr, sp.Expr] = defaultdict(int)
    for term in sp.Add.make_args(numerator):
        coefficient, hidden = term.as_independent(*masks.hidden, as_Add=False)
        groups[hidden] += coefficient
    return sp.Add(*(sp.factor(c * hidden / denominator) for hidden, c in groups.items()))


def _polish(expr: sp.Expr, region: Region) -> sp.Expr:
    """Merge the powers of each base, turn sums to read forwards, and merge logarithms."""
    if expr.is_Add:
        return _merge_logs(sp.Add(*(_polish(term, region) for term in expr.args)), region)
    if not (expr.is_Mul or expr.is_Pow):
        return expr
    coefficient = sp.S.One
    powers: dict[sp.Expr, sp.Expr] = defaultdict(int)
    for factor in sp.Mul.make_args(expr):
        base, power = (factor, 1) if factor.is_number else factor.as_base_exp()
        if base.is_Add and sp.S(power).is_Integer:
            base = _polish(base, region)
            if _reads_backwards(base, region):
                base, coefficient = -base, coefficient * sp.S.NegativeOne**power
        powers[base] += power
    return coefficient * sp.Mul(*(base**power for base, power in powers.items()))


def _reads_backwards(total: sp.Expr, region: Region) -> bool:
    """Prefer `1 - p` to `p - 1` where it is positive, and `x - mu` to `mu - x`."""
    sign = region.sign(total)
    if sign:
        return sign < 0
    lead = [term for term in total.args if any(s.name == "x" for s in term.free_symbols)]
    return total.is_Add and all(term.could_extract_minus_sign() for term in lead or total.args)


def _merge_logs(total: sp.Expr, region: Region) -> sp.Expr:
    """`log(a) - log(b)` to `log(a/b)`, for single positive factors."""
    logs = [t for t in total.args if total.is_Add and isinstance(t.as_coeff_Mul()[1], sp.log)]
    pairs = [term.as_coeff_Mul() for term in logs]
    if len(pairs) != 2 or abs(pairs[0][0]) != abs(pairs[1][0]):
        return total
    (first, a), (second, b) = ((c, log.args[0]) for c, log in sorted(pairs, key=lambda p: -p[0]))
    if not (a.is_Symbol and b.is_Symbol and region.sign(a) == region.sign(b) == 1):
        return total
    return total - sp.Add(*logs) + first * sp.log(a * b ** (second / first))
