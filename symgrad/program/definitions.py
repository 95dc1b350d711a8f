"""Programs: functions as lines of NumPy code, ready for a template to lay out."""

from collections import Counter
from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass

import sympy as sp

from symgrad.formula.algebra.calculus import subexpressions
from symgrad.formula.algebra.tidy import length
from symgrad.formula.evaluate.region import Region
from symgrad.formula.switches import is_condition
from symgrad.formula.syntax.names import python_name
from symgrad.program.inline import runtime_namespace
from symgrad.program.printer import Printer
from symgrad.program.rewrites.stable import stabilize

_LONGEST_FORMULA = 78


@dataclass(frozen=True)
class Function:
    name: str
    arguments: tuple[str, ...]
    body: tuple[str, ...]
    doc: tuple[str, ...] = ()


@dataclass(frozen=True)
class Binding:
    """A module-level object. Bindings come last, after everything that they refer to."""

    name: str
    value: str


Definition = Function | Binding


def local_names(symbols: Iterable[sp.Symbol]) -> dict[sp.Symbol, str]:
    """Python names that shadow nothing which generated code calls."""
    reserved = {"np", "special", "xp", "row", "rng", "size", "l", "I", "O", *runtime_namespace()}
    names: dict[sp.Symbol, str] = {}
    symbols = list(dict.fromkeys(symbols))
    owners = Counter(symbol.name for symbol in symbols)
    for symbol in symbols:
        name = python_name(symbol.name.lstrip("_"))
        while name in reserved or owners[name] > (name == symbol.name):
            name += "_"
        names[symbol] = name
        reserved.add(name)
    return names


class Body:
    """Collects the lines of one function. Shared and overlong parts get names of their own.

    Formulas are rewritten to keep their digits, unless they are `stable` already.
    """

    def __init__(
        self,
        symbols: Iterable[sp.Symbol],
        region: Region,
        prefix: str = "_",
        *,
        stable: bool = False,
        printer: Callable[[dict[sp.Symbol, str], str], Printer] = Printer,
    ) -> None:
        self.names = local_names(symbols)
        self.region, self.stable = region, stable
        self.printer = printer(self.names, prefix)
        self.lines: list[str] = []

    def codes(self, *formulas: sp.Expr) -> list[str]:
        stable = [f if self.stable else stabilize(f, self.region) for f in map(sp.S, formulas)]
        uses: dict[sp.Expr, int] = {}
        for node in subexpressions(sp.Tuple(*stable)):
            for arg in node.args:
                uses[arg] = uses.get(arg, 0) + 1
        named: dict[sp.Expr, sp.Expr] = {}
        for node in subexpressions(sp.Tuple(*stable)):
            if node.args and not isinstance(node, sp.Tuple):
                short = self._fitted(_rebuilt(node, [named.get(arg, arg) for arg in node.args]))
                shared = uses[node] > 1 and _worth_naming(short)
                named[node] = self._name(short) if shared else short
        return [self.printer.code(named.get(formula, formula)) for formula in stable]

    def returning(self, *formulas: sp.Expr) -> tuple[str, ...]:
        codes = self.codes(*formulas)
        result = codes[0] if len(codes) == 1 else f"({', '.join(codes)})"
        return (*self.lines, f"return {result}")

    def _fitted(self, node: sp.Expr) -> sp.Expr:
        while len(self.printer.code(node)) > _LONGEST_FORMULA:
            parts = [arg for arg in node.args if _worth_naming(arg)]
            if not parts:
                break
            longest = max(parts, key=lambda part: len(self.printer.code(part)))
            name = self._name(longest)
            node = _rebuilt(node, [name if arg == longest else arg for arg in node.args])
        return node

    def _name(self, value: sp.Expr) -> sp.Expr:
        if value.is_Pow and value.exp.is_Number and value.exp < 0:
            return 1 / self._name(1 / value)
        if value.could_extract_minus_sign() and value.is_Mul:
            return -self._name(-value)
        if value.is_Atom:
            return value
        number = len(self.lines)
        while f"t{number}" in self.names.values():
            number += 1
        symbol = sp.Symbol(f"_t{number}", real=True)
        code = self.printer.code(value)
        self.names[symbol] = f"t{number}"
        self.lines.append(f"t{number} = {code}")
        return symbol


def _rebuilt(node: sp.Expr, args: Sequence[sp.Expr]) -> sp.Expr:
    if tuple(args) == node.args:
        return node
    return node.func(*args) if node.is_Add or node.is_Mul else node.func(*args, evaluate=False)


def _worth_naming(node: sp.Expr) -> bool:
    """A condition stays in place, where it can guard the factors beside it."""
    return bool(node.free_symbols) and length(node) > 1.5 and not is_condition(node)
