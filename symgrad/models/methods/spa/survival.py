"""One-step survival: a barrier that ends a path needs no branches.

Each step is drawn given that the path survives it, and the path is weighted by the probability of
that. The barrier's jump is then gone, and what is left is smooth in it (Glasserman and Staum,
"Conditioning on One-Step Survival for Barrier Option Simulations", 2001).
"""

from collections.abc import Iterator, Mapping
from dataclasses import dataclass, replace
from itertools import product

import sympy as sp

from symgrad.families.combine.laws import built_in_law
from symgrad.formula.algebra.dag import (
    Substitution,
    nodes,
    outermost,
    substitute,
    symbols_in,
    symbols_of_all,
)
from symgrad.formula.arrays.shapes import array_symbol, shape_of
from symgrad.formula.switches import (
    Extremum,
    Less,
    LessEqual,
    Maximum,
    Minimum,
    jumps,
)
from symgrad.models.analysis.facts import Facts
from symgrad.models.analysis.surfaces import has_exact_inverse, is_regular, roots_in
from symgrad.models.analysis.tangent import slope_in
from symgrad.models.analysis.thresholds import oriented
from symgrad.models.boundaries import collapsing_gaps
from symgrad.models.nodes import Carried
from symgrad.models.records import (
    STEP,
    ModelDeclaration,
    Process,
    State,
    Variable,
    after_step,
    ancestors,
    descendants,
    expectation_of,
    law_arguments,
)
from symgrad.models.truncation import drawn_between, has_closed_inverse

_WEIGHT, _ENDED = (Carried(name, real=True) for name in ("_survival", "_ended"))
_LEVEL = sp.Symbol("_level", real=True)


@dataclass(frozen=True)
class Barrier:
    """A path survives a step if `draw` lies between the two places, of which one may be None.

    `sides` has each formula whose sign decides that, with its sign for survival and its place.
    """

    draw: Variable
    low: sp.Expr | None
    high: sp.Expr | None
    sides: Mapping[sp.Expr, tuple[int, sp.Expr]]

    def between(self, low: sp.Expr | None, high: sp.Expr | None) -> tuple[sp.Expr, sp.Expr]:
        """The probability of that range, and a draw from it."""
        return drawn_between(self.draw, low, high, _LEVEL)

    def given(self, expr: sp.Expr, value: sp.Expr, beyond: sp.Expr | None = None) -> sp.Expr:
        """With the draw at a `value` that survives, or that is past the place `beyond`."""
        known = {}
        for node in (n for n in nodes([expr]) if isinstance(n, Less | LessEqual)):
            g, way = oriented(node.boundaries()[0])
            if g in self.sides and (beyond is None or self.sides[g][1] == beyond):
                known[node] = int(way * self.sides[g][0] * (1 if beyond is None else -1) > 0)
        return substitute(expr, {**known, self.draw.symbol: value})


def with_survival(model: ModelDeclaration, output: str, facts: Facts) -> ModelDeclaration | None:
    """A form of the model with that one output and the same mean, if it has such a barrier."""
    process = model.process
    if process is None or process.steady or process.cycle or not model.outputs[output].plain:
        return None
    (quantity,) = model.outputs[output].quantities
    if process.until is None:
        found = (_flagged(process, *form, facts) for form in _with_flags(process, quantity))
        rewritten = next(filter(None, found), None)
    else:
        rewritten = _stopped(process, quantity, facts)
    if rewritten is None:
        return None
    process, quantity = rewritten
    states = process.needed_for([quantity])
    draws = ancestors(process.draws, [state.next for state in states])
    process = replace(process, states=states, draws=draws, checks=())
    return replace(model, process=process, outputs={output: expectation_of(quantity)}, named={})


