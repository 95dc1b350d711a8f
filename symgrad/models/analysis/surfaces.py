"""The surface g = 0 as sheets, each with a formula for one unknown."""

from collections.abc import Iterator
from dataclasses import dataclass
from functools import lru_cache

import numpy as np
import sympy as sp

from symgrad.formula import higher
from symgrad.formula.algebra.budget import attempt
from symgrad.formula.algebra.dag import (
    Substitution,
    bound_by,
    nodes,
    outermost,
    substitute,
    symbols_in,
    written_size,
)
from symgrad.formula.algebra.isolate import all_solutions
from symgrad.formula.algebra.masks import Masks, is_small
from symgrad.formula.arrays.shapes import ArrayNode
from symgrad.formula.opaque import Opaque
from symgrad.formula.special import Phi
from symgrad.formula.switches import Absolute, Switch, jumps
from symgrad.models.analysis.facts import Facts
from symgrad.models.analysis.knowledge import ANY, SAME_SIDE_OF_ONE, SAME_SIGN
from symgrad.models.analysis.tangent import slope_in
from symgrad.models.draws import support

_MOST_UNKNOWNS = 12
_UNKNOWN = sp.Symbol("_unknown", real=True)
_ENTIRE = (sp.exp, sp.sin, sp.cos, sp.sinh, sp.cosh, sp.tanh, sp.atan, sp.asinh, sp.erf, sp.erfc)
_ALWAYS_REGULAR = (*_ENTIRE, Phi, higher.owens_t, Switch, ArrayNode)


@dataclass(frozen=True)
class SurfaceSheet:
    """Where `unknown` equals `root`. That is a zero of `factor`, unless the root is spurious."""

    factor: sp.Expr
    unknown: sp.Expr
    root: sp.Expr


def roots_in(g: sp.Expr, unknown: sp.Expr) -> list[sp.Expr] | None:
    """Formulas among which is every zero of g in `unknown`, a symbol or a node.

    Where g does not vary with the unknown, as X*Y does not with X at Y = 0, they say nothing.
    """
    inside: set[sp.Expr] = set()
    for node in nodes([g], lambda node: node != unknown):
        if node == unknown or inside.intersection(node.args):
            inside.add(node)
    hidden: dict[sp.Expr, sp.Symbol] = {}

    def hide(node: sp.Expr) -> sp.Expr:
        if node == unknown or node.is_Rational:
            return _UNKNOWN if node == unknown else node
        if node not in inside:
            return hidden.setdefault(node, sp.Symbol(f"_h{len(hidden)}", real=True))
        if node.is_Add or node.is_Mul:
            rest = node.func(*(arg for arg in node.args if arg not in inside))
            return node.func(hide(rest), *(hide(arg) for arg in node.args if arg in inside))
        return node.func(*map(hide, node.args))

    if len(inside) > 60 or any(isinstance(n, Switch | Opaque) for n in inside - {unknown}):
        return None
    found = _solved(hide(g))
    reveal = Substitution({symbol: node for node, symbol in hidden.items()})
    return None if found is None else [reveal(value) for value in found]


@lru_cache(maxsize=1024)
def _solved(equation: sp.Expr) -> list[sp.Expr] | None:
    return all_solutions(equation, _UNKNOWN, stable=True)


def has_exact_inverse(g: sp.Expr, symbol: sp.Symbol) -> bool:
    """Whether g is built up from the symbol by steps that each have one."""
    while g != symbol:
        inner = [arg for arg in g.args if symbol in symbols_in(arg)]
        if len(inner) != 1 or not (g.is_Add or g.is_Mul or isinstance(g, sp.exp | sp.log)):
            return False
        g = inner[0]
    return True


def singular_where(node: sp.Expr, facts: Facts) -> sp.Expr | None:
    """The formula at whose zeros the node is infinite, or jumps."""
    if node.is_Pow:
        return None if facts.nonnegative(node.exp) else node.base
    if isinstance(node, sp.log | sp.cot | sp.coth | sp.acot | sp.besselk):
        return sp.sin(node.args[0]) if isinstance(node, sp.cot) else node.args[-1]
    if isinstance(node, higher.expi | higher.expn):
        return node.args[-1]
    if isinstance(node, higher.zeta | higher.zeta_slope):
        return (node.args[0] - 1) * node.args[1]
    if isinstance(node, higher.besselj):
        return None if node.args[0].is_integer else node.args[1]
    if isinstance(node, higher.hyp1f1 | higher.hyp2f1):
        lower, z = node.args[-2:]
        poles = sp.S.One if facts.sign(lower) == 1 else sp.sin(sp.pi * lower)
        return poles * (1 - z) if isinstance(node, higher.hyp2f1) else poles
    if isinstance(node, sp.tan):
        inside = facts.proves(node.args[0], lambda r: -np.pi / 2 <= r.low and r.high <= np.pi / 2)
        return None if inside else sp.cos(node.args[0])
    if isinstance(node, sp.gamma | sp.loggamma | sp.polygamma | sp.factorial | sp.beta):
        shift = int(isinstance(node, sp.factorial))
        args = node.args[-2 if isinstance(node, sp.beta) else -1 :]
        return sp.Mul(*(sp.sin(sp.pi * a) for a in args if facts.sign(a + shift) != 1))
    return None


def poles_of(node: sp.Expr, facts: Facts) -> Iterator[sp.Expr]:
    """The factors of `singular_where` that pass through zero, for all that intervals can tell."""
    if not symbols_in(node) & facts.knowledge.continuous:
        return
    whole = singular_where(node, facts)
    for g in () if whole is None else sp.Mul.make_args(whole):
        while isinstance(g, Absolute) or (g.is_Pow and g.exp.is_positive):
            g = g.args[0]
        if not facts.is_stepwise(g) and not facts.sign(g):
            yield g


