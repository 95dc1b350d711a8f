"""Fuse the estimators that run on one form of a model into the columns of one kernel."""

import itertools
import zlib
from collections.abc import Collection, Iterable, Sequence
from dataclasses import dataclass, replace

import sympy as sp

from symgrad.emit.kernel.blocks import block_size
from symgrad.emit.kernel.kernels import Group, Kernel
from symgrad.emit.kernel.reverse import Sweep
from symgrad.families.declare.declaration import X
from symgrad.families.family import Route
from symgrad.formula.algebra.dag import Substitution, holds, symbols_in, symbols_of_all
from symgrad.formula.arrays.leaves import positions
from symgrad.formula.arrays.shapes import Shape, array_symbol, shape_of
from symgrad.formula.switches import Equal, Less, Where, as_condition, is_condition
from symgrad.models.adjoints import gradient_of
from symgrad.models.analysis.knowledge import ANY, Knowledge
from symgrad.models.analysis.tangent import Tangent
from symgrad.models.analysis.undefined import index_checks, rounding_checks, undefined_checks
from symgrad.models.directions import along_generic_direction
from symgrad.models.draws import call, support
from symgrad.models.entries import Entry
from symgrad.models.estimators import Branch, GradientFormula, Options
from symgrad.models.methods.assembly import fixed_multiple
from symgrad.models.nodes import Random
from symgrad.models.records import STEP, Guard, ModelDeclaration, Process, State, after_step, mean
from symgrad.program.inline import reachable

POSITION = sp.Symbol("_position", integer=True)
_MOST_SWEPT_CONTROLS = 3


@dataclass(frozen=True)
class Readout:
    """`formula` is in `mean(k)`, the mean of the kth of the `columns`, and for an array in the
    `POSITION` of the component."""

    output: str
    entry: Entry | None
    columns: tuple[int, ...]
    formula: sp.Expr


