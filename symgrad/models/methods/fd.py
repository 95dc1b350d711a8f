"""Central differences with common random numbers. Biased, and there for comparison.

term = (h(theta + s) - h(theta - s)) / (2*s), with s = step * |theta|, or step at theta = 0
"""

from collections.abc import Iterable
from dataclasses import replace

import sympy as sp

from symgrad.formula.algebra.dag import Substitution
from symgrad.formula.arrays.shapes import array_symbol, shape_of
from symgrad.formula.switches import Absolute, Equal
from symgrad.models.analysis.facts import Facts
from symgrad.models.estimators import Change, Options, Stage
from symgrad.models.methods.swaps import swap_branches
from symgrad.models.records import ModelDeclaration, State
from symgrad.runtime.simulation.cautions import Caution


def derive_fd(stage: Stage, facts: Facts, options: Options) -> list[Change]:
    still = (sp.S.Zero,) * len(stage.tracked)
    text = f"biased: a central difference with a step of {options.step:g} of {stage.wrt}"
    facts.leave_undecided(Caution("biased", text))
    if stage.following is not None:
        return [Change(still)]
    wrt = stage.wrt
    # SymPy knows this sum to be real. Else tanh would split its argument, which can take minutes.
    step = sp.Rational(str(options.step)) * (Absolute(wrt) + Equal(wrt, 0))
    weight, sides = stage.seeds[wrt] / (2 * step), (wrt + step, wrt - step)
    branches = swap_branches(stage, wrt, weight, sides, "central difference", options.branches)
    return [Change(still, branches=tuple(branches))]


def carrying_parameters(model: ModelDeclaration, carried: Iterable[sp.Symbol]) -> ModelDeclaration:
    """The same process with these parameters in its state, so that branches can differ in them."""
    process = model.process
    if process is None:
        return model
    role = "carried_again" if model.is_gradient else "carried"
    copies = {p: array_symbol(f"_{p}_{role}", shape_of(p)) for p in carried}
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
