"""Choose the input by which each piece of a threshold is crossed, and say how to find the place."""

from collections.abc import Iterator
from dataclasses import dataclass, field, replace

import numpy as np
import sympy as sp

from symgrad.formula.algebra.dag import (
    nodes,
    outermost,
    substitute,
    symbols_in,
    written_size,
)
from symgrad.formula.algebra.tidy import factored
from symgrad.formula.arrays.nonlinear import anywhere
from symgrad.formula.arrays.shapes import (
    in_one_component,
    is_array_node,
    is_elementwise_in,
    shape_of,
)
from symgrad.formula.switches import Equal, Extremum, is_condition, jumps
from symgrad.models.analysis.facts import Facts
from symgrad.models.analysis.findings import is_proved_zero
from symgrad.models.analysis.knowledge import CLOSEST, smooth_symbols
from symgrad.models.analysis.refutation import is_seen, points_on
from symgrad.models.analysis.surfaces import (
    all_sheets,
    base_of,
    has_exact_inverse,
    hides_multiple_root,
    is_regular,
    poles_in,
    roots_in,
)
from symgrad.models.analysis.tangent import Tangent, slope_in
from symgrad.models.analysis.thresholds import oriented
from symgrad.models.analysis.undefined import has_undefined
from symgrad.models.boundaries import collapsing_gaps, uncollapsed
from symgrad.models.conditions import any_of
from symgrad.models.draws import call
from symgrad.models.estimators import Stage, Threshold, UnreachedThreshold, Unsolved
from symgrad.models.methods.spa.pieces import WHOLE, Piece, piece_of, smooth_pieces, unwound
from symgrad.models.nodes import bound_symbol, root, root_if_any
from symgrad.models.records import Guard, Variable, descendants

FAR = sp.Rational(1, 2**50)  # A level that no draw comes nearer to an end than.
_MOST_PIECES = 256
_MOST_TRIES = 8
_WEAK_REACH = 10


@dataclass(frozen=True)
class Crossing:
    """`roots` are shown to hold every zero. If they are None, the run searches for sign changes.

    If it is `shared_by` some inputs, they cross it together: see `components.py`. With a
    `plateau`, g may stay at 0, or all but 0, on one side of the surface. The piece is part of its
    threshold only `when` that condition holds.
    """

    piece: Piece
    variable: Variable
    roots: tuple[sp.Expr, ...] | None = field(compare=False)
    slope: sp.Expr = field(compare=False)
    shared_by: tuple[Variable, ...] = ()
    plateau: bool = False
    when: sp.Expr = field(default=sp.S.One, compare=False)

    @property
    def has_plain_root(self) -> bool:
        """Whether it has a formula for the root that is exact, and never spurious."""
        symbol = self.variable.symbol
        linear = symbol not in symbols_in(self.slope)
        return self.roots is not None and (linear or has_exact_inverse(self.piece.g, symbol))


def collapse(variable: Variable, facts: Facts) -> sp.Expr:
    """The condition that the input's law is a point, with no density to use."""
    return any_of(Equal(gap, 0) for gap in collapsing_gaps(variable) if not facts.never_zero(gap))


def require_spread(variable: Variable, facts: Facts) -> None:
    message = f"{variable.place}: its law collapses to a point in some samples. Use score or mvd"
    facts.checks.append(Guard(collapse(variable, facts), message, "biased"))


