"""SPA's terms where a threshold or its input is an array.

If each component of g has a component of one input to itself, all are crossed at once. Otherwise a
sample takes one component of g and one of each input at random, which leaves a scalar problem.
An input then takes the share (its slope)^2 / (the sum of all slopes^2) of the term, so that the
shares sum to 1 wherever anything moves g.
"""

from collections.abc import Iterator, Mapping, Sequence
from contextlib import suppress
from dataclasses import replace

import sympy as sp

from symgrad.formula.algebra.dag import (
    Rewrite,
    Substitution,
    nodes,
    outermost,
    substitute,
    symbols_in,
)
from symgrad.formula.arrays.leaves import positions
from symgrad.formula.arrays.linear import Taken, component, total
from symgrad.formula.arrays.shapes import array_symbol, is_elementwise_in, shape_of
from symgrad.formula.switches import Equal, Where, jumps
from symgrad.models.adjoints import gradient_of
from symgrad.models.analysis.facts import Facts
from symgrad.models.analysis.knowledge import smooth_symbols
from symgrad.models.analysis.rounding import distance_to_whole, is_within_slack
from symgrad.models.analysis.surfaces import factors_of, poles_in
from symgrad.models.analysis.tangent import Tangent, slope_in
from symgrad.models.draws import call
from symgrad.models.estimators import BeyondArrays, Branch, Threshold, Unsolved
from symgrad.models.methods.spa.coincidences import may_meet
from symgrad.models.methods.spa.crossings import Crossing, Solver, collapse
from symgrad.models.methods.spa.jump_terms import JumpTerms
from symgrad.models.methods.spa.pieces import WHOLE, Piece, piece_of
from symgrad.models.methods.swaps import NotSwappable, Swapped, chosen_positions
from symgrad.models.records import Guard, Variable, descendants

_COORDINATE = sp.Symbol("_coordinate", real=True)
Active = Mapping[Crossing, sp.Expr]


def shared_crossings(threshold: Threshold, solver: Solver) -> Iterator[Crossing]:
    """For a threshold in arrays that the solver could not cover as a whole."""
    _refuse_poles(threshold.g, threshold.text, solver.facts)
    jumping = threshold.kind == "jump"
    for g in factors_of(threshold.g, solver.facts) if jumping else [threshold.g]:
        part = replace(threshold, g=g)
        try:
            yield from solver.crossings(part)
        except Unsolved:
            yield _shared_crossing(part, solver)


def plateau_crossing(threshold: Threshold, solver: Solver) -> Crossing:
    _refuse_poles(threshold.g, threshold.text, solver.facts)
    return replace(_shared_crossing(threshold, solver), plateau=True)


def plateau_guard(threshold: Threshold) -> Guard:
    """The search for a floor's crossings would miss the edge of a plateau at a whole number."""
    at_whole = is_within_slack(distance_to_whole(threshold.g), threshold.g)
    message = (
        f"the argument of {threshold.text} stays at a whole number with positive probability, "
        "which spa does not follow in arrays. Write that step as a comparison, such as x > 0"
    )
    return Guard(at_whole * threshold.when, message, "biased")


def _shared_crossing(threshold: Threshold, solver: Solver) -> Crossing:
    g, facts, variables = threshold.g, solver.facts, solver.stage.variables
    free = smooth_symbols(g) & facts.knowledge.continuous
    usable = [
        variable
        for variable in variables
        if variable.symbol in free and collapse(variable, facts) == 0
        if not descendants(variables, variable.symbol) & symbols_in(g)
    ]
    if not usable:
        raise BeyondArrays(f"{threshold.text} cannot be solved for any input")
    scalars = (v for v in usable if not v.shape and not solver.is_too_weak(g, v))
    monotone = [v for v in scalars if facts.sign(slope_in(g, v.symbol))][:1]
    inputs = tuple(monotone or usable)
    return Crossing(piece_of(threshold), inputs[0], None, sp.S.One, inputs)


def _refuse_poles(g: sp.Expr, text: str, facts: Facts) -> None:
    if poles_in(g, facts):
        raise BeyondArrays(f"{text} may have a pole among the components of an array")


