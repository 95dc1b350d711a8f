"""Fuse the estimators that run on one form of a model into the columns of one kernel."""

import zlib
from collections.abc import Iterable, Sequence
from dataclasses import dataclass, replace

import sympy as sp

from symgrad.emit.kernel.kernels import Group, Kernel
from symgrad.families.declare.declaration import X
from symgrad.families.family import Route
from symgrad.formula.algebra.dag import Substitution, holds, symbols_in, symbols_of_all
from symgrad.formula.switches import Less
from symgrad.models.analysis.facts import ANY, Knowledge
from symgrad.models.analysis.tangent import Tangent
from symgrad.models.analysis.undefined import rounding_checks, undefined_checks
from symgrad.models.draws import call, support
from symgrad.models.entries import Entry
from symgrad.models.estimators import Estimator, Options
from symgrad.models.methods.assembly import fixed_multiple
from symgrad.models.nodes import Random
from symgrad.models.records import Check, Model, Process, State, mean
from symgrad.program.inline import reachable


@dataclass(frozen=True)
class Readout:
    """`formula` is in `mean(k)`, the mean of the kth of the `columns`."""

    output: str
    entry: Entry | None
    columns: tuple[int, ...]
    formula: sp.Expr


class Fusion:
    def __init__(
        self, model: Model, values: Sequence[str], entries: Sequence[Entry], options: Options
    ) -> None:
        self.model, self.process = model, model.process
        self.kernel = Kernel(model, sampled=options.branches or 0, max_steps=options.max_steps)
        self.kernel.inverted = options.sampler == "sobol"
        self.kernel.merges = all(entry.method != "fd" for entry in entries)
        self.kernel.carried = list(self.process.states) if self.process else []
        self.controls: list[int] = []
        self.fixed: list[int] = []
        self.columns: dict[object, int] = {}
        self.shared: dict[object, sp.Symbol] = {}
        self.readouts = [
            Readout(name, None, self.means(name), model.outputs[name].formula) for name in values
        ]
        self.readouts += map(self.gradient, entries)
        self.kernel.checks += _underflow_checks(model)
        self.watch_comparisons(dict.fromkeys([*values, *(entry.output for entry in entries)]))
        if self.process:
            self.kernel.compared = _compared(model, self.process, self.kernel.quantities)

    def watch_comparisons(self, outputs: Iterable[str]) -> None:
        model, process, kernel = self.model, self.process, self.kernel
        ends = [(f"outputs.{name}", q) for name in outputs for q in model.outputs[name].quantities]
        knowledge = Knowledge(model)

        def checks(formulas: Iterable[tuple[str, sp.Expr]]) -> list[Check]:
            listed, describe = list(formulas), knowledge.describe
            rounded = rounding_checks(listed, knowledge.ranges(ANY), describe)
            return [*undefined_checks(model, listed, describe), *rounded]

        kernel.checks += checks((v.place, arg) for v in model.inputs for arg in v.args)
        if process is None:
            kernel.checks += checks(ends)
            return
        states = process.needed_for(quantity for _, quantity in ends)
        stop = Substitution({s.symbol: s.next for s in states})(sp.S(process.until or 0))
        kernel.checks += checks(("process.start", state.start) for state in states)
        kernel.step_checks += checks((v.place, arg) for v in process.draws for arg in v.args)
        kernel.step_checks += checks(("process", e) for e in (*(s.next for s in states), stop))
        kernel.final_checks += checks(ends)

    def column(self, key: object, term: sp.Expr, controls: Sequence[sp.Expr] = ()) -> int:
        if key not in self.columns:
            self.columns[key] = len(self.controls)
            self.controls.append(len(controls))
            self.kernel.columns += [term, *controls]
            if symbols_in(term) <= self.model.parameters.keys() and not holds(term, Random):
                self.fixed.append(self.columns[key])
        return self.columns[key]

    def means(self, output: str) -> tuple[int, ...]:
        return tuple(self.column(q, q) for q in self.model.outputs[output].quantities)

    def gradient(self, entry: Entry) -> Readout:
        output = self.model.outputs[entry.output]
        pairs = zip(output.quantities, entry.estimators, strict=True)
        slopes = tuple(self.slope(entry, quantity, estimator) for quantity, estimator in pairs)
        if output.plain:
            return Readout(entry.output, entry, slopes, mean(0))
        count = len(slopes)
        seeds = {entry.wrt: sp.S.One, **{mean(k): mean(count + k) for k in range(count)}}
        formula = Tangent((), seeds)(output.formula)
        return Readout(entry.output, entry, self.means(entry.output) + slopes, formula)

    def slope(self, entry: Entry, quantity: sp.Expr, estimator: Estimator) -> int:
        key, kernel = (quantity, entry.wrt, entry.method), self.kernel
        if key in self.columns:
            return self.columns[key]
        kernel.checks += estimator.checks
        renamed, place = self.carry(estimator.carried), len(kernel.columns)
        kernel.step_checks += [
            replace(c, condition=renamed(c.condition)) for c in estimator.step_checks
        ]
        column = self.column(key, renamed(estimator.term), renamed.of_all(estimator.controls))
        if estimator.trace:
            kernel.replays.append((place, f"replay {entry.wrt}", estimator.trace))
            self.fixed = [index for index in self.fixed if index != column]
        if self.process and any(change.branches for change in estimator.changes):
            start, step = (
                tuple(replace(branch, weight=renamed(branch.weight)) for branch in change.branches)
                for change in estimator.changes
            )
            group = next(
                (
                    g
                    for g in kernel.groups
                    if (g.start, g.step, g.exact) == (start, step, estimator.lingers)
                ),
                None,
            )
            if group is None:
                texts = "".join(branch.text for branch in (*start, *step))
                group = Group(
                    f"{entry.wrt} {zlib.crc32(texts.encode()):08x}", start, step, estimator.lingers
                )
                kernel.groups.append(group)
            kernel.quantities += [quantity] * (quantity not in kernel.quantities)
            group.targets.append((place, kernel.quantities.index(quantity)))
            self.fixed = [index for index in self.fixed if index != column]
        return column

    def carry(self, states: Sequence[State]) -> Substitution:
        """Two estimators share a carried value if its whole recursion is the same in both."""
        own = {state.symbol: state for state in states}
        uses = {symbol: symbols_in(state.next) & own.keys() for symbol, state in own.items()}
        names, new = {}, []
        for symbol, state in own.items():
            key = (symbol, frozenset(own[other] for other in reachable([symbol], uses)))
            if key not in self.shared:
                self.shared[key] = sp.Symbol(f"{symbol}_{len(self.shared) + 1}", real=True)
                new.append(state)
            names[symbol] = self.shared[key]
        renamed = Substitution(names)
        self.kernel.carried += [State(*renamed.of_all([s.symbol, s.start, s.next])) for s in new]
        return renamed