class Fusion:
    def __init__(
        self,
        model: ModelDeclaration,
        values: Sequence[str],
        entries: Sequence[Entry],
        options: Options,
    ) -> None:
        self.model, self.process = model, model.process
        self.kernel = Kernel(model, sampled=options.branches or 0, max_steps=options.max_steps)
        self.kernel.inverted = options.sampler == "sobol"
        self.kernel.merges = all(entry.method != "fd" for entry in entries)
        self.kernel.carried = list(self.process.states) if self.process else []
        self.kernel.labels = {value: name for name, value in model.named.items()}
        self.kernel.labels |= {s.next: f"next_{s.symbol}" for s in self.kernel.carried}
        self.taken = {*map(str, model.parameters), *(str(v.symbol) for v in model.variables)}
        self.taken |= {state.symbol.name for state in self.kernel.carried}
        self.controls: list[int] = []
        self.shapes: list[Shape] = []
        self.fixed: list[int] = []
        self.columns: dict[object, int] = {}
        self.shared: dict[object, sp.Symbol] = {}
        self.readouts = [
            Readout(name, None, self.means(name), model.outputs[name].formula) for name in values
        ]
        self.readouts += map(self.gradient, entries)
        self.kernel.checks += _underflow_checks(model)
        self.watch_comparisons(dict.fromkeys([*values, *(entry.output for entry in entries)]))
        if self.kernel.sweep:
            self.kernel.carried += self.kernel.sweep.keep()
        if self.process:
            self.kernel.compared = _compared(model, self.process, self.kernel.quantities)
            self.label_steps(self.process)

    def label_steps(self, process: Process) -> None:
        """Name what a step returns beside the process's own states."""
        labels = self.kernel.labels
        for state in self.kernel.carried:
            labels.setdefault(state.next, f"next_{state.symbol.name.lstrip('_')}")
        branches = (b for group in self.kernel.groups for b in (*group.start, *group.step))
        for number, branch in enumerate(branches, start=1):
            labels.setdefault(branch.weight, f"branch{number}_weight")
            for side, values in (("plus", branch.plus), ("minus", branch.minus)):
                for symbol, value in zip(process.symbols, values, strict=True):
                    labels.setdefault(value, f"branch{number}_{symbol.name.lstrip('_')}_{side}")

    @property
    def block(self) -> int:
        return block_size(self.model, self.kernel.sweep)

    def watch_comparisons(self, outputs: Iterable[str]) -> None:
        model, process, kernel = self.model, self.process, self.kernel
        ends = [(f"outputs.{name}", q) for name in outputs for q in model.outputs[name].quantities]
        knowledge = Knowledge(model)

        def checks(formulas: Iterable[tuple[str, sp.Expr]]) -> list[Guard]:
            listed, describe = list(formulas), knowledge.describe
            rounded = rounding_checks(listed, knowledge.ranges(ANY), describe)
            return [
                *index_checks(listed, describe),
                *undefined_checks(model, listed, describe),
                *rounded,
            ]

        kernel.checks += checks((v.place, arg) for v in model.inputs for arg in v.args)
        if process is None:
            kernel.checks += checks(ends)
            return
        states = process.needed_for(quantity for _, quantity in ends)
        stop = after_step(states)(process.stop)
        kernel.checks += checks(("process.start", state.start) for state in states)
        kernel.step_checks += checks((v.place, arg) for v in process.draws for arg in v.args)
        kernel.step_checks += checks(("process", e) for e in (*(s.next for s in states), stop))
        kernel.final_checks += checks(ends)

    def column(
        self,
        key: object,
        name: str,
        term: sp.Expr,
        controls: Sequence[sp.Expr] = (),
        shape: Shape = (),
    ) -> int:
        if key not in self.columns:
            self.kernel.labels.setdefault(term, name)
            for number, control in enumerate(controls, start=1):
                self.kernel.labels.setdefault(control, f"{name}_control{number}")
            self.shapes.append(shape)
            self.columns[key] = len(self.controls)
            self.controls.append(len(controls))
            self.kernel.columns += [term, *controls]
            if symbols_in(term) <= self.model.parameters.keys() and not holds(term, Random):
                self.fixed.append(self.columns[key])
        return self.columns[key]

    def means(self, output: str) -> tuple[int, ...]:
        return tuple(self.column(q, output, q) for q in self.model.outputs[output].quantities)

    def gradient(self, entry: Entry) -> Readout:
        output = self.model.outputs[entry.output]
        pairs = zip(output.quantities, entry.estimators, strict=True)
        slopes = tuple(self.slope(entry, quantity, estimator) for quantity, estimator in pairs)
        if output.plain:
            return Readout(entry.output, entry, slopes, mean(0))
        count = len(slopes)
        shape = shape_of(entry.wrt)
        speed = Equal(positions(shape), POSITION) if shape else sp.S.One
        seeds = {entry.wrt: speed, **{mean(k): mean(count + k) for k in range(count)}}
        formula = Tangent((), seeds)(output.formula)
        return Readout(entry.output, entry, self.means(entry.output) + slopes, formula)

    def slope(self, entry: Entry, quantity: sp.Expr, estimator: GradientFormula) -> int:
        key, kernel = (quantity, entry.wrt, entry.method), self.kernel
        if key in self.columns:
            return self.columns[key]
        name, place = f"d_{entry.output}_d_{entry.wrt}", len(kernel.columns)
        if estimator.direction is not None:
            self.watch_forward(along_generic_direction(estimator, entry.wrt), entry.wrt)
            term, *controls = self.gradients(quantity, estimator)
            column = self.column(key, name, term, controls, shape_of(entry.wrt))
            self.fixed = [index for index in self.fixed if index != column or not self.process]
            return column
        renamed = self.carry(estimator.carried, entry.wrt)
        self.watch(estimator, renamed)
        column = self.column(key, name, renamed(estimator.term), renamed.of_all(estimator.controls))
        if estimator.trace:
            kernel.replays.append((place, f"replay {entry.wrt}", estimator.trace))
            self.fixed = [index for index in self.fixed if index != column]
        if self.process and any(change.branches for change in estimator.changes):
            start, step = (
                tuple(replace(branch, weight=renamed(branch.weight)) for branch in change.branches)
                for change in estimator.changes
            )
            group = kernel.groups[self.group(entry.wrt.name, start, step, estimator.may_part_later)]
            group.targets.append((place, self.quantity_number(quantity)))
            self.fixed = [index for index in self.fixed if index != column]
        return column

    def watch(self, estimator: GradientFormula, renamed: Substitution) -> None:
        """Takes on the guards of the column that comes next."""

        def placed(check: Guard) -> Guard:
            own = check.outcome in ("suspect", "cleared", "needed")
            column = len(self.controls) if own else None
            return replace(check, condition=renamed(check.condition), column=column)

        self.kernel.checks += map(placed, estimator.checks)
        self.kernel.step_checks += map(placed, estimator.step_checks)

    def watch_forward(self, estimator: GradientFormula, wrt: sp.Symbol) -> None:
        """Carries only the tangents that its checks read."""
        uses = {state.symbol: symbols_in(state.next) for state in estimator.carried}
        read = reachable(symbols_of_all(c.condition for c in estimator.step_checks), uses)
        self.watch(estimator, self.carry([s for s in estimator.carried if s.symbol in read], wrt))

    def gradients(self, quantity: sp.Expr, estimator: GradientFormula) -> list[sp.Expr]:
        """The term and the controls in reverse mode, but for what a sweep adds to them."""
        kernel, direction, fixed = self.kernel, estimator.direction, self.model.parameters
        if not self.process:
            return [gradient_of(e, direction, fixed) for e in (estimator.term, *estimator.controls)]
        kernel.sweep = kernel.sweep or Sweep({*fixed, STEP})
        jumps = [
            [
                (self.lone_branch(branch, in_step, estimator), self.quantity_number(quantity))
                for branch in change.branches
            ]
            for in_step, change in enumerate(estimator.changes)
        ]
        place, controls = len(kernel.columns), estimator.controls[:_MOST_SWEPT_CONTROLS]
        found = [kernel.sweep.add(estimator, estimator.term, place, jumps)]
        for number, control in enumerate(controls, start=1):
            found.append(kernel.sweep.add(estimator, control, place + number, ([], [])))
        return found

    def lone_branch(self, branch: Branch, in_step: int, estimator: GradientFormula) -> int:
        """The number of its group. It is followed once, for all parameters that weigh it."""
        linear = {estimator.direction, *(state.symbol for state in estimator.carried)}
        followed = (replace(branch, weight=_may_be_nonzero(branch.weight, linear)),)
        start, step = ((), followed) if in_step else (followed, ())
        return self.group("", start, step, estimator.may_part_later)

    def group(
        self, name: str, start: tuple[Branch, ...], step: tuple[Branch, ...], exact: bool
    ) -> int:
        """`name` is that of the parameter, or empty for a sweep."""
        groups, swept = self.kernel.groups, not name
        for number, known in enumerate(groups):
            if (known.start, known.step, known.exact) == (start, step, exact) and (
                swept != bool(known.targets)
            ):
                return number
        texts = "".join(branch.text for branch in (*start, *step))
        groups.append(Group(f"{name} {zlib.crc32(texts.encode()):08x}", start, step, exact))
        return len(groups) - 1

    def quantity_number(self, quantity: sp.Expr) -> int:
        if quantity not in self.kernel.quantities:
            self.kernel.quantities.append(quantity)
        return self.kernel.quantities.index(quantity)

    def carry(self, states: Sequence[State], wrt: sp.Symbol) -> Substitution:
        """Two estimators share a carried value if its whole recursion is the same in both."""
        own = {state.symbol: state for state in states}
        uses = {symbol: symbols_in(state.next) & own.keys() for symbol, state in own.items()}
        names, new = {}, []
        for symbol, state in own.items():
            key = (symbol, frozenset(own[other] for other in reachable([symbol], uses)))
            if key not in self.shared:
                name = self.unused_name(f"{symbol}_{wrt}")
                self.shared[key] = array_symbol(name, shape_of(symbol))
                new.append(state)
            names[symbol] = self.shared[key]
        renamed = Substitution(names)
        self.kernel.carried += [State(*renamed.of_all([s.symbol, s.start, s.next])) for s in new]
        return renamed

    def unused_name(self, stem: str) -> str:
        numbered = (f"{stem}_{number}" for number in itertools.count(2))
        name = next(name for name in itertools.chain([stem], numbered) if name not in self.taken)
        self.taken.add(name)
        return name


def _may_be_nonzero(weight: sp.Expr, linear: Collection[sp.Symbol]) -> sp.Expr:
    """A condition that holds wherever the weight is not 0, whatever the `linear` symbols are."""
    if (
        isinstance(weight, Where)
        and weight.args[2] == 0
        and symbols_in(weight.args[0]).isdisjoint(linear)
    ):
        return as_condition(weight.args[0])
    return sp.Mul(
        *(
            f
            for f in sp.Mul.make_args(weight)
            if is_condition(f) and symbols_in(f).isdisjoint(linear)
        )
    )


def _compared(
    model: ModelDeclaration, process: Process, quantities: Sequence[sp.Expr]
) -> list[int]:
    """A state that only adds up need not agree, if each quantity takes a fixed multiple of it."""
    needed = {state.symbol for state in process.needed_for(quantities)}
    return [
        index
        for index, symbol in enumerate(process.symbols)
        if symbol in needed and any(fixed_multiple(q, symbol, model) is None for q in quantities)
    ]


def _underflow_checks(model: ModelDeclaration) -> list[Guard]:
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
            checks.append(Guard(Less(sp.Rational(1, 10**6), share), message, "warning"))
    return checks
