"""Lower a model's formulas to the statements of the typed program.

Shared parts are computed once, and parts that hold only parameters move out to the routine around.
"""

from collections import Counter
from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass, field, replace
from itertools import combinations

import sympy as sp

from symgrad.formula.algebra.dag import nodes, symbols_in, written_size
from symgrad.formula.arrays.leaves import Data
from symgrad.formula.arrays.linear import Total, total
from symgrad.formula.arrays.nonlinear import OtherTerms
from symgrad.formula.arrays.shapes import ArrayNode, has_arrays, shape_of, width_of
from symgrad.formula.evaluate.region import Region
from symgrad.formula.slack import PLAIN, is_whole, spelled_out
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
    sign_change_or_plateau,
)
from symgrad.program import statements as st
from symgrad.program.rewrites.exponents import WithoutOverflow, softplus
from symgrad.program.rewrites.stable import stabilize

_LONGEST_PIECE, _MOST_REGROUPED = 16, 5


@dataclass
class Namer:
    """What all the routines of a kernel share.

    `callee` names the function behind a call. `data` has the symbols that stand for arrays of
    numbers, and `labels` the names that some formulas take if they get a statement.
    """

    names: dict[sp.Symbol, str]
    callee: Callable[[sp.Expr], str]
    data: dict[sp.Expr, sp.Symbol] = field(default_factory=dict)
    labels: dict[sp.Expr, str] = field(default_factory=dict)
    count: int = 0
    lettered: Counter[str] = field(default_factory=Counter)
    safe: WithoutOverflow = field(default_factory=WithoutOverflow)

    def temporary(self, letter: str) -> sp.Symbol:
        """Those of the letter t are left for the printer to name."""
        self.count += 1
        symbol = sp.Symbol(f"_{letter}{self.count:06}", real=True)
        if letter != "t":
            self.lettered[letter] += 1
            self.names[symbol] = f"{letter}{self.lettered[letter]}"
        return symbol