def _with_flags(process: Process, quantity: sp.Expr) -> Iterator[tuple[sp.Expr, State]]:
    """Each state that may tell whether the path lives, as a flag that is 1 while it does."""
    for state in process.needed_for([quantity]):
        symbol, others = state.symbol, [s for s in process.needed_for([quantity]) if s != state]
        laws = law_arguments(process.draws)
        if shape_of(symbol) or symbol in symbols_of_all([*laws, *(s.next for s in others)]):
            continue
        for alive, dead in ((1, 0), (0, 1)):
            if state.start != alive:
                continue
            once_dead = _outcomes(substitute(state.next, {symbol: dead}))
            if set(once_dead.values()) == {dead}:
                survives = dead + (alive - dead) * substitute(state.next, {symbol: alive})
                flagged = substitute(quantity, {symbol: dead + (alive - dead) * _WEIGHT})
                yield flagged, State(_WEIGHT, sp.S.One, survives)
        if isinstance(state.next, Extremum) and symbol in state.next.args:
            yield from _from_extreme(process, quantity, state)


def _from_extreme(
    process: Process, quantity: sp.Expr, state: State
) -> Iterator[tuple[sp.Expr, State]]:
    """A running minimum is above a barrier if every value so far was, and likewise a maximum."""
    symbol = state.symbol
    latest = state.next.func(*(arg for arg in state.next.args if arg != symbol))
    uses = [n for n in outermost(quantity, jumps) if symbol in symbols_in(n)]
    if len(uses) != 1 or not isinstance(uses[0], Less | LessEqual) or symbol not in uses[0].args:
        return
    (test,) = uses
    holds_alive = (test.args[1] == symbol) == isinstance(state.next, Minimum)
    flagged = substitute(quantity, {test: _WEIGHT if holds_alive else 1 - _WEIGHT})
    changing = {STEP, *process.symbols} - {symbol}
    (barrier,) = (side for side in test.args if side != symbol)
    if symbol not in symbols_of_all([flagged, latest, barrier]) and not symbols_in(test) & changing:
        start, later = (substitute(test, {symbol: value}) for value in (state.start, latest))
        start, later = (start, later) if holds_alive else (1 - start, 1 - later)
        yield flagged, State(_WEIGHT, start, later)


def _flagged(
    process: Process, quantity: sp.Expr, flag: State, facts: Facts
) -> tuple[Process, sp.Expr] | None:
    """E[Q] = E[Q if dead] + E[survival * (Q if alive - Q if dead)], each on paths of its own."""
    barrier = _barrier(flag.next, process, facts)
    if barrier is None:
        return None
    alive, dead = (substitute(quantity, {_WEIGHT: value}) for value in (1, 0))
    chance, value = barrier.between(barrier.low, barrier.high)
    states = [replace(s, next=barrier.given(s.next, value)) for s in process.states]
    states.append(State(_WEIGHT, flag.start, _WEIGHT * chance))
    draws = _with_level(process, barrier)
    if symbols_in(dead) & set(process.symbols):
        own = [s.symbol for s in process.states if s.next != s.symbol]
        free = Substitution({s: _free_copy(s) for s in (*own, *(d.symbol for d in process.draws))})
        states += [
            State(free(s.symbol), s.start, free(s.next)) for s in process.states if s.symbol in own
        ]
        draws += tuple(
            replace(d, symbol=free(d.symbol), args=free.of_all(d.args), checks=())
            for d in process.draws
        )
        quantity = free(dead) + _WEIGHT * (alive - dead)
    else:
        quantity = dead + _WEIGHT * (alive - dead)
    return replace(process, states=tuple(states), draws=draws), quantity


