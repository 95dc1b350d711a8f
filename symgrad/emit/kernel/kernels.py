"""Write the kernel of a model: one function of the parameters, around those that sample."""

import json
import re
from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass, field

import sympy as sp

from symgrad.emit.kernel.noise_thresholds import in_noise
from symgrad.emit.kernel.numba_loop import NotFusable, fused_loop
from symgrad.emit.kernel.replays import replay_symbols, write_replay
from symgrad.emit.kernel.statements import Namer, Statements
from symgrad.formula.algebra.dag import Substitution, nodes, symbols_of_all
from symgrad.models.draws import by_inversion, call, draw_of, drawn, noises
from symgrad.models.estimators import Branch, Trace
from symgrad.models.nodes import Random, random
from symgrad.models.records import HORIZON, STEP, WARM_UP, Check, Model, State, Variable
from symgrad.program.definitions import Function, local_names

_RESERVED = (
    "watch",
    "streams",
    "start",
    "advance",
    "finish",
    "proceed",
    "stopped",
    "quantities",
    "sample",
)


@dataclass(frozen=True)
class Group:
    """Branches that are followed together, and the (column, quantity) pairs that they add to."""

    name: str
    start: tuple[Branch, ...]
    step: tuple[Branch, ...]
    exact: bool  # Whether paths have merged only when they are equal.
    targets: list[tuple[int, int]] = field(default_factory=list)


@dataclass
class Kernel:
    """What a kernel computes. `carried` has the process's own states first."""

    model: Model
    columns: list[sp.Expr] = field(default_factory=list)
    checks: list[Check] = field(default_factory=list)
    step_checks: list[Check] = field(default_factory=list)
    final_checks: list[Check] = field(default_factory=list)
    carried: list[State] = field(default_factory=list)
    groups: list[Group] = field(default_factory=list)
    replays: list[tuple[int, str, Trace]] = field(default_factory=list)  # Column, name and trace.
    quantities: list[sp.Expr] = field(default_factory=list)
    compared: Sequence[int] = ()
    sampled: int = 0
    max_steps: int = 0
    merges: bool = True
    inverted: bool = False