class Lowering:
    """The body of one routine. What does not vary within it is left to its `parent`.

    The `letter` of its temporaries is c for constants, t for samples and s inside a search.
    """

    def __init__(
        self,
        namer: Namer,
        varying: Iterable[sp.Symbol] = (),
        parent: "Lowering | None" = None,
        letter: str = "t",
    ) -> None:
        self.namer, self.parent, self.letter, self.own = namer, parent, letter, frozenset(varying)
        self.statements: list[st.Statement] = []
        self.uses: Counter[sp.Expr] = Counter()
        self.forms: dict[sp.Expr, sp.Expr] = {}
        self.tests: dict[sp.Expr, sp.Symbol] = {}
        self.varies: dict[sp.Expr, bool] = {}
        self.operands: dict[sp.Expr, list[sp.Expr]] = {}
        self.tame: dict[sp.Expr, bool] = {}

    def routine(
        self, name: str, arguments: Iterable[sp.Symbol], results: st.Results, *, draws: bool = False
    ) -> st.Procedure:
        return st.Procedure(name, tuple(arguments), tuple(self.statements), results, draws)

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

    def value(self, expr: sp.Expr) -> sp.Expr:
        """A short formula in names, ready to print."""
        return _stable(self.form(sp.S(expr)))

    def define(self, symbol: sp.Symbol, expr: sp.Expr) -> None:
        value, last = self.value(expr), self.statements[-1] if self.statements else None
        if isinstance(expr, Random) and isinstance(last, st.Assign) and last.target == value:
            # An input that is its own noise is drawn straight into its name.
            self.statements[-1], self.forms[expr] = replace(last, target=symbol), symbol
        else:
            self.statements.append(st.Assign(symbol, st.Arithmetic(value), shape_of(symbol)))

    def assign(self, operation: st.Operation, node: sp.Expr = sp.S.Zero) -> sp.Symbol:
        """`node` is the formula whose value, or part of whose value, this is."""
        symbol = self.namer.temporary(self.letter)
        self.statements.append(st.Assign(symbol, operation, shape_of(node)))
        return symbol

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
        node = self.namer.safe(node)
        if node not in self.forms:
            if node.is_Atom or isinstance(node, Data):
                return self.namer.data.get(node, node)
            if self.parent and not self.is_varying(node):
                return self.parent.atom(node)
            form = self.lowered(node)
            if self.uses[node] > 1 or written_size(form) > _LONGEST_PIECE:
                form = self.named(form, node)
            self.remember(node, form)
        return self.forms[node]

    def remember(self, node: sp.Expr, form: sp.Expr) -> None:
        self.forms[node] = form
        last = self.statements[-1] if self.statements else None
        own = isinstance(last, st.Assign) and last.target == form and form not in self.namer.names
        if own and node in self.namer.labels:
            self.namer.names[form] = self.namer.labels[node]

    def atom(self, node: sp.Expr) -> sp.Expr:
        node = self.namer.safe(sp.S(node))
        if not node.is_Atom:
            self.remember(node, self.named(self.form(node), node))
        return self.forms.get(node, node)

    def listed(self, exprs: Iterable[sp.Expr]) -> list[st.Results]:
        return [self.atom(expr) for expr in exprs]

    def named(self, form: sp.Expr, node: sp.Expr) -> sp.Expr:
        return form if form.is_Atom else self.assign(st.Arithmetic(_stable(form)), node)

    def call(
        self, node: sp.Expr, function: str, operands: Iterable[sp.Expr], *literals: object
    ) -> sp.Symbol:
        return self.assign(st.Call(function, tuple(map(self.atom, operands)), literals), node)

    def lowered(self, node: sp.Expr) -> sp.Expr:
        if is_condition(node):
            return self.assign(st.Mask(self.test(node), sp.S.One), node)
        if node.func in PLAIN:
            return self.form(spelled_out(node, self.is_varying))
        if node.is_Add or node.is_Mul:
            return self.combined(node)
        if isinstance(node, Where):
            return self.chosen(node, *node.args)
        if isinstance(node, root):
            return self.solved(node)
        if isinstance(node, sign_change):
            return self.searched(node)
        if isinstance(node, Item):
            return self.assign(st.Member(self.atom(node.args[0]), int(node.args[1])))
        if isinstance(node, Random):
            stream, arguments = "" if node.main else node.label, tuple(map(self.atom, node.args))
            return self.assign(st.RandomCall(stream, node.method, arguments, shape_of(node)), node)
        if isinstance(node, FamilyCall | PythonCall):
            return self.called(node)
        if isinstance(node, OtherTerms) and node.axis is None and is_whole(node):
            # Whole numbers subtract exactly, which spares two scans.
            return self.form(total(node.args[0], node.inner)) - self.atom(node.args[0])
        if isinstance(node, ArrayNode):
            return self.of_array(node)
        if _may_be_whole_power(node):
            return self.call(node, "np.power", node.args)
        args = [self.form(arg) for arg in node.args]
        if isinstance(node, Extremum):
            result, function = args[0], f"np.{type(node).__name__.lower()}"
            for arg in args[1:]:
                result = self.assign(st.Call(function, (_stable(result), _stable(arg))), node)
            return result
        # A function was folded when it was made, and SymPy's second look is slow.
        form = node.func(*args, evaluate=not node.is_Function)
        return self.named(form, node) if isinstance(node, Switch) else form

    def of_array(self, node: ArrayNode) -> sp.Expr:
        """A sum of products or of logarithms needs no array of its terms."""
        inner = node.args[0] if isinstance(node, Total) and node.axis is None else sp.S.Zero
        if inner.func is softplus and self.uses[inner] < 2:
            return self.call(node, "sum_of_softplus", inner.args, node.inner)
        if inner.is_Add and self.uses[inner] < 2 and all(map(self.is_varying, inner.args)):
            terms = [term for term in inner.args if _is_product(term)]
            if terms:
                rest = sp.Add(*(term for term in inner.args if term not in terms))
                return self.form(sp.Add(*map(node.func, [*terms, rest])))
        if inner.is_Mul and self.uses[inner] < 2 and not any(map(is_condition, inner.args)):
            factors = self.operands.get(inner, inner.args)
            fixed = sp.Mul(*(factor for factor in factors if not self.is_varying(factor)))
            first = factors[0] if fixed in (1, inner) else fixed
            rest = [f for f in factors if f != first and (first != fixed or self.is_varying(f))]
            others = sp.Mul(*rest)
            if len(rest) > 1:
                self.operands.setdefault(others, rest)
            return self.call(node, "sum_of_products", [first, others], node.inner)
        return self.call(node, node.routine, node.args, *node.literals())

    def combined(self, node: sp.Expr) -> sp.Expr:
        guards = [arg for arg in node.args if node.is_Mul and is_condition(arg)]
        if guards:
            rest = sp.Mul(*(arg for arg in node.args if arg not in guards))
            return self.chosen(node, sp.Mul(*guards), rest, sp.S.Zero)
        operands = args = self.operands.get(node, list(node.args))
        if self.parent:
            args = [arg for arg in operands if self.is_varying(arg)]
            args.append(node.func(*(arg for arg in operands if not self.is_varying(arg))))
        result, width = node.identity, 1
        # The smaller operands are joined first, which takes fewer passes over the largest.
        for arg in sorted(args, key=width_of):
            # `S - strike` reads better than a name for -strike, and costs the same.
            part = arg if node.is_Add and self.is_negated_name(arg) else self.form(arg)
            # SymPy would spread a number over a sum, which costs a pass for each term.
            if node.is_Mul and part.is_Add and args[-1].is_Number:
                part = self.named(part, arg)
            if written_size(result) + written_size(part) > _LONGEST_PIECE or width_of(arg) > width:
                result = self.named(result, node)
            result, width = node.func(result, part), width_of(arg)
        return result

    def is_negated_name(self, node: sp.Expr) -> bool:
        return node.is_Mul and (-node).is_Symbol and not self.is_varying(node)

    def chosen(
        self, node: sp.Expr, condition: sp.Expr, then: sp.Expr, otherwise: sp.Expr
    ) -> sp.Expr:
        if then == 0 and self.is_tame(otherwise) and is_condition(condition):
            condition, then, otherwise = 1 - condition, otherwise, then
        test = self.test(condition)
        if otherwise == 0 and self.is_tame(then):
            return self.assign(st.Mask(test, self.value(then)), node)
        return self.assign(st.Select(test, self.value(then), self.value(otherwise)), node)

    def is_tame(self, node: sp.Expr) -> bool:
        """Whether it is always finite, so that multiplying by 0 hides it."""
        if node not in self.tame:
            plain = node.is_Add or node.is_Mul or isinstance(node, Switch | Random | Data)
            plain = plain or (node.is_Pow and node.exp.is_Integer and node.exp > 0)
            finite_leaf = node.is_Symbol or (node.is_Atom and bool(node.is_finite))
            whole = isinstance(node, Comparison) or finite_leaf
            self.tame[node] = bool(whole or (plain and all(map(self.is_tame, node.args))))
        return self.tame[node]

    def test(self, condition: sp.Expr) -> sp.Symbol:
        """The name of a boolean array."""
        condition = self.namer.safe(condition)
        if self.parent and not self.is_varying(condition):
            return self.parent.test(condition)
        if condition not in self.tests:
            self.tests[condition] = self.assign(self.decided(condition), condition)
        return self.tests[condition]

    def decided(self, condition: sp.Expr) -> st.Operation:
        if condition.func in PLAIN and is_condition(condition):
            return self.decided(spelled_out(condition, self.is_varying))
        if condition.is_Number:
            return st.Connect("and" if condition else "or", ())
        if isinstance(condition, Comparison):
            return st.Compare(condition.sign, *map(self.value, condition.args))
        if not is_condition(condition):
            return st.Compare("!=", self.value(condition), sp.S.Zero)
        if condition.is_Add:
            return st.Connect("not", (self.test(1 - condition),))
        parts = [condition.base] if condition.is_Pow else condition.args
        tests = tuple(map(self.test, parts))
        return st.Connect("or" if isinstance(condition, Maximum) else "and", tests)

    def called(self, node: sp.Expr) -> sp.Expr:
        value = self.call(node, self.namer.callee(node), node.args)
        if not (isinstance(node, FamilyCall) and node.function.startswith("pathwise_")):
            return value
        support = family_call(node.declaration, "support")(*node.args[1:])
        return self.call(node, "zero_at_ends", [value, node.args[0], support])

    def solved(self, node: sp.Expr) -> sp.Expr:
        f, unknown, low, high = node.args
        function = self.local_routine(unknown, (f, slope_in(f, unknown)))
        solver = "bracketed_root" if isinstance(node, root_if_any) else "required_root"
        return self.assign(st.Call(solver, (function, self.atom(low), self.atom(high))), node)

    def searched(self, node: sp.Expr) -> sp.Expr:
        g, unknown, knot, level, uniform = node.args
        function = self.local_routine(unknown, (g, slope_in(g, unknown)))
        arguments = (function, self.local_routine(level, (knot,)), self.atom(uniform))
        search = "random_sign_change_in_arrays" if has_arrays([g]) else "random_sign_change"
        plateaus = (True,) if isinstance(node, sign_change_or_plateau) else ()
        return self.assign(st.Call(search, arguments, plateaus))

    def local_routine(self, unknown: sp.Symbol, results: tuple[sp.Expr, ...]) -> st.Procedure:
        self.namer.names.setdefault(unknown, f"{unknown.name.strip('_')}_{self.namer.count}_s")
        inner = Lowering(self.namer, [unknown], self, "s")
        inner.expect(results)
        values = tuple(map(inner.value, results))
        name = self.namer.names[self.namer.temporary("f")]
        return inner.routine(name, [unknown], values if len(values) > 1 else values[0])


def _is_product(term: sp.Expr) -> bool:
    return term.is_Mul and sum(bool(shape_of(factor)) for factor in term.args) == 2


def _stable(form: sp.Expr) -> sp.Expr:
    delicate = form.has(sp.Function) or any(not p.exp.is_Number for p in form.atoms(sp.Pow))
    return stabilize(form, Region(())) if delicate else form


def _may_be_whole_power(node: sp.Expr) -> bool:
    """Then its base may be negative, which the stable rewrites would take the logarithm of."""
    if not node.is_Pow or node.exp.is_Number or node.base.is_positive:
        return False
    return not any(factor.is_Pow for factor in sp.Mul.make_args(node.exp))
