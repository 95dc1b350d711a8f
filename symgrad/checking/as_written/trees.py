"""A syntax tree for whatever may stand for a formula: text, a number, a list or SymPy."""

from collections.abc import Iterable, Iterator, Sequence
from functools import lru_cache
from typing import Any

import numpy as np
import sympy as sp

from symgrad.formula.syntax.names import canonical_name
from symgrad.formula.syntax.parser import Node, parse_tree
from symgrad.formula.syntax.pasted import read_tree, substituted

_RENAMED = {"Abs": "abs", "ceiling": "ceil", "Max": "max", "Min": "min"}
_RENAMED |= {"LambertW": "lambertw", "Ei": "expi", "expint": "expn"}
_CONNECTIVES = {"And": "and", "Or": "or", "Not": "not"}
# SymPy's functions that the language spells otherwise, in their arguments a, b, c and d.
_SPELLED_OUT = {
    "Heaviside": "(a > 0) + b*(a == 0)",
    "lowergamma": "gamma(a)*gammainc(a, b)",
    "uppergamma": "gamma(a)*gammaincc(a, b)",
    "betainc_regularized": "betainc(a, b, d) - betainc(a, b, c)",
}
_parsed = lru_cache(maxsize=1024)(parse_tree)
_pasted = lru_cache(maxsize=1024)(read_tree)


def tree_of(
    formula: Any, names: Iterable[str] = (), variable: str = "", families: Iterable[str] = ()
) -> Node:
    """The declared names decide how pasted text is read."""
    if isinstance(formula, str):
        return _pasted(formula, frozenset(names), variable, frozenset(families))
    if isinstance(formula, sp.Basic):
        return _of_sympy(formula)
    formula = np.asarray(formula).tolist() if hasattr(formula, "__array__") else formula
    if isinstance(formula, Sequence):
        return Node("list", children=tuple(tree_of(item, names) for item in formula))
    return Node("number", repr(float(formula)))


def calls_in(tree: Node, *names: str) -> Iterator[Node]:
    if tree.kind == "call" and tree.text in names:
        yield tree
    for child in tree.children:
        yield from calls_in(child, *names)


def _of_sympy(expr: sp.Basic) -> Node:
    if expr.is_Symbol:
        return Node("name", canonical_name(expr.name))
    if not expr.args:
        return tree_of(float(bool(expr)) if expr in (sp.true, sp.false) else float(expr))
    kind = type(expr).__name__
    if kind == "Piecewise":
        tree = tree_of(0)
        for value, test in reversed(expr.args):
            tree = Node("if", children=(_of_sympy(test), _of_sympy(value), tree))
        return tree
    if kind == "hyper":
        kind, args = f"hyp{len(expr.ap)}f{len(expr.bq)}", (*expr.ap, *expr.bq, expr.argument)
        return Node("call", kind, tuple(map(_of_sympy, args)), ("",) * len(args))
    children = tuple(map(_of_sympy, expr.args))
    if expr.is_Add or expr.is_Mul:
        kind, operator = ("sum", "+") if expr.is_Add else ("product", "*")
        return Node(kind, "", children, (operator,) * (len(children) - 1))
    if expr.is_Pow:
        return Node("power", children=children)
    if expr.is_Relational:
        return Node("compare", "", children, (expr.rel_op,))
    if kind in _CONNECTIVES:
        return Node(_CONNECTIVES[kind], children=children)
    if kind in _SPELLED_OUT:
        return substituted(_parsed(_SPELLED_OUT[kind]), dict(zip("abcd", children, strict=False)))
    return Node("call", _RENAMED.get(kind, kind), children, ("",) * len(children))