class Solver:
    """Covers a threshold with crossings, each of one smooth piece by one input."""

    def __init__(self, stage: Stage, tangent: Tangent, facts: Facts) -> None:
        self.stage, self.tangent, self.facts = stage, tangent, facts
        self.work, self.text, self.may_search = 0, "", False
        self.flat_when = sp.S.One  # What is known of the state, on the part that is being solved.

    def crossings(self, threshold: Threshold) -> list[Crossing]:
        """The crossings of a threshold: by formulas if any input has them, and else by search."""
        piece, self.text = piece_of(threshold), threshold.text
        for may_search in (False, True):
            self.work, self.may_search = 0, may_search
            try:
                return self.solve(piece, frozenset())
            except Unsolved:
                continue
        raise Unsolved(f"{threshold.text} cannot be solved for any input")

    def is_idle(self, g: sp.Expr) -> bool:
        """Whether it is proved never to be met, or never to move."""
        speeds = map(self.tangent, (g, *poles_in(g, self.facts)))
        return bool(self.facts.sign(g)) or all(is_proved_zero(v, self.facts) for v in speeds)

    def solve(self, piece: Piece, flat: frozenset[sp.Symbol]) -> list[Crossing]:
        """Covers the part of the surface on which it does not depend on the inputs `flat`."""
        g = piece.g
        if self.facts.is_stepwise(g, flat) or self.is_idle(g):
            return []
        if self.stage.following is not None and piece.index is None:
            if {(oriented(g)[0], when) for when in (1, self.flat_when)} & self.stage.earlier:
                return []
            if not symbols_in(g) & self.stage.draws:
                raise UnreachedThreshold(oriented(g)[0], self.flat_when, self.text)
        for variable in self.candidates(g, flat):
            if piece.index is None and self.is_too_weak(g, variable):
                continue
            try:
                return list(self.solve_for(piece, variable, flat))
            except Unsolved:
                continue
        raise Unsolved(self.text)

    def candidates(self, g: sp.Expr, flat: frozenset[sp.Symbol]) -> list[Variable]:
        """The inputs that g might be solved for, the best first."""
        free, variables = smooth_symbols(g) - flat, self.stage.variables
        usable = [
            variable
            for variable in reversed(variables)
            if variable.continuous and variable.symbol in free
            if not descendants(variables, variable.symbol) & symbols_in(g)
            if self.fits(g, variable)
        ]
        return sorted(usable[:_MOST_TRIES], key=lambda variable: self.rank(g, variable))

    def fits(self, g: sp.Expr, variable: Variable) -> bool:
        """Whether g is, as far as this input goes, a scalar formula in each of its components."""
        symbol = variable.symbol
        if variable.shape or shape_of(g):
            return is_elementwise_in(g, symbol)
        inside = nodes(outermost(g, is_array_node))
        holding = (node for node in inside if symbol in symbols_in(node))
        return all(not jumps(node) and is_regular(node, self.facts) for node in holding)

    @np.errstate(all="ignore")
    def is_too_weak(self, g: sp.Expr, variable: Variable) -> bool:
        """Whether it moves g so little that hardly any sample would have a root within reach."""
        at = self.facts.probes.at_each
        density = at(call(uncollapsed(variable), "pdf", variable.symbol))
        reach, heights = np.abs(at(slope_in(g, variable.symbol)) / density), at(g)
        reach = reach[reach > 0]
        met = np.any(heights > 0) and np.any(heights < 0) and reach.size
        return bool(met and _WEAK_REACH * np.max(reach) < np.nanquantile(np.abs(heights), 0.1))

    def rank(self, g: sp.Expr, variable: Variable) -> tuple[object, ...]:
        """Best is an input that always matters, moves g one way, and spreads it most."""
        ranges, at = self.facts.knowledge.ranges(CLOSEST), self.facts.probes.at
        slope = slope_in(g, variable.symbol)
        size = np.abs(self.facts.probes.at_each(slope))
        spread = np.subtract(*np.quantile(at(variable.symbol), [0.75, 0.25]))
        return (
            not all(ranges(gap).sign for gap in collapsing_gaps(variable)) or variable.frailty,
            bool(np.any(size == 0)),
            ranges(slope).sign is None,
            -float(np.median(np.nan_to_num(size)) * spread),
        )

    def solve_for(
        self, whole: Piece, variable: Variable, flat: frozenset[sp.Symbol]
    ) -> Iterator[Crossing]:
        for piece, when in smooth_pieces(whole, variable.symbol):
            self.work += 1
            if self.work > _MOST_PIECES:
                raise Unsolved(self.text)
            for crossing in self.solve_piece(piece, variable, flat):
                # One scalar piece may stand for every component of an array.
                fits = shape_of(when) in ((), shape_of(crossing.piece.g))
                yield replace(crossing, when=crossing.when * (when if fits else anywhere(when)))

    def solve_piece(
        self, piece: Piece, variable: Variable, flat: frozenset[sp.Symbol]
    ) -> Iterator[Crossing]:
        symbol = variable.symbol
        if symbol not in symbols_in(piece.g):
            yield from self.solve(piece, flat)
            return
        if self.is_idle(piece.g):
            return
        piece = Piece(oriented(base_of(piece.g, self.facts))[0], piece.index)
        slope, spread = slope_in(piece.g, symbol), self.spread(variable)
        parts = unwound(piece, symbol) if self.is_algebraic(piece.g, symbol) else None
        for part in [piece] if parts is None else parts:
            own = slope_in(part.g, symbol)
            yield Crossing(part, variable, self.roots(part.g, variable, own), own * spread)
        for sheet in dict.fromkeys(
            [*self.sheets(piece, slope, variable), *self.edges(piece, symbol)]
        ):
            index = piece.index if WHOLE in symbols_in(sheet) else None
            yield from self.solve(Piece(sheet, index), flat)
        if spread != 1 or not self.facts.never_zero(slope):
            yield from self.where_flat(piece, slope * spread, symbol, flat)

    def sheets(self, piece: Piece, slope: sp.Expr, variable: Variable) -> Iterator[sp.Expr]:
        """Formulas whose zeros hold the parts of the surface that run along the variable, as X = 0
        does along Y in X*Y = 0 and in Y/X = 1."""
        g, facts, symbol = piece.g, self.facts, variable.symbol
        yield from (pole for pole in poles_in(g, facts) if symbol not in symbols_in(pole))
        if facts.is_stepwise(slope, [symbol]) or facts.sign(slope):
            return
        # On such a sheet both g and its slope vanish, at any value of the variable.
        product = factored(slope, facts.region) if written_size(slope) < 200 else slope
        for factor in sp.Mul.make_args(product):
            if factor.is_Pow and factor.exp.is_negative:
                continue
            base = factor.base if factor.is_Pow and factor.exp.is_positive else factor
            if facts.is_stepwise(base, [symbol]) or facts.sign(base):
                continue
            if symbol not in symbols_in(base):
                if self.may_vanish(piece, base):
                    yield base
            elif not self.has_sign_at_zero(base, symbol):
                if shape_of(symbol):  # No one value need lie in the support of every component.
                    raise Unsolved(self.text)
                typical = np.quantile(facts.probes.at(symbol), 0.6)
                yield substitute(g, {symbol: sp.Rational(f"{typical:.9g}")})

    def edges(self, piece: Piece, symbol: sp.Symbol) -> Iterator[sp.Expr]:
        """Where g may end on 0 and never change sign, as X + sqrt(X) does."""
        for node in nodes([piece.g], lambda node: not is_condition(node)):
            fractional = node.is_Pow and not node.exp.is_Integer and symbol in symbols_in(node.base)
            if (
                fractional
                and not self.facts.nonnegative(node.base)
                and self.may_vanish(piece, node.base)
            ):
                yield node.base

    def may_vanish(self, piece: Piece, on: sp.Expr) -> bool:
        """Unless it is seen not to, on each sheet of `on`. Of repeats, a probe sees only one."""
        g, sheets = piece.g, all_sheets(on, self.facts) if piece.index is None else None
        return sheets is None or not all(
            any(is_seen(g, self.facts, points) for points in points_on(sheet, self.facts))
            for sheet in sheets
        )

    def has_sign_at_zero(self, expr: sp.Expr, symbol: sp.Symbol) -> bool:
        regular = all(is_regular(n, self.facts) for n in nodes([expr]) if symbol in symbols_in(n))
        there = substitute(expr, {symbol: 0})
        return regular and not has_undefined(there) and bool(self.facts.sign(there))

    def where_flat(
        self, piece: Piece, slope: sp.Expr, symbol: sp.Symbol, flat: frozenset[sp.Symbol]
    ) -> list[Crossing]:
        """What is left of the surface where a factor of its slope in `symbol` is 0."""
        factors = (f for f in sp.Mul.make_args(slope) if not self.facts.never_zero(f))
        bases = [f.base if f.is_Pow and f.exp.is_positive else f for f in factors]
        zeros = ({1 - f: 1} if f.is_Add and is_condition(f) else {f: 0} for f in bases)
        rests = [in_one_component([piece.g], zero)(piece.g) for zero in zeros]
        # Setting a factor such as theta to 0 would lose the speed that it gives the surface.
        # One such as max(v, 0) stands still where it is 0, but for ties, which are watched.
        free = (base for base in bases if not (isinstance(base, Extremum) and 0 in base.args))
        moving = any(self.tangent(base) != 0 for base in free)
        if moving or any(symbol in symbols_in(rest) or has_undefined(rest) for rest in rests):
            return self.solve(piece, flat | {symbol})
        found, outer = [], self.flat_when
        try:
            for base, rest in zip(bases, rests, strict=True):
                of_state = outer == 1 and not (
                    symbols_in(base) & self.stage.draws or shape_of(base)
                )
                self.flat_when = Equal(base, 0) if of_state else outer
                found += self.solve(Piece(rest, piece.index), flat)
        finally:
            self.flat_when = outer
        return found

    def spread(self, variable: Variable) -> sp.Expr:
        """0 where its law is a point that only counts decide, so that g is flat in it there."""
        if not all(map(self.facts.is_stepwise, variable.args)):
            # As a point it follows the inputs in its law, through which only a replay can go.
            if np.any(self.facts.probes.at(collapse(variable, self.facts))):
                raise Unsolved(self.text)
            require_spread(variable, self.facts)
            return sp.S.One
        return 1 - collapse(variable, self.facts)

    def is_algebraic(self, g: sp.Expr, symbol: sp.Symbol) -> bool:
        """Whether a formula for its zeros would give every place where it switches."""
        # A negative base under an exponent that turns out whole has roots that algebra misses.
        bases = (node.base for node in nodes([g]) if node.is_Pow and not node.exp.is_Number)
        plain = all(self.facts.nonnegative(base) for base in bases if symbol in symbols_in(base))
        poles = any(symbol in symbols_in(pole) for pole in poles_in(g, self.facts))
        return plain and not poles and not hides_multiple_root(g)

    def roots(self, g: sp.Expr, variable: Variable, slope: sp.Expr) -> tuple[sp.Expr, ...] | None:
        """Formulas that hold every zero of g in the input, or None if the run is to search."""
        symbol, facts = variable.symbol, self.facts
        parts = [node for node in nodes([g]) if symbol in symbols_in(node)]
        found = roots_in(g, symbol) if self.is_algebraic(g, symbol) else None
        if found is not None:
            return tuple(found)
        if facts.sign(slope) and all(is_regular(node, facts) for node in parts):
            unknown = bound_symbol("_x")
            ends = (call(uncollapsed(variable), "quantile", level) for level in (FAR, 1 - FAR))
            return (root_if_any(substitute(g, {symbol: unknown}), unknown, *ends),)
        if not self.may_search:
            raise Unsolved(self.text)
        return None


def with_lenient_roots(g: sp.Expr) -> sp.Expr:
    """g with each `root` NaN outside its bracket, and no error, since a search goes far out."""
    for node in nodes([g]):
        if type(node) is root:
            return with_lenient_roots(substitute(g, {node: root_if_any(*node.args)}))
    return g
