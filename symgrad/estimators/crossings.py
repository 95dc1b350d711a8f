"""Cut a threshold into smooth pieces, and solve each for one input."""

from collections.abc import Iterator
from dataclasses import dataclass, field
from itertools import pairwise

import numpy as np
import sympy as sp

from symgrad.estimators.facts import CLOSEST, Facts, smooth_symbols
from symgrad.estimators.records import Lingering, Refused, Stage, Threshold
from symgrad.estimators.surfaces import roots_in, vanishes
from symgrad.estimators.tangent import Tangent, slope_in
from symgrad.estimators.thresholds import oriented, singular_where
from symgrad.formula.dag import holds, nodes, outermost, substitute, symbols_in, written_size
from symgrad.formula.switches import (
    Absolute,
    Equal,
    Extremum,
    Floor,
    Less,
    Maximum,
    Minimum,
    Sign,
    Switch,
    Where,
    is_condition,
)
from symgrad.formula.tidy import factored
from symgrad.models.draws import any_of, call, domain
from symgrad.models.nodes import bound_symbol, root_if_any
from symgrad.models.records import Check, Variable, descendants

WHOLE = sp.Symbol("_whole", real=True)  # Runs over the integers in a piece that repeats.
FAR = sp.Rational(1, 2**50)  # A level that no draw comes nearer to an end than.
MOST_PIECES = 64
_MOST_TRIES = 8
_UNDEFINED = (type(sp.nan), type(sp.zoo))


@dataclass(frozen=True)
class Piece:
    """The surface g = 0. If it repeats, WHOLE is floor(`index`) at the points that lie on it."""

    g: sp.Expr
    index: sp.Expr | None = None


@dataclass(frozen=True)
class Crossing:
    piece: Piece
    variable: Variable
    roots: tuple[sp.Expr, ...] = field(compare=False)
    slope: sp.Expr = field(compare=False)


class _Unsolved(Exception):
    pass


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


def _smooth_pieces(piece: Piece, symbol: sp.Symbol) -> Iterator[Piece]:
    def splits(node: sp.Expr) -> bool:
        return isinstance(node, Switch) and symbol in symbols_in(node)

    node = next(iter(outermost(piece.g, splits)), None)
    if node is None:
        yield from _unwound(piece, symbol)
    elif isinstance(node, Floor):
        if piece.index is not None:
            raise _Unsolved
        yield from _smooth_pieces(Piece(substitute(piece.g, {node: WHOLE}), node.args[0]), symbol)
    else:
        for value in alternatives(node, frozenset([symbol])):
            yield from _smooth_pieces(
                Piece(substitute(piece.g, {node: value}), piece.index), symbol
            )


def _unwound(piece: Piece, symbol: sp.Symbol) -> Iterator[Piece]:
    """Turn a condition on a sine into conditions on its angle, one in each period."""
    waves = [
        n for n in nodes([piece.g]) if isinstance(n, sp.sin | sp.cos) and symbol in symbols_in(n)
    ]
    heights = roots_in(piece.g, waves[0]) if len(waves) == 1 and piece.index is None else None
    if heights is None or any(symbol in symbols_in(height) for height in heights):
        yield piece
        return
    angle = waves[0].args[0] - (sp.pi / 2 if isinstance(waves[0], sp.sin) else 0)
    for height in heights:
        for side in (1, -1):
            turns = (angle + side * sp.acos(height)) / (2 * sp.pi)
            yield from _smooth_pieces(Piece(turns - WHOLE, turns + sp.S.Half), symbol)


def collapse(variable: Variable, facts: Facts) -> sp.Expr:
    """A law on the boundary of its domain, like a gamma of shape 0, has no density to use."""
    return any_of(
        Equal(arg, end)
        for low, arg, high in domain(variable)
        for end in (low, high)
        if not end.is_infinite and symbols_in(arg - end) - facts.knowledge.ladders.keys()
        if not facts.never_zero(arg - end)
    )


def require_spread(variable: Variable, facts: Facts) -> None:
    message = f"{variable.place}: its law collapses to a point in some samples. Use score or mvd"
    facts.checks.append(Check(collapse(variable, facts), message, "biased"))


