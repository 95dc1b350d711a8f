"""Lower a model's formulas to statements.

Shared parts are computed once, parts that hold only parameters move out to the enclosing function,
and a name is used again once its array is no longer needed, so that the memory is too.
"""

import json
import re
from collections import Counter
from collections.abc import Callable, Iterable, Mapping, Sequence
from dataclasses import dataclass, field
from functools import partial
from itertools import combinations

import sympy as sp

from symgrad.formula.algebra.dag import nodes, symbols_in, written_size
from symgrad.formula.evaluate.region import Region
from symgrad.formula.switches import Comparison, Extremum, Maximum, Switch, Where, is_condition
from symgrad.models.analysis.tangent import slope_in
from symgrad.models.nodes import (
    FamilyCall,
    Item,
    PythonCall,
    Random,
    family_call,
    root,
    root_if_any,
    sign_change,
)
from symgrad.program.printer import Printer
from symgrad.program.rewrites.exponents import WithoutOverflow
from symgrad.program.rewrites.stable import stabilize

_LONGEST_PIECE, _MOST_REGROUPED = 16, 5
_TEMPORARY = re.compile(r"\bt_(\d+)_\b")
_COMPARISONS = {"<": "less", "<=": "less_equal", "==": "equal", "!=": "not_equal"}
_COUNTS = ("poisson", "binomial", "negative_binomial")


@dataclass
class Namer:
    """What all the functions of a kernel share. `callee` names the function behind a call."""

    names: dict[sp.Symbol, str]
    callee: Callable[[sp.Expr], str]
    count: int = 0
    safe: WithoutOverflow = field(default_factory=WithoutOverflow)

    def temporary(self, letter: str) -> sp.Symbol:
        self.count += 1
        symbol = sp.Symbol(f"_{letter}{self.count:06}", real=True)
        self.names[symbol] = f"{letter}_{self.count}_" if letter == "t" else f"{letter}{self.count}"
        return symbol


