"""Formulas as text that the parser reads back, and as LaTeX."""

from typing import Any

import sympy as sp
from sympy.printing.latex import LatexPrinter
from sympy.printing.printer import Printer
from sympy.printing.str import StrPrinter

from symgrad.formula.algebra.dag import symbols_in, written_size
from symgrad.formula.arrays.leaves import Data
from symgrad.formula.arrays.linear import MatrixProduct, Stacked, Taken
from symgrad.formula.arrays.notation import Over, Subscripted
from symgrad.formula.arrays.shapes import ArrayNode
from symgrad.formula.slack import PLAIN
from symgrad.formula.special import Routine
from symgrad.formula.switches import Comparison, Where

_NAMES = {
    "Absolute": "abs",
    "Abs": "abs",
    "Sign": "sign",
    "Floor": "floor",
    "Maximum": "max",
    "Minimum": "min",
}


def ordered_terms(total: sp.Expr) -> list[sp.Expr]:
    """Positive terms first, so that `1 - x` does not print as `-x + 1`."""
    return sorted(total.as_ordered_terms(), key=lambda term: term.could_extract_minus_sign())


def _roots_together(product: sp.Expr) -> sp.Expr:
    """SymPy turns 1/sqrt(2*pi) into sqrt(2)/(2*sqrt(pi)). Turn it back."""
    if not {sp.sqrt(2), 1 / sp.sqrt(sp.pi)} <= set(product.args):
        return product
    root = sp.Pow(2 * sp.pi, -sp.S.Half, evaluate=False)
    rest = [factor for factor in sp.Mul.make_args(product * sp.sqrt(2 * sp.pi)) if factor != 1]
    return sp.Mul._from_args((*rest, root)) if rest else product


class _Conventions(Printer):
    """How sums and products are arranged, in text and in LaTeX alike."""

    def _as_ordered_terms(self, expr: sp.Expr, order: Any = None) -> list[sp.Expr]:
        return ordered_terms(expr)

    def _print_Mul(self, expr: sp.Expr) -> str:
        return super()._print_Mul(_roots_together(expr))


class _Text(_Conventions, StrPrinter):
    printmethod = "_symgrad_text"

    def _print_Exp1(self, _: sp.Expr) -> str:
        return "exp(1)"

    def _print_Function(self, expr: sp.Expr) -> str:
        name, args = PLAIN.get(expr.func, expr.func).__name__, expr.args
        if isinstance(expr, Comparison):
            return f"({self._print(args[0])} {expr.sign} {self._print(args[1])})"
        if isinstance(expr, Where):
            test, then, otherwise = map(self._print, args)
            test = test[1:-1] if isinstance(args[0], Comparison) else test
            return f"({then} if {test} else {otherwise})"
        if isinstance(expr, Subscripted):
            return f"{self._print(args[0])}[{self.stringify(args[1:], ', ')}]"
        if isinstance(expr, Over):
            return f"{args[0]}_{self.stringify(args[2:], '')}({self._print(args[1])})"
        if isinstance(expr, Data):
            return expr.label
        if isinstance(expr, ArrayNode):
            return self.of_array(expr)
        if name == "polygamma" and args[0] in (0, 1):
            name, args = ("digamma", "trigamma")[args[0]], args[1:]
        return f"{_NAMES.get(name, name)}({self.stringify(args, ', ')})"

    def of_array(self, node: ArrayNode) -> str:
        def grouped(part: sp.Expr) -> str:
            return f"({self._print(part)})" if part.is_Add or part.is_Mul else self._print(part)

        if isinstance(node, Taken):
            return f"{grouped(node.args[1])}[{self._print(node.args[0])}]"
        if isinstance(node, MatrixProduct):
            return f"({' @ '.join(map(grouped, node.args))})"
        operands = self.stringify(node.args, ", ") or str(node.array_shape[0])
        if isinstance(node, Stacked):
            return f"[{operands}]"
        return f"{node.word}({operands}{'' if node.axis is None else f', axis={node.axis}'})"


