"""Write the kernel of a model: one function of the parameters, around those that sample."""

import itertools
import json
from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass, field
from functools import partial

import sympy as sp

from symgrad.emit.kernel.lowering import Lowering
from symgrad.emit.kernel.naming import data_symbols, namer_for
from symgrad.emit.kernel.noise_thresholds import in_noise
from symgrad.emit.kernel.replays import replay_symbols, write_replay
from symgrad.emit.kernel.reverse import Sweep
from symgrad.formula.algebra.dag import nodes, symbols_of_all
from symgrad.formula.arrays.shapes import shape_of
from symgrad.models.draws import by_inversion, call, draw_of, drawn, noises
from symgrad.models.estimators import Branch, Trace
from symgrad.models.nodes import Random, random
from symgrad.models.records import (
    HORIZON,
    STEP,
    WARM_UP,
    Guard,
    ModelDeclaration,
    State,
    Variable,
    after_step,
)
from symgrad.program.definitions import Definition, Function
from symgrad.program.fusion import fused
from symgrad.program.numba_printer import (
    FusedPrinter,
    NotFusable,
    PathLoop,
    Recursion,
    elementwise_loop,
    path_loop,
)
from symgrad.program.numpy_printer import NumpyPrinter
from symgrad.program.printer import Printer
from symgrad.program.statements import Call, Procedure, Report, Results


@dataclass(frozen=True)
class Group:
    """Branches that are followed together, and the (column, quantity) pairs that they add to.

    With no such pair it is one branch, whose jump a sweep takes.
    """

    name: str
    start: tuple[Branch, ...]
    step: tuple[Branch, ...]
    exact: bool  # Whether paths have merged only when they are equal.
    targets: list[tuple[int, int]] = field(default_factory=list)


@dataclass
class Kernel:
    """What a kernel computes. `carried` has the process's own states first."""

    model: ModelDeclaration
    columns: list[sp.Expr] = field(default_factory=list)
    checks: list[Guard] = field(default_factory=list)
    step_checks: list[Guard] = field(default_factory=list)
    final_checks: list[Guard] = field(default_factory=list)
    carried: list[State] = field(default_factory=list)
    groups: list[Group] = field(default_factory=list)
    replays: list[tuple[int, str, Trace]] = field(default_factory=list)  # Column, name and trace.
    quantities: list[sp.Expr] = field(default_factory=list)
    compared: Sequence[int] = ()
    sampled: int = 0
    max_steps: int = 0
    merges: bool = True
    inverted: bool = False
    sweep: Sweep | None = None
    labels: dict[sp.Expr, str] = field(default_factory=dict)  # Names for some of the formulas.


