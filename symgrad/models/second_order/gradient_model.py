"""The model whose one output is the gradient of another's."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import sympy as sp

from symgrad.formula.algebra.dag import Substitution, nodes
from symgrad.formula.arrays.shapes import array_symbol, shape_of
from symgrad.formula.switches import Equal
from symgrad.models.analysis.tangent import Tangent
from symgrad.models.entries import Entry
from symgrad.models.estimators import GradientFormula, Refused
from symgrad.models.nodes import Carried
from symgrad.models.records import (
    GlrChoice,
    Guard,
    ModelDeclaration,
    Output,
    Process,
    State,
    after_step,
    at_start,
    expectation_of,
    mean,
)
from symgrad.models.second_order.branch_paths import (
    GOING,
    BranchPaths,
    Origin,
    frozen_after_stopping,
)
from symgrad.models.second_order.formulas import AsModel


@dataclass(frozen=True)
class GradientModel:
    """`checks` and `step_checks` are the guards of the estimator that it was made from."""

    model: ModelDeclaration
    checks: tuple[Guard, ...]
    step_checks: tuple[Guard, ...]


def gradient_name(output: str, wrt: sp.Symbol) -> str:
    return f"d {output}/d {wrt}"


def gradient_model(entry: Entry, baselines: Sequence[Sequence[float]]) -> GradientModel:
    """`baselines` are the multiples of each estimator's controls. Any will do: their mean is 0."""
    if any(estimator.trace or estimator.may_part_later for estimator in entry.estimators):
        raise Refused("it finds jumps by following whole paths, which has no formula")
    return _Builder(entry).built(baselines)


class _Builder:
    def __init__(self, entry: Entry) -> None:
        self.entry, self.model = entry, entry.model
        self.output = entry.model.outputs[entry.output]
        written = frozenset(nodes(self.model.formulas))
        self.start, self.step = (
            AsModel(prefix, written, opaque=entry.method == "fd") for prefix in ("input", "draw")
        )
        # Those of the estimators, with what they carry under the names that it takes here.
        self.estimators = [_renamed(e, k) for k, e in enumerate(entry.estimators, start=1)]

    def built(self, baselines: Sequence[Sequence[float]]) -> GradientModel:
        model, quantities = self.model, [] if self.output.plain else [*self.output.quantities]
        for estimator, multiples in zip(self.estimators, baselines, strict=True):
            pairs = zip(multiples, estimator.controls, strict=True)
            baseline = sp.Add(*(sp.Rational(f"{k:.6g}") * control for k, control in pairs))
            quantities.append(self.start(estimator.term - baseline))
        convert, process = self.step if model.process else self.start, None
        tangencies = tuple(
            convert(tangency) for estimator in self.estimators for tangency in estimator.tangencies
        )
        if model.process:
            process, quantities = self.with_carried(model.process, quantities)
        derived = replace(
            model,
            inputs=(*model.inputs, *self.start.variables),
            process=process,
            outputs={gradient_name(self.entry.output, self.entry.wrt): self.formula(quantities)},
            glr=GlrChoice(),
            cautions=(),
            is_gradient=True,
            tangencies=tangencies,
        )
        checks = [check for e in self.estimators for check in e.checks]
        step_checks = [check for e in self.estimators for check in e.step_checks]
        return GradientModel(
            derived, (*checks, *self.start.checks), (*step_checks, *self.step.checks)
        )

    def formula(self, quantities: Sequence[sp.Expr]) -> Output:
        if self.output.plain:
            return expectation_of(quantities[0])
        count = len(self.estimators)
        seeds = {self.entry.wrt: sp.S.One, **{mean(k): mean(count + k) for k in range(count)}}
        return Output(tuple(quantities), Tangent((), seeds)(self.output.formula))

    def with_carried(self, process: Process, terms: list[sp.Expr]) -> tuple[Process, list[sp.Expr]]:
        states = list(process.states)
        for state in (state for estimator in self.estimators for state in estimator.carried):
            states.append(State(state.symbol, self.start(state.start), self.step(state.next)))
        pairs = enumerate(zip(self.output.quantities, self.estimators, strict=True), start=1)
        branching = [self.branches(process, q, e, f"branch{number}_") for number, (q, e) in pairs]
        until, going = process.until, [flag for paths, _ in branching for flag in paths.going]
        if going:
            states, terms = frozen_after_stopping(replace(process, states=tuple(states)), terms)
            until = sp.Mul(*(Equal(flag, 0) for flag in (GOING, *going)))
        for place, (paths, term) in enumerate(branching, start=len(terms) - len(branching)):
            states += paths.states
            terms[place] += term
        own_draws = (draw for paths, _ in branching for draw in paths.draws)
        draws = (*process.draws, *self.step.variables, *own_draws)
        return replace(process, states=tuple(states), draws=draws, until=until), terms

    def branches(
        self, process: Process, quantity: sp.Expr, estimator: GradientFormula, prefix: str
    ) -> tuple[BranchPaths, sp.Expr]:
        begun = at_start(process.states)
        after = after_step(process.states)
        stages = zip(estimator.changes, (begun, after), (self.start, self.step), strict=True)
        starts, steps = (
            [Origin(branch, moved, convert, process.symbols) for branch in change.branches]
            for change, moved, convert in stages
        )
        paths = BranchPaths(process, quantity, prefix)
        return paths, paths.term(starts, steps)


def _renamed(estimator: GradientFormula, number: int) -> GradientFormula:
    """The second derivative carries slopes and weights of its own, under the usual names."""
    symbols = (state.symbol for state in estimator.carried)
    names = {s: array_symbol(f"_first{number}{s}", shape_of(s), Carried) for s in symbols}
    return estimator.substituted(Substitution(names))