class ArrayTerms:
    """`active` has every crossing of the stage, with the condition that it needs."""

    def __init__(
        self, solver: Solver, crossing: Crossing, active: Active, sources: Sequence[Threshold]
    ) -> None:
        self.stage, self.tangent, self.facts = solver.stage, solver.tangent, solver.facts
        self.solver, self.crossing, self.active, self.sources = solver, crossing, active, sources
        self.shape, self.label = shape_of(crossing.piece.g), str(list(active).index(crossing) + 1)

    def branches(self) -> list[Branch]:
        if self.all_at_once():
            terms = _SwappedTerms(
                self.stage, self.tangent, self.facts, self.crossing, self.active, self.label
            )
            terms.as_component(sp.S.One)
            with suppress(NotSwappable):
                found = terms.branches(self.sources)
                return [replace(branch, shape=self.shape) for branch in found]
        _refuse_poles(self.crossing.piece.g, self.sources[0].text, self.facts)
        found = []
        for row, odds in chosen_positions(self.shape, f"g{self.label}"):
            for variable, position, weight in self.lines(row):
                found += self.along(row, variable, position, odds * weight)
        return found

    def all_at_once(self) -> bool:
        crossing, symbol = self.crossing, self.crossing.variable.symbol
        if crossing.shared_by or crossing.roots is None or not self.stage.is_static:
            return False
        others = [c.piece.g for c in self.active] + [t.g for t in self.stage.thresholds]
        smooth = (g for g in others if not self.facts.is_stepwise(g))
        return all(
            is_elementwise_in(g, symbol) for g in smooth if may_meet(crossing, g, self.facts)
        )

    def lines(self, row: sp.Expr) -> Iterator[tuple[Variable, sp.Expr, sp.Expr]]:
        """The inputs that cross this component of g, each at a position and with a weight."""
        inputs = self.crossing.shared_by
        if not inputs:
            yield self.crossing.variable, row, sp.S.One
            return
        g = component(self.crossing.piece.g, self.shape, row)
        powers = {variable: self.squared_slopes(g, variable) for variable in inputs}
        whole = sp.Add(*(total(power, v.shape) for v, power in powers.items()))
        others = smooth_symbols(g) & self.facts.knowledge.continuous - {v.symbol for v in inputs}
        if others and not any(self.facts.sign(slope_in(g, v.symbol)) for v in inputs):
            message = f"in some samples no input moves {self.sources[0].text}. Use another method"
            # Where nothing moves it, g is on a plateau, which holds no part of the surface.
            rest = (total(self.slopes(g, s) ** 2, shape_of(s)) for s in sorted(others, key=str))
            stuck = Equal(whole, 0) * (1 - Equal(sp.Add(*rest), 0))
            self.facts.guard(stuck * self.active[self.crossing], message)
        for variable, power in powers.items():
            only = _only_position(g, variable)
            chosen = chosen_positions(variable.shape, f"{variable.symbol}{self.label}")
            for position, odds in chosen if only is None else [(only, sp.S.One)]:
                alone = len(inputs) == 1 and only is not None
                share = 1 if alone else component(power, variable.shape, position) / whole
                yield variable, position, odds * share

    def slopes(self, g: sp.Expr, symbol: sp.Symbol) -> sp.Expr:
        push = array_symbol("_push", shape_of(symbol))
        return gradient_of(
            Tangent((), {symbol: push})(g), push, self.facts.knowledge.model.parameters
        )

    def squared_slopes(self, g: sp.Expr, variable: Variable) -> sp.Expr:
        """In units of the input's spread."""
        lower, upper = (call(variable, "quantile", sp.Rational(k, 4)) for k in (1, 3))
        return (self.slopes(g, variable.symbol) * (upper - lower)) ** 2

    def along(
        self, row: sp.Expr, variable: Variable, position: sp.Expr, weight: sp.Expr
    ) -> list[Branch]:
        """The terms of a stage in which that component of the input is a scalar of its own."""
        stage, shape = self.stage, variable.shape
        own = component(variable.symbol, shape, position)
        line, leave = variable, Substitution({_COORDINATE: own})
        enter: Rewrite = Substitution({})
        if shape:
            args = tuple(component(arg, shape, position) for arg in variable.args)
            line = replace(variable, symbol=_COORDINATE, args=args)
            enter = Swapped(stage.variables, variable.symbol, _COORDINATE, position)

        def scalar(expr: sp.Expr) -> sp.Expr:
            picked = component(expr, self.shape, row)
            return enter(substitute(picked, {own: line.symbol}))

        crossing = self.on_line(line, scalar)
        if line.symbol not in symbols_in(crossing.piece.g):
            return []
        # The other components of g may be crossed at the same place.
        rest = Where(Equal(positions(self.shape), row), sp.S.Half, enter(self.crossing.piece.g))
        siblings = [substitute(rest, {WHOLE: 0})] if self.shape and self.crossing.shared_by else []
        rivals = {
            _entered(c, enter): enter(w) for c, w in self.active.items() if c != self.crossing
        }
        when = enter(self.active[self.crossing])
        if siblings:
            sibling = _entered(self.crossing, enter)
            rivals[replace(sibling, piece=replace(sibling.piece, g=rest))] = when
        others = [t for t in stage.thresholds if t not in self.sources]
        scalar_stage = replace(
            stage,
            variables=(line,) if shape else stage.variables,
            results=tuple(map(enter, stage.results)),
            thresholds=(
                *(replace(t, g=enter(t.g), when=enter(t.when)) for t in others),
                *(replace(self.sources[0], g=g) for g in siblings),
            ),
        )
        facts = self.facts.scratch()
        g = self.crossing.piece.g
        speeds = {enter(t.g): enter(self.tangent(t.g)) for t in others}
        speeds |= dict.fromkeys(siblings, enter(self.tangent(g)))
        speeds |= {crossing.piece.g: scalar(self.tangent(g))}
        active = {crossing: scalar(self.active[self.crossing]), **rivals}
        label = f"{self.label}_{variable.symbol}"
        terms = JumpTerms(scalar_stage, speeds.__getitem__, facts, crossing, active, label)
        terms.as_component(enter(weight))
        found = terms.branches(self.sources)
        facts.checks = [replace(c, condition=leave(c.condition)) for c in facts.checks]
        self.facts.absorb(facts)
        text = f"jump of {self.sources[0].text}, across one component at a time"
        return [
            Branch(leave(b.weight), leave.of_all(b.plus), leave.of_all(b.minus), text)
            for b in found
        ]

    def on_line(self, line: Variable, scalar: Rewrite) -> Crossing:
        crossing, piece = self.crossing, self.crossing.piece
        g = scalar(piece.g)
        piece = Piece(g, None if piece.index is None else scalar(piece.index))
        if not crossing.shared_by:
            roots = None if crossing.roots is None else tuple(map(scalar, crossing.roots))
            return Crossing(piece, line, roots, scalar(crossing.slope))
        slope = slope_in(g, line.symbol)
        if crossing.plateau:
            return Crossing(piece, line, None, slope, plateau=True)
        broken = any(jumps(node) and line.symbol in symbols_in(node) for node in nodes([g]))
        with suppress(Unsolved):
            return Crossing(
                piece, line, None if broken else self.solver.roots(g, line, slope), slope
            )
        return Crossing(piece, line, None, slope)


class _SwappedTerms(JumpTerms):
    """All components at once."""

    def at(self, x: sp.Expr) -> Rewrite:
        return Swapped(self.stage.variables, self.symbol, x)


def _entered(crossing: Crossing, enter: Rewrite) -> Crossing:
    g, index = crossing.piece.g, crossing.piece.index
    piece = Piece(enter(g), None if index is None else enter(index))
    return replace(crossing, piece=piece, slope=enter(crossing.slope))


def _only_position(g: sp.Expr, variable: Variable) -> sp.Expr | None:
    """The position of the only component of the input that g holds, or None if it holds more."""
    symbol = variable.symbol
    if not variable.shape:
        return sp.S.One

    def uses(node: sp.Expr) -> bool:
        scalar = isinstance(node, Taken) and not shape_of(node)
        return node == symbol or (scalar and node.args[1] == symbol)

    first, *others = outermost(g, uses) or [symbol]
    return None if others or first == symbol else first.args[0]
