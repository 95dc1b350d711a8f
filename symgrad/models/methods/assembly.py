"""Apply a method to a model: once to a static one, and to the start and the step of a process.

In a process the derivative of each state that moves is a state too, and so is the sum of the
weights. With Q the quantity at the final state s,

    term = dQ/dtheta + dQ/ds * ds/dtheta + Q * (the sum of the weights) + the branches
"""

from collections.abc import Callable, Mapping, Sequence
from contextlib import suppress
from dataclasses import replace
from functools import cached_property

import sympy as sp

from symgrad.formula.algebra.dag import nodes, symbols_in, symbols_of_all
from symgrad.formula.arrays.linear import total
from symgrad.formula.arrays.shapes import array_symbol, shape_of
from symgrad.formula.opaque import Opaque
from symgrad.formula.switches import jumps
from symgrad.models.analysis.facts import Facts
from symgrad.models.analysis.knowledge import Knowledge
from symgrad.models.analysis.tails import advice_on_tails
from symgrad.models.analysis.tangent import Tangent, slope_in
from symgrad.models.analysis.validity import note_python_functions, validity_of
from symgrad.models.conditions import weighted
from symgrad.models.directions import along_generic_direction
from symgrad.models.estimators import (
    BeyondArrays,
    Change,
    GradientFormula,
    Options,
    Stage,
    Threshold,
    UnreachedThreshold,
    Unsolved,
)
from symgrad.models.methods.fd import derive_fd
from symgrad.models.methods.glr import derive_glr
from symgrad.models.methods.ipa import derive_ipa
from symgrad.models.methods.mvd import derive_ipa_and_mvd, derive_mvd
from symgrad.models.methods.score import derive_ipa_and_score, derive_score
from symgrad.models.methods.spa.method import derive_spa, derive_spa_between_jumps
from symgrad.models.methods.spa.tracing import trace_of
from symgrad.models.methods.stages import analysed_stages, bare_stages, with_state_thresholds
from symgrad.models.nodes import Carried
from symgrad.models.records import (
    HORIZON,
    STEP,
    WARM_UP,
    Guard,
    ModelDeclaration,
    Process,
    State,
    law_arguments,
)

Method = Callable[[Stage, Facts, Options], list[Change]]
METHODS: dict[str, Method] = {
    "ipa": derive_ipa,
    "score": derive_score,
    "mvd": derive_mvd,
    "glr": derive_glr,
    "spa": derive_spa,
    "ipa+score": derive_ipa_and_score,
    "ipa+mvd": derive_ipa_and_mvd,
    "fd": derive_fd,
}
WEIGHT = sp.Symbol("_weight", real=True)
_MOST_CONTROLS, _MOST_EARLIER_THRESHOLDS, _MANY_PARAMETERS = 6, 6, 3


def slope_symbol(state: sp.Symbol) -> sp.Symbol:
    return array_symbol(f"_d{state.name}", shape_of(state), Carried)