def _compared(model: Model, process: Process, quantities: Sequence[sp.Expr]) -> list[int]:
    """A state that only adds up need not agree, if each quantity takes a fixed multiple of it."""
    needed = {state.symbol for state in process.needed_for(quantities)}
    return [
        index
        for index, symbol in enumerate(process.symbols)
        if symbol in needed and any(fixed_multiple(q, symbol, model) is None for q in quantities)
    ]


def _underflow_checks(model: Model) -> list[Check]:
    checks = []
    for variable in model.variables:
        family = variable.family
        fixed = symbols_of_all(variable.args) <= model.parameters.keys()
        # A density that may be infinite at 0 has a power of x, which SymPy leaves as 0^a there.
        at_zero = family.pdf.expr.xreplace({X: sp.S.Zero})
        steep = at_zero.has(sp.zoo, sp.nan) or any(p.base == 0 for p in at_zero.atoms(sp.Pow))
        closed = variable.continuous and family.cdf.route != Route.NUMERICAL
        if closed and fixed and steep and support(variable)[0] == 0:
            share = call(variable, "cdf", sp.Rational(1, 10**300))
            message = (
                f"{variable.place}: more than one draw in a million underflows to 0, so "
                "logarithms, powers and slopes of it are unreliable, and so may the estimate be"
            )
            checks.append(Check(Less(sp.Rational(1, 10**6), share), message, "warning"))
    return checks