def is_regular(node: sp.Expr, facts: Facts) -> bool:
    """Whether the node is shown to be finite and continuous wherever its arguments may lie."""
    if not node.args or node.is_Add or node.is_Mul or isinstance(node, _ALWAYS_REGULAR):
        return True
    if any(poles_of(node, facts)):
        return False
    if node.is_Pow:
        return bool(node.exp.is_Integer) or facts.nonnegative(node.base)
    if isinstance(node, sp.log | sp.besselk):
        return facts.nonnegative(node.args[-1])
    return isinstance(node, sp.tan | sp.gamma | sp.loggamma | sp.polygamma)


@lru_cache(maxsize=4096)
def _factorised(g: sp.Expr) -> sp.Expr:
    if written_size(g) >= 200:
        return g
    masks = Masks(hide_sums=True)
    rational = masks.hide(g)
    if not any(n.is_Pow and n.exp.is_positive for n in nodes([rational])) or not is_small(rational):
        return sp.factor_terms(g)
    return attempt(lambda: masks.reveal(sp.factor(rational))) or g


def base_of(g: sp.Expr, facts: Facts) -> sp.Expr:
    """g with the powers taken off its factors, so that it changes sign at each of their zeros."""

    def plain(factor: sp.Expr) -> sp.Expr:
        while factor.is_Pow and factor.exp.is_Number and not facts.sign(factor.base, SAME_SIGN):
            factor = factor.base
        return factor

    return sp.Mul(*map(plain, sp.Mul.make_args(g)))


def hides_multiple_root(g: sp.Expr) -> bool:
    """Whether a sum in g has a repeated factor, as a cube that is multiplied out does.

    Beside that root, the sign of g is lost in rounding.
    """
    sums = (node for node in nodes([g]) if node.is_Add)
    factors = (f for total in sums for f in sp.Mul.make_args(_factorised(total)))
    return any(f.is_Pow and f.exp.is_Integer and f.exp > 1 and f.base.is_Add for f in factors)


def poles_in(g: sp.Expr, facts: Facts) -> list[sp.Expr]:
    """The formulas at whose zeros g has a pole, outside its comparisons, floors and equations."""
    smooth = nodes([g], lambda node: not jumps(node) and not bound_by(node))
    return list(dict.fromkeys(pole for node in smooth for pole in poles_of(node, facts)))


def _with_plain_logs(g: sp.Expr, facts: Facts) -> sp.Expr:
    """log(b^p) as p*log(b), which may show a common factor."""
    logs = outermost(g, lambda node: isinstance(node, sp.log | Switch))
    powers = (node.args[0] for node in logs if isinstance(node, sp.log) and node.args[0].is_Pow)
    plain = {sp.log(p): p.exp * sp.log(p.base) for p in powers if facts.sign(p.base) == 1}
    return substitute(g, plain)


def factors_of(g: sp.Expr, facts: Facts) -> list[sp.Expr]:
    """Formulas at whose zeros alone g can reach or change sign, its own jumps aside."""
    found: dict[sp.Expr, None] = {}
    for factor in sp.Mul.make_args(_factorised(_with_plain_logs(g, facts))):
        while isinstance(factor, Absolute) or (factor.is_Pow and factor.exp.is_Number):
            factor = factor.args[0]
        if not facts.is_stepwise(factor) and not facts.sign(factor):
            found[factor] = None
    return list(found | dict.fromkeys(poles_in(g, facts)))


def unknowns_of(g: sp.Expr, facts: Facts) -> list[sp.Expr]:
    """What g might be solved for. Those that vary smoothly by sample come first."""
    switches = outermost(g, lambda node: isinstance(node, Switch | Opaque))
    unknowns = [*sorted(symbols_in(g), key=str), *switches]
    varying = [unknown for unknown in unknowns if not facts.is_stepwise(unknown)]
    ordered = [*varying[:_MOST_UNKNOWNS], *(u for u in unknowns if u not in varying)]
    return ordered[: 2 * _MOST_UNKNOWNS]


def sheets_in(g: sp.Expr, unknown: sp.Expr, facts: Facts) -> list[SurfaceSheet] | None:
    """The zeros of g in one unknown, less those outside its support. None if it is unsolved."""
    roots = roots_in(g, unknown)
    if roots is None:
        return None
    return [SurfaceSheet(g, unknown, root) for root in roots if not _outside(unknown, root, facts)]


def all_sheets(g: sp.Expr, facts: Facts) -> list[SurfaceSheet] | None:
    """Sheets that are shown to cover the surface, or None."""
    for level in (ANY, SAME_SIGN):
        for unknown in unknowns_of(g, facts):
            sheets = sheets_in(g, unknown, facts)
            if sheets is not None and _always_varies(g, unknown, facts, level):
                return sheets
    return None


def _always_varies(g: sp.Expr, unknown: sp.Expr, facts: Facts, level: int) -> bool:
    """Whether no values of the rest make g flat in the unknown."""
    slope = slope_in(substitute(g, {unknown: _UNKNOWN}), _UNKNOWN)
    shared = (factor for factor in sp.Mul.make_args(slope) if symbols_in(factor) != {_UNKNOWN})
    return bool(facts.sign(substitute(sp.Mul(*shared), {_UNKNOWN: unknown}), level))


def _outside(unknown: sp.Expr, value: sp.Expr, facts: Facts) -> bool:
    if unknown not in facts.knowledge.variables:
        return False
    low, high = support(facts.knowledge.variables[unknown])
    gaps = [side * (value - end) for side, end in ((-1, low), (1, high)) if end != side * sp.oo]
    return any(facts.proves(gap, lambda r: r.sign == 1, SAME_SIDE_OF_ONE) for gap in gaps)
