"""Work on formulas that share subexpressions. SymPy's own methods visit each use anew."""

from collections.abc import Callable, Iterable, Mapping
from functools import lru_cache

import sympy as sp

Rewrite = Callable[[sp.Expr], sp.Expr]


@lru_cache(maxsize=200_000)
def symbols_in(expr: sp.Expr) -> frozenset[sp.Symbol]:
    """The free symbols."""
    if expr.is_Symbol:
        return frozenset([expr])
    return frozenset().union(*map(symbols_in, expr.args)).difference(bound_by(expr))


def bound_by(node: sp.Expr) -> list[sp.Symbol]:
    """The symbols that a node binds. Its class gives their argument indices in `binds`."""
    return [node.args[place] for place in getattr(node, "binds", ())]


def symbols_of_all(exprs: Iterable[sp.Expr]) -> frozenset[sp.Symbol]:
    return frozenset().union(*map(symbols_in, exprs))


def nodes(
    exprs: Iterable[sp.Expr], enter: Callable[[sp.Expr], bool] = lambda _: True
) -> list[sp.Expr]:
    """Each distinct node once, inner ones first, without looking inside those not to `enter`."""
    seen: dict[sp.Expr, None] = {}

    def visit(node: sp.Expr) -> None:
        if node not in seen:
            for arg in node.args if enter(node) else ():
                visit(arg)
            seen[node] = None

    for expr in exprs:
        visit(expr)
    return list(seen)


def holds(expr: sp.Expr, *kinds: type) -> bool:
    """Whether some node of `expr` is of one of the `kinds`."""
    return any(isinstance(node, kinds) for node in nodes([expr]))


def outermost(expr: sp.Expr, wanted: Callable[[sp.Expr], bool]) -> list[sp.Expr]:
    """The `wanted` nodes that lie inside no other wanted node."""
    return [node for node in nodes([expr], lambda node: not wanted(node)) if wanted(node)]


class Substitution:
    """Replaces nodes all at once. More may be set later, if no formula seen so far holds them."""

    def __init__(self, replacements: Mapping[sp.Expr, sp.Expr]) -> None:
        self.given = {old: sp.S(new) for old, new in replacements.items()}
        self.done = dict(self.given)

    def __setitem__(self, old: sp.Expr, new: sp.Expr) -> None:
        self.done[old] = self.given[old] = new

    def __call__(self, expr: sp.Expr) -> sp.Expr:
        if expr not in self.done:
            hidden = self.given.keys() & bound_by(expr)
            inside = Substitution({**self.given, **{s: s for s in hidden}}) if hidden else self
            args = [inside(arg) for arg in expr.args]
            same = all(new is old for new, old in zip(args, expr.args, strict=True))
            self.done[expr] = expr if same else expr.func(*args)
        result = self.done[expr]
        return expr if result == expr else result

    def of_all(self, exprs: Iterable[sp.Expr]) -> tuple[sp.Expr, ...]:
        return tuple(map(self, exprs))


def substitute(expr: sp.Expr, replacements: Mapping[sp.Expr, sp.Expr]) -> sp.Expr:
    return Substitution(replacements)(expr)


@lru_cache(maxsize=200_000)
def written_size(expr: sp.Expr) -> int:
    """The number of nodes once every shared part is written out."""
    return 1 + sum(map(written_size, expr.args))