class KernelWriter:
    def __init__(self, kernel: Kernel, callee: Callable[[sp.Expr], str]) -> None:
        self.kernel, self.model, self.process = kernel, kernel.model, kernel.model.process
        data = data_symbols(self.model)
        self.parameters = [*self.model.parameters, *data.values()]
        if self.model.steady:
            self.parameters += [HORIZON, WARM_UP]
        symbols = [*self.parameters, *(v.symbol for v in self.model.variables)]
        if self.process:
            symbols += [STEP, *(state.symbol for state in kernel.carried)]
        symbols += [s for *_, trace in kernel.replays for s in replay_symbols(trace)]
        symbols += kernel.sweep.symbols if kernel.sweep else []
        self.namer = namer_for(symbols, kernel.labels, callee, data)
        self.outer = Lowering(self.namer, letter="c")
        self.steps = sp.S.Zero
        self.whole_paths: PathLoop | None = None
        self.state = [STEP, *(state.symbol for state in kernel.carried)]
        self.routines: dict[str, Procedure] = {}
        self.messages: dict[tuple[str, str, int | None], int] = {}

    @property
    def horizon(self) -> str:
        return Printer(self.namer.names).code(self.steps)

    def add(self, routine: Procedure) -> None:
        self.routines[routine.name] = routine

    def functions(self, name: str, *, fuse: bool) -> list[Definition]:
        """With `fuse`, loops for Numba too: over whole paths if it can, or else over arithmetic."""
        wiring, result = self.write_process() if self.process else ([], self.write_static())
        if self.kernel.replays:
            listed = ", ".join(
                f"({column}, {json.dumps(label)}, {write_replay(self, trace, f'replay{k}')})"
                for k, (column, label, trace) in enumerate(self.kernel.replays, start=1)
            )
            replays = f"Replays([{listed}])"
            result = (
                f"{result[:-1]}, replays={replays})"
                if self.process
                else f"{replays}.after({result})"
            )
        routines, loops = list(self.routines.values()), list[Definition]()
        self.whole_paths = self.path_loop(f"{name}_loop") if fuse else None
        if loop := self.whole_paths:
            fields = [loop.function.name, str(loop.width), json.dumps(loop.streams)]
            fields.append(f"[{', '.join(loop.constants)}]")
            if self.model.steady:  # NumPy's paths find the warm-up.
                fields.append(result)
            else:
                routines = []
            result, loops = f"CompiledPaths(watch, {', '.join(fields)})", [loop.function]
        elif fuse:
            routines = [self.with_loops(routine, name, loops) for routine in routines]
        names = self.namer.names
        lines = list(NumpyPrinter(self.outer.routine(name, (), ()), names).statements())
        printer = FusedPrinter if fuse and not self.whole_paths else NumpyPrinter
        for routine in routines:
            lines += ["", *printer(routine, names).definition()]
        lines += ["", *wiring, f"return {result}"]
        arguments = ("watch", *(names[symbol] for symbol in self.parameters))
        return [Function(name, arguments, tuple(lines[not lines[0] :])), *loops]

    def path_loop(self, name: str) -> PathLoop | None:
        kernel, routines = self.kernel, self.routines
        if not self.process or kernel.replays or kernel.groups or self.model.has_arrays:
            return None
        stops = self.process.until is not None
        recursion = Recursion(routines["start"], routines["advance"], self.state, self.steps, stops)
        try:
            return path_loop(name, routines["finish"], recursion, self.namer.names)
        except NotFusable:
            return None

    def with_loops(self, routine: Procedure, kernel: str, loops: list[Definition]) -> Procedure:
        """The routine with its arithmetic compiled. Adds the definitions for that to `loops`."""
        numbers = itertools.count(1)

        def compiler(group: Procedure) -> Call:
            name = f"{kernel}_{routine.name}{next(numbers)}"
            definitions, call = elementwise_loop(name, group, self.namer.names)
            loops.extend(definitions)
            return call

        return fused(routine, [STEP], partial(self.namer.temporary, "t"), compiler)

    def write_static(self) -> str:
        inputs, kernel = self.model.inputs, self.kernel
        used = [*kernel.columns, *(check.condition for check in kernel.checks)]
        used += [e for v in inputs for e in (*v.args, *(check.condition for check in v.checks))]
        columns = in_noise(inputs, used, self.parameters).of_all(kernel.columns)
        body = self.body([], inputs, kernel.checks, columns)
        # A column that is not finite is reported in any case, so no condition has to hide it.
        body.tame |= dict.fromkeys(columns, True)
        self.add(body.routine("sample", (), body.listed(columns), draws=True))
        return "sample"

    def write_process(self) -> tuple[list[str], str]:
        """The lines that join the routines, and the code of their `Paths`."""
        kernel, process, state = self.kernel, self.process, self.state
        assert process is not None
        starts = [s.start for s in kernel.carried]
        branches = [(k, branch) for k, group in enumerate(kernel.groups) for branch in group.start]
        body = self.body([], self.model.inputs, kernel.checks, starts, branches)
        results: Results = (body.listed(starts), _branches(body, branches))
        self.add(body.routine("start", (), results, draws=True))

        updates = [s.next for s in kernel.carried]
        stop = sp.S(after_step(process.states)(process.stop))
        branches = [(k, branch) for k, group in enumerate(kernel.groups) for branch in group.step]
        checks = [*kernel.step_checks, *process.checks]
        body = self.body(state, process.draws, checks, [*updates, stop], branches)
        results = (body.listed(updates), body.test(stop), _branches(body, branches))
        self.namer.names.setdefault(body.test(stop), "stops")
        self.add(body.routine("advance", state, results, draws=True))

        self.of_state("finish", state, kernel.columns, kernel.final_checks)
        stops = process.until is not None
        self.steps = sp.Integer(kernel.max_steps) if stops else process.steps
        fields, wiring = ["watch, start, advance, finish", self.horizon, str(stops)], []
        if kernel.groups:
            wiring.append(f"branching = {self.write_branching()}")
            fields += [
                "branching",
                "ArrayPairs" if self.model.has_arrays or kernel.sweep else "Pairs",
            ]
        if kernel.sweep:
            wiring.append(f"sweep = {self.write_sweep(kernel.sweep)}")
            fields.append("sweep=sweep")
        return wiring, f"Paths({', '.join(fields)})"

    def write_branching(self) -> str:
        kernel, process = self.kernel, self.process
        assert process is not None
        state, updates = [STEP, *process.symbols], [state.next for state in process.states]
        body = self.body(state, process.draws, [], updates, coupled=True)
        self.add(body.routine("proceed", state, body.listed(updates), draws=True))
        self.of_state("quantities", state, kernel.quantities)
        if process.until is not None:
            body = self.body(state, (), [], [process.until])
            self.namer.names.setdefault(body.test(process.until), "stops")
            self.add(body.routine("stopped", state, body.test(process.until)))
        patience = "np.inf" if process.until is None else str(kernel.max_steps)
        if process.steady and kernel.merges:
            patience = f"16 * {self.namer.names[WARM_UP]}"
        targets = ", ".join(
            f"({json.dumps(g.name)}, {g.exact}, {g.targets})" for g in kernel.groups
        )
        stopped = "None" if process.until is None else "stopped"
        fields = f"{list(kernel.compared)}, [{targets}], {kernel.sampled}, {patience}"
        packs = self.model.has_arrays or kernel.sweep
        shapes = f", {list(map(shape_of, process.symbols))}" if packs else ""
        return f"Branching(proceed, {stopped}, quantities, {fields}{shapes})"

    def write_sweep(self, sweep: Sweep) -> str:
        self.of_state("last", self.state, sweep.last)
        for name, stage in (("first", sweep.start), ("back", sweep.step)):
            arguments = [STEP, *sweep.adjoints, *stage.jumps, *sweep.kept]
            parts = [
                x for step in stage.increments for x in (step.value, step.rows) if x is not None
            ]
            body = self.body(arguments, (), (), [*stage.adjoints, *parts])
            body.tame |= dict.fromkeys([*sweep.adjoints, *sweep.kept], False)
            increments: list[Results] = []
            for gradient, value, index, chosen in stage.increments:
                rows = () if index is None else (body.atom(index), list(chosen))
                increments.append((gradient, body.atom(value), *rows))
            self.add(body.routine(name, arguments, (body.listed(stage.adjoints), increments)))
        shapes, first_kept = (
            list(map(shape_of, sweep.adjoints)),
            len(self.state) - 1 - len(sweep.kept),
        )
        jumps = [list(stage.jumps.values()) for stage in (sweep.start, sweep.step)]
        return (
            f"ReverseSweep(last, back, first, {first_kept}, {shapes}, {sweep.gradients}, {jumps})"
        )

    def of_state(
        self,
        name: str,
        state: Sequence[sp.Symbol],
        results: Sequence[sp.Expr],
        checks: Sequence[Guard] = (),
    ) -> None:
        body = self.body(state, (), checks, results)
        self.add(body.routine(name, state, body.listed(results)))

    def body(
        self,
        state: Sequence[sp.Symbol],
        variables: Sequence[Variable],
        checks: Sequence[Guard],
        results: Sequence[sp.Expr],
        branches: Sequence[tuple[int, Branch]] = (),
        *,
        coupled: bool = False,
        override: Callable[[Variable, sp.Expr], sp.Expr] = lambda _, draw: draw,
    ) -> Lowering:
        """Draws every input, in order, so that the digits never depend on what is asked for."""
        body = Lowering(self.namer, [*state, *(v.symbol for v in variables)], self.outer)
        draws = {v: override(v, self.draw(v, body, coupled)) for v in variables}
        own_checks = [check for v in variables for check in v.checks if not coupled]
        wanted = [*results, *(e for _, b in branches for e in (b.weight, *b.plus, *b.minus))]
        wanted += [check.condition for check in (*own_checks, *checks)]
        read = set(symbols_of_all([*wanted, *(arg for v in variables for arg in v.args)]))
        body.expect([*wanted, *(draw for v, draw in draws.items() if v.symbol in read)])
        for variable, draw in draws.items():
            self.watch(body, () if coupled else variable.checks)
            for noise in nodes([draw]):
                if isinstance(noise, Random):
                    body.atom(noise)
            if variable.symbol in read:
                body.define(variable.symbol, draw)
        self.watch(body, checks)
        return body

    def draw(self, variable: Variable, body: Lowering, coupled: bool) -> sp.Expr:
        found = noises(variable, draw_of(variable), variable.args).values()
        arguments = [arg for noise in found for arg in noise.args]
        # Both sides of a pair must share their noise, even where their laws differ.
        if coupled and any(map(body.is_varying, arguments)):
            return by_inversion(variable, variable.args)
        # Evenly spaced points need inversion, which is quickest from the family's table.
        fixed = not variable.shape and not any(map(body.is_varying, variable.args))
        if self.kernel.inverted and arguments and fixed:
            return call(variable, "inverse", random(f"U_{variable.symbol}", "random", True)())
        return drawn(variable)

    def watch(self, body: Lowering, checks: Iterable[Guard]) -> None:
        for check in dict.fromkeys(checks):
            key = (check.outcome, check.message, check.column)
            index = self.messages.setdefault(key, len(self.messages))
            owner = body if body.is_varying(check.condition) else self.outer
            owner.statements.append(Report(index, owner.test(check.condition)))


def _branches(body: Lowering, branches: Sequence[tuple[int, Branch]]) -> list[Results]:
    return [
        (group, body.atom(branch.weight), body.listed(branch.plus), body.listed(branch.minus))
        for group, branch in branches
    ]
