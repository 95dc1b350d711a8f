"""A steady state as a ratio over regenerative cycles, each of which is a path that stops.

long-run average of f = E[sum of f over a cycle] / E[length of a cycle]
"""

from dataclasses import replace

import sympy as sp

from symgrad.formula.algebra.dag import Substitution, symbols_in, symbols_of_all
from symgrad.formula.switches import Absolute, Comparison, Equal, Less, LessEqual
from symgrad.models.analysis.knowledge import Knowledge
from symgrad.models.estimators import Refused
from symgrad.models.records import (
    HORIZON,
    STEP,
    WARM_UP,
    Guard,
    ModelDeclaration,
    Output,
    Process,
    State,
    after_step,
    law_arguments,
    mean,
)

_HINT = 'Add regenerates = "condition" to [process], true when the state is back at its start'


def by_cycles(model: ModelDeclaration, knowledge: Knowledge) -> ModelDeclaration:
    process = model.process
    assert process is not None
    counted = Substitution({Less(WARM_UP, STEP): sp.S.One})
    states = [replace(state, next=counted(state.next)) for state in process.states]
    increments = [state.next - state.symbol for state in states]
    totals = symbols_of_all(q for output in model.outputs.values() for q in output.quantities)
    laws = law_arguments(process.draws)
    read = symbols_of_all(
        [*laws, *(i for s, i in zip(states, increments, strict=True) if s.symbol in totals)]
    )
    read |= symbols_of_all(state.next for state in process.needed_for(read))
    if STEP in read or model.inputs:
        raise Refused("a process that depends on step or on [inputs] does not regenerate")
    memory = [state for state in states if state.symbol in read]
    until = process.regenerates
    if until is None:
        if any(state.symbol in knowledge.continuous for state in memory):
            raise Refused(f"in a steady state it needs regenerative cycles. {_HINT}")
        until = sp.Mul(*(Equal(state.symbol, state.start) for state in memory))
    origin = _origin(until, states)
    after = after_step(states)
    tolerance = sp.Rational(1, 10**12)
    back = sp.Mul(
        *(
            LessEqual(Absolute(s.next - origin[s.symbol]), tolerance * Absolute(origin[s.symbol]))
            for s in memory
        )
    )
    message = (
        "regenerates holds in more than one state, so cycles are not independent. Give a condition "
        "that fixes every state, and start the process there"
    )
    cycle = Process(
        tuple(State(state.symbol, origin[state.symbol], state.next) for state in states),
        process.draws,
        until=until,
        checks=(Guard(after(until) * (1 - back), message, "biased"),),
        cycle=True,
    )
    outputs = {name: _as_ratio(output) for name, output in model.outputs.items()}
    return replace(model, process=cycle, outputs=outputs)


def _origin(condition: sp.Expr, states: list[State]) -> dict[sp.Symbol, sp.Expr]:
    """The start, but for the states that the condition sets to something else."""
    origin = {state.symbol: state.start for state in states}
    for factor in sp.Mul.make_args(condition):
        if isinstance(factor, Comparison) and not isinstance(factor, Less):
            for symbol, value in (factor.args, factor.args[::-1]):
                if symbol in origin and not symbols_in(value) & origin.keys():
                    origin[symbol] = value
    return origin


def _as_ratio(output: Output) -> Output:
    count = len(output.quantities)
    per_step = Substitution({mean(k): mean(k) / mean(count) for k in range(count)})
    totals = (quantity * (HORIZON - WARM_UP) for quantity in output.quantities)
    return Output((*totals, STEP), per_step(output.formula))
