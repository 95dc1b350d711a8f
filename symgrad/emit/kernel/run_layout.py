"""Choose how a run's samples are laid out: see `runtime/simulation/layouts.py`."""

from collections.abc import Sequence

import sympy as sp

from symgrad.emit.kernel.experiments import Fusion
from symgrad.formula.algebra.dag import nodes, symbols_in, symbols_of_all
from symgrad.formula.arrays.shapes import shape_of
from symgrad.formula.switches import jumps
from symgrad.models.estimators import Options
from symgrad.models.records import STEP, WARM_UP, law_arguments
from symgrad.runtime.simulation.moments import CHUNK


def layout_of(fusion: Fusion, options: Options) -> tuple[str, list[sp.Expr]]:
    """Its name with its first arguments, and the terms that set a steady state's seasons."""
    model, process = fusion.model, fusion.process
    laws = law_arguments(model.variables)
    if options.sampler == "sobol":
        formulas = [*fusion.kernel.columns, *(state.next for state in fusion.kernel.carried), *laws]
        counts = not all(variable.continuous for variable in model.variables)
        return "jump_layout" if counts or any(map(jumps, nodes(formulas))) else "None", []
    if process is None or process.has_fixed_horizon:
        return "None" if process or fusion.block < CHUNK else "static_layout", []
    if not (process.steady or process.cycle):
        return "stopping_layout", []
    quantities = [q for r in fusion.readouts for q in model.outputs[r.output].quantities]
    needed = process.needed_for(quantities)
    memory = {state.symbol for state in needed} - symbols_of_all(quantities)
    states = [index for index, symbol in enumerate(process.symbols) if symbol in memory]
    if process.cycle:
        return f"cycle_layout, {states}", []
    terms = _step_terms([*(state.next for state in needed), *laws], {STEP, *model.parameters})
    return f"chain_layout, {states}, {options.max_steps}", terms


def _step_terms(formulas: Sequence[sp.Expr], known: set[sp.Symbol]) -> list[sp.Expr]:
    """The largest parts that depend on the step and not on chance."""
    terms, seen, pending = [], set(), list(formulas)
    while pending:
        node = pending.pop()
        symbols = symbols_in(node)
        if node in seen or STEP not in symbols or symbols == {STEP, WARM_UP}:
            continue
        seen.add(node)
        if (node.is_Add or node.is_Mul) and symbols != {STEP}:
            alone = [arg for arg in node.args if symbols_in(arg) == {STEP}]
            pending += [node.func(*alone), *(arg for arg in node.args if arg not in alone)]
        elif symbols <= known and not shape_of(node):
            terms.append(node)
        else:
            pending += node.args
    return terms
