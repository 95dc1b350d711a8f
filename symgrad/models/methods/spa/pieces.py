"""Cut a threshold into pieces that are smooth in one input."""

from collections.abc import Iterator
from dataclasses import dataclass

import sympy as sp

from symgrad.formula.algebra.dag import nodes, outermost, substitute, symbols_in
from symgrad.formula.arrays.nonlinear import Extreme
from symgrad.formula.arrays.shapes import ArrayNode, shape_of
from symgrad.formula.switches import (
    Absolute,
    Comparison,
    Extremum,
    Floor,
    LessEqual,
    Maximum,
    Minimum,
    Sign,
    Switch,
    Where,
)
from symgrad.models.analysis.surfaces import roots_in
from symgrad.models.estimators import Threshold, Unsolved
from symgrad.models.nodes import root

WHOLE = sp.Symbol("_whole", real=True)  # Runs over the integers in a piece that repeats.


@dataclass(frozen=True)
class Piece:
    """The surface g = 0. If it repeats, WHOLE is floor(`index`) at the points that lie on it."""

    g: sp.Expr
    index: sp.Expr | None = None


def piece_of(threshold: Threshold) -> Piece:
    g = threshold.g
    return Piece(g - WHOLE, g + sp.S.Half) if threshold.kind == "lattice" else Piece(g)


def alternatives(node: sp.Expr, symbols: frozenset[sp.Symbol]) -> tuple[sp.Expr, ...]:
    """The smooth values that a switch takes, as far as `symbols` decide between them."""
    if isinstance(node, Extremum):
        others = [arg for arg in node.args if not symbols_in(arg) & symbols]
        return (
            *(a for a in node.args if a not in others),
            *([node.func(*others)] if others else []),
        )
    if isinstance(node, Absolute | Where):
        return node.args[1:] or (node.args[0], -node.args[0])
    return (sp.S.One, sp.S.NegativeOne if isinstance(node, Sign) else sp.S.Zero)


def _selected(node: sp.Expr, value: sp.Expr) -> sp.Expr:
    """A condition without which the switch does not take that alternative."""
    if isinstance(node, Where) and node.args[1] != node.args[2]:
        return node.args[0] if value == node.args[1] else 1 - node.args[0]
    if isinstance(node, Absolute):
        return LessEqual(0, value)
    if isinstance(node, Sign):
        return LessEqual(0, value * node.args[0])
    if isinstance(node, Extremum):
        return LessEqual(node, value) if isinstance(node, Maximum) else LessEqual(value, node)
    return (node if value == 1 else 1 - node) if isinstance(node, Comparison) else sp.S.One


def smooth_pieces(piece: Piece, symbol: sp.Symbol) -> Iterator[tuple[Piece, sp.Expr]]:
    """The parts that are smooth in `symbol`, each with the condition under which it applies."""

    def splits(node: sp.Expr) -> bool:
        return isinstance(node, Switch | root | ArrayNode) and symbol in symbols_in(node)

    # A root is continuous in all that it holds, and so is an array node that the solver admits.
    node = next((n for n in outermost(piece.g, splits) if isinstance(n, Switch)), None)
    if node is None:
        yield piece, sp.S.One
    elif isinstance(node, Floor):
        if piece.index is not None:
            raise Unsolved("it holds one floor too many")
        yield from smooth_pieces(Piece(substitute(piece.g, {node: WHOLE}), node.args[0]), symbol)
    else:
        for value in alternatives(node, frozenset([symbol])):
            selected = substitute(_selected(node, value), {WHOLE: Floor(piece.index or 0)})
            rest = Piece(substitute(piece.g, {node: value}), piece.index)
            yield from ((part, selected * when) for part, when in smooth_pieces(rest, symbol))


def past_and_present(g: sp.Expr, draws: frozenset[sp.Symbol]) -> Iterator[sp.Expr]:
    """g for each side of a switch such as min(L, min(S)), where one side holds no draw.

    An earlier step has to cross that one.
    """
    for node in outermost(g, lambda part: isinstance(part, Switch | root | ArrayNode)):
        switch = _extreme_of_extremes(node)
        if isinstance(switch, Extremum | Where) and not shape_of(switch):
            sides = alternatives(switch, draws)
            past = [side for side in sides if symbols_in(side) and not symbols_in(side) & draws]
            if past and symbols_in(switch) & draws:
                for side in sides:
                    yield from past_and_present(substitute(g, {node: side}), draws)
                return
    yield g


def _extreme_of_extremes(node: sp.Expr) -> sp.Expr:
    """The least component of min(L, S) is the lesser of their least components."""
    if isinstance(node, Extreme) and isinstance(node.args[0], Maximum if node.upper else Minimum):
        return node.args[0].func(*map(node.func, node.args[0].args))
    return node


def unwound(piece: Piece, symbol: sp.Symbol) -> list[Piece] | None:
    """The zeros of a formula in one sine, as conditions on its angle: one in each period."""
    waves = [
        n for n in nodes([piece.g]) if isinstance(n, sp.sin | sp.cos) and symbol in symbols_in(n)
    ]
    heights = roots_in(piece.g, waves[0]) if len(waves) == 1 and piece.index is None else None
    if heights is None or any(symbol in symbols_in(height) for height in heights):
        return None
    angle = waves[0].args[0] - (sp.pi / 2 if isinstance(waves[0], sp.sin) else 0)
    turns = ((angle + side * sp.acos(h)) / (2 * sp.pi) for h in heights for side in (1, -1))
    return [Piece(turn - WHOLE, turn + sp.S.Half) for turn in turns if not turn.has(sp.I)]
