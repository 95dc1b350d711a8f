"""Formulas over vectors, which are lists of scalars: they combine elementwise, and reduce."""

from collections.abc import Callable, Sequence
from typing import Any

import sympy as sp

from symgrad.errors import InputError
from symgrad.formula.switches import Less, LessEqual, Maximum, Minimum
from symgrad.formula.syntax.build import Builder
from symgrad.formula.syntax.parser import Node

MAX_RANKED = 60


def _ranks(values: Sequence[sp.Expr]) -> list[sp.Expr]:
    """From 1 for the least. Of equal values the earlier ranks lower."""
    if len(values) > MAX_RANKED:
        raise InputError(f"rank takes at most {MAX_RANKED} values. Shorten the vector.")
    return [
        1
        + sp.Add(*(LessEqual(other, value) for other in values[:k]))
        + sp.Add(*(Less(other, value) for other in values[k + 1 :]))
        for k, value in enumerate(values)
    ]


OF_VECTOR: dict[str, Callable[[Sequence[sp.Expr]], Any]] = {
    "sum": lambda values: sp.Add(*values),
    "prod": lambda values: sp.Mul(*values),
    "mean": lambda values: sp.Add(*values) / len(values),
    "min": lambda values: Minimum(*values),
    "max": lambda values: Maximum(*values),
    "rank": _ranks,
}


class VectorBuilder(Builder):
    def read(self, formula: object) -> Any:
        formula = formula.tolist() if hasattr(formula, "tolist") else formula
        if isinstance(formula, Sequence) and not isinstance(formula, str):
            return self.sequence([self.read(item) for item in formula])
        return super().read(formula)

    def sequence(self, values: list[Any]) -> Any:
        if not values:
            raise InputError("the list is empty. Give it at least one value.")
        return values

    def apply(self, function: Callable[..., sp.Expr], values: list[Any]) -> Any:
        lengths = {len(value) for value in values if isinstance(value, list)}
        if len(lengths) > 1:
            raise InputError(
                f"vectors of lengths {sorted(lengths)} cannot combine. Make them equal."
            )
        if not lengths:
            return super().apply(function, values)
        rows = ([v[k] if isinstance(v, list) else v for v in values] for k in range(lengths.pop()))
        return [self.apply(function, row) for row in rows]

    def call(self, node: Node) -> Any:
        if node.text not in OF_VECTOR or (node.text in ("min", "max") and len(node.children) > 1):
            return super().call(node)
        values = [self.build(child) for child in node.children]
        vector = values[0] if len(values) == 1 and not any(node.labels) else None
        if not isinstance(vector, list) or not all(isinstance(v, sp.Expr) for v in vector):
            raise InputError(f"{node.text} takes one vector, as in {node.text}([a, b]).")
        return OF_VECTOR[node.text](vector)
