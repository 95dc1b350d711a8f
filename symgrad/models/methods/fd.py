"""Central differences with common random numbers. Biased, and there for comparison."""

from dataclasses import replace

import sympy as sp

from symgrad.formula.algebra.dag import Substitution
from symgrad.formula.switches import Absolute, Equal, Where
from symgrad.models.analysis.facts import Facts
from symgrad.models.draws import world
from symgrad.models.estimators import Branch, Change, Options, Stage
from symgrad.models.records import Model, State


def derive_fd(stage: Stage, facts: Facts, options: Options) -> list[Change]:
    still = (sp.S.Zero,) * len(stage.tracked)
    facts.undecided = True
    facts.cautions.append(
        f"biased: a central difference with a step of {options.step:g} of {stage.wrt}"
    )
    if stage.following is not None:
        return [Change(still)]
    wrt = stage.wrt
    step = sp.Rational(str(options.step)) * Where(Equal(wrt, 0), 1, Absolute(wrt))
    plus, minus = (
        world(stage.variables, {wrt: wrt + k * step}).of_all(stage.results) for k in (1, -1)
    )
    return [Change(still, branches=(Branch(1 / (2 * step), plus, minus, "central difference"),))]


def carrying_parameters(model: Model) -> Model:
    """The same process with its parameters in its state, so that branches can differ in them."""
    process = model.process
    if process is None:
        return model
    copies = {p: sp.Symbol(f"_{p}_carried", real=True) for p in model.parameters}
    carry = Substitution(copies)
    states = [State(state.symbol, state.start, carry(state.next)) for state in process.states]
    draws = [replace(draw, args=carry.of_all(draw.args)) for draw in process.draws]
    changed = replace(
        process,
        states=(*states, *(State(copy, p, copy) for p, copy in copies.items())),
        draws=tuple(draws),
        until=process.until and carry(process.until),
    )
    outputs = {
        k: replace(v, quantities=carry.of_all(v.quantities)) for k, v in model.outputs.items()
    }
    return replace(model, process=changed, outputs=outputs)
