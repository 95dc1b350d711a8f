"""The cost model: about how many nanoseconds a formula takes for each sample."""

import math
from collections.abc import Collection, Iterable

import sympy as sp

from symgrad.formula.algebra.dag import nodes, symbols_in
from symgrad.formula.arrays.linear import MatrixProduct, Taken
from symgrad.formula.arrays.nonlinear import InOrder, Sorted
from symgrad.formula.arrays.shapes import ArrayNode, has_arrays, width_of
from symgrad.formula.special import Special
from symgrad.formula.switches import Switch, Where
from symgrad.models.nodes import FamilyCall, PythonCall, Random, root, sign_change

_NOISES = {"random": 3, "standard_exponential": 5, "standard_normal": 10}
_CALLS = {"pdf": 12, "weight": 10, "pathwise": 20, "quantile": 150}


def cost(exprs: Iterable[sp.Expr], fixed: Collection[sp.Symbol]) -> float:
    """Parts that hold only `fixed` symbols are computed once, and cost nothing."""
    varying: set[sp.Expr] = set()
    total = 0.0
    for node in nodes(exprs):
        operands = sum(arg in varying for arg in node.args)
        if operands or isinstance(node, Random) or (node.is_Symbol and node not in fixed):
            varying.add(node)
            total += _of_node(node, operands) * _components(node)
    return total


def _components(node: sp.Expr) -> float:
    if isinstance(node, MatrixProduct):
        return width_of(node) * (1 + node.inner[0] / 16)
    if isinstance(node, Taken) and not node.chosen:
        return width_of(node)
    return max(width_of(node), math.prod(node.inner) if isinstance(node, ArrayNode) else 1)


def _of_node(node: sp.Expr, operands: int) -> float:
    if isinstance(node, Random):
        return _NOISES.get(node.method, 30)
    if isinstance(node, FamilyCall):
        one_by_one = operands > 1 and node.function.startswith(
            ("pathwise", "plus", "minus", "hahn")
        )
        return 3000 if one_by_one else _CALLS.get(node.function.partition("_")[0], 50)
    if isinstance(node, ArrayNode):
        return 15 if isinstance(node, Sorted | InOrder) else 1
    if isinstance(node, root | sign_change) and has_arrays(node.args[:1]):
        fixed = symbols_in(node.args[0]) - {node.args[1]}
        return (16 if isinstance(node, root) else 100) * cost(node.args[:1], fixed) / width_of(node)
    if isinstance(node, sign_change):
        return 2000
    if isinstance(node, root | PythonCall):
        return 150
    if node.is_Add or node.is_Mul:
        return 0.5 * (operands - (operands == len(node.args)))
    if node.is_Pow:
        return 1 if node.exp in (-1, 2, sp.S.Half) else 12
    if isinstance(node, Switch):
        return 2 if isinstance(node, Where) else 0.5 * operands
    return 0 if node.is_Symbol else 25 if isinstance(node, Special) else 5