def _stopped(process: Process, quantity: sp.Expr, facts: Facts) -> tuple[Process, sp.Expr] | None:
    """For `until = "barrier or step >= N"`. Each step adds what the paths that stop in it give."""
    until = process.until
    if not isinstance(until, Maximum):
        return None
    caps = [a for a in until.args if isinstance(a, LessEqual) and a.args[1] == STEP]
    if len(caps) != 1 or not caps[0].args[0].is_Integer:
        return None
    after = after_step(process.states)
    barrier = _barrier(1 - after(Maximum(*(a for a in until.args if a != caps[0]))), process, facts)
    if barrier is None or (barrier.low is not None and barrier.high is not None):
        return None
    chance, value = barrier.between(barrier.low, barrier.high)
    stopping, past = barrier.between(barrier.high, barrier.low)
    place = barrier.high if barrier.low is None else barrier.low
    ended = stopping * barrier.given(after(quantity), past, place)
    last = LessEqual(caps[0].args[0], STEP) * chance * barrier.given(after(quantity), value)
    states = [replace(s, next=barrier.given(s.next, value)) for s in process.states]
    states.append(State(_WEIGHT, sp.S.One, _WEIGHT * chance))
    states.append(State(_ENDED, sp.S.Zero, _ENDED + _WEIGHT * (ended + last)))
    steps, draws = Maximum(caps[0].args[0], 1), _with_level(process, barrier)
    return replace(process, states=tuple(states), draws=draws, steps=steps, until=None), _ENDED


def _with_level(process: Process, barrier: Barrier) -> tuple[Variable, ...]:
    """The barrier's draw gives way to a uniform level."""
    law = built_in_law("uniform", 0, 1)
    level = Variable(
        _LEVEL, law.declaration, law.args, barrier.draw.place, checks=barrier.draw.checks
    )
    return tuple(level if draw == barrier.draw else draw for draw in process.draws)


def _free_copy(symbol: sp.Symbol) -> sp.Symbol:
    kind = Carried if isinstance(symbol, Carried) else sp.Symbol
    return array_symbol(f"_free_{symbol.name}", shape_of(symbol), kind, **symbol.assumptions0)


def _outcomes(expr: sp.Expr) -> dict[tuple[int, ...], sp.Expr]:
    """Its value for each way that its comparisons can go, if there are at most two."""
    tests = outermost(expr, jumps)
    ways = product((0, 1), repeat=len(tests)) if len(tests) <= 2 else ()
    return {way: substitute(expr, dict(zip(tests, way, strict=True))) for way in ways}


def _barrier(survives: sp.Expr, process: Process, facts: Facts) -> Barrier | None:
    """The barrier, if survival is one or two comparisons with a root in the same draw."""
    tests = outermost(survives, jumps)
    outcomes = _outcomes(survives)
    if not tests or set(outcomes.values()) != {0, 1} or any(map(shape_of, tests)):
        return None
    living = [dict(zip(tests, way, strict=True)) for way in outcomes if outcomes[way] == 1]
    if len(living) != 1 or not all(isinstance(test, Less | LessEqual) for test in tests):
        return None
    for draw in filter(lambda draw: _can_be_conditioned(draw, process), reversed(process.draws)):
        ends: dict[int, sp.Expr] = {}
        sides = {}
        for test in tests:
            g, way = oriented(test.boundaries()[0])
            sign = way if living[0][test] else -way
            if found := _only_root(g, draw, facts):
                ends[sign * found[1]], sides[g] = found[0], (sign, found[0])
        if len(ends) == len(tests):
            return Barrier(draw, ends.get(1), ends.get(-1), sides)
    return None


def _can_be_conditioned(draw: Variable, process: Process) -> bool:
    plain = not (draw.shape or collapsing_gaps(draw) or descendants(process.draws, draw.symbol))
    return plain and has_closed_inverse(draw)


def _only_root(g: sp.Expr, draw: Variable, facts: Facts) -> tuple[sp.Expr, int] | None:
    """The place where g is 0, and the sign of its slope, if both are proved to exist."""
    roots, slope = roots_in(g, draw.symbol), slope_in(g, draw.symbol)
    if roots is None or len(roots) != 1 or not has_exact_inverse(g, draw.symbol):
        return None
    logs = (node.args[0] for node in nodes(roots) if isinstance(node, sp.log))
    sound = all(is_regular(node, facts) for node in nodes([g, *roots]))
    sign = sound and all(facts.sign(inner) == 1 for inner in logs) and facts.sign(slope)
    return (roots[0], sign) if sign else None