class Solver:
    def __init__(self, stage: Stage, tangent: Tangent, facts: Facts) -> None:
        self.stage, self.tangent, self.facts = stage, tangent, facts
        self.work, self.text = 0, ""

    def crossings(self, threshold: Threshold) -> list[Crossing]:
        g, self.work, self.text = threshold.g, 0, threshold.text
        piece = Piece(g - WHOLE, g + sp.S.Half) if threshold.kind == "lattice" else Piece(g)
        try:
            return self.solve(piece, frozenset())
        except _Unsolved:
            raise Refused(f"{threshold.text} cannot be solved for any input") from None

    def solve(self, piece: Piece, flat: frozenset[sp.Symbol]) -> list[Crossing]:
        """Covers the part of the surface on which it does not depend on the inputs `flat`."""
        facts, g = self.facts, piece.g
        if facts.is_stepwise(g, flat) or facts.sign(g) or vanishes(self.tangent(g), facts):
            return []
        if self.stage.following is not None and piece.index is None:
            if oriented(g)[0] in self.stage.earlier:
                return []
            if not symbols_in(g) & {variable.symbol for variable in self.stage.variables}:
                raise Lingering(oriented(g)[0], self.text)
        for variable in self.candidates(g, flat):
            try:
                return list(self.solve_for(piece, variable, flat))
            except _Unsolved:
                continue
        raise _Unsolved

    def candidates(self, g: sp.Expr, flat: frozenset[sp.Symbol]) -> list[Variable]:
        free, variables = smooth_symbols(g) - flat, self.stage.variables
        usable = [
            variable
            for variable in reversed(variables)
            if variable.continuous and variable.symbol in free
            if not descendants(variables, variable.symbol) & symbols_in(g)
        ]
        return sorted(usable[:_MOST_TRIES], key=lambda variable: self.rank(g, variable))

    def rank(self, g: sp.Expr, variable: Variable) -> tuple[object, ...]:
        """Best is an input that always matters, moves g one way, and spreads it most."""
        ranges, at = self.facts.knowledge.ranges(CLOSEST), self.facts.probes.at
        slope = slope_in(g, variable.symbol)
        size = np.abs(at(slope) + np.zeros(self.facts.probes.size))
        spread = np.subtract(*np.quantile(at(variable.symbol), [0.75, 0.25]))
        gaps = (gap for low, arg, high in domain(variable) for gap in (arg - low, high - arg))
        may_collapse = not all(gap.has(sp.oo) or ranges(gap).sign for gap in gaps)
        return (
            may_collapse or variable.frailty,
            bool(np.any(size == 0)),
            ranges(slope).sign is None,
            -float(np.median(np.nan_to_num(size)) * spread),
        )

    def solve_for(
        self, whole: Piece, variable: Variable, flat: frozenset[sp.Symbol]
    ) -> Iterator[Crossing]:
        symbol = variable.symbol
        for piece in _smooth_pieces(whole, symbol):
            self.work += 1
            if self.work > 4 * MOST_PIECES:
                raise _Unsolved
            if symbol not in symbols_in(piece.g):
                yield from self.solve(piece, flat)
            elif not self.facts.sign(piece.g) and not vanishes(self.tangent(piece.g), self.facts):
                piece = Piece(oriented(piece.g)[0], piece.index)
                slope = slope_in(piece.g, symbol)
                roots, spread = self.roots(piece.g, variable, slope), self.spread(variable)
                yield Crossing(piece, variable, roots, slope * spread)
                for sheet in self.sheets(piece.g, slope, symbol):
                    yield from self.solve(Piece(sheet, piece.index), flat)
                if spread != 1 or not self.facts.never_zero(slope):
                    yield from self.where_flat(piece, slope * spread, symbol, flat)

    def sheets(self, g: sp.Expr, slope: sp.Expr, symbol: sp.Symbol) -> Iterator[sp.Expr]:
        """Parts of the surface that run along `symbol`, as X = 0 does along Y in X*Y = 0."""
        facts = self.facts
        if facts.is_stepwise(slope, [symbol]) or facts.sign(slope):
            return
        product = factored(slope, facts.region) if written_size(slope) < 200 else slope
        for factor in sp.Mul.make_args(product):
            base = factor.base if factor.is_Pow and factor.exp.is_positive else factor
            free = symbol not in symbols_in(base) and not facts.is_stepwise(base)
            if free and not facts.sign(base) and vanishes(g, facts, base):
                yield base

    def where_flat(
        self, piece: Piece, slope: sp.Expr, symbol: sp.Symbol, flat: frozenset[sp.Symbol]
    ) -> list[Crossing]:
        """What is left of the surface where a factor of its slope in `symbol` is 0."""
        factors = (f for f in sp.Mul.make_args(slope) if not self.facts.never_zero(f))
        bases = (f.base if f.is_Pow and f.exp.is_positive else f for f in factors)
        zeros = ({1 - f: 1} if f.is_Add and is_condition(f) else {f: 0} for f in bases)
        rests = [substitute(piece.g, zero) for zero in zeros]
        if any(symbol in symbols_in(rest) or holds(rest, *_UNDEFINED) for rest in rests):
            return self.solve(piece, flat | {symbol})
        return [found for rest in rests for found in self.solve(Piece(rest, piece.index), flat)]

    def spread(self, variable: Variable) -> sp.Expr:
        """0 where its law is a point that only counts decide, so that g is flat in it there."""
        if not all(map(self.facts.is_stepwise, variable.args)):
            require_spread(variable, self.facts)
            return sp.S.One
        return 1 - collapse(variable, self.facts)

    def roots(self, g: sp.Expr, variable: Variable, slope: sp.Expr) -> tuple[sp.Expr, ...]:
        symbol, facts = variable.symbol, self.facts
        powers = [
            n
            for n in nodes([g])
            if n.is_Pow and not n.exp.is_Number and symbol in symbols_in(n.base)
        ]
        # A negative base under an exponent that turns out whole has roots that algebra misses.
        if not all(facts.nonnegative(power.base) for power in powers):
            raise _Unsolved
        found = roots_in(g, symbol)
        if found is not None:
            return tuple(found)
        unknown = bound_symbol("x")
        low, high = (call(variable, "quantile", level) for level in (FAR, 1 - FAR))
        cuts = [low, *self.turning_points(slope, symbol, low, high), high]
        equation = substitute(g, {symbol: unknown})
        return tuple(root_if_any(equation, unknown, *ends) for ends in pairwise(cuts))

    def turning_points(
        self, slope: sp.Expr, symbol: sp.Symbol, low: sp.Expr, high: sp.Expr
    ) -> list[sp.Expr]:
        """In order. Between them g is monotone, and a search finds its one root."""
        if self.facts.nonnegative(slope) or self.facts.nonnegative(-slope):
            return []
        simple = written_size(slope) < 200 and all(
            self.facts.sign(pole)
            for node in nodes([slope])
            if symbol in symbols_in(node) and (pole := singular_where(node, self.facts)) is not None
        )
        found = roots_in(factored(slope, self.facts.region), symbol) if simple else None
        if found is None or len(found) > 2:
            raise _Unsolved
        points = [Where(Less(low, point) * Less(point, high), point, low) for point in found]
        return [Minimum(*points), Maximum(*points)] if len(points) == 2 else points
