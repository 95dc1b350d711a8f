"""The NumPy back end: each statement works on all the samples of a block at once."""

import json
from collections import ChainMap
from collections.abc import Iterator, MutableMapping, Sequence

import sympy as sp

from symgrad.program import statements as st
from symgrad.program.buffers import shared_names
from symgrad.program.definitions import Function
from symgrad.program.printer import POWER, Printer
from symgrad.runtime.random.counts import COUNT_SAMPLERS

_COMPARISONS = {"<": "less", "<=": "less_equal", "==": "equal", "!=": "not_equal"}


class NumpyPrinter(Printer):
    """Prints one routine. A symbol that `names` lacks is a temporary."""

    def __init__(self, routine: st.Procedure, names: MutableMapping[sp.Symbol, str]) -> None:
        targets = (s.target for s in routine.statements if isinstance(s, st.Assign))
        temporaries = {target for target in targets if target not in names}
        self.routine, self.visible = routine, ChainMap(shared_names(routine, temporaries), names)
        super().__init__(self.visible)

    def function(self) -> Function:
        arguments = ["streams", "size"] if self.routine.draws else []
        arguments += [self.names[symbol] for symbol in self.routine.arguments]
        body = [*self.statements(), f"return {self.results(self.routine.results)}"]
        return Function(self.routine.name, tuple(arguments), tuple(body))

    def definition(self) -> list[str]:
        """As lines inside another function."""
        function = self.function()
        header = f"def {function.name}({', '.join(function.arguments)}):"
        return [header, *(("    " + line).rstrip() for line in function.body)]

    def statements(self) -> Iterator[str]:
        for statement in self.routine.statements:
            if isinstance(statement, st.Report):
                yield self.report(statement.check, self.names[statement.failed])
            else:
                yield from self.assignment(statement)

    def report(self, check: int, failed: str) -> str:
        return f"watch({check}, {failed})"

    def assignment(self, statement: st.Assign) -> Iterator[str]:
        for argument in getattr(statement.operation, "arguments", ()):
            if isinstance(argument, st.Procedure):
                yield from (*NumpyPrinter(argument, self.visible).definition(), "")
        yield f"{self.names[statement.target]} = {self.operation(statement.operation)}"

    def results(self, results: st.Results) -> str:
        if not isinstance(results, list | tuple):
            return str(results) if isinstance(results, int) else self.argument(results)
        items = ", ".join(map(self.results, results))
        return f"[{items}]" if isinstance(results, list) else f"({items})"

    def argument(self, operand: sp.Expr | st.Procedure) -> str:
        """A NumPy value even for a number, since Python's own raise where NumPy's overflow."""
        if isinstance(operand, st.Procedure):
            return operand.name
        code = self.code(operand)
        return self.call("np.float64", [code]) if operand.is_Number else code

    def operation(self, operation: st.Operation) -> str:
        match operation:
            case st.Arithmetic(formula):
                return self.number(formula)
            case st.Compare(sign, left, right):
                return self.call(f"np.{_COMPARISONS[sign]}", [self.code(left), self.code(right)])
            case st.Connect("not", (test,)):
                return f"~{self.names[test]}"
            case st.Connect(connective, tests):
                joint = " & " if connective == "and" else " | "
                return joint.join(map(self.code, tests)) or f"np.{connective == 'and'}_"
            case st.Mask(test, value):
                factor = self.number(value) if value.is_Integer else self.code(value, POWER)
                return f"{self.names[test]} * {factor}"
            case st.Select(test, then, otherwise):
                return self.where(self.names[test], self.number(then), self.number(otherwise))
            case st.Member(results, index):
                return f"{self.names[results]}[{index}]"
            case st.Call(function, arguments, literals):
                return self.call(function, [*map(self.argument, arguments), *map(repr, literals)])
        assert isinstance(operation, st.RandomCall)
        return self.draw(operation, [self.argument(operand) for operand in operation.arguments])

    def draw(self, draw: st.RandomCall, codes: list[str]) -> str:
        source = f"streams.named({json.dumps(draw.stream)})" if draw.stream else "streams.main"
        size = f"({', '.join(map(str, draw.shape))}, size)" if draw.shape else "size"
        return draw_call(source, draw.method, [*codes, size])


def draw_call(source: str, method: str, codes: Sequence[str]) -> str:
    """The code that draws by that method of the Generator `source`."""
    if method in COUNT_SAMPLERS:
        return f"{COUNT_SAMPLERS[method].__name__}({', '.join([source, *codes])})"
    return f"{source}.{method}({', '.join(codes)})"