class Statements:
    """The body of one function. What does not vary within it is left to its `parent`."""

    def __init__(
        self,
        namer: Namer,
        varying: Iterable[sp.Symbol] = (),
        parent: "Statements | None" = None,
        letter: str = "t",
    ) -> None:
        self.namer, self.parent, self.letter = namer, parent, letter
        self.own, self.printer = frozenset(varying), Printer(namer.names)
        self.blocks: list[list[str]] = []
        self.uses: Counter[sp.Expr] = Counter()
        self.forms: dict[sp.Expr, sp.Expr] = {}
        self.tests: dict[sp.Expr, sp.Symbol] = {}
        self.varies: dict[sp.Expr, bool] = {}
        self.operands: dict[sp.Expr, list[sp.Expr]] = {}
        self.tame: dict[sp.Expr, bool] = {}

    def expect(self, exprs: Sequence[sp.Expr]) -> None:
        """Announce everything that will be asked for, so that shared parts are known."""
        exprs = [self.namer.safe(sp.S(expr)) for expr in exprs]
        everything = nodes(exprs)
        self.uses.update([*exprs, *(arg for node in everything for arg in node.args)])
        short = [n for n in everything if (n.is_Add or n.is_Mul) and len(n.args) <= _MOST_REGROUPED]
        known = {
            (node.func, frozenset(node.args)): node for node in short if not is_condition(node)
        }
        # SymPy flattens (a + b) + c, which hides that a + b is at hand.
        for node in known.values():
            sizes = range(len(node.args) - 1, 1, -1)
            subsets = (frozenset(s) for size in sizes for s in combinations(node.args, size))
            part = next((known[node.func, s] for s in subsets if (node.func, s) in known), None)
            if part is not None and self.is_varying(part):
                self.operands[node] = [part, *(a for a in node.args if a not in part.args)]
                self.uses[part] += 1

    def code(self, expr: sp.Expr) -> str:
        return repr(float(expr)) if expr.is_Integer else self.printed(self.form(sp.S(expr)))

    def define(self, symbol: sp.Symbol, expr: sp.Expr) -> None:
        self.emit(f"{self.namer.names[symbol]} = {self.code(expr)}")

    def emit(self, line: str) -> None:
        self.blocks.append([line])

    def assign(self, code: str) -> sp.Symbol:
        symbol = self.namer.temporary(self.letter)
        self.emit(f"{self.namer.names[symbol]} = {code}")
        return symbol

    def printed(self, form: sp.Expr, within: int = 0) -> str:
        delicate = form.has(sp.Function) or any(not p.exp.is_Number for p in form.atoms(sp.Pow))
        return self.printer.code(stabilize(form, Region(())) if delicate else form, within)

    def is_varying(self, node: sp.Expr) -> bool:
        if node not in self.varies:
            if self.letter == "s":
                self.varies[node] = bool(self.own & symbols_in(node))
            else:
                noise = isinstance(node, Random) and self.letter == "t"
                own = noise or node in self.own
                self.varies[node] = own or any(map(self.is_varying, node.args))
        return self.varies[node]

    def form(self, node: sp.Expr) -> sp.Expr:
        """A short formula in names."""
        node = self.namer.safe(node)
        if node not in self.forms:
            if node.is_Atom and not isinstance(node, Random):
                return node
            if self.parent and not self.is_varying(node):
                return self.parent.atom(node)
            form = self.lowered(node)
            if self.uses[node] > 1 or written_size(form) > _LONGEST_PIECE:
                form = self.named(form)
            self.forms[node] = form
        return self.forms[node]

    def atom(self, node: sp.Expr) -> sp.Expr:
        node = self.namer.safe(node)
        if not node.is_Atom:
            self.forms[node] = self.named(self.form(node))
        return self.forms.get(node, node)

    def named(self, form: sp.Expr) -> sp.Expr:
        return form if form.is_Atom else self.assign(self.printed(form))

    def lowered(self, node: sp.Expr) -> sp.Expr:
        if is_condition(node):
            return self.assign(f"1.0 * {self.test(node)}")
        if node.is_Add or node.is_Mul:
            return self.combined(node)
        if isinstance(node, Where):
            return self.chosen(*node.args)
        if isinstance(node, root):
            return self.solved(node)
        if isinstance(node, sign_change):
            return self.searched(node)
        if isinstance(node, Item):
            return self.assign(f"{self.argument(node.args[0])}[{node.args[1]}]")
        if isinstance(node, Random | FamilyCall | PythonCall):
            return self.called(node)
        if _may_be_whole_power(node):
            return self.assign(f"np.power({self.argument(node.base)}, {self.argument(node.exp)})")
        args = [self.form(arg) for arg in node.args]
        if isinstance(node, Extremum):
            result = args[0]
            for arg in args[1:]:
                pair = f"{self.printed(result)}, {self.printed(arg)}"
                result = self.assign(f"np.{type(node).__name__.lower()}({pair})")
            return result
        return self.named(node.func(*args)) if isinstance(node, Switch) else node.func(*args)

    def combined(self, node: sp.Expr) -> sp.Expr:
        guards = [arg for arg in node.args if node.is_Mul and is_condition(arg)]
        if guards:
            rest = sp.Mul(*(arg for arg in node.args if arg not in guards))
            return self.chosen(sp.Mul(*guards), rest, sp.S.Zero)
        operands = args = self.operands.get(node, list(node.args))
        if self.parent:
            args = [arg for arg in operands if self.is_varying(arg)]
            args.append(node.func(*(arg for arg in operands if not self.is_varying(arg))))
        result = node.identity
        for arg in args:
            part = self.form(arg)
            # SymPy would spread a number over a sum, which costs a pass for each term.
            part = self.named(part) if node.is_Mul and part.is_Add and args[-1].is_Number else part
            if written_size(result) + written_size(part) > _LONGEST_PIECE:
                result = self.named(result)
            result = node.func(result, part)
        return result

    def chosen(self, condition: sp.Expr, then: sp.Expr, otherwise: sp.Expr) -> sp.Expr:
        if then == 0 and self.is_tame(otherwise) and is_condition(condition):
            condition, then, otherwise = 1 - condition, otherwise, then
        test = self.test(condition)
        if otherwise == 0 and self.is_tame(then):
            return self.assign(
                f"{test} * ({self.code(then)})"
                if not self.form(then).is_Symbol
                else f"{test} * {self.code(then)}"
            )
        return self.assign(f"np.where({test}, {self.code(then)}, {self.code(otherwise)})")

    def is_tame(self, node: sp.Expr) -> bool:
        """Whether it is always finite, so that multiplying by 0 hides it."""
        if node not in self.tame:
            plain = node.is_Add or node.is_Mul or isinstance(node, Switch | Random)
            plain = plain or (node.is_Pow and node.exp.is_Integer and node.exp > 0)
            finite_leaf = node.is_Symbol or (node.is_Atom and bool(node.is_finite))
            whole = isinstance(node, Comparison) or finite_leaf
            self.tame[node] = bool(whole or (plain and all(map(self.is_tame, node.args))))
        return self.tame[node]

    def test(self, condition: sp.Expr) -> str:
        """The name of a boolean array."""
        condition = self.namer.safe(condition)
        if self.parent and not self.is_varying(condition):
            return self.parent.test(condition)
        if condition not in self.tests:
            if condition.is_Number:
                code = f"np.{bool(condition)}_"
            elif isinstance(condition, Comparison):
                code = self.compared(condition)
            elif not is_condition(condition):
                code = f"{self.code(condition)} != 0"
            elif condition.is_Add or condition.is_Pow:
                code = (
                    "~" + self.test(1 - condition)
                    if condition.is_Add
                    else self.test(condition.base)
                )
            else:
                joint = " | " if isinstance(condition, Maximum) else " & "
                code = joint.join(map(self.test, condition.args))
            self.tests[condition] = self.assign(code)
        return self.namer.names[self.tests[condition]]

    def compared(self, condition: Comparison) -> str:
        left, right = (self.form(arg) for arg in condition.args)
        return f"np.{_COMPARISONS[condition.sign]}({self.printed(left)}, {self.printed(right)})"

    def called(self, node: sp.Expr) -> sp.Expr:
        codes = [self.argument(arg) for arg in node.args]
        if not isinstance(node, Random):
            callee = self.namer.callee(node)
            value = f"{callee}({', '.join(codes)})"
            if isinstance(node, FamilyCall) and node.function.startswith("pathwise_"):
                support = family_call(node.declaration, "support")(*node.args[1:])
                ends = f"{self.namer.callee(support)}({', '.join(codes[1:])})"
                value = f"zero_at_ends({self.namer.names[self.assign(value)]}, {codes[0]}, {ends})"
            return self.assign(value)
        if node.method == "binomial":
            codes[0] = f"np.asarray({codes[0]}, dtype=np.int64)"
        source = "streams.main" if node.main else f"streams.named({json.dumps(node.label)})"
        draw = f"{source}.{node.method}({', '.join([*codes, 'size'])})"
        return self.assign(f"1.0 * {draw}" if node.method in _COUNTS else draw)

    def listed(self, exprs: Iterable[sp.Expr]) -> str:
        return f"[{', '.join(map(self.argument, exprs))}]"

    def argument(self, expr: sp.Expr) -> str:
        """A NumPy value even for a number, since Python's own raise where NumPy's overflow."""
        if expr.is_Number:
            return f"np.float64({self.printed(expr)})"
        atom = self.atom(expr)
        return self.argument(atom) if atom.is_Number else self.printed(atom)

    def solved(self, node: sp.Expr) -> sp.Expr:
        f, unknown, low, high = node.args
        function, lines = self.local_function(unknown, [f, slope_in(f, unknown)])
        solver = "bracketed_root" if isinstance(node, root_if_any) else "required_root"
        result = self.assign(f"{solver}({function}, {self.argument(low)}, {self.argument(high)})")
        self.blocks[-1][:0] = lines
        return result

    def searched(self, node: sp.Expr) -> sp.Expr:
        g, unknown, knot, level, luck = node.args
        function, lines = self.local_function(unknown, [g, slope_in(g, unknown)])
        quantile, more = self.local_function(level, [knot])
        result = self.assign(f"random_sign_change({function}, {quantile}, {self.argument(luck)})")
        self.blocks[-1][:0] = [*lines, *more]
        return result

    def local_function(self, unknown: sp.Symbol, results: list[sp.Expr]) -> tuple[str, list[str]]:
        """Its name and lines. They must join the block that calls it, whose names they read."""
        name = self.namer.names.setdefault(
            unknown, f"{unknown.name.strip('_')}_{self.namer.count}_s"
        )
        inner = Statements(self.namer, [unknown], self, "s")
        inner.expect(results)
        inner.emit(f"return {', '.join(map(inner.code, results))}")
        function = self.namer.names[self.namer.temporary("f")]
        body = ["    " + line for block in inner.blocks for line in block]
        return function, [f"def {function}({name}):", *body, ""]

    def lines(self) -> list[str]:
        return [line for block in reusing_names(self.blocks) for line in block]


