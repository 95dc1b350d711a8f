"""The Numba back end: whole paths, or groups of arithmetic, as loops over scalars."""

from collections import ChainMap
from collections.abc import Iterator, MutableMapping, Sequence
from dataclasses import dataclass
from typing import Any

import sympy as sp

from symgrad.program import statements as st
from symgrad.program.definitions import Binding, Definition, Function
from symgrad.program.inline import reachable
from symgrad.program.numpy_printer import NumpyPrinter
from symgrad.runtime.random.counts import COUNT_SAMPLERS

_SCALAR_FORMS = {
    "special.ndtr": "(0.5 * math.erfc(-({}) / math.sqrt(2)))",
    "special.expit": "(1 / (1 + np.exp(-({}))))",
    "special.erf": "math.erf({})",
    "special.erfc": "math.erfc({})",
    "special.gamma": "math.gamma({})",
    "special.gammaln": "math.lgamma({})",
    "softplus_from": "({0} if {1} == np.inf else np.log1p({1}))",
    "share_of_odds": "(1.0 if {0} == np.inf else {0} / (1 + {0}))",
    # Numba's own test both sides for NaN, even a constant.
    "np.maximum": "({0} if ({1} < {0}) | np.isnan({0}) else {1})",
    "np.minimum": "({0} if ({1} > {0}) | np.isnan({0}) else {1})",
    "np.float64": "float({})",
}
_ARRAY_FORMS = {"np.exp": "compiled_exp", "np.log": "compiled_log"}
_INLINED_SAMPLERS = ("random", "standard_normal", "standard_exponential")
Names = MutableMapping[sp.Symbol, str]


class NotFusable(Exception):
    """A path has a step that no loop over scalars can take."""


@dataclass(frozen=True)
class Recursion:
    """`state` starts with the step. `steps` is the code of the horizon, or with `stops` a limit."""

    start: st.Procedure
    advance: st.Procedure
    state: Sequence[sp.Symbol]
    steps: sp.Expr
    stops: bool


@dataclass(frozen=True)
class PathLoop:
    """The function takes a generator for each of the `streams`, and then the `constants`."""

    function: Function
    width: int
    streams: list[str]
    constants: list[str]


class FusedPrinter(NumpyPrinter):
    """For what stays in whole arrays between the loops."""

    def call(self, function: str, codes: Sequence[str]) -> str:
        return super().call(_ARRAY_FORMS.get(function, function), codes)


class _ScalarPrinter(NumpyPrinter):
    def __init__(self, routine: st.Procedure, names: Names, streams: list[str]) -> None:
        super().__init__(routine, names)
        self.streams = streams

    def report(self, check: int, failed: str) -> str:
        return f"failed_[{check}] += {failed}"

    def assignment(self, statement: st.Assign) -> Iterator[str]:
        target, operation = self.names[statement.target], statement.operation
        arguments = getattr(operation, "arguments", ())
        if any(isinstance(argument, st.Procedure) for argument in arguments):
            raise NotFusable
        own = isinstance(operation, st.RandomCall) and not operation.stream
        if own and (method := getattr(operation, "method", "")) in _INLINED_SAMPLERS:
            yield f"{target}, bits_ = next_{method}(bits_)"
        else:
            yield f"{target} = {self.operation(operation)}"

    def draw(self, draw: st.RandomCall, codes: list[str]) -> str:
        if draw.stream and draw.stream not in self.streams:
            self.streams.append(draw.stream)
        number = self.streams.index(draw.stream) + 1 if draw.stream else 0
        if draw.method in COUNT_SAMPLERS:
            return f"one_{draw.method}(rng{number}_, {', '.join(codes)})"
        return f"rng{number}_.{draw.method}({', '.join(codes)})"

    def where(self, test: str, then: str, otherwise: str) -> str:
        return f"({then} if {test} else {otherwise})"

    def call(self, function: str, codes: Sequence[str]) -> str:
        if function in _SCALAR_FORMS:
            return _SCALAR_FORMS[function].format(*codes)
        if not function.startswith("np."):
            raise NotFusable
        return super().call(function, codes)


