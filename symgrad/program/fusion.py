"""Gather a routine's arithmetic into groups, each of which one compiled loop can compute.

What a loop would be slower at stays outside: exp, log, draws, tables and reductions have array
routines of their own.
"""

import heapq
from collections.abc import Callable, Collection, Iterator
from dataclasses import replace

import sympy as sp

from symgrad.formula.switches import Absolute, is_condition
from symgrad.program import statements as st

_LOOPED_CALLS = ("np.maximum", "np.minimum")
_FEWEST_OPERATIONS = 3  # Fewer do not repay the call.
_MOST_LOOPS = 6  # In one routine. Each takes about a third of a second to compile.
_MOST_STATEMENTS = 120  # LLVM's time grows faster than the loop.

# Turns a group, as a routine of its varying inputs, into the call that runs it.
Compiler = Callable[[st.Procedure], st.Call]


def fused(
    routine: st.Procedure,
    fixed: Collection[sp.Symbol],
    temporary: Callable[[], sp.Symbol],
    compiler: Compiler,
) -> st.Procedure:
    """The `fixed` arguments are the same in all samples."""
    schedule = _Schedule({*routine.arguments} - {*fixed}, temporary)
    for statement in routine.statements:
        schedule.add(statement)
    schedule.finish()
    sizes = {
        number: sum(map(_operations, part))
        for number, part in enumerate(schedule.parts)
        if isinstance(part, list)
    }
    largest = heapq.nlargest(_MOST_LOOPS, sizes, key=sizes.__getitem__)
    statements: list[st.Statement] = []
    for number, part in enumerate(schedule.parts):
        if not isinstance(part, list):
            statements.append(part)
        elif number not in largest or sizes[number] < _FEWEST_OPERATIONS:
            statements += part
        else:
            read = set(st.names_read([schedule.parts[number + 1 :], routine.results]))
            statements += _called(part, read, schedule.varying, temporary, compiler)
    return replace(routine, statements=tuple(statements))


class _Schedule:
    """Puts arithmetic off until something outside needs it, so that the groups are long."""

    def __init__(self, varying: set[sp.Symbol], temporary: Callable[[], sp.Symbol]) -> None:
        self.varying, self.temporary = varying, temporary
        self.parts: list[st.Statement | list[st.Assign]] = []
        self.waiting: list[st.Assign] = []
        self.reports: list[st.Report] = []

    def add(self, statement: st.Statement) -> None:
        if isinstance(statement, st.Report):
            self.reports.append(statement)
            return
        operation = statement.operation
        varies = not self.varying.isdisjoint(st.names_read(operation))
        if varies or isinstance(operation, st.RandomCall):
            self.varying.add(statement.target)
        if varies and _is_elementwise(operation):
            self.add_elementwise(statement)
            return
        if isinstance(operation, st.RandomCall | st.Call):
            self.report()  # A call may fail at the very values that a check is there to explain.
        self.place(statement)

    def add_elementwise(self, statement: st.Assign) -> None:
        operation = statement.operation
        if isinstance(operation, st.Arithmetic) and not _is_looped(operation.formula):
            self.place(statement)
            return

        def looped(operand: object) -> object:
            if isinstance(operand, tuple):
                return tuple(map(looped, operand))
            if not isinstance(operand, sp.Expr):
                return operand
            names = {part: self.temporary() for part in _left_to_numpy(operand)}
            for part, name in names.items():
                self.place(st.Assign(name, st.Arithmetic(part), statement.shape))
                if not self.varying.isdisjoint(part.free_symbols):
                    self.varying.add(name)
            return operand.xreplace(names)

        fields = {field: looped(operand) for field, operand in vars(operation).items()}
        self.waiting.append(replace(statement, operation=type(operation)(**fields)))  # type: ignore[arg-type]

    def place(self, statement: st.Statement) -> None:
        self.release(set(st.names_read(statement)))
        self.parts.append(statement)

    def report(self) -> None:
        self.release({report.failed for report in self.reports})
        self.parts += self.reports
        self.reports = []

    def finish(self) -> None:
        self.release({statement.target for statement in self.waiting})
        self.report()

    def release(self, needed: set[sp.Symbol]) -> None:
        """Places the waiting statements that those names depend on, in groups of one shape."""
        for statement in reversed(self.waiting):
            if statement.target in needed:
                needed.update(st.names_read(statement))
        group: list[st.Assign] = []
        for statement in (s for s in self.waiting if s.target in needed):
            if not group or group[0].shape != statement.shape or len(group) == _MOST_STATEMENTS:
                self.parts.append(group := [])
            group.append(statement)
        self.waiting = [s for s in self.waiting if s.target not in needed]


def _called(
    group: list[st.Assign],
    read: set[sp.Symbol],
    varying: set[sp.Symbol],
    temporary: Callable[[], sp.Symbol],
    compiler: Compiler,
) -> Iterator[st.Assign]:
    """Statements that give the values of the group which are `read` later."""
    outputs = [statement for statement in group if statement.target in read]
    if outputs:
        loop = st.Procedure("", (), tuple(group), [statement.target for statement in outputs])
        inputs = tuple(name for name in dict.fromkeys(st.names_read(loop)) if name in varying)
        results = temporary()
        yield st.Assign(results, compiler(replace(loop, arguments=inputs)))
        yield from (replace(s, operation=st.Member(results, k)) for k, s in enumerate(outputs))


def _is_elementwise(operation: st.Operation) -> bool:
    if isinstance(operation, st.Call):
        return operation.function in _LOOPED_CALLS
    return not isinstance(operation, st.RandomCall | st.Member)


def _is_looped(node: sp.Expr) -> bool:
    """Whether the node's own operation is one that the processor has."""
    if node.is_Pow:
        return bool(
            node.exp in (sp.S.Half, -sp.S.Half) or (node.exp.is_Integer and abs(node.exp) < 9)
        )
    if node.is_Mul:  # A condition must stay beside the factors that it hides.
        return not any(map(is_condition, node.args))
    return bool(node.is_Atom or node.is_Add or node.func in (sp.Abs, Absolute))


def _left_to_numpy(formula: sp.Expr) -> Iterator[sp.Expr]:
    if _is_looped(formula):
        for arg in formula.args:
            yield from _left_to_numpy(arg)
    else:
        yield formula


def _operations(statement: st.Assign) -> int:
    operation = statement.operation
    if isinstance(operation, st.Arithmetic):
        return sp.count_ops(operation.formula)
    # NumPy chooses with a branch for each element, which random data defeats.
    return _FEWEST_OPERATIONS if isinstance(operation, st.Select) else 1
