"""SPA for thresholds that no formula reaches: the run replays whole paths to find them.

It varies one draw or input with all other noise held, and bisects to a place where some switch
flips. Every draw that moves the same threshold takes a share of the term, so it is counted once.
"""

from collections.abc import Iterator, Sequence

import sympy as sp

from symgrad.formula.algebra.dag import (
    Substitution,
    bound_by,
    holds,
    nodes,
    substitute,
    symbols_of_all,
)
from symgrad.formula.arrays.linear import Stacked, Taken
from symgrad.formula.arrays.shapes import shape_of
from symgrad.formula.switches import Absolute, Equal, Floor, Less, Where, jumps
from symgrad.models.analysis.facts import Facts
from symgrad.models.analysis.surfaces import poles_in
from symgrad.models.analysis.tangent import Tangent
from symgrad.models.boundaries import uncollapsed
from symgrad.models.draws import call
from symgrad.models.estimators import BeyondArrays, Refused, Stage, Trace, TracedStage
from symgrad.models.methods.ipa import followers
from symgrad.models.methods.spa.crossings import collapse
from symgrad.models.nodes import Carried, PythonCall
from symgrad.models.records import Variable

RATE = Carried("_rate", real=True)  # The speed of the parameter.


def push_symbol(variable: Variable) -> sp.Symbol:
    return Carried(f"_push_{variable.symbol}", real=True)


def traced_slope(state: sp.Symbol) -> sp.Symbol:
    return Carried(f"_slope_{state}", real=True)


def trace_of(quantity: sp.Expr, stages: Sequence[Stage], wrt: sp.Symbol, facts: Facts) -> Trace:
    process = facts.knowledge.model.process
    if holds(quantity, PythonCall):
        raise Refused("a threshold can be solved for no input, and a Python function hides others")
    if stages[0].seeds[wrt] != 1 or facts.knowledge.model.width > 1:
        raise BeyondArrays("a threshold can be solved for no input, and arrays are not replayed")
    facts.guarded = True
    if process is None:
        return Trace((_traced(stages[0], wrt, (), facts),))
    states = tuple(state.symbol for state in process.needed_for([quantity]))
    start, step = stages
    stop = Substitution(step.following or {})(process.stop)
    traced = (
        _traced(start, wrt, (), facts),
        _traced(step, wrt, states, facts, stop),
        _traced(Stage((), (), (quantity,), (quantity,)), wrt, states, facts),
    )
    return Trace(traced, states)


def _traced(
    stage: Stage,
    wrt: sp.Symbol,
    states: Sequence[sp.Symbol],
    facts: Facts,
    stop: sp.Expr = sp.S.Zero,
) -> TracedStage:
    seeds = {wrt: RATE, **{state: traced_slope(state) for state in states}}
    follow = followers(Stage(stage.variables, stage.relevant, (), (), seeds=seeds))
    for variable in (v for v in stage.relevant if v.continuous):
        density, push = call(uncollapsed(variable), "pdf", variable.symbol), push_symbol(variable)
        seeds[variable.symbol] = Where(collapse(variable, facts), 0, push / density)
        dependent = symbols_of_all(variable.args) - facts.knowledge.model.parameters.keys()
        if dependent and variable.symbol not in follow:
            raise Refused(
                f"a threshold can be solved for no input, and {variable.symbol} has no pathwise "
                "derivative to carry an earlier one to it"
            )
    tangent = Tangent(stage.variables, seeds, follow)
    marks = list(dict.fromkeys(_switches(stage, stop, facts)))
    gaps = tuple(sp.S.Zero if mark.is_Symbol else _compared(mark) for mark in marks)
    speeds, tangents = tangent.of_all(gaps), tangent.of_all(stage.tracked)
    parts = (tuple(map(_unstacked, p)) for p in (stage.tracked, tangents, marks, gaps, speeds))
    results, tangents, values, gaps, speeds = parts
    return TracedStage(stage.relevant, results, tangents, values, gaps, speeds, _unstacked(stop))


def _unstacked(expr: sp.Expr) -> sp.Expr:
    """b[step] as a chain of choices, since a replay's values have axes that a stack would mix."""
    for node in nodes([expr]):
        if isinstance(node, Taken) and isinstance(node.args[1], Stacked) and not shape_of(node):
            index, (chain, *others) = node.args[0], node.args[1].args
            for position, item in enumerate(others, start=2):
                chain = Where(Equal(index, position), item, chain)
            return _unstacked(substitute(expr, {node: chain}))
    return expr


def _switches(stage: Stage, stop: sp.Expr, facts: Facts) -> Iterator[sp.Expr]:
    """The stage's switches in order of dependence. A count is one, since its law may change."""
    for variable in stage.relevant:
        yield from _switches_in(variable.args, facts)
        if not variable.continuous:
            yield variable.symbol
    yield from _switches_in([*stage.tracked, stop], facts)


def _switches_in(exprs: Sequence[sp.Expr], facts: Facts) -> Iterator[sp.Expr]:
    """A comparison may switch at a pole, whose own speed counts there. And a kink may lie between
    two of its crossings, as in abs(X) < 0.001, where it leads the search to them."""
    for switch in filter(jumps, nodes(exprs)):
        g = _compared(switch)
        parts = nodes([g], lambda node: not bound_by(node))  # An equation's unknown has no value.
        kinks = (node for node in parts if isinstance(node, Absolute))
        for sign in (*poles_in(g, facts), *(kink.args[0] for kink in kinks)):
            yield from filter(jumps, [Less(0, sign)])
        yield switch


def _compared(switch: sp.Expr) -> sp.Expr:
    return switch.args[0] if isinstance(switch, Floor) else switch.boundaries()[0]
