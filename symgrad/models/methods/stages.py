"""Cut a model into the stages that a method is applied to, and find their jumps and kinks."""

from collections.abc import Sequence
from dataclasses import replace

import sympy as sp

from symgrad.formula.algebra.dag import Substitution, symbols_in
from symgrad.formula.switches import Equal
from symgrad.models.analysis.facts import Facts
from symgrad.models.analysis.thresholds import find_kinks, find_thresholds, smooth_switches
from symgrad.models.estimators import Stage, Threshold
from symgrad.models.records import STEP, ModelDeclaration, Process, ancestors, law_arguments


def bare_stages(quantity: sp.Expr, model: ModelDeclaration) -> tuple[Stage, ...]:
    """A static model's one stage, or a process's start and step, with no thresholds or kinks."""
    inputs, process = model.inputs, model.process
    if process is None:
        results = (quantity,)
        return (Stage(inputs, ancestors(inputs, results), results, results, is_static=True),)
    needed, draws = process.needed_for([quantity]), process.draws
    starts, updates = tuple(s.start for s in needed), tuple(s.next for s in needed)
    following = {state.symbol: state.next for state in process.states}
    return (
        Stage(inputs, ancestors(inputs, starts), tuple(s.start for s in process.states), starts),
        Stage(draws, ancestors(draws, updates), tuple(following.values()), updates, following),
    )


def analysed_stages(quantity: sp.Expr, facts: Facts) -> tuple[Stage, ...]:
    """The stages, each with the thresholds that its draws have to cross, and its kinks."""
    model, stages = facts.knowledge.model, []
    for stage in bare_stages(quantity, model):
        exprs = [*stage.tracked, *law_arguments(stage.relevant)]
        thresholds = find_thresholds(exprs, facts)
        kinks = (*find_kinks(exprs), *smooth_switches(exprs, thresholds, facts))
        stages.append(
            replace(stage, thresholds=thresholds, kinks=kinks + _tangencies_in(stage, model))
        )
    if model.process is None:
        return tuple(stages)
    start, step = stages
    return _pulled_back(quantity, model.process, start, step, facts)


def with_state_thresholds(
    thresholds: Sequence[Threshold], start: Stage, step: Stage
) -> tuple[Stage, Stage]:
    """Add thresholds on the state before a step to both stages, since each produces that state."""
    following = step.following or {}
    first = Substitution({STEP: 1, **dict(zip(following, start.results, strict=True))})
    second = Substitution({STEP: STEP + 1, **following})
    return (
        replace(start, thresholds=(*start.thresholds, *_moved(thresholds, first))),
        replace(step, thresholds=(*step.thresholds, *_moved(thresholds, second))),
    )


def _tangencies_in(stage: Stage, model: ModelDeclaration) -> tuple[sp.Expr, ...]:
    known = {*model.parameters, *stage.draws}
    if stage.following:
        known |= {STEP, *stage.following}
    return tuple(tangency for tangency in model.tangencies if symbols_in(tangency) <= known)


def _pulled_back(
    quantity: sp.Expr, process: Process, start: Stage, step: Stage, facts: Facts
) -> tuple[Stage, Stage]:
    """Move each threshold on the state to the stage that produces that state."""
    own = [t for t in step.thresholds if symbols_in(t.g) & step.draws]
    later = [t for t in step.thresholds if t not in own]
    last = sp.S.One if process.steps is None else Equal(STEP, process.steps)
    final = [replace(t, when=last) for t in find_thresholds([quantity], facts)]
    smooth = smooth_switches([quantity], final, facts)
    final += find_thresholds([process.stop], facts)
    after = Substitution(step.following or {})
    # One on the inputs alone may lie on a threshold that the start crosses.
    lasting = [t for t in final if after(t.g) == t.g and STEP not in symbols_in(t.g)]
    still = [t for t in lasting if not symbols_in(t.g) & facts.knowledge.model.parameters.keys()]
    start = with_state_thresholds([replace(t, when=sp.S.One) for t in still], start, step)[0]
    kinks = (*step.kinks, *find_kinks([after(quantity), *after.of_all(smooth)]))
    step = replace(step, thresholds=(*own, *_moved(final, after)), kinks=kinks)
    return with_state_thresholds(later, start, step)


def _moved(thresholds: Sequence[Threshold], substitution: Substitution) -> list[Threshold]:
    return [
        replace(
            t,
            g=substitution(t.g),
            when=substitution(t.when),
            guard=None if t.guard is None else substitution(t.guard),
            switches=(),
            on_next_state=True,
        )
        for t in thresholds
    ]