class KernelWriter:
    def __init__(self, kernel: Kernel, callee: Callable[[sp.Expr], str]) -> None:
        self.kernel, self.model, self.process = kernel, kernel.model, kernel.model.process
        steady = self.process is not None and self.process.steady
        self.parameters = [*self.model.parameters, *[HORIZON, WARM_UP] * steady]
        symbols = [*self.parameters, *(v.symbol for v in self.model.variables)]
        symbols += [STEP, *(state.symbol for state in kernel.carried)] * bool(self.process)
        symbols += [s for *_, trace in kernel.replays for s in replay_symbols(trace)]
        self.namer = Namer(plain_names(dict.fromkeys(symbols)), callee)
        self.outer = Statements(self.namer, letter="c")
        self.inner: list[str] = []
        self.obstacle = self.steps = ""
        self.state = [STEP, *(state.symbol for state in kernel.carried)]
        self.bodies: dict[str, list[str]] = {}
        self.messages: dict[tuple[str, str], int] = {}

    def functions(self, name: str, *, fuse: bool) -> list[Function]:
        """With `fuse`, a loop for Numba too if it can compile this. If not, `obstacle` says why."""
        result, loops = self.write_process() if self.process else self.write_static(), []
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
        try:
            if fuse and self.kernel.replays:
                raise NotFusable("the replay of paths")
            if fuse and self.kernel.groups:
                raise NotFusable("the branches of a process")
            if fuse:
                state = [self.namer.names[s] for s in self.state] if self.process else []
                stops = bool(self.process and self.process.until is not None)
                loop, fields = fused_loop(f"{name}_loop", self.bodies, state, self.steps, stops)
                steady = self.process is not None and self.process.steady
                self.inner = [*self.inner, "", f"paths = {result}"] if steady else []
                result, loops = f"Loop(watch, {fields}{', paths' * steady})", [loop]
        except NotFusable as error:
            self.obstacle = str(error)
        arguments = ("watch", *(self.namer.names[symbol] for symbol in self.parameters))
        lines = [*self.outer.lines(), *self.inner, "", f"return {result}"]
        return [Function(name, arguments, tuple(lines[not lines[0] :])), *loops]

    def write_static(self) -> str:
        inputs, kernel = self.model.inputs, self.kernel
        used = [*kernel.columns, *(check.condition for check in kernel.checks)]
        used += [e for v in inputs for e in (*v.args, *(check.condition for check in v.checks))]
        columns = in_noise(inputs, used, self.parameters).of_all(kernel.columns)
        body = self.body([], inputs, kernel.checks, columns)
        # A column that is not finite is reported in any case, so no condition has to hide it.
        body.tame |= dict.fromkeys(columns, True)
        self.close("sample", ["streams", "size"], body, body.listed(columns))
        return "sample"

    def write_process(self) -> str:
        kernel, process = self.kernel, self.process
        assert process is not None
        state = self.state
        starts = [s.start for s in kernel.carried]
        branches = [(k, branch) for k, group in enumerate(kernel.groups) for branch in group.start]
        body = self.body([], self.model.inputs, kernel.checks, starts, branches)
        self.close(
            "start",
            ["streams", "size"],
            body,
            f"{body.listed(starts)}, {_branches(body, branches)}",
        )

        updates = [s.next for s in kernel.carried]
        stop = sp.S(
            Substitution({s.symbol: s.next for s in process.states})(process.until or sp.S.Zero)
        )
        branches = [(k, branch) for k, group in enumerate(kernel.groups) for branch in group.step]
        checks = [*kernel.step_checks, *process.checks]
        body = self.body(state, process.draws, checks, [*updates, stop], branches)
        result = f"{body.listed(updates)}, {body.test(stop)}, {_branches(body, branches)}"
        self.close("advance", ["streams", "size", *state], body, result)

        self.of_state("finish", state, kernel.columns, kernel.final_checks)
        stops = process.until is not None
        self.steps = str(kernel.max_steps) if stops else self.outer.code(process.steps)
        fields = f"watch, start, advance, finish, {self.steps}, {stops}"
        return f"Paths({fields}{self.write_branching() if kernel.groups else ''})"

    def write_branching(self) -> str:
        kernel, process = self.kernel, self.process
        assert process is not None
        state, updates = [STEP, *process.symbols], [state.next for state in process.states]
        body = self.body(state, process.draws, [], updates, coupled=True)
        self.close("proceed", ["streams", "size", *state], body, body.listed(updates))
        self.of_state("quantities", state, kernel.quantities)
        if process.until is not None:
            body = self.body(state, (), [], [process.until])
            self.close("stopped", state, body, body.test(process.until))
        patience = "np.inf" if process.until is None else str(kernel.max_steps)
        if process.steady and kernel.merges:
            patience = f"16 * {self.namer.names[WARM_UP]}"
        targets = ", ".join(
            f"({json.dumps(g.name)}, {g.exact}, {g.targets})" for g in kernel.groups
        )
        stopped = "None" if process.until is None else "stopped"
        fields = f"{list(kernel.compared)}, [{targets}], {kernel.sampled}, {patience}"
        self.inner += ["", f"branching = Branching(proceed, {stopped}, quantities, {fields})"]
        return ", branching, Pairs"

    def of_state(
        self,
        name: str,
        state: Sequence[sp.Symbol],
        results: Sequence[sp.Expr],
        checks: Sequence[Check] = (),
    ) -> None:
        body = self.body(state, (), checks, results)
        self.close(name, state, body, body.listed(results))

    def body(
        self,
        state: Sequence[sp.Symbol],
        variables: Sequence[Variable],
        checks: Sequence[Check],
        results: Sequence[sp.Expr],
        branches: Sequence[tuple[int, Branch]] = (),
        *,
        coupled: bool = False,
        override: Callable[[Variable, sp.Expr], sp.Expr] = lambda _, draw: draw,
    ) -> Statements:
        """Draws every input, in order, so that the digits never depend on what is asked for."""
        body = Statements(self.namer, [*state, *(v.symbol for v in variables)], self.outer)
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

    def draw(self, variable: Variable, body: Statements, coupled: bool) -> sp.Expr:
        found = noises(variable, draw_of(variable), variable.args).values()
        arguments = [arg for noise in found for arg in noise.args]
        # Both sides of a pair must share their noise, even where their laws differ.
        if coupled and any(map(body.is_varying, arguments)):
            return by_inversion(variable, variable.args)
        # Evenly spaced points need inversion, which is quickest from the family's table.
        if self.kernel.inverted and arguments and not any(map(body.is_varying, variable.args)):
            return call(variable, "inverse", random(f"U_{variable.symbol}", "random", True)())
        return drawn(variable)

    def watch(self, body: Statements, checks: Iterable[Check]) -> None:
        for check in dict.fromkeys(checks):
            index = self.messages.setdefault((check.outcome, check.message), len(self.messages))
            owner = body if body.is_varying(check.condition) else self.outer
            owner.emit(f"watch({index}, {owner.test(check.condition)})")

    def close(
        self, name: str, arguments: Sequence[sp.Symbol | str], body: Statements, result: str
    ) -> None:
        body.emit(
            f"return {result}"
            if result[0] != "[" or result.count("[") == 1
            else f"return ({result})"
        )
        self.bodies[name] = body.lines()
        names = ", ".join(self.namer.names.get(argument, argument) for argument in arguments)
        self.inner += [
            "",
            f"def {name}({names}):",
            *(("    " + line).rstrip() for line in self.bodies[name]),
        ]


def plain_names(symbols: Iterable[sp.Symbol]) -> dict[sp.Symbol, str]:
    """Names that neither a temporary nor a kernel's own function has."""
    names = local_names(symbols)
    for symbol, name in names.items():
        while (
            name in _RESERVED
            or re.fullmatch(
                r"[cfst]\d+|t_\d+_|replay\d+_\w+|branching|paths|math|range|int|float|map|rng\d+_|new\d+_|(i|bits|stop|steps|failed|columns)_",
                name,
            )
            or (name != names[symbol] and name in names.values())
        ):
            name += "v"
        names[symbol] = name
    return names


def _branches(body: Statements, branches: Sequence[tuple[int, Branch]]) -> str:
    names = []
    for group, branch in branches:
        sides = f"{body.listed(branch.plus)}, {body.listed(branch.minus)}"
        names.append(
            body.namer.names[body.assign(f"({group}, {body.argument(branch.weight)}, {sides})")]
        )
    return f"[{', '.join(names)}]"