class _Latex(_Conventions, LatexPrinter):
    def _print_Symbol(self, expr: sp.Symbol, style: str = "plain") -> str:
        if "__" in expr.name or expr.name.endswith("_"):
            return rf"\mathit{{{_escaped(expr.name)}}}"
        return super()._print_Symbol(expr, style)

    def _print_polygamma(self, expr: sp.Expr, exp: str | None = None) -> str:
        order, z = map(self._print, expr.args)
        name = r"\psi" if order == "0" else rf"\psi^{{({order})}}"
        return _raised(rf"{name}\left({z}\right)", exp)

    def _print_Function(self, expr: sp.Expr, exp: str | None = None) -> str:
        name = PLAIN.get(expr.func, expr.func).__name__
        args = [self._print(arg) for arg in expr.args]
        if isinstance(expr, Comparison):
            sign = {"<": "<", "<=": r"\le", "==": "="}[expr.sign]
            return _raised(rf"\mathbf{{1}}\left\{{{args[0]} {sign} {args[1]}\right\}}", exp)
        if isinstance(expr, Where):
            test = args[0]
            if isinstance(expr.args[0], Comparison):
                test = test.removeprefix(r"\mathbf{1}\left\{").removesuffix(r"\right\}")
            rows = rf"{args[1]} & {test} \\ {args[2]} & \text{{otherwise}}"
            return _raised(rf"\left(\begin{{cases}}{rows}\end{{cases}}\right)", exp)
        if isinstance(expr, Subscripted):
            return _raised(f"{{{args[0]}}}_{{{', '.join(args[1:])}}}", exp)
        if isinstance(expr, Over):
            head = _OPERATORS.get(str(expr.args[0]), r"\operatorname{logsumexp}")
            return _raised(rf"{head}_{{{', '.join(args[2:])}}}\left({args[1]}\right)", exp)
        if isinstance(expr, Data):
            return _raised(self._print(sp.Symbol(expr.label)), exp)
        name = expr.word if isinstance(expr, ArrayNode) else name
        if name in _BRACKETS:
            return _raised(_BRACKETS[name] % args[0], exp)
        is_own = isinstance(expr, Routine) or expr.func.__module__.startswith("symgrad.")
        if name in _SYMBOLS or is_own:
            head = _SYMBOLS.get(name) or rf"\operatorname{{{_escaped(name)}}}"
            return _raised(rf"{head}\left({', '.join(args)}\right)", exp)
        return super()._print_Function(expr, exp)

    # SymPy's printer picks methods by class name, and its own `betainc` has four arguments.
    _print_betainc = _print_Function


_BRACKETS = {"Absolute": r"\left|%s\right|", "Floor": r"\left\lfloor %s\right\rfloor"}
_OPERATORS = {"sum": r"\sum", "prod": r"\prod", "max": r"\max", "min": r"\min"}
_SYMBOLS = {
    "Phi": r"\Phi",
    "Phi_inv": r"\Phi^{-1}",
    "Maximum": r"\max",
    "Minimum": r"\min",
    "Sign": r"\operatorname{sign}",
}


def _escaped(name: str) -> str:
    return name.replace("_", r"\_")


def _raised(text: str, exponent: str | None) -> str:
    return text if exponent is None else f"{{{text}}}^{{{exponent}}}"


def as_text(expr: sp.Expr) -> str:
    text = _Text().doprint(expr).replace("**", "^")
    return text[1:-1] if isinstance(expr, Comparison | Where) else text


def abridged(expr: sp.Expr) -> str:
    """For messages. A formula that shares its parts can be far too long to write out."""
    if written_size(expr) > 2000:
        return f"a formula in {', '.join(sorted(map(str, symbols_in(expr))))}"
    return as_text(expr)


def as_latex(expr: sp.Expr) -> str:
    return _Latex().doprint(expr)