def _may_be_whole_power(node: sp.Expr) -> bool:
    """Then its base may be negative, which the stable rewrites would take the logarithm of."""
    if not node.is_Pow or node.exp.is_Number or node.base.is_positive:
        return False
    return not any(factor.is_Pow for factor in sp.Mul.make_args(node.exp))


def reusing_names(blocks: Sequence[Sequence[str]]) -> list[list[str]]:
    """Give each temporary the first name that is free. One that nothing reads is `_`."""
    mentions = [list(dict.fromkeys(_TEMPORARY.findall("\n".join(block)))) for block in blocks]
    last = {number: index for index, numbers in enumerate(mentions) for number in numbers}
    slots: dict[str, int] = {}
    free: list[int] = []
    renamed, used = [], 0
    for index, (block, numbers) in enumerate(zip(blocks, mentions, strict=True)):
        free += [slots[n] for n in numbers if n in slots and last[n] == index]
        for number in (n for n in numbers if n not in slots):
            slots[number] = -1 if last[number] == index else free.pop() if free else used
            used += slots[number] == used
        spell = {number: f"t{slots[number]}" if slots[number] >= 0 else "_" for number in numbers}
        renamed.append([_TEMPORARY.sub(partial(_spelled, spell), line) for line in block])
    return renamed


def _spelled(names: Mapping[str, str], match: re.Match[str]) -> str:
    return names[match[1]]