class Quantity:
    """One formula whose mean is wanted, with the analysis that all methods share."""

    def __init__(self, knowledge: Knowledge, expr: sp.Expr) -> None:
        self.knowledge, self.model, self.expr = knowledge, knowledge.model, expr
        self.facts = Facts(knowledge)

    def estimator(self, wrt: sp.Symbol, method: str, options: Options) -> GradientFormula:
        """Raises Refused if the method would be biased."""
        if options.nested:
            return self.derived(wrt, method, options, reverse=False)
        reverse = shape_of(wrt) or (method != "fd" and self.needs_reverse_mode)
        if not reverse and self.would_share_branches(method, options):
            with suppress(BeyondArrays):
                return self.shared_if_branching(
                    self.derived(wrt, method, options, reverse=True), wrt
                )
        return self.derived(wrt, method, options, reverse=bool(reverse))

    def would_share_branches(self, method: str, options: Options) -> bool:
        """In reverse mode a branch is followed once, and not again for each parameter."""
        process, many = self.model.process, len(self.model.parameters) >= _MANY_PARAMETERS
        ends = process is not None and not (process.steady or process.cycle)
        return many and ends and method in ("spa", "mvd", "ipa+mvd") and options.branches is None

    def shared_if_branching(self, estimator: GradientFormula, wrt: sp.Symbol) -> GradientFormula:
        branches = any(change.branches for change in estimator.changes)
        return estimator if branches else along_generic_direction(estimator, wrt)

    def derived(
        self, wrt: sp.Symbol, method: str, options: Options, *, reverse: bool
    ) -> GradientFormula:
        analysed = bare_stages(self.expr, self.model) if method == "fd" else self.stages
        direction = array_symbol(f"_d{wrt.name}", shape_of(wrt)) if reverse else None
        seeds = {wrt: direction or sp.S.One}
        stages = [replace(stage, wrt=wrt, seeds=seeds, nested=options.nested) for stage in analysed]
        facts = self.fresh_facts()
        try:
            found = self.applying(method, METHODS[method], stages, facts, options)
        except (Unsolved, UnreachedThreshold):
            facts = self.fresh_facts()
            found = self.applying(method, derive_spa_between_jumps, stages, facts, options)
            found = replace(found, trace=trace_of(self.expr, stages, wrt, facts))
        if any(map(shape_of, (found.term, *found.controls))):
            raise TypeError("an estimator's term is an array")
        return replace(
            found,
            cautions=tuple(dict.fromkeys(facts.cautions)),
            validity=validity_of(found, self.expr, facts),
            advice=advice_on_tails(found, facts),
            box=facts.box,
            direction=direction,
            tangencies=tuple(dict.fromkeys(facts.tangencies)) if options.nested else (),
        )

    @property
    def needs_reverse_mode(self) -> bool:
        """Whether arrays of parameters do. Scalars then join the sweep, and share its branches."""
        process = self.model.process
        return bool(process and not process.steady and any(map(shape_of, self.model.parameters)))

    def applying(
        self, name: str, method: Method, stages: Sequence[Stage], facts: Facts, options: Options
    ) -> GradientFormula:
        """Apply the method. A threshold that a step's draws may miss is passed to earlier steps."""
        if len(stages) == 1:
            return self.for_static(stages[0], name, method, facts, options)
        start, step = stages
        while True:
            try:
                found = self.for_process(start, step, name, method, facts, options)
                return replace(found, may_part_later=bool(step.earlier))
            except UnreachedThreshold as unreached:
                if len(step.earlier) == _MOST_EARLIER_THRESHOLDS:
                    raise
                relay = Threshold(unreached.g, "jump", unreached.text, unreached.when, relayed=True)
                start, step = with_state_thresholds([relay], start, step)
                step = replace(step, earlier=step.earlier | {(unreached.g, unreached.when)})

    def for_static(
        self, stage: Stage, name: str, method: Method, facts: Facts, options: Options
    ) -> GradientFormula:
        changes = method(stage, facts, options)
        first, *others = terms = [self.term(change) for change in changes]
        controls = [change.weight for change in changes] + [term - first for term in others]
        controls += self.ratio_slope(stage.seeds, name)
        return GradientFormula(
            name,
            terms[0],
            tuple(dict.fromkeys(control for control in controls if control != 0)),
            tuple(changes),
            checks=_live(facts.checks),
        )

    def ratio_slope(self, seeds: Mapping[sp.Symbol, sp.Expr], method: str) -> list[sp.Expr]:
        """The likelihood ratio's slope, a control: with the draws held it is a score, of mean 0."""
        laws = symbols_of_all(law_arguments(self.model.variables))
        ratio = self.model.ratio
        held = (
            method == "ipa"
            and not laws & seeds.keys()
            and symbols_in(ratio) <= symbols_in(self.expr)
        )
        slope = Tangent((), seeds)(ratio) if held else sp.S.Zero
        return [slope] if slope != 0 else []

    def fresh_facts(self) -> Facts:
        facts = self.facts.scratch()
        facts.absorb(self.facts)
        return facts

    def term(self, change: Change) -> sp.Expr:
        """A static model's term: tangent + quantity * weight + the branches."""
        terms = [change.tangents[0], self.expr * change.weight]
        terms += [
            total(weighted(b.weight, b.plus[0] - b.minus[0]), b.shape) for b in change.branches
        ]
        return sp.Add(*terms)

    @cached_property
    def stages(self) -> tuple[Stage, ...]:
        return analysed_stages(self.expr, self.facts)

    def for_process(
        self, start: Stage, step: Stage, name: str, method: Method, whole: Facts, options: Options
    ) -> GradientFormula:
        process = self.model.process
        assert process is not None
        states, moving = process.needed_for([self.expr]), set[sp.Symbol]()
        facts = self.fresh_facts()
        begun = method(start, facts, options)[0]
        while True:  # Until every state that moves is known to.
            seeds = {**step.seeds, **{symbol: slope_symbol(symbol) for symbol in moving}}
            step_facts = self.fresh_facts()
            stepped = method(replace(step, seeds=seeds), step_facts, options)[0]
            rows = list(zip(states, begun.tangents, stepped.tangents, strict=True))
            found = {state.symbol for state, first, later in rows if first != 0 or later != 0}
            if found <= moving:
                break
            moving |= found
        carried = [State(slope_symbol(s.symbol), a, b) for s, a, b in rows if s.symbol in moving]
        term, controls = Tangent((), seeds if name != "fd" else {})(self.expr), []
        note_python_functions([term], facts)
        if begun.weight != 0 or stepped.weight != 0:
            carried.append(State(WEIGHT, begun.weight, WEIGHT + stepped.weight))
            term, controls = term + self.expr * WEIGHT, [WEIGHT]
        if stepped.weight != 0:
            term -= self.baselines(states, stepped.weight, carried, controls)
        controls += self.ratio_slope(seeds, name)
        checks, step_checks = _live(facts.checks), _live(step_facts.checks)
        whole.absorb(facts)
        whole.absorb(step_facts)
        return GradientFormula(
            name,
            term,
            tuple(controls),
            (begun, stepped),
            tuple(carried),
            checks,
            step_checks,
        )

    def baselines(
        self,
        states: Sequence[State],
        weight: sp.Expr,
        carried: list[State],
        controls: list[sp.Expr],
    ) -> sp.Expr:
        """A step's weight has mean 0 given the past, so times anything past it is a control.

        Returns the part that makes the weights causal: costs before a step get none of its weight.
        """
        causal = []
        scalars = [state.symbol for state in states if not shape_of(state.symbol)]
        for number, past in enumerate([STEP, *scalars]):
            share = fixed_multiple(self.expr, past, self.model)
            known = share is not None
            if known or len(controls) < _MOST_CONTROLS:
                symbol = sp.Symbol(f"_control{number}", real=True)
                carried.append(State(symbol, sp.S.Zero, symbol + past * weight))
                if known:
                    causal.append(share * symbol)
                else:
                    controls.append(symbol)
        return sp.Add(*causal)


def fixed_multiple(quantity: sp.Expr, state: sp.Symbol, model: ModelDeclaration) -> sp.Expr | None:
    """The quantity's share of a state that only adds up, if it takes a fixed multiple of it."""
    process = model.process
    assert process is not None
    holding = (node for node in nodes([quantity]) if state in symbols_in(node))
    if state not in _additive(process) or any(jumps(n) or isinstance(n, Opaque) for n in holding):
        return None
    share, fixed = slope_in(quantity, state), {*model.parameters, HORIZON, WARM_UP}
    return (
        share if symbols_in(share) <= fixed | ({STEP} if process.until is None else set()) else None
    )


def _additive(process: Process) -> frozenset[sp.Symbol]:
    """The states that only add up: nothing else that happens depends on them."""
    shared = [*law_arguments(process.draws), process.stop]

    def only_adds_up(state: State) -> bool:
        increment = state.next - state.symbol
        others = (other.next for other in process.states if other is not state)
        return increment != 0 and state.symbol not in symbols_of_all([increment, *others, *shared])

    return frozenset(state.symbol for state in process.states if only_adds_up(state))


def _live(checks: Sequence[Guard]) -> tuple[Guard, ...]:
    return tuple(dict.fromkeys(check for check in checks if check.condition != 0))