def path_loop(name: str, finish: st.Procedure, recursion: Recursion, names: Names) -> PathLoop:
    """`finish` gives the columns of a path's final state."""
    streams: list[str] = []
    body = list(_path(recursion, names, streams))
    printer = _ScalarPrinter(finish, names, streams)
    columns: Any = finish.results
    body += printer.statements()
    body += [f"columns_[{k}, i_] = {printer.argument(c)}" for k, c in enumerate(columns)]
    read = [finish, recursion.start, recursion.advance, recursion.steps]
    constants = sorted({names[symbol] for symbol in st.names_read(read)})
    generators = [f"rng{k}_" for k in range(len(streams) + 1)]
    arguments = ("size", "columns_", "failed_", "bits_", *generators, *constants)
    lines = ["steps_ = 0", "for i_ in range(size):", *_indented(body), "return steps_"]
    return PathLoop(Function(name, arguments, tuple(lines)), len(columns), streams, constants)


def elementwise_loop(
    name: str, group: st.Procedure, names: Names
) -> tuple[list[Definition], st.Call]:
    """Defines the group as a compiled function of arrays, and gives the call of that."""
    inputs = list(dict.fromkeys([*group.arguments, *st.names_read(group)]))
    own = {symbol: names.get(symbol, f"s{k}") for k, symbol in enumerate(inputs)}
    printer = _ScalarPrinter(group, ChainMap(own, names), [])
    results: Any = group.results
    body = [f"{own[symbol]} = element_at(in{k}_, row_, i_)" for k, symbol in enumerate(inputs)]
    body += printer.statements()
    body += [f"out{k}_[row_, i_] = {printer.code(result)}" for k, result in enumerate(results)]
    lines = ["for row_ in range(out0_.shape[0]):", "    for i_ in range(out0_.shape[1]):"]
    arguments = [f"out{k}_" for k in range(len(results))] + [f"in{k}_" for k in range(len(inputs))]
    loop = Function(f"{name}_loop", tuple(arguments), (*lines, *_indented(_indented(body))))
    described = ", ".join(_described(result, group, inputs) for result in results)
    binding = Binding(name, f"Elementwise({loop.name}, [{described}], {len(group.arguments)})")
    return [loop, binding], st.Call(name, tuple(inputs))


def _described(result: sp.Symbol, group: st.Procedure, inputs: Sequence[sp.Symbol]) -> str:
    """Its type, and the places of the inputs that it depends on."""
    operations = {s.target: s.operation for s in group.statements if isinstance(s, st.Assign)}
    sources = reachable([result], {name: st.names_read(op) for name, op in operations.items()})
    kind = "np.bool_" if isinstance(operations[result], st.Compare | st.Connect) else "float"
    return f"({kind}, {[k for k, symbol in enumerate(inputs) if symbol in sources]})"


def _path(recursion: Recursion, names: Names, streams: list[str]) -> Iterator[str]:
    step, *state = (names[symbol] for symbol in recursion.state)
    start, advance = (
        _ScalarPrinter(routine, names, streams) for routine in (recursion.start, recursion.advance)
    )
    first: Any = recursion.start.results
    later: Any = recursion.advance.results

    def assigned(printer: _ScalarPrinter, values: Sequence[sp.Expr]) -> list[str]:
        held = [f"new{k}_ = {printer.argument(value)}" for k, value in enumerate(values)]
        return held + [f"{name} = new{k}_" for k, name in enumerate(state)]

    steps = start.number(recursion.steps)
    yield from (*start.statements(), *assigned(start, first[0]))
    yield f"{step}, stop_ = 0.0, False"
    yield f"while {step} < {steps} and not stop_:"
    stop = f"stop_ = {advance.code(later[1])}"
    yield from _indented(
        [f"{step} += 1", *advance.statements(), stop, *assigned(advance, later[0])]
    )
    if recursion.stops:
        yield from ("if not stop_:", f"    return -int({steps})")
    yield f"steps_ += int({step})"


def _indented(lines: Sequence[str]) -> list[str]:
    return ["    " + line for line in lines]
